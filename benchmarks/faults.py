"""How often a fault is named, a sound bench is warned, and a link survives a passer-by.

    python -m benchmarks.faults [faults] [sound] [passer-by] [--trials N] [--seed S] [--traces DIR]

Each trial is the daemons' UE core in this process, until its link is measured, as with `--once`.
It is given its synchronisation. A loss counts against the best pair of the same bench without
its fault. The checks' thresholds were set on seeds from 7000, which are never reported.
"""

import argparse
import logging
import math
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bahw import load_scenario
from bahw.arrays import Complex
from bahw.config.loading import ready_scenarios
from bahw.phy.beacon import Beacon, demodulate_beacon
from bahw.phy.sync import Offsets
from bahw.protocol.ue_machine import State
from bahw.radio.steady import has_steady_source
from bahw.ue.watch import Watch
from benchmarks import scoreboard_cells as grid
from benchmarks.scoreboard import write_irregular_array
from sim_backend.experiments.emulated import EmulatedTrial
from sim_backend.experiments.link import TrialLink
from sim_backend.experiments.schemes.procedure import Procedure
from sim_backend.experiments.trials import Experiment, keys_needing_iq

MOST_READINGS = 250
_TURN_NS = 150_000  # between the readings of one frame


def _flaw(ends: str, key: str, *strengths: float) -> list[list[str]]:
    """One list of changes for each strength, of which trials take one in turn."""
    return [[f"{end}.impairments.{key}={value}" for end in ends.split()] for value in strengths]


def _turning(*rates_deg_s: float) -> list[list[str]]:
    return [[grid.paths(0, -6, -10, aoa_rate_deg_s=rate)] for rate in rates_deg_s]


FAULTS: dict[str, tuple[str, list[list[str]]]] = {  # a cause, and strengths from mild to severe
    "Rails 26, 14 and 4 dB above the noise": ("clipping", _flaw("ue", "clip_dbfs", -54, -66, -76)),
    "Gain control of 0.1, 0.5 and 1": ("gain-control", _flaw("ue", "gain_control", 0.1, 0.5, 1)),
    "0.2, 0.6 and all commands ignored": (
        "not-steering",
        _flaw("ue bs", "ignored_beams", 0.2, 0.6, 1),
    ),
    "0.2, 0.6 and all beams late": ("stale-beams", _flaw("ue bs", "late_beams", 0.2, 0.6, 1)),
    "Leakage at -25, -15 and -5 dB": ("leakage", _flaw("ue", "leakage_db", -25, -15, -5)),
    "Half an array turned by 60, 120 and 180°": (
        "calibration",
        _flaw("ue bs", "turned_deg", 60, 120, 180),
    ),
    "A UE that turns by 100, 400 and 1600°/s": ("motion", _turning(100, 400, 1600)),
}


class Run(NamedTuple):
    loss_db: float
    causes: list[str]


class WatchedProcedure(Procedure):
    """With a watcher, and on time-domain samples if a flaw needs them."""

    def __init__(self, link: TrialLink) -> None:
        super().__init__(EmulatedTrial(link))
        self.watch = self._core.watch = Watch(link.transmitter.array, link.receiver)
        self._on_iq, self._frame_ns = keys_needing_iq(link.scenario), link.channel.frame_ns
        bs, ue = link.channel.impairments
        self._offsets = Offsets(bs.carrier_offset_hz - ue.carrier_offset_hz)

    def _read(
        self, sent: Complex, ue_weights: Complex, repeat: int
    ) -> tuple[Complex, Complex, Beacon]:
        trial, ue_weights = self._sounder, self.watch.to_apply(ue_weights)
        if not self._on_iq:
            return super()._read(sent, ue_weights, repeat)
        (sender, listener), ue = trial._ports, trial.ue
        time_ns, applied = self.frame * self._frame_ns + repeat * _TURN_NS, ue.realise(ue_weights)
        sender.set_weights(time_ns, "transmit", trial.bs.mixer.T @ sent)
        listener.set_weights(time_ns, "receive", applied)
        iq = ue.streams(listener.capture(time_ns, trial.frame.beacon_samples))
        self.watch.see_samples(iq)
        return sent, ue.streams(applied), demodulate_beacon(trial.frame, iq, self._offsets)


