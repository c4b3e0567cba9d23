"""How well each scheme aligns, over a grid of benches and channels.

    python -m benchmarks.scoreboard --traces NIST_QD_FOLDER     # every reported cell
    python -m benchmarks.scoreboard --schemes ours --traces ... # the rivals keep their rows
    python -m benchmarks.scoreboard 'tune-*' --trials 40        # some cells; nothing is kept
    python -m benchmarks.scoreboard 'cdl-?' --schemes default,bisection
    python -m benchmarks.scoreboard --list

Each finished pair of a reported cell and a scheme goes into docs/scoreboard.csv, and the tables of
docs/results.md and the README are written from that. A pair is skipped if it was measured with the
same definition, as many trials and the same source, so an interrupted run resumes.
"""

import argparse
import hashlib
import logging
import math
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from bahw import PositionedArray, load_scenario
from bahw.errors import BahwError, InputError
from bahw.files.tables import write_table
from bahw.schemes.beacon import BeaconScheme
from bahw.schemes.named import make_scheme
from bahw.schemes.outcomes import Outcomes
from benchmarks import scoreboard_cells as grid
from benchmarks.results_page import PAGES, PROJECT, keep_section
from benchmarks.scoreboard_cells import CELLS, SCHEMES, Cell
from benchmarks.scoreboard_page import row, sections
from benchmarks.scoreboard_table import Figures, Found, read_figures, write_figures
from sim_backend.experiments.intervals import stop_figures
from sim_backend.experiments.runner import Runner
from sim_backend.experiments.source_digests import own_source_digest
from sim_backend.experiments.trials import SIMULATED_SCHEMES, Experiment

STORE = PROJECT / "docs" / "scoreboard.csv"
SURE = 0.95


def experiments(cell: Cell, label: str, files: dict[str, str]) -> list[Experiment]:
    """One for each place. `files` gives the real names of `TRACES` and `IRREGULAR`."""
    name, own_changes = SCHEMES.get(label, (label, ()))
    scheme = make_scheme(name, SIMULATED_SCHEMES)
    if isinstance(scheme, BeaconScheme):
        scheme = replace(scheme, memory_slots=cell.memory_slots)
    slots = (*cell.slots, grid.PAIR_SWEEP_SLOTS) if label in grid.PAIR_SWEEPS else cell.slots
    stop_within = 1000 if label == "sector-sweep" else cell.stop_within  # it has one round
    made = []
    for index, place in enumerate(cell.places):
        changes = [f"seed={cell.seed + index}", *cell.changes, *place, *own_changes]
        for mark, path in files.items():
            changes = [change.replace(mark, path) for change in changes]
        scenario = load_scenario(cell.scenario, changes)
        made.append(Experiment(scenario, slots, scheme, stop_within=stop_within))
    return made


def measure(runner: Runner, parts: list[Experiment], trials: int, title: str) -> Found:
    each = runner.run(parts, range(math.ceil(trials / len(parts))), title)
    outcomes = Outcomes(np.concatenate([part.records for part in each]))
    stops = Outcomes(np.concatenate([part.stops.records[:, 0] for part in each]))
    stopped, sure = np.isfinite(stops["slots_used"]), outcomes.confidence >= SURE
    return {
        "trials": len(outcomes.records),
        "slots": parts[0].slots,
        "seconds": [_finite(each, 4) for each in outcomes["seconds"].mean(axis=0)],
        "within_3db": outcomes.within_3db.mean(axis=0).round(4).tolist(),
        "within_1db": (outcomes.loss_db <= 1).mean(axis=0).round(4).tolist(),
        "worst_db": _finite(outcomes.loss_db[:, -1].max()),
        "sure": int(sure.sum()),
        "right_when_sure": int(outcomes.within_3db[sure].sum()),
        "stop_within": parts[0].plan.stop_within,
        "stop": _finite(stop_figures(stops["slots_used"], stops.loss_db)[1]),
        "stop_seconds": _finite(np.median(np.where(stopped, stops["seconds"], np.inf)), 4),
        "stopped": int(stopped.sum()),
        "right_at_stop": int(stops.within_3db[stopped].sum()),
        "worst_at_stop_db": _finite(stops.loss_db[stopped].max(initial=0)),
    }


def definition(cell: Cell, label: str) -> str:
    """A digest of what decides the figures, other than the source and the number of trials."""
    decisive = replace(cell, name="", about="", trials=0, schemes=(), targets=())
    return hashlib.sha256(repr((decisive, SCHEMES.get(label))).encode()).hexdigest()[:12]


def load_store(path: Path) -> dict[tuple[str, str], Found]:
    """Without the figures of cells that have since been changed or removed."""
    return {
        (name, label): found
        for (name, label), found in read_figures(path).items()
        if name in CELLS
        and label in CELLS[name].schemes
        and found["definition"] == definition(CELLS[name], label)
    }


