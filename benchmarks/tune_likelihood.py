"""Try the likelihood estimator's parameters against their neighbours, on the tuning cells.

    python -m benchmarks.tune_likelihood                       # each one halved and doubled: hours
    python -m benchmarks.tune_likelihood line_db=2,2.6 hedge --cells 'tune-f*' --trials 40

Every row sees the same channels. Keep a change if it lowers the loss or the slots while the stops
stay right in 0.95 or more.
"""

import argparse
import math
import os
from fnmatch import fnmatch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bahw.estimation.bayes import parameters
from bahw.estimation.bayes.parameters import Priors, Tuning
from benchmarks.scoreboard import experiments
from benchmarks.scoreboard_cells import TUNING as CELLS

WORST_DB = 8.0  # a larger loss counts as this, so that no single trial decides
SHARES = ("score_memory", "settled", "in_clusters", "cluster_share", "focus", "confidence_lag")


def value_of(name: str) -> float:
    return getattr(Priors() if name in Priors._fields else Tuning(), name)


def neighbours(name: str) -> list[float]:
    """Half and double the value, or of its odds if it is a share."""
    value = value_of(name)
    if name in SHARES:
        return [round(value * k / (1 - value + value * k), 3) for k in (0.5, 2)]
    return [value / 2, value * 2]


def with_value(name: str, value: float) -> Tuning:
    change = {name: type(value_of(name))(value)}
    return Tuning(Priors(**change)) if name in Priors._fields else Tuning(**change)


def row(title: str, tuning: Tuning, pattern: str, trials: int) -> str:
    parameters.TUNING = tuning  # each new estimator reads it
    losses, slots, right = [], [], []
    for cell in (cell for cell in CELLS if fnmatch(cell.name, pattern)):
        for experiment in experiments(cell, "default", {}):
            outcomes = experiment.run(range(trials))
            used = outcomes.stops["slots_used"].ravel()
            losses.append(np.minimum(outcomes.loss_db, WORST_DB).mean())
            slots.append(np.log(np.fmin(used, cell.stop_within)).mean())
            right += outcomes.stops.within_3db.ravel()[np.isfinite(used)].tolist()
    figures = f"{np.mean(losses):.2f} | {math.exp(np.mean(slots)):.1f}"
    return f"| {title} | {figures} | {sum(right)} of {len(right)} |"


def main() -> None:
    names = [*Priors._fields, *Tuning._fields[1:]]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tries", nargs="*", metavar="NAME[=VALUE,...]", help=", ".join(names))
    parser.add_argument("--cells", default="*")
    parser.add_argument("--trials", type=int, default=30)
    options = parser.parse_args()
    tunings = {"as it is": Tuning()}
    for name, _, values in (text.partition("=") for text in options.tries or names):
        if name not in names:
            parser.error(f"there is no parameter {name}; --help lists them")
        for value in map(float, values.split(",")) if values else neighbours(name):
            tunings[f"{name} = {value:g}"] = with_value(name, value)
    print("| Parameters | Mean loss, dB | Slots to stop | Right at stop |\n|---|---|---|---|")
    for title, tuning in tunings.items():
        print(row(title, tuning, options.cells, options.trials), flush=True)


if __name__ == "__main__":
    main()
