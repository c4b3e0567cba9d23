"""One end of a logged link as the model sees it: each beam's response over a grid of cells."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bahw.antenna.array import Array, peak_directions
from bahw.antenna.directions import to_angles
from bahw.arrays import Complex, Integers, Mask, Real
from bahw.errors import InputError
from bahw.estimation.powerlog.view import View
from bahw.files.patterns import MeasuredPatterns, interpolate_db

ALIAS_DEG = 45
"""Neighbours on the grid that are farther apart are different grating lobes."""

_MOST_CELLS = 2100  # the table of pencil beams grows with its square
_OVERSAMPLINGS = (8, 6, 4, 2)  # cells to a beamwidth
_FINE_CELLS, _FINE_OVERSAMPLINGS = 400, (32, 16)  # small arrays can afford more
_HALF_POWER = 0.443  # how far a pencil beam's half-power point is from its peak, in beamwidths
_MAIN_LOBE = 0.25  # of a beam's peak power: a beam of a sweep has one lobe above this
_SWEEP_SHARE = 0.75  # of a sweep's beams; those at its ends may have grating lobes
_OFF_PEAK_DEG = 3  # a peak farther than this from its cell is a grating lobe of it
_UNCOVERED = 0.1  # of the beams' usual peak power: no main lobe lies there
_LEAST_CONTRAST_DB = 0.01  # between two beams, from one direction to another
_HOLE = 0.75  # in beamwidths: the farthest that a cell may be from a measured direction

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class LoggedEnd:
    angles_deg: Real  # [cell, (azimuth, elevation)]
    places: Integers  # [cell, (column, row)]
    oversampling: int
    responses: Complex  # [cell, beam]
    waves: Complex | None  # [cell, element] of an array whose pencil beams are known
    view: View
    asked: View  # before the beams' own sector narrowed it

    @classmethod
    def isotropic(cls) -> Self:
        """The far end of a log that names no beams there."""
        one = np.ones((1, 1), complex)
        return cls(np.zeros((1, 2)), np.zeros((1, 2), int), 2, one, one, View(), View())

    @classmethod
    def of_weights(
        cls, array: Array, weights: Complex, view: View, gains: Complex | None = None
    ) -> Self:
        """Beams [beam, element] on an array whose elements may have the responses `gains`."""
        axes = np.count_nonzero(np.isfinite(array.beamwidths))
        oversampling = _oversampling(len(array.grid(1)), int(axes))
        grid = array.grid(oversampling)
        applied = unit_norm(weights * (1 if gains is None else gains.conj()))
        angles_deg = _aliases_in_view(array, grid.sines, view)
        responses = grid.responses @ applied.conj().T
        end = cls(angles_deg, grid.places, oversampling, responses, grid.responses, view, view)
        peaks_deg = np.stack(peak_directions(array, applied), axis=1)
        return end._in_its_sector(peaks_deg)

    @classmethod
    def of_patterns(cls, patterns: MeasuredPatterns, view: View) -> Self:
        """Magnitudes alone are known, so all responses get the phase 0."""
        known_deg = patterns.angles_deg
        low, high = known_deg.min(axis=0), known_deg.max(axis=0)
        if (view.clip(low) == view.clip(high))[low < high].any():
            raise InputError(
                f"the patterns cover azimuths from {low[0]:g} to {high[0]:g} degrees, outside the "
                "field of view; widen it"
            )
        gain_db = patterns.gain_db - patterns.gain_db.max()
        if np.ptp(gain_db - gain_db[:, :1], axis=0).max() < _LEAST_CONTRAST_DB:
            raise InputError(
                "the patterns all have the same shape, so they cannot tell directions apart; "
                "check that the beam changed between the measurements"
            )

        def sampled(counts: Real) -> tuple[Real, Integers, Real]:
            shape = np.where(low < high, np.ceil(counts), 1).astype(int)
            places = np.indices(shape.tolist()).reshape(2, -1).T
            angles_deg = low + (high - low) * places / np.maximum(shape - 1, 1)
            return angles_deg, places, 10 ** (interpolate_db(known_deg, gain_db, angles_deg) / 20)

        axes = np.count_nonzero(low < high)
        finest = np.full(2, _MOST_CELLS ** (1 / axes))
        _, places, amplitudes = sampled(finest)
        lobes = np.maximum(
            finest * _HALF_POWER / np.maximum(_half_widths(places, amplitudes), 1), 4
        )
        oversampling = _oversampling(int(lobes[low < high].prod()), int(axes))
        angles_deg, places, amplitudes = sampled(lobes * oversampling)
        seen = view.within(low, high)
        end = cls(angles_deg, places, oversampling, amplitudes.astype(complex), None, seen, view)
        end = end._in_its_sector(None)
        _warn_of_holes(known_deg, angles_deg[end.in_view], (high - low) / lobes)
        return end

    @cached_property
    def in_view(self) -> Mask:
        """A view that is narrower than a cell still holds the nearest one."""
        outside_deg = np.abs(self.view.clip(self.angles_deg) - self.angles_deg).sum(axis=1)
        return np.asarray(outside_deg <= outside_deg.min() + 1e-6)

    def pencils(self) -> Complex:
        """The response of a pencil beam on each cell in view: [cell, beam], with a peak of 1.

        With measured patterns, it is a lobe as wide as theirs.
        """
        if self.waves is not None:
            return np.asarray(self.waves @ self.waves[self.in_view].conj().T / self.waves.shape[1])
        steps = self.places / np.maximum(_half_widths(self.places, np.abs(self.responses)), 0.5)
        squares = sum(np.subtract.outer(axis, axis[self.in_view]) ** 2 for axis in steps.T)
        return np.asarray(0.5 ** np.minimum(squares / 2, 30), dtype=np.complex64)

    def every(self, stride: int, *, in_view: bool) -> Integers:
        """Every `stride`-th cell along each axis, of those in view or of all."""
        allowed = self.in_view if in_view else np.ones_like(self.in_view)
        on_lattice = ~((self.places - self.places[allowed][0]) % max(stride, 1)).any(axis=1)
        return np.flatnonzero(allowed & on_lattice)

    def cells_at(self, azimuth_deg: Real, array: Array) -> Integers:
        """The cell of each level direction, or of its grating lobe."""
        assert self.waves is not None
        distinct, place = np.unique(azimuth_deg.round(1), return_inverse=True)
        return np.asarray(
            np.abs(array.steering(distinct) @ self.waves.conj().T).argmax(axis=1)[place]
        )

    def moved(self, cells: Integers, steps: Integers) -> Integers:
        """The cells `steps` [..., 2] away. One stays where it is if there is none at that place."""
        places = self.places[cells] + steps
        inside = ((places >= 0) & (places < self.image.shape)).all(axis=-1)
        found = self.image[places[..., 0] * inside, places[..., 1] * inside]
        return np.where(inside & (found >= 0), found, cells)

    @cached_property
    def image(self) -> Integers:
        """[column, row]: the cell there, or -1."""
        image = np.full(self.places.max(axis=0) + 1, -1)
        image[tuple(self.places.T)] = np.arange(len(self.places))
        return image

    def conjugated(self) -> Self:
        waves = None if self.waves is None else self.waves.conj()
        return replace(self, responses=self.responses.conj(), waves=waves)

    def _in_its_sector(self, peaks_deg: Real | None) -> Self:
        """A sweep sees other directions through side lobes alone, which real arrays do not keep.

        Its sector reaches to the outermost of `peaks_deg` [beam, 2]. That of beams wider than a
        pencil, or known only by measurement, reaches to where they have half their power.
        """
        gains = np.abs(self.responses) ** 2
        peaks = gains.max(axis=0)
        lobes = [
            ndimage.label(image)[1] for image in _images(self.places, gains > _MAIN_LOBE * peaks)
        ]
        uncovered = gains.max(axis=1) < _UNCOVERED * np.median(peaks)
        is_sweep = np.mean(np.equal(lobes, 1)) >= _SWEEP_SHARE and np.ptp(gains.argmax(axis=0)) > 0
        if not (is_sweep and uncovered.any()):
            return self
        served_deg = self.angles_deg[(gains >= peaks / 2).any(axis=1)]
        is_wide = _half_widths(self.places, np.sqrt(gains)).max() > self.oversampling
        if peaks_deg is not None and not is_wide:
            tops_deg = self.angles_deg[gains.argmax(axis=0)]
            same_lobe = np.abs(peaks_deg - tops_deg).max(axis=1, keepdims=True) < _OFF_PEAK_DEG
            served_deg = np.where(same_lobe, peaks_deg, tops_deg)
        low, high = served_deg.min(axis=0), served_deg.max(axis=0)
        if (self.view.clip(low) == self.view.clip(high))[low < high].any():
            raise InputError(
                f"the beams sweep azimuths from {low[0]:.0f} to {high[0]:.0f} degrees, outside "
                "the field of view; widen it"
            )
        return replace(self, view=self.view.within(low, high))


def _warn_of_holes(known_deg: Real, wanted_deg: Real, beamwidths_deg: Real) -> None:
    """Interpolation cannot restore a lobe that fell between the measured directions."""
    scale = np.where(beamwidths_deg > 0, beamwidths_deg, 1)
    beamwidths, _ = KDTree(known_deg / scale).query(wanted_deg / scale)
    if beamwidths.max() > _HOLE:
        azimuth_deg, elevation_deg = wanted_deg[beamwidths.argmax()]
        _log.warning(
            "the patterns have a gap wider than a beam at azimuth %.0f%s, so a path there may be "
            "missed; measure more directions",
            azimuth_deg,
            f" and elevation {elevation_deg:.0f}" if np.ptp(known_deg[:, 1]) else "",
        )


def _oversampling(beamwidths: int, axes: int) -> int:
    if fine := [each for each in _FINE_OVERSAMPLINGS if beamwidths * each**axes <= _FINE_CELLS]:
        return fine[0]
    fitting = (each for each in _OVERSAMPLINGS if beamwidths * each**axes <= _MOST_CELLS)
    return next(fitting, _OVERSAMPLINGS[-1])


def _aliases_in_view(array: Array, sines: Real, view: View) -> Real:
    """Each cell's angles: its own or, if they are out of view, a grating lobe's that is in it."""
    angles_deg = np.stack(to_angles(sines), axis=1)
    for shift in sorted(array.grating_shifts, key=np.linalg.norm):
        other_deg = np.stack(to_angles(sines + shift), axis=1)
        better = array.covers(sines + shift) & view.holds(other_deg) & ~view.holds(angles_deg)
        angles_deg[better] = other_deg[better]
    return angles_deg


def _images(places: Integers, values: Real | Mask) -> Real:
    """Values [cell, beam] as pictures [beam, column, row]."""
    images = np.zeros((values.shape[1], *(places.max(axis=0) + 1)), np.float32)
    images[:, places[:, 0], places[:, 1]] = values.T
    return images


def _half_widths(places: Integers, amplitudes: Real) -> Real:
    """From a beam's peak to half its power, in cells along each axis: the median over the beams."""
    widths = []
    for image in _images(places, amplitudes):
        column, row = np.unravel_index(image.argmax(), image.shape)
        cuts = (image[:, row], column), (image[column], row)
        runs = [(ndimage.label(cut >= cut[peak] / np.sqrt(2))[0], peak) for cut, peak in cuts]
        widths.append([np.count_nonzero(run == run[peak]) / 2 for run, peak in runs])
    return np.asarray(np.median(widths, axis=0))


def unit_norm(weights: Complex) -> Complex:
    """Beams [beam, element] with a mean squared norm of 1. Their sizes keep their ratios."""
    weights = weights / np.abs(weights).max()
    return np.asarray(weights * np.sqrt(len(weights)) / np.linalg.norm(weights))
