"""CPU time of the short cut and of the medium, and whether it stays flat over a long run.

python benchmarks/emulator_speed.py [--frames 100000]
"""

import argparse
import resource
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from bahw.beams.codebook import make_codebook
from bahw.config.scenario import BS, Scenario
from bahw.phy.beacon import beacon_waveform
from sim_backend.channels.build import make_channel
from sim_backend.medium.medium import Medium
from sim_backend.scoring.truth import Scorer
from sim_backend.shortcut import BeaconShortcut

SLOTS = 50
ARRAY = LinearArray(32)
TRANSMITTER, RECEIVER = Beamformer(ARRAY, 3), Beamformer(ARRAY, 2)
BS_WEIGHTS, UE_WEIGHTS = (
    make_codebook("constant-modulus", elements=32, chains=chains, fingers=8, slots=SLOTS, seed=1)
    for chains in (3, 2)
)
CHANNELS: dict[str, dict[str, Any]] = {
    "one path": {},
    "three paths, correlation 0.9": {"paths": [{}, {}, {}], "correlation": 0.9},
    "CDL-C": {"model": "cdl", "cdl": {"profile": "C"}},
    "CDL-C at 30 m/s": {"model": "cdl", "cdl": {"profile": "C"}, "speed_m_s": 30},
}


class Downlink:
    """A BS and a UE that change their patterns every frame."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._beacon = beacon_waveform(scenario.phy)
        medium = Medium(scenario)
        self._bs = medium.join(BS, TRANSMITTER, None)
        self._ue = medium.join("ue1", None, RECEIVER)

    def beacon_slot(self, frame: int) -> None:
        time_ns = frame * self._scenario.frame_ns
        self._bs.set_weights(time_ns, "transmit", BS_WEIGHTS[frame % SLOTS])
        self._bs.transmit(time_ns, self._beacon)
        self._ue.set_weights(time_ns, "receive", UE_WEIGHTS[frame % SLOTS])
        self._ue.capture(time_ns, self._scenario.phy.beacon_samples)


def short_cut(scenario: Scenario, seed: int) -> None:
    channel = make_channel(scenario, "ue1", ARRAY, ARRAY, seed)
    shortcut = BeaconShortcut(scenario, channel, TRANSMITTER, RECEIVER, seed)
    shortcut.symbols(0, BS_WEIGHTS, UE_WEIGHTS)


def best_pair(scenario: Scenario, seed: int) -> None:
    channel = make_channel(scenario, "ue1", ARRAY, ARRAY, seed)
    Scorer(channel, Beamformer(ARRAY), Beamformer(ARRAY), seed).over(range(50)).loss_db(0, 0)


def median_ms(work: Callable[[int], None], arguments: range = range(200)) -> float:
    times_s = []
    for argument in arguments:
        start_s = time.process_time()
        work(argument)
        times_s.append(time.process_time() - start_s)
    return 1e3 * statistics.median(times_s)


def print_table() -> None:
    print(f"{'CPU ms':30}{'channel + 50 slots':>20}{'channel + best pair':>21}{'IQ slot':>9}")
    for name, channel in CHANNELS.items():
        scenario = Scenario.model_validate({"channel": channel})
        print(
            f"{name:30}{median_ms(partial(short_cut, scenario)):20.2f}"
            f"{median_ms(partial(best_pair, scenario)):21.2f}"
            f"{median_ms(Downlink(scenario).beacon_slot):9.2f}"
        )


def print_long_run(frames: int) -> None:
    channel = {"paths": [{"aoa_rate_deg_s": 5}], "correlation": 0.9}
    short_beacon = {"beacon_symbols": 1}  # noise would hide any growth in the rest
    downlink = Downlink(Scenario.model_validate({"channel": channel, "frame": short_beacon}))
    part = max(1, frames // 5)
    for first in range(0, frames, part):
        slot_ms = median_ms(downlink.beacon_slot, range(first, first + part))
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"to frame {first + part}: {slot_ms:.2f} ms a slot, peak {peak_mb:.1f} MB", flush=True
        )
    jumps = range(frames, 100 * 7_654_321, 7_654_321)
    print(f"after a jump of {jumps.step} frames: {median_ms(downlink.beacon_slot, jumps):.2f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=2000, help="length of the long run")
    frames = parser.parse_args().frames
    with threadpool_limits(1):
        print_table()
        print_long_run(frames)
