"""The scores of each point of a sweep, and the CSV table that holds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bahw.arrays import Real
from bahw.config.arguments import Changes
from bahw.files.tables import format_table
from bahw.files.text import write_text
from bahw.schemes.outcomes import Outcomes
from sim_backend.experiments import intervals
from sim_backend.experiments.intervals import Interval

METRICS = ("detection", "within_3db")
TOP_K = (1, 3, 5)


@dataclass(frozen=True)
class PointResult:
    """A point's results. The intervals have one value for each of `slots`."""

    changes: Changes
    slots: tuple[int, ...]
    outcomes: Outcomes
    positions: tuple[float, ...] = ()  # of a survey, which the trials took in turn

    @property
    def trials(self) -> int:
        return len(self.outcomes.records)

    @property
    def seconds(self) -> Real:
        """The mean, for each of `slots`."""
        return np.asarray(self.outcomes["seconds"].mean(axis=0))

    def share(self, metric: str) -> Interval:
        """One of METRICS."""
        outcomes = self.outcomes
        return intervals.share(outcomes.detected if metric == "detection" else outcomes.within_3db)

    def further_scores(self) -> dict[str, Real]:
        """Of a detailed experiment. The means leave out trials with no path or no estimate."""
        outcomes = self.outcomes
        answered = np.isfinite(outcomes.loss_db)
        count = np.where(answered.any(axis=0), answered.sum(axis=0), np.nan)

        def mean(values: Real) -> Real:
            return np.asarray(np.where(answered, values, 0).sum(axis=0) / count)

        return {
            "within_1db": (outcomes.loss_db <= 1).mean(axis=0),
            **{f"top_{k}": (outcomes["beam_rank"] <= k).mean(axis=0) for k in TOP_K},
            "answered": answered.mean(axis=0),
            "mean_loss_db": mean(outcomes.loss_db),
            "aod_error_deg": mean(outcomes.angle_error_deg("aod")),
            "aoa_error_deg": mean(outcomes.angle_error_deg("aoa")),
            "slots_used": mean(outcomes["slots_used"]),
            "seconds": self.seconds,
        }


def write_results(path: Path, results: Sequence[PointResult]) -> None:
    write_text(path, format_results(results))


def format_results(results: Sequence[PointResult], *, all_scores: bool = False) -> str:
    """A tidy table: a row for each point and number of slots, with 95 % intervals."""
    keys = list(dict.fromkeys(key for result in results for key in result.changes))
    figures = [f"{metric}{end}" for metric in METRICS for end in ("", "_low", "_high")]
    rows = []
    further: dict[str, Real] = {}
    for result in results:
        further = result.further_scores() if all_scores else {"seconds": result.seconds}
        settings = [result.changes.get(key) for key in keys]
        shares = [result.share(metric) for metric in METRICS]
        for index, slots in enumerate(result.slots):
            values = [value for share in shares for value in share.at(index)]
            values += [round(float(score[index]), 6) for score in further.values()]
            rows.append([*settings, slots, result.trials, *values])
    return format_table([*keys, "slots", "trials", *figures, *further], rows)
