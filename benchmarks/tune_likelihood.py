"""Find which of the likelihood estimator's parameters should rise or fall, on the tuning cells.

    python -m benchmarks.tune_likelihood --cells 'tune-[fs]*'           # every parameter
    python -m benchmarks.tune_likelihood --cells tune-scatter power_exponent focus --pairs 600

Each channel is heard twice. Every named parameter is raised at random in one run of the pair and
lowered in the other, so all the trials measure each of them (a folded two-level factorial design).
The table gives the change from the lower value to the higher, with its standard error.
"""

import argparse
import os
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bahw.estimation.bayes.estimator import LikelihoodEstimator
from bahw.estimation.bayes.parameters import Tuning
from benchmarks.scoreboard import experiments
from benchmarks.scoreboard_cells import TUNING as CELLS
from sim_backend.experiments.trials import Experiment

WORST_DB = 8.0  # a larger loss counts as this, so that no single trial decides
VALUES = {name: value for group in Tuning() for name, value in group._asdict().items()}
SHARES = {"handback", "settled", "sure", "in_clusters", "cluster_share", "fading_share"}
SHARES |= {"focus", "hedge", "phase_hedge", "slow_lag", "inertia", "repeat_loss", "diffuse_near"}
FIGURES = ("Mean loss, dB", "ln of the slots to stop", "Share of wrong stops")


def scaled(name: str, factor: float) -> float:
    """A share is scaled in its odds."""
    value = VALUES[name]
    if name in SHARES:
        return value * factor / (1 - value + value * factor)
    return round(value * factor) if isinstance(value, int) else value * factor


def channels(pattern: str, pairs: int, first: int) -> Iterator[tuple[Experiment, int]]:
    for cell in (cell for cell in CELLS if fnmatch(cell.name, pattern)):
        places = experiments(cell, "default", {})
        for index in range(first, first + pairs):
            yield places[index % len(places)], index // len(places)


def figures(experiment: Experiment, trial: int, tuning: Tuning) -> np.ndarray:
    tuned = type("Tuned", (LikelihoodEstimator,), {"tuning": tuning})
    experiment.scheme = replace(experiment.scheme, estimator=tuned)
    outcomes = experiment.run([trial])
    used = outcomes.stops["slots_used"].item()
    return np.array(
        [
            np.minimum(outcomes.loss_db, WORST_DB).mean(),
            np.log(np.fmin(used, experiment.plan.stop_within)),
            np.isfinite(used) and not outcomes.stops.within_3db.item(),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(VALUES))
    parser.add_argument("--cells", default="*")
    parser.add_argument("--pairs", type=int, default=200, help="for each cell")
    parser.add_argument("--first", type=int, default=0, help="the first channel's number")
    parser.add_argument("--factor", type=float, default=1.5, help="by which to raise and lower")
    options = parser.parse_args()
    names, rng = options.names or list(VALUES), np.random.default_rng(options.first)
    if unknown := set(names) - set(VALUES):
        parser.error(f"there is no parameter {unknown.pop()}; --help lists them")
    design, results = [], []
    for experiment, trial in channels(options.cells, options.pairs, options.first):
        design.append(signs := rng.choice([-1, 1], len(names)))
        for factors in (options.factor**signs, options.factor**-signs):
            values = dict(zip(names, map(scaled, names, factors.tolist()), strict=True))
            results.append(figures(experiment, trial, Tuning().changed(**values)))
    if len(design) <= len(names):
        parser.error("there must be more pairs than parameters; raise --pairs, or check --cells")
    changes, squares, *_ = np.linalg.lstsq(design, np.subtract(results[::2], results[1::2]))
    errors = np.sqrt(squares / (len(design) - len(names)) / len(design))
    print("| Parameter |", " | ".join(FIGURES), "|\n|---|---|---|---|")
    print("| the mean of all runs |", *(f"{mean:.3f} |" for mean in np.mean(results, axis=0)))
    for name, row in zip(names, changes, strict=True):
        low, high = (scaled(name, options.factor**sign) for sign in (-1, 1))
        cells = (
            f"{change:+.3f} ± {error:.3f} |" for change, error in zip(row, errors, strict=True)
        )
        print(f"| {name}, {low:.3g} to {high:.3g} |", *cells)


if __name__ == "__main__":
    main()