def save(store: Figures, path: Path, pages: Sequence[Path]) -> None:
    write_figures(path, store)
    for name, text in sections(store).items():
        keep_section(name, text, pages)


def write_irregular_array(path: Path) -> None:
    """32 elements, each up to 0.15 wavelengths off a line's place, and with an error of its own."""
    rng, azimuths_deg = np.random.default_rng(32), np.arange(-90, 91, 2)
    positions = np.column_stack([0.5 * np.arange(32), np.zeros((32, 2))])
    positions[:, ::2] += rng.uniform(-0.15, 0.15, (32, 2))
    gains = 10 ** (rng.normal(0, 1, 32) / 20) * np.exp(2j * np.pi * rng.random(32))
    responses = PositionedArray(positions).steering(azimuths_deg) * gains
    header = [f"{part}{element}" for element in range(32) for part in ("re", "im")]
    write_table(path, ["azimuth_deg", *header], np.c_[azimuths_deg, responses.view(float)].tolist())


def chosen_pairs(patterns: Sequence[str], schemes: str | None) -> list[tuple[Cell, str]]:
    """`ours` and `rivals` pick among a cell's own schemes. Any other scheme runs on every cell."""
    cells = [cell for cell in CELLS.values() if cell not in grid.TUNING] if not patterns else []
    for pattern in patterns:
        if not (matches := [cell for name, cell in CELLS.items() if fnmatch(name, pattern)]):
            raise InputError(f"no cell matches {pattern!r}; --list names them")
        cells += [cell for cell in matches if cell not in cells]
    group = {None: SCHEMES, "ours": grid.OURS, "rivals": grid.RIVALS}.get(schemes)
    if group is None:
        return [(cell, label) for cell in cells for label in schemes.split(",")]
    return [(cell, label) for cell in cells for label in cell.schemes if label in group]


def run(options: argparse.Namespace, folder: Path) -> None:
    files = {grid.IRREGULAR: str(folder / "irregular.csv"), grid.TRACES: str(options.traces)}
    write_irregular_array(folder / "irregular.csv")
    store, source = load_store(options.store), own_source_digest()[:12]
    waiting = []
    for cell, label in chosen_pairs(options.cells, options.schemes):
        old, trials = store.get((cell.name, label)), options.trials or cell.trials_of(label)
        if old and old["trials"] >= trials and (old["source"] == source or options.missing):
            continue
        if options.traces is None and grid.TRACES in repr(cell):
            print(f"{cell.name} {label}: left out, for want of --traces", file=sys.stderr)
        else:  # all are checked before the long work
            waiting.append((cell, label, trials, experiments(cell, label, files)))
    with Runner(options.workers, options.scheduler) as runner:
        for cell, label, trials, parts in waiting:
            key, start_s = (cell.name, label), time.monotonic()
            found = measure(runner, parts, trials, " ".join(key))
            took = f"{time.monotonic() - start_s:.0f} s"
            print(cell.name, *row(cell, label, found), took, sep=" | ", flush=True)
            if (
                cell not in grid.TUNING
                and label in cell.schemes
                and trials >= cell.trials_of(label)
            ):
                store[key] = found | {"definition": definition(cell, label), "source": source}
                save(store, options.store, options.pages)
    save(store, options.store, options.pages)
    older = Counter(label for (_, label), found in store.items() if found["source"] != source)
    if older:
        counts = ", ".join(f"{count} of {label}" for label, count in older.items())
        print(f"cells that keep the figures of other source: {counts}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cells", nargs="*", metavar="CELL", help="names, or patterns such as cdl-*")
    parser.add_argument("--list", action="store_true", help="name the cells, and run none")
    parser.add_argument(
        "--schemes", help=f"ours, rivals, or some of {','.join(SCHEMES)},module:Class"
    )
    parser.add_argument("--trials", type=int, help="fewer than a cell's own are shown but not kept")
    parser.add_argument("--missing", action="store_true", help="keep the figures of older source")
    parser.add_argument("--traces", type=Path, help="the folder of L-Room and the other scenes")
    parser.add_argument("--workers", type=int, help="processes; default: every core")
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    parser.add_argument("--store", type=Path, default=STORE)
    parser.add_argument("--pages", type=Path, nargs="+", default=PAGES)
    options = parser.parse_args(arguments)
    if options.list:
        for cell in CELLS.values():
            print(f"{cell.name:18} {cell.trials:4} trials  {cell.about} [{' '.join(cell.schemes)}]")
        return 0
    logging.getLogger("sim_backend.channels").setLevel(logging.ERROR)  # no packets are sent
    try:
        with tempfile.TemporaryDirectory() as folder:
            run(options, Path(folder))
    except BahwError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    return 0


def _finite(value: float, digits: int = 2) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


if __name__ == "__main__":
    sys.exit(main())
