"""`Aligner` itself, where the scoreboard has no cell: on bursts, on trains, and after a passer-by.

    python -m benchmarks.aligner_cases --traces NIST_QD_FOLDER      # every reported case
    python -m benchmarks.aligner_cases 'tune-*' --trials 60 --set paths_absent=2
    python -m benchmarks.aligner_cases bench --train 16             # a cell of the scoreboard

A burst has patterns of random phases at both ends, one symbol a pair, a phase and a timing of its
own, a random walk of the phase, and a leftover carrier offset. The estimator is told the noise.
Tune on the cases named tune-*, whose seeds and rooms are never reported.
"""

import argparse
import logging
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import bahw
from bahw.estimation.bayes.estimator import LikelihoodEstimator
from benchmarks import scoreboard_cells as grid
from benchmarks.scoreboard import SURE, experiments
from benchmarks.scoreboard_cells import Cell, both, errors, paths, sized

GRACE_SLOTS = 5  # after a path has cleared, before the confidence is held to account


@dataclass(frozen=True)
class Case:
    """`cell.slots` count pairs if there are bursts, of `pairs` each."""

    cell: Cell
    pairs: int = 0
    wander_deg: float = 4.0  # RMS, from one pair to the next
    offset_deg: float = 3.0  # likewise
    passer_by: bool = False  # the strongest path is 20 dB down for 9 to 15 slots, from 0 to 24 on


def _burst(name, about, slots, *changes, pairs=14, places=((),), **more) -> Case:
    changes = ("ue.impairments.shared_reference=true", *changes)
    cell = Cell(name, about, "bench", changes, slots, trials=300, places=places)
    return Case(cell, pairs, **more)


def _passer_by(name: str, about: str, *changes: str) -> Case:
    return Case(Cell(name, about, "bench", changes, (80,), trials=150), passer_by=True)


_DIMMED = "channel.blockages=[{path: 0, loss_db: 12}]"
_ROOMS = grid.traced("L-Room", "OpenAreaHotspot")
_FOUR, _SIX = paths(0, -2, -5, -12), paths(0, -2, -5, -7, -9, -13)
# fmt: off
REPORTED = (
    _burst("burst", "`bench`", (14, 28)),
    _burst("burst-one-path", "One path", (8,), paths(0), pairs=8),
    _burst("burst-five", "Five paths, two bursts", (14, 28), paths(0, -3, -4, -6, -8)),
    _burst("burst-traced", "Ray-traced rooms, direct ray 12 dB down", (14, 28), _DIMMED,
           places=_ROOMS),
    _burst("burst-rough", "Errors of 2 dB and 30 degrees", (14, 28), *errors(2, 30)),
    _burst("burst-offset", "An offset of 10 degrees a pair, RMS", (14, 28), offset_deg=10),
    _burst("burst-wander", "A wander of 15 degrees a pair", (14, 28), wander_deg=15),
    _burst("burst-weak", "15 dB less signal", (14, 28), "channel.snr_db=-14"),
    _passer_by("passer-by", "Someone stands in the path for 9 to 15 slots"),
)
TUNING = tuple(replace(case, cell=replace(case.cell, seed=7000)) for case in (
    _burst("tune-burst-three", "Three paths, 20 x 12", (14, 28), paths(0, -5, -11), *sized(20, 12),
           offset_deg=6),
    _burst("tune-burst-six", "Six paths, errors of 1.5 dB and 20 degrees", (16, 32), _SIX,
           *errors(1.5, 20), pairs=16),
    _burst("tune-burst-tones", "Four paths, 12 tones, -12 dB", (24,), _FOUR, "frame.comb_size=12",
           "channel.snr_db=-12", pairs=24, wander_deg=8),
    _burst("tune-burst-chains", "Four paths, 24 elements, two chains at each end", (6, 12), _FOUR,
           *sized(24, 24), *both("chains=2"), pairs=6),
    _passer_by("tune-passer-by", "A passer-by; paths at 0, -5 and -13 dB", paths(0, -5, -13)),
))
# fmt: on
CASES = {name: Case(cell) for name, cell in grid.CELLS.items()}
CASES |= {case.cell.name: case for case in (*REPORTED, *TUNING)}


def hear_bursts(case: Case, link, aligner, rng) -> Iterator[tuple[int, bahw.Alignment]]:
    shortcut, pairs = link.other_shortcut(1), case.pairs
    for first in range(0, case.cell.slots[-1], pairs):
        bs, ue = (
            np.array([end.streams(end.realise(each)) for each in weights])
            for end in (link.transmitter, link.receiver)
            for weights in [np.exp(2j * np.pi * rng.random((pairs, *end.reach.shape)))]
        )
        symbols = shortcut.symbols(first, bs, ue)
        steps_deg = rng.normal(rng.normal(0, case.offset_deg), case.wander_deg, pairs)
        tones = np.arange(symbols.shape[3]) + rng.random((symbols.shape[1], 1, 1))
        turns = steps_deg.cumsum()[:, None, None, None] / 360 + rng.random() + rng.random() * tones
        symbols *= np.exp(2j * np.pi * turns)[..., None]
        yield first + pairs, aligner.update_burst(bs, ue, symbols)


