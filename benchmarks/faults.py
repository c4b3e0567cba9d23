"""How often a fault is named, a sound bench is warned, and a link survives a passer-by.

    python -m benchmarks.faults [faults] [sound] [passer-by] [--trials N] [--seed S] [--traces DIR]

Each trial is the daemons' UE core in this process, until its link is measured, as with `--once`,
or for 150 slots or 20 bursts. It is given its synchronisation. A loss counts against the best pair
of the same bench without its fault. The checks were tuned on seeds from 7000, never reported.
"""

import argparse
import logging
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from bahw import load_scenario, open_sounder
from bahw.arrays import Complex
from bahw.bench.faults import probe
from bahw.config.loading import ready_scenarios
from bahw.phy.beacon import Beacon, demodulate_beacon
from bahw.phy.burst import Burst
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
from sim_backend.experiments.workers import LocalWorkers, local_cores

Result = TypeVar("Result")

MOST_SLOTS, MOST_BURSTS = 150, 20
_PROBES = "The probe of the doctor, a survey and a comparison"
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
IN_BURSTS = "clipping", "gain-control", "not-steering"

PROBED = "bench", "default", "planar", "beam-table", "burst"
_PASSED = "channel.blockages=[{path: 0, start_s: 0.08, stop_s: 0.15, loss_db: 25}]"
_MORE_SOUND = (
    grid.Cell("passed-blockage", "", "bench", (_PASSED,), slots=(200,), memory_slots=60),
    grid.Cell("fading-bursts", "", "burst", grid.fading(0)),
    grid.Cell("rough-bursts", "", "burst", (*grid.errors(2, 30), grid.paths(0, -3, -4, -6, -8))),
)


class Run(NamedTuple):
    loss_db: float
    causes: list[str]


class WatchedProcedure(Procedure):
    """With a watcher, and on time-domain samples if a flaw needs them.

    A burst on samples takes the next of the channel's frames, so those pass twice as fast.
    """

    def __init__(self, link: TrialLink) -> None:
        super().__init__(trial := EmulatedTrial(link))
        self.watch = self._core.watch = Watch(link.transmitter.array, link.receiver)
        self._on_iq = keys_needing_iq(link.scenario)
        self._frame_ns = link.channel.frame_ns * (2 if trial.burst_pairs else 1)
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

    def _take_burst(self, applied: Complex, ue_weights: Complex) -> None:
        trial, ue_weights = self._sounder, self.watch.to_apply(ue_weights)
        if not self._on_iq:
            return super()._take_burst(applied, ue_weights)
        burst = Burst(trial.frame, trial.burst_pairs, self.frame)
        heard = trial.ue.realise(ue_weights)
        capture = trial.capture_burst(2 * self.frame + 1, burst, applied, heard)
        iq = trial.ue.streams(capture.iq)
        if readings := burst.read(replace(capture, iq=iq), self._offsets):
            streams = trial.bs.streams(applied), trial.ue.streams(heard)
            self._core.hear_burst(*streams, readings, iq=iq)
        return None


def _link(scenario: str, changes: Sequence[str], seed: int) -> TrialLink:
    return Experiment(load_scenario(scenario, [f"seed={seed}", *changes]), [1]).link(0)


def _watched(link: TrialLink, least_frames: int) -> tuple[WatchedProcedure, list[str]]:
    procedure = WatchedProcedure(link)
    machine = procedure.machine
    for slots in procedure.slots():
        is_over = slots >= MOST_SLOTS or machine.history.bursts >= MOST_BURSTS
        if procedure.frame >= least_frames and (is_over or machine.settled):
            break
    return procedure, [warning.cause for warning in procedure.watch.watcher.warnings()]


def run(
    scenario: str,
    changes: Sequence[str],
    seed: int,
    fault: Sequence[str] = (),
    least_frames: int = 0,
) -> Run:
    procedure, causes = _watched(faulty := _link(scenario, [*changes, *fault], seed), least_frames)
    if procedure.machine.state is not State.CONNECTED or not (pair := procedure.machine.pair):
        return Run(math.inf, causes)
    now = range(procedure.frame, procedure.frame + 1)
    truth = faulty.scorer.over(now)
    ideal = _link(scenario, changes, seed).scorer.over(now) if "turned" in repr(fault) else truth
    angles = pair.aod_deg, pair.aoa_deg, pair.aod_elevation_deg, pair.aoa_elevation_deg
    return Run(ideal.snr_db(*ideal.best_pair or angles) - truth.snr_db(*angles), causes)


def warned_ue(scenario: str, changes: Sequence[str], seed: int, least_frames: int) -> list[str]:
    logging.getLogger("sim_backend.channels").setLevel(logging.ERROR)
    return _watched(_link(scenario, changes, seed), least_frames)[1]


