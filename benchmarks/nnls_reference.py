"""Hold `paper` to a table of detection probabilities from a separate simulation.

    python benchmarks/nnls_reference.py nnls-reference.csv

Both sides are samples. With some 200 comparisons, about ten would fail a plain 95 % test by
chance, so there are two tests, which together fail a faithful simulation at most 1 run in 20:

- each figure passes Fisher's exact test, at a level divided by the number of figures;
- the mean difference over all rows, which shows a bias too small for one figure, is near zero.
"""

import argparse
import logging
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import fisher_exact, norm

from bahw.arrays import Mask, Real
from bahw.config.loading import load_scenario
from bahw.errors import BahwError, InputError
from bahw.files.tables import read_table
from sim_backend.experiments.runner import Runner
from sim_backend.experiments.trials import Experiment

LEVEL = 0.025  # of each of the two tests
KEYS = {
    "subcarrier_fading": "channel.fading",
    "m": "bs.chains",
    "n": "ue.chains",
    "kappa_u": "bs.fingers",
    "kappa_v": "ue.fingers",
    "comb_size": "frame.comb_size",
    "snr_bbf_db": "channel.snr_db",
    "alpha": "channel.correlation",
}


@dataclass(frozen=True)
class ReferenceRow:
    settings: dict[str, str]
    trials: int
    slots: tuple[int, ...]
    detection: Real

    def experiment(self, seed: int) -> Experiment:
        changes = [f"{KEYS[name]}={value}" for name, value in self.settings.items()]
        return Experiment(load_scenario("paper", [*changes, f"seed={seed}"]), self.slots)

    def p_values(self, detected: Mask) -> Real:
        """For each number of slots, how likely so large a difference is by chance."""
        ours, theirs = detected.sum(axis=0), np.rint(self.detection * self.trials).astype(int)
        tables = np.array([[ours, len(detected) - ours], [theirs, self.trials - theirs]])
        return np.array([fisher_exact(table).pvalue for table in tables.transpose(2, 0, 1)])

    def bias(self, detected: Mask) -> tuple[float, float]:
        """The mean difference along the row, and its variance. A row's figures share trials."""
        scores = detected.mean(axis=1)
        variance = scores.var(ddof=1) * (1 / len(detected) + 1 / self.trials)
        return scores.mean() - self.detection.mean(), variance


def read_rows(path: Path) -> list[ReferenceRow]:
    table = read_table(path)
    header = table.header or ()
    columns = {int(name[3:]): at for at, name in enumerate(header) if name.startswith("pd_")}
    if not columns or {*KEYS, "trials"} - set(table.texts):
        raise InputError(f"{path} needs the columns {', '.join(KEYS)}, trials and pd_10, pd_20...")
    slots = tuple(sorted(columns))
    return [
        ReferenceRow(
            {name: table.texts[name][line] for name in KEYS},
            int(values[header.index("trials")]),
            slots,
            values[[columns[count] for count in slots]],
        )
        for line, values in enumerate(table.values)
    ]


def report(rows: list[ReferenceRow], detections: list[Mask]) -> bool:
    """Print the comparison, and say whether it passes."""
    least_p = LEVEL / sum(len(row.slots) for row in rows)
    print(f"{' '.join(KEYS)}: ours/reference at {rows[0].slots} slots, smallest p")
    p_values = []
    for row, detected in zip(rows, detections, strict=True):
        p_values.append(row.p_values(detected))
        pairs = zip(detected.mean(axis=0), row.detection, strict=True)
        print(
            f"{' '.join(row.settings.values()):<31}",
            *(f"{ours:.2f}/{theirs:.2f}" for ours, theirs in pairs),
            f" {p_values[-1].min():.1g}",
            "MISS" if p_values[-1].min() < least_p else "",
        )
    every_p = np.concatenate(p_values)
    differences, variances = np.transpose(list(map(ReferenceRow.bias, rows, detections)))
    bias, allowed = differences.mean(), norm.isf(LEVEL / 2) * variances.sum() ** 0.5 / len(rows)
    misses = np.count_nonzero(every_p < least_p)
    print(f"{misses} of {every_p.size} figures miss (p < {least_p:.1g})")
    print(f"{np.count_nonzero(every_p < 0.05)} have p < 0.05; chance gives up to 1 in 20")
    print(f"mean difference {bias:+.4f}; chance allows {allowed:.4f}")
    return not misses and abs(bias) <= allowed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", type=Path, help="the reference CSV file")
    parser.add_argument("--trials", type=int, default=500, help="for each row")
    parser.add_argument("--workers", type=int, help="processes; default: every core")
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    try:
        rows = read_rows(options.table)
        # A seed for each row makes the rows independent, as the test for bias assumes.
        experiments = [row.experiment(seed) for seed, row in enumerate(rows, 1)]
        with Runner(options.workers) as runner:
            outcomes = runner.run(experiments, range(options.trials), "reference")
    except BahwError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    return 0 if report(rows, [each.detected for each in outcomes]) else 1


if __name__ == "__main__":
    sys.exit(main())
