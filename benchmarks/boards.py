"""Whole demos on virtual radios, through pyadi-iio and libSoapySDR, with every flaw on.

python benchmarks/boards.py [SETUP ...] [--seeds 20] [--first-seed 9000]

The target is a link within 3 dB on every seed. The radios run on the wall clock, so a busy host
costs slots.
"""

import argparse
import json
import subprocess
import sys
from statistics import median
from typing import Any

_HTTP = "{select: 'http://127.0.0.1:1/setbeam?index={index}&mode={direction}'}"
_ARRAY = "phase_bits: 6, table: {pencils: 64, span_deg: 45}, mixers: [{if_hz: 3 GHz, side: low}]"
_PLUTO = f"backend: adi, profile: pluto, uri: 'ip:127.0.0.1:1', array: {{{_ARRAY}, http: {_HTTP}}}"

SETUPS = {
    "usrp": ["usrp"],
    "pluto-http": [
        "usrp",
        "--set=frame.max_offset_subcarriers=3",  # a Pluto's crystal is further off
        *(f"--set={end}.radio={{{_PLUTO}}}" for end in ("bs", "ue")),
    ],
    "phaser": ["phaser"],
    "stingray-phaser": ["stingray-phaser"],
    "stingray-panel": [
        "stingray-phaser",
        "--set=bs={elements: 32, fingers: 4, radio: {profile: stingray-panel}}",
        "--set=channel.snr_db=-6",  # between two antennas, where a column counted as one
    ],
}
_KEY = (
    "`pluto-http` is `usrp` with Plutos and the HTTP control. `stingray-panel` is "
    "`stingray-phaser` with that profile. The demo first calibrates each ADI array."
)


def demo(arguments: list[str], seed: int) -> dict[str, Any]:
    command = [sys.executable, "-m", "bahw.cli", "demo", *arguments, f"--seed={seed}", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    if not done.stdout:
        sys.exit(done.stderr)
    ue: dict[str, Any] = json.loads(done.stdout)["ues"][0]
    print(f"  seed {seed}: {ue['slots']} slots, loss {ue['loss_db']} dB", file=sys.stderr)
    return ue


def main() -> int:
    parser = argparse.ArgumentParser(description="Whole demos on virtual radios.")
    parser.add_argument("setups", nargs="*", metavar="SETUP", help=", ".join(SETUPS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=9000)  # nothing was tuned on these
    given = parser.parse_args()
    if unknown := set(given.setups) - SETUPS.keys():
        parser.error(f"no setup is called {min(unknown)}; choose from {', '.join(SETUPS)}")
    print("| Setup | Within 3 dB | Median slots | Worst loss |\n|---|---|---|---|")
    missed = False
    for name in given.setups or SETUPS:
        ues = [demo(SETUPS[name], given.first_seed + run) for run in range(given.seeds)]
        losses_db = [ue["loss_db"] for ue in ues if ue["connected"]]
        within = sum(loss_db <= 3 for loss_db in losses_db)
        missed |= within < len(ues)
        share = f"{within} of {len(ues)}" + " MISS" * (within < len(ues))
        slots = median(ue["slots"] for ue in ues)
        worst = f"{max(losses_db):.2f} dB" if losses_db else "no link"
        print(f"| `{name}` | {share} | {slots:g} | {worst} |", flush=True)
    print(_KEY)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
