"""Count the IIO round trips that each board needs, on virtual boards.

python benchmarks/iio_round_trips.py [--base-port 29400]
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from bahw.beams.codebook import Codebook
from bahw.config.loading import load_scenario
from bahw.config.profile import load_profile, ready_profiles
from bahw.config.scenario import BS, Scenario
from bahw.radio.adi import AdiRadio
from bahw.radio.interface import Direction
from sim_backend.boards.bench import VirtualBench, on_virtual_boards
from sim_backend.medium.medium import Medium

REPEATS = 20
COLUMNS = {
    "every setting": "Beam, every setting",
    "constant-modulus": "Beam, `constant-modulus`",
    "paper": "Beam, `paper`",
    "capture": "Capture",
    "new waveform": "New waveform",
    "turn round": "Turn round and back",
}


def scenario_for(name: str, base_port: int) -> Scenario:
    profile = load_profile(name)
    changes = [
        f"network.base_port={base_port}",
        f"carrier_hz={np.mean(profile.band_hz)}",
        f"bs={{elements: {profile.elements}, chains: {profile.chains}, fingers: 1}}",
        f"bs.radio={{profile: {name}, tx_gain_db: null}}",
    ]
    if not name.startswith("phaser"):
        changes.append("bs.radio.array_uri=null")
    return on_virtual_boards(load_scenario("phaser", changes), [])


def count(radio: AdiRadio, so_far: Callable[[], int]) -> dict[str, float]:
    def mean(step: Callable[[int], object]) -> float:
        step(0)
        before = so_far()
        for repeat in range(1, REPEATS + 1):
            step(repeat)
        return (so_far() - before) / REPEATS

    def beam(codebook: Codebook, slot: int) -> None:
        radio.set_weights(direction, codebook.weights(slot))

    def capture(repeat: int) -> None:
        radio.capture(256)

    def transmit(repeat: int) -> None:
        radio.transmit(np.full((profile.chains, 64), 0.01 * (repeat + 1), dtype=complex))

    def both(repeat: int) -> None:
        capture(repeat)
        transmit(repeat)

    profile, receive = radio.plan.profile, radio.capabilities.receive
    direction: Direction = "receive" if receive else "transmit"
    beamformer, fingers = getattr(radio.capabilities, direction), min(2, profile.elements)
    chips = len(profile.adar1000.chips) if profile.adar1000 else 0
    counts = {"every setting": 13.0 * chips}  # gain, attenuator and phase of four, and a latch
    for kind in ("constant-modulus", "paper"):
        counts[kind] = mean(partial(beam, Codebook(kind, beamformer, fingers, seed=1)))
    if profile.adcs:
        counts["capture"] = mean(capture)
    if profile.dacs:
        counts["new waveform"] = mean(transmit)
    if profile.adcs and profile.dacs:
        counts["turn round"] = mean(both) - counts["capture"] - counts["new waveform"]
    return counts


def measure(name: str, base_port: int) -> dict[str, float]:
    scenario, start_ns = scenario_for(name, base_port), time.monotonic_ns()
    bench = VirtualBench(scenario, Medium(scenario), [BS], lambda: time.monotonic_ns() - start_ns)
    with bench, AdiRadio(scenario, BS, calibrated=False) as radio:
        return count(radio, lambda: bench.boards[BS].round_trips)


def main() -> None:
    parser = argparse.ArgumentParser(description="IIO round trips for each board.")
    parser.add_argument("--base-port", type=int, default=29400)  # clear of `bahw air`
    base_port = parser.parse_args().base_port
    print(f"| Profile | {' | '.join(COLUMNS.values())} |\n|---|{'---|' * len(COLUMNS)}")
    for name in sorted(ready_profiles()):
        counts = measure(name, base_port)
        cells = (f"{round(counts[column], 1):g}" if column in counts else "" for column in COLUMNS)
        print(f"| `{name}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
