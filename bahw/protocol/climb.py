"""The climb to a beam pair's peak, along one direction sine after another.

Near its peak a pencil beam's gain in dB is the parabola g(x) = g_0 - L (x - x_0)^2, with x in
steps of a third of a beamwidth and L = 1.6 dB. Since L is known, one pilot a step away gives x_0.
"""

import math
from collections.abc import Generator

import numpy as np

from bahw.antenna.directions import to_angles, to_sines
from bahw.protocol.pairs import Aperture, Apertures, BeamPair, End

_STEPS_PER_BEAMWIDTH = 3
_STEP_LOSS_DB = 1.6  # -20 log10 sinc(1 / 3)
_LONGEST_STRIDE = 1.5
_PARABOLA_REACH = 2.0  # a table's rows may lie further apart than the parabola holds
_PILOTS_PER_AXIS = 4


class Climber:
    """Climbs one path at a time, and each once. `step` is the pair to measure next, if any."""

    def __init__(self, apertures: Apertures) -> None:
        self.step: BeamPair | None = None
        self._apertures = apertures
        self._steps: Generator[BeamPair, float, None] | None = None
        self._starts: list[BeamPair] = []

    def has_climbed(self, pair: BeamPair) -> bool:
        return any(self._apertures.same_path(pair, start) for start in self._starts)

    def forget(self, pair: BeamPair) -> None:
        """That path may be climbed again."""
        self._starts = [each for each in self._starts if not self._apertures.same_path(pair, each)]

    def start(self, pair: BeamPair, gain_db: float, least_gain_db: float, first: End) -> None:
        """From `pair`, which has `gain_db`, for as long as a pilot promises `least_gain_db`."""
        self._starts.append(pair)
        self._steps = _climb(pair, gain_db, self._apertures, least_gain_db, first)
        self.step = next(self._steps, None)

    def hear(self, gain_db: float) -> None:
        """What `step` measured."""
        assert self._steps
        try:
            self.step = self._steps.send(gain_db)
        except StopIteration:
            self.step = None


def _climb(
    start: BeamPair, gain_db: float, apertures: Apertures, least_gain_db: float, first: End
) -> Generator[BeamPair, float, None]:
    """Yields the pairs to measure, and is sent each one's gain in dB."""
    second: End = "ue" if first == "bs" else "bs"
    for end in (first, second):
        for axis, beamwidth in enumerate(apertures.at(end).array.beamwidths):
            if math.isfinite(beamwidth):
                line = _Line(start, end, apertures.at(end), axis)
                start, gain_db = yield from _along(line, gain_db, least_gain_db)


class _Line:
    """The pairs that differ from `origin` in one direction sine at one end."""

    def __init__(self, origin: BeamPair, end: End, aperture: Aperture, axis: int) -> None:
        self.origin = origin
        self._end, self._aperture, self._axis = end, aperture, axis
        self._sines = to_sines(*origin.at(end))
        self._step = aperture.array.beamwidths[axis] / _STEPS_PER_BEAMWIDTH

    def nearest(self, steps: float) -> tuple[float, BeamPair]:
        """The pair that can be formed nearest to so many steps away, and its own steps."""
        wanted = self._sines + steps * self._step * np.eye(2)[self._axis]
        if not self._aperture.array.covers(wanted):
            return 0.0, self.origin
        azimuth_deg, elevation_deg = to_angles(wanted)
        angles = self._aperture.nearest((float(azimuth_deg), float(elevation_deg)))
        steps = float((to_sines(*angles) - self._sines)[self._axis]) / self._step
        return round(steps, 6), self.origin.turned(self._end, angles)


def _along(
    line: _Line, gain_db: float, least_gain_db: float
) -> Generator[BeamPair, float, tuple[BeamPair, float]]:
    gains_db, pairs = {0.0: gain_db}, {0.0: line.origin}
    for _ in range(_PILOTS_PER_AXIS):
        options = map(line.nearest, _worth_trying(gains_db, least_gain_db))
        new = next((option for option in options if option[0] not in gains_db), None)
        if new is None:
            break
        steps, pairs[new[0]] = new
        gains_db[steps] = yield pairs[steps]
    best = max(gains_db, key=gains_db.__getitem__)
    return pairs[best], gains_db[best]


def _worth_trying(gains_db: dict[float, float], least_gain_db: float) -> list[float]:
    """Where to measure next, in steps; the later ones stand in if a beam cannot be formed."""
    if len(gains_db) == 1:
        return [1.0, -1.0, 2.0, -2.0, 3.0, -3.0, 6.0, -6.0]
    best = max(gains_db, key=gains_db.__getitem__)
    nearest = sorted(gains_db, key=lambda steps: abs(steps - best))[:3]
    if (gap := abs(nearest[1] - best)) > _PARABOLA_REACH:
        return [best + gap, best - gap]
    # g(x) + L x^2 is a line of slope 2 L x_0.
    slope = np.polyfit(nearest, [gains_db[x] + _STEP_LOSS_DB * x**2 for x in nearest], 1)[0]
    stride = float(np.clip(slope / (2 * _STEP_LOSS_DB) - best, -_LONGEST_STRIDE, _LONGEST_STRIDE))
    return [best + stride] if _STEP_LOSS_DB * stride**2 >= least_gain_db else []
