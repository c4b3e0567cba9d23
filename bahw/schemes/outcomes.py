"""Scoring a scheme's choices, and the records that hold the scores."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from bahw.arrays import Mask, Real
from bahw.schemes.accuracy import PairAngles, Truth, angle_between_deg, beam_rank, cells
from bahw.schemes.scheme import Choice, Plan

BRIEF = ("detected", "loss_db", "confidence", "seconds")
DETAILED = (
    *BRIEF,
    "slots_used",
    "beam_rank",
    *PairAngles._fields,
    *(f"true_{name}" for name in PairAngles._fields),
)
_AT_STOP = {"stop_slots": "slots_used", "stop_loss_db": "loss_db", "stop_seconds": "seconds"}
_UNKNOWN = (math.nan,) * 4


@dataclass(frozen=True)
class Outcomes:
    """How trials went. Every property is [trial, slot count].

    The fields beyond `BRIEF` are there only if the experiment was detailed. `stops` has the same
    fields for the choices at which the trials stopped, as one slot count.
    """

    records: Real  # [trial, slot count, field]
    stops: "Outcomes | None" = None

    @classmethod
    def of(cls, records: Real, plan: Plan) -> "Outcomes":
        """From records with one for each of `plan.counts`."""
        if plan.stop_within is None:
            return cls(records)
        return cls(records[:, :-1], cls(records[:, -1:]))

    def __getitem__(self, field: str) -> Real:
        return self.records[..., DETAILED.index(field)]

    @property
    def detected(self) -> Mask:
        """The paper's criterion: the estimate lies in the strongest path's grid cell."""
        return self["detected"] > 0

    @property
    def loss_db(self) -> Real:
        """Against the best pair that the radios can form; infinite with no path or no estimate."""
        return self["loss_db"]

    @property
    def within_3db(self) -> Mask:
        return self.loss_db <= 3

    @property
    def confidence(self) -> Real:
        """What the estimator claimed; NaN for the rivals, and if it was not asked."""
        return self["confidence"]

    def angle_error_deg(self, end: str) -> Real:
        """From the chosen direction to the best pair's, for the `end` "aod" or "aoa"."""
        azimuths = self[f"{end}_deg"], self[f"true_{end}_deg"]
        elevations = self[f"{end}_elevation_deg"], self[f"true_{end}_elevation_deg"]
        return angle_between_deg(azimuths, elevations)

    def columns(self, slots: Sequence[int]) -> dict[str, Any]:
        """Of detailed records, for a table with a row for each trial and number of `slots`."""
        first = ("loss_db", "confidence", "aod_deg", "aoa_deg", "true_aod_deg", "true_aoa_deg")
        columns: dict[str, Any] = {
            "trial": np.repeat(np.arange(len(self.records)), len(slots)),
            "slots": np.tile(slots, len(self.records)),
            **{field: self[field].ravel() for field in (*first, *DETAILED) if field != "seconds"},
            "detected": self.detected.ravel(),
            "within_3db": self.within_3db.ravel(),
            **{f"{end}_error_deg": self.angle_error_deg(end).ravel() for end in ("aod", "aoa")},
        }
        if (stops := self.stops) is not None:
            stopped = np.isfinite(stops["slots_used"])
            for name, field in _AT_STOP.items():
                columns[name] = np.repeat(np.where(stopped, stops[field], np.nan), len(slots))
        return columns | {"seconds": self["seconds"].ravel()}


def score(
    truth_over: Callable[[range], Truth],
    slots: Sequence[int],
    choices: Sequence[Choice | None],
    reading_s: float,
    *,
    detailed: bool,
) -> Iterator[tuple[float, ...]]:
    """The record of each choice, made within so many `slots`.

    `truth_over` gives the truth of some frames, and choices that meet the same one are scored at
    once. A choice that does not say what it cost is charged `reading_s` a slot.
    """

    def truth_for(each: tuple[int, Choice | None]) -> Truth:
        count, choice = each
        return truth_over(
            range(min(count, (choice and (choice.frames or choice.slots_used)) or count))
        )

    for truth, group in groupby(zip(slots, choices, strict=True), truth_for):
        counted = list(group)
        losses_db = iter(truth.losses_db([choice[:4] for _, choice in counted if choice]))
        path = truth.strongest_path
        path_cells = path and cells(truth, path)
        for count, choice in counted:
            brief: tuple[float, ...] = False, math.inf, math.nan, count * reading_s
            if choice:
                detected = cells(truth, PairAngles(*choice[:4])) == path_cells
                used = count if choice.slots_used is None else choice.slots_used
                seconds = used * reading_s if choice.seconds is None else choice.seconds
                brief = detected, next(losses_db), choice.confidence, seconds
            yield (*brief, *_details(truth, count, choice)) if detailed else brief


def _details(truth: Truth, count: int, choice: Choice | None) -> tuple[float, ...]:
    best = truth.best_pair or _UNKNOWN
    if choice is None:
        return math.nan, math.inf, *_UNKNOWN, *best
    pair = PairAngles(*choice[:4])
    others = [
        PairAngles(path.aod_deg, path.aoa_deg, path.aod_elevation_deg, path.aoa_elevation_deg)
        for path in choice.others
    ]
    rank = beam_rank(truth, [pair, *others], [1.0, *_weights(choice)])
    return count if choice.slots_used is None else choice.slots_used, rank, *pair, *best


def _weights(choice: Choice) -> list[float]:
    """Each other pair's probability or else its power, as a share of the largest."""
    if all(path.probability is not None for path in choice.others):
        values = np.array([path.probability for path in choice.others], float)
    else:
        snrs_db = np.array([path.snr_db for path in choice.others], float)
        values = 10 ** ((snrs_db - snrs_db.max()) / 10)
    return list(np.nan_to_num(values / (values.max(initial=0) + 1e-300)))