def warned_probe(scenario: str, changes: Sequence[str], seed: int) -> list[str]:
    with open_sounder(load_scenario(scenario, [f"seed={seed}", *changes]), virtual=True) as sounder:
        probe(sounder)
        return [warning["cause"] for warning in sounder.warnings]


def _each(tasks: Sequence[Callable[[], Result]], workers: int) -> Iterator[Result]:
    if workers == 1:
        yield from (task() for task in tasks)
        return
    with closing(LocalWorkers(workers)) as pool:
        yield from map(pool.result, [pool.submit(task) for task in tasks])


def faults(trials: int, seed: int, workers: int = 1) -> None:
    rows = [(name, "bench", *fault) for name, fault in FAULTS.items()]
    rows += [(f"{row[0]}, in bursts", "burst", *row[2:]) for row in rows if row[2] in IN_BURSTS]
    tasks = [
        partial(run, scenario, [], seed + k, [ends[k % len(ends)]])
        for _, scenario, _, strengths in rows
        for ends in strengths
        for k in range(trials)
    ]
    results, total = _each(tasks, workers), 0
    columns = "Within 3 dB, or named | Within 3 dB | Named | Only another named"
    print(f"| Fault, {trials} runs at each strength | {columns} |\n{'|---' * 5}|")
    for name, _, cause, strengths in rows:
        counts = []
        for _ in strengths:
            runs = list(islice(results, trials))
            good = np.array([each.loss_db <= 3 for each in runs])
            named = np.array([cause in each.causes for each in runs])
            wrong = ~named & [bool(each.causes) for each in runs]
            counts.append(np.sum([good | named, good, named, wrong], axis=1))
            total += counts[-1][0]
        cells = (", ".join(map(str, column)) for column in np.transpose(counts))
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
    print(f"| All | {total} of {len(tasks)} | | | |\n")


def sound_cells(traces: Path | None) -> dict[str, list[grid.Cell]]:
    ready = [name for name in ready_scenarios() if not has_steady_source(load_scenario(name))]
    kinds = {"Ready scenarios": [grid.Cell(name, "", name) for name in ready]}
    for kind, cells in grid.REPORTED.items():
        kinds[kind] = [
            cell
            for cell in cells
            if (cell.changes or len(cell.places) > 1)
            and (traces or grid.TRACES not in repr(cell))
            and "leakage_db" not in repr(cell)  # which is a fault
        ]
    kinds["A blockage that passes, and bursts in harder rooms"] = list(_MORE_SOUND)
    kinds[_PROBES] = [grid.Cell(name, "", name) for name in PROBED]
    kinds[_PROBES] += [grid.CELLS[name] for name in ("rough-arrays", "fast-room", "cdl-a")]
    return kinds


def sound(trials: int, seed: int, traces: Path | None, workers: int = 1) -> None:
    kinds, runs = sound_cells(traces), []
    with tempfile.TemporaryDirectory() as folder:
        write_irregular_array(irregular := Path(folder) / "irregular.csv")
        cells = [(kind, cell) for kind, group in kinds.items() for cell in group]
        for (index, (kind, cell)), trial in product(enumerate(cells), range(trials)):
            own = seed + 101 * trial + index
            changes = [
                change.replace(grid.TRACES, str(traces)).replace(grid.IRREGULAR, str(irregular))
                for change in (*cell.changes, *cell.places[own % len(cell.places)])
            ]
            frames = cell.slots[-1] if cell.memory_slots else 0
            task = warned_probe if kind == _PROBES else partial(warned_ue, least_frames=frames)
            runs.append((f"{cell.name}, seed {own}", partial(task, cell.scenario, changes, own)))
        results = zip(runs, _each([task for _, task in runs], workers), strict=True)
        print(f"| Sound benches, {trials} runs of each | Benches | Runs warned |\n{'|---' * 3}|")
        total = 0
        for kind, group in kinds.items():
            warned = [
                f" ({' and '.join(causes)}: {name})"
                for (name, _), causes in islice(results, trials * len(group))
                if causes
            ]
            total += len(warned)
            print(f"| {kind} | {len(group)} | {len(warned)}{''.join(warned)} |", flush=True)
    print(f"| All | {len(cells)} | {total} of {len(runs)} |\n")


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
    parser.add_argument(
        "--trials",
        type=int,
        default=10,
        help="for each strength; a third as many for each sound bench",
    )
    parser.add_argument("--workers", type=int, default=local_cores())
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument("--traces", type=Path, help="the folder of L-Room and the other scenes")
    options = parser.parse_args()
    trials, seed, workers = options.trials, options.seed, options.workers
    parts = {
        "faults": lambda: faults(trials, seed, workers),
        "sound": lambda: sound(max(trials // 3, 1), seed, options.traces, workers),
        "passer-by": lambda: passer_by(trials, seed),
    }
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    from benchmarks import faults as importable  # workers cannot send back a class of __main__

    importable.main()
