"""Whole demos on virtual radios, through pyadi-iio and libSoapySDR, with every flaw on.

python benchmarks/boards.py [SETUP ...] [--seeds 20] [--first-seed 9000] [--set KEY=VALUE]

The target is a link within 3 dB on every seed. The radios run on the wall clock, so a busy host
costs slots.
"""

import argparse
import sys
from statistics import median
from typing import Any

from bahw.config.loading import load_scenario
from bahw.errors import RunError
from sim_backend.demo.run import DemoOptions, run_demo

_HTTP = "{select: 'http://127.0.0.1:1/setbeam?index={index}&mode={direction}'}"
_ARRAY = "phase_bits: 6, table: {pencils: 64, span_deg: 45}, mixers: [{if_hz: 3 GHz, side: low}]"
_PLUTO = f"backend: adi, profile: pluto, uri: 'ip:127.0.0.1:1', array: {{{_ARRAY}, http: {_HTTP}}}"


def _family(family: str, *keys: str) -> list[str]:
    radio = ", ".join([f"virtual: {{family: {family}}}", *keys])
    return ["usrp", *(f"{end}.radio={{{radio}}}" for end in ("bs", "ue"))]


SETUPS = {  # a scenario, and changes to it
    "usrp": ["usrp"],
    "n310": _family("n310"),
    "b210": _family("b210"),
    "bladerf": _family("bladerf", "rx_antenna: RX", "array: {gpio: {bank: EXPANSION}}"),
    "hackrf": _family("hackrf", f"array: {{gpio: null, http: {_HTTP}}}"),
    "usrp-timed": ["usrp-timed"],
    "pluto-http": [
        "usrp",
        "frame.max_offset_subcarriers=3",  # a Pluto's crystal is further off
        *(f"{end}.radio={{{_PLUTO}}}" for end in ("bs", "ue")),
    ],
    "phaser": ["phaser"],
    "stingray-phaser": ["stingray-phaser"],
    "stingray-panel": [
        "stingray-phaser",
        "bs={elements: 32, fingers: 4, radio: {profile: stingray-panel}}",
        "channel.snr_db=-6",  # between two antennas, where a column counted as one
    ],
}
USUAL = ["usrp", "pluto-http", "phaser", "stingray-phaser"]
_KEY = (
    "`usrp` has X310s. `pluto-http` and `hackrf` use the HTTP control. The demo first calibrates "
    "each ADI array. Slots are those before the UE asks for its link."
)


def demo(name: str, seed: int, changes: list[str]) -> dict[str, Any] | None:
    """The UE's outcome in `bahw demo`, or None if it ends without a link."""
    source, *own = SETUPS[name]
    scenario = load_scenario(source, [*own, *changes, f"seed={seed}"])
    try:
        (ue,) = run_demo(scenario, DemoOptions(), lambda *line: None)
    except RunError as error:
        ue = {"loss_db": None, "reason": str(error)}
    linked = ue["loss_db"] is not None
    words = f"{ue['slots']} slots, loss {ue['loss_db']:.2f} dB" if linked else ue["reason"]
    print(f"  {name}, seed {seed}: {words}", file=sys.stderr)
    return ue if linked else None


def main() -> int:
    parser = argparse.ArgumentParser(description="Whole demos on virtual radios.")
    parser.add_argument("setups", nargs="*", metavar="SETUP", help=", ".join(SETUPS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=9000)  # nothing was tuned on these
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    given = parser.parse_args()
    if unknown := set(given.setups) - SETUPS.keys():
        parser.error(f"no setup is called {min(unknown)}; choose from {', '.join(SETUPS)}")
    print("| Setup | Within 3 dB | Median slots | Worst loss |\n|---|---|---|---|")
    missed = False
    for name in given.setups or USUAL:
        seeds = range(given.first_seed, given.first_seed + given.seeds)
        ues = [ue for seed in seeds if (ue := demo(name, seed, given.set))]
        within = sum(ue["loss_db"] <= 3 for ue in ues)
        missed |= within < len(seeds)
        share = f"{within} of {len(seeds)}" + " MISS" * (within < len(seeds))
        slots = f"{median(ue['slots'] for ue in ues):g}" if ues else ""
        worst = (
            f"{max(ue['loss_db'] for ue in ues):.2f} dB" if len(ues) == len(seeds) else "no link"
        )
        print(f"| `{name}` | {share} | {slots} | {worst} |", flush=True)
    print(_KEY)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
