"""The directions in which an answer may lie."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bahw.arrays import Mask, Real
from bahw.errors import InputError
from bahw.files.numbers import parse_number


@dataclass(frozen=True)
class View:
    """A box of azimuths and elevations, in degrees."""

    low: tuple[float, float] = (-90.0, -90.0)
    high: tuple[float, float] = (90.0, 90.0)

    @classmethod
    def parse(cls, text: str | None, option: str) -> Self:
        """Azimuths as `HALF_ANGLE` or `LOW,HIGH`. None is all of them."""
        ends = [parse_number(part) for part in ("90" if text is None else text).split(",")]
        low, high = (-ends[0], ends[0]) if len(ends) == 1 and ends[0] else (ends[0], ends[-1])
        if len(ends) > 2 or low is None or high is None or not -90 <= low < high <= 90:
            raise InputError(
                f"{option} is {text}; give a half-angle in degrees, above 0 and up to 90, or "
                "LOW,HIGH from -90 to 90"
            )
        return cls((low, -90.0), (high, 90.0))

    def holds(self, angles_deg: Real) -> Mask:
        """Which of the directions [..., (azimuth, elevation)] lie in it."""
        return np.asarray((np.abs(self.clip(angles_deg) - angles_deg) < 1e-6).all(axis=-1))

    def clip(self, angles_deg: Real) -> Real:
        return np.asarray(np.clip(angles_deg, self.low, self.high))

    def within(self, low: Real, high: Real) -> "View":
        """The part of this view between two corners."""
        (left, bottom), (right, top) = self.clip(low).tolist(), self.clip(high).tolist()
        return View((left, bottom), (right, top))