def run(
    scenario: str,
    changes: Sequence[str],
    seed: int,
    fault: Sequence[str] = (),
    least_frames: int = 0,
) -> Run:
    def link(*more: str) -> TrialLink:
        return Experiment(load_scenario(scenario, [f"seed={seed}", *changes, *more]), [1]).link(0)

    procedure = WatchedProcedure(faulty := link(*fault))
    for readings in procedure.slots():
        if readings >= MOST_READINGS or (
            procedure.machine.settled and procedure.frame >= least_frames
        ):
            break
    causes: list[str] = [warning.cause for warning in procedure.watch.watcher.warnings()]
    if procedure.machine.state is not State.CONNECTED or not (pair := procedure.machine.pair):
        return Run(math.inf, causes)
    now = range(procedure.frame, procedure.frame + 1)
    truth = faulty.scorer.over(now)
    ideal = link().scorer.over(now) if "turned_deg" in repr(fault) else truth
    angles = pair.aod_deg, pair.aoa_deg, pair.aod_elevation_deg, pair.aoa_elevation_deg
    return Run(ideal.snr_db(*ideal.best_pair or angles) - truth.snr_db(*angles), causes)


def faults(trials: int, seed: int) -> None:
    print(
        "| Fault | Within 3 dB, or named | Within 3 dB | Named | Named wrongly |\n"
        + "|---" * 5
        + "|"
    )
    for name, (cause, strengths) in FAULTS.items():
        counts = []
        for ends in strengths:
            runs = [run("bench", [], seed + k, [ends[k % len(ends)]]) for k in range(trials)]
            good = np.array([each.loss_db <= 3 for each in runs])
            named = np.array([cause in each.causes for each in runs])
            wrong = ~named & [bool(each.causes) for each in runs]
            counts.append(np.sum([good | named, good, named, wrong], axis=1))
        columns = (", ".join(map(str, column)) for column in np.transpose(counts))
        print(f"| {name} |", " | ".join(columns), "|", flush=True)


def sound(trials: int, seed: int, traces: Path | None) -> None:
    ready = [name for name in ready_scenarios() if not has_steady_source(load_scenario(name))]
    cells = [grid.Cell(name, "", name) for name in ready]
    cells += [
        cell
        for group in grid.REPORTED.values()
        for cell in group
        if cell.changes or len(cell.places) > 1
    ]
    cells = [cell for cell in cells if traces or grid.TRACES not in repr(cell)]
    cells = [cell for cell in cells if "leakage_db" not in repr(cell)]  # which is a fault
    warned: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        write_irregular_array(irregular := Path(folder) / "irregular.csv")
        for trial in range(trials):
            for index, cell in enumerate(cells):
                own = seed + 100 * trial + index
                changes = [
                    change.replace(grid.TRACES, str(traces)).replace(grid.IRREGULAR, str(irregular))
                    for change in (*cell.changes, *cell.places[own % len(cell.places)])
                ]
                least_frames = cell.slots[-1] if cell.memory_slots else 0
                if causes := run(cell.scenario, changes, own, least_frames=least_frames).causes:
                    warned[f"{cell.name} ({' and '.join(causes)}, seed {own})"] += 1
            runs = (trial + 1) * len(cells)
            print(
                f"{warned.total()} of {runs} runs on {len(cells)} sound benches were warned:",
                *warned,
                flush=True,
            )


def passer_by(trials: int, seed: int) -> None:
    """The strongest path is 20 dB down for 9 to 15 slots, from a moment in the first 40."""
    rng, runs, mended = np.random.default_rng(seed), [], 0
    for trial in range(trials):
        start = int(rng.integers(40))
        stop = start + int(rng.integers(9, 16))
        blockage = f"{{path: 0, start_s: {start / 1e3}, stop_s: {stop / 1e3}, loss_db: 20}}"
        changes = [f"channel.blockages=[{blockage}]"]
        runs.append(run("bench", changes, seed + trial, least_frames=stop + 5))
        if runs[-1].loss_db > 3:
            mended += run("bench", changes, seed + trial, least_frames=stop + 100).loss_db <= 3
    good, warned = sum(each.loss_db <= 3 for each in runs), sum(bool(each.causes) for each in runs)
    print(f"After a passer-by, {good} of {trials} ended within 3 dB, and {warned} were warned")
    print(f"Of the others, {mended} were within 3 dB when left to run for 100 frames")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="faults, sound or passer-by; default: all")
    parser.add_argument("--trials", type=int, default=20, help="for each strength or bench")
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument("--traces", type=Path, help="the folder of L-Room and the other scenes")
    options = parser.parse_args()
    logging.getLogger("sim_backend.channels").setLevel(logging.ERROR)
    parts = {
        "faults": lambda: faults(options.trials, options.seed),
        "sound": lambda: sound(options.trials, options.seed, options.traces),
        "passer-by": lambda: passer_by(options.trials, options.seed),
    }
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