def hear_slots(last: int, train: int, link, aligner, rng) -> Iterator[tuple[int, bahw.Alignment]]:
    """The UE chooses the patterns of a whole train before it hears any."""
    bs, ue, estimator = link.transmitter, link.receiver, aligner.estimator
    for first in range(0, last, train):
        sent = np.array([bs.streams(bs.realise(w)) for w in link.bs_codebook.block(first, train)])
        wanted = [estimator.propose(each, ue, link.scenario.ue.fingers, rng) for each in sent]
        heard = np.array([ue.streams(ue.realise(each)) for each in wanted])
        estimator.add_many(sent, heard, link.shortcut.symbols(first, sent, heard), 1.0)
        yield first + train, estimator.estimate()


def trial(case: Case, index: int, parts: list, options) -> list[tuple[int, float, float]]:
    """The slot count, confidence and loss in dB of each answer that is held to account."""
    cell, rng, since = case.cell, np.random.default_rng([case.cell.seed, index]), 0
    if case.passer_by:
        start, frame_s = int(rng.integers(25)), parts[0].scenario.frame_ns / 1e9
        stop = start + int(rng.integers(9, 16))
        times = f"start_s: {start * frame_s:.6f}, stop_s: {stop * frame_s:.6f}"
        blocked = (*cell.changes, f"channel.blockages=[{{path: 0, {times}, loss_db: 20}}]")
        parts = experiments(replace(cell, changes=blocked), "default", {})
        since = stop + GRACE_SLOTS
    link = parts[index % len(parts)].link(index // len(parts))
    bs, ue = link.transmitter, link.receiver
    aligner = bahw.Aligner(bs.array, ue.array, noise_power=1, bs_table=bs.table, ue_table=ue.table)
    aligner.estimator.tuning = options.tuning
    if case.pairs:
        heard = hear_bursts(case, link, aligner, rng)
    else:
        heard = hear_slots(cell.slots[-1], options.train, link, aligner, rng)
    answers, was_sure = [], False
    for count, found in heard:
        sure = found.confidence >= SURE and count >= since
        if any(0 <= count - each < options.train for each in cell.slots) or (sure and not was_sure):
            truth = link.scorer.over(range(count - 1 if since else 0, count))
            angles = found.aod_deg, found.aoa_deg, found.aod_elevation_deg, found.aoa_elevation_deg
            answers.append((count, found.confidence, truth.loss_db(*angles)))
            was_sure |= sure
    return answers


def measure(case: Case, options: argparse.Namespace) -> str:
    case = replace(case, cell=replace(case.cell, slots=tuple(options.slots or case.cell.slots)))
    parts = experiments(case.cell, "default", {grid.TRACES: str(options.traces)})
    trials, start_s = options.trials or case.cell.trials, time.process_time()
    runs = [trial(case, options.first + index, parts, options) for index in range(trials)]
    cpu_ms = 1e3 * (time.process_time() - start_s) / trials
    shares = [
        f"{slots}: {np.mean([next(a for a in run if a[0] >= slots)[2] <= 3 for run in runs]):.2f}"
        for slots in case.cell.slots
    ]
    stops = [next((a for a in run if a[1] >= SURE), (np.inf, 0, np.inf)) for run in runs]
    counts, _, losses_db = np.array(stops).T
    right = f"{np.count_nonzero(losses_db <= 3)} of {np.isfinite(counts).sum()}"
    cells = case.cell.about, trials, ", ".join(shares), f"{np.median(counts):g}", right
    return f"| {' | '.join(map(str, cells))} | {cpu_ms:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="names, or patterns")
    parser.add_argument("--trials", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first trial's number")
    parser.add_argument("--slots", type=int, nargs="+", help="in place of a case's own")
    parser.add_argument("--train", type=int, default=1, help="slots that are heard at once")
    parser.add_argument("--traces", help="the folder of L-Room and the other scenes")
    parser.add_argument("--set", nargs="*", default=[], metavar="NAME=VALUE", help="parameters")
    options = parser.parse_args()
    values = dict(each.split("=") for each in options.set)
    numbers = {name: float(text) if "." in text else int(text) for name, text in values.items()}
    options.tuning = LikelihoodEstimator.tuning.changed(**numbers)
    logging.getLogger("sim_backend.channels").setLevel(logging.ERROR)
    print("| Case | Trials | Within 3 dB | Sure after | Right when first sure | CPU, ms |")
    print("|---|---|---|---|---|---|")
    for pattern in options.cases or [case.cell.name for case in REPORTED]:
        if not (names := [name for name in CASES if fnmatch(name, pattern)]):
            parser.error(f"no case matches {pattern!r}; choose among {', '.join(CASES)}")
        for name in names:
            if options.traces or grid.TRACES not in repr(CASES[name]):
                print(measure(CASES[name], options), flush=True)


if __name__ == "__main__":
    main()
