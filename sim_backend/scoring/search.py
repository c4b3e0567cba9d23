"""Finding the pair of beams that gathers most: a coarse grid, then a zoom on its peaks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bahw.antenna.directions import to_angles
from bahw.arrays import Complex, Integers, Real
from sim_backend.scoring.covariance import RayCovariance
from sim_backend.scoring.pencils import Pencils

_MOST_PEAKS = 16
_PAIRS_AT_ONCE = 2**16
_PEAK_RADIUS = 1.5  # in steps of the grid
_FINEST = 1 / 200  # of a step


@dataclass(frozen=True)
class ScoredEnd:
    """One end's beams, and its elements' responses [ray, element] to the rays.

    A receiver's gain toward a ray is v^H b, and a transmitter's is a^H u.
    """

    pencils: Pencils
    responses: Complex
    receives: bool

    def gains(self, weights: Complex) -> Complex:
        """Of `Pencils.effective` weights [..., element]: [..., ray]."""
        flat = weights.reshape(-1, weights.shape[-1]) @ self.responses.conj().T
        gains = flat.reshape(*weights.shape[:-1], len(self.responses))
        return np.asarray(gains.conj() if self.receives else gains)

    def gains_toward(self, azimuth_deg: Real, elevation_deg: Real) -> Complex:
        return self.gains(self.pencils.toward(azimuth_deg, elevation_deg))


class BeamGains(NamedTuple):
    """Where a beam points, and its gain toward each ray."""

    sines: Real  # [..., 2]
    gains: Complex  # [..., ray]

    def pick(self, *index: Integers | int) -> "BeamGains":
        return BeamGains(self.sines[index], self.gains[index])


def best_beams(rays: RayCovariance, bs: ScoredEnd, ue: ScoredEnd) -> tuple[BeamGains, BeamGains]:
    """The BS's and the UE's."""
    grids = bs.pencils.grid, ue.pencils.grid
    leaving = BeamGains(grids[0].sines, bs.gains(bs.pencils.effective(grids[0].weights)))
    arriving = BeamGains(grids[1].sines, ue.gains(ue.pencils.effective(grids[1].weights)))
    rows, columns = _peaks(bs, ue, *_high_pairs(rays, bs, ue, leaving.gains, arriving.gains))
    leaving, arriving = leaving.pick(rows), arriving.pick(columns)
    # In two angles a zoom has many more points, so it takes fewer along each.
    points = 5 if any(grid.step.all() for grid in grids) else 9
    bs_offsets, ue_offsets = (_offsets(grid.step, points) for grid in grids)
    peak, scale = np.arange(len(rows)), 1.0
    while scale > _FINEST:
        departures = _around(bs, leaving, scale * bs_offsets)
        arrivals = _around(ue, arriving, scale * ue_offsets)
        power = rays.power_map(departures.gains, arrivals.gains).reshape(len(peak), -1)
        rows, columns = np.divmod(power.argmax(axis=1), len(ue_offsets))
        leaving, arriving = departures.pick(peak, rows), arrivals.pick(peak, columns)
        scale *= 2 / (points - 1)
    highest = int(power.max(axis=1).argmax())
    return leaving.pick(highest), arriving.pick(highest)


def _around(end: ScoredEnd, beams: BeamGains, offsets: Real) -> BeamGains:
    """The beams [peak, offset] next to beams [peak]. A table has nothing between its rows."""
    centres = beams.sines[:, None]
    if len(offsets) == 1:
        return BeamGains(centres, beams.gains[:, None])
    sines = end.pencils.within_reach(centres + offsets, centres)
    return BeamGains(sines, end.gains_toward(*to_angles(sines)))


def _high_pairs(
    rays: RayCovariance, bs: ScoredEnd, ue: ScoredEnd, leaving: Complex, arriving: Complex
) -> tuple[Integers, Integers]:
    """The pairs of the two grids that could lie next to the best of all, highest first.

    Large grids are taken a few BS beams at a time, the most promising first, until no beam that
    is left brings enough energy to the UE's elements.
    """
    share = 10 ** (-(bs.pencils.grid.loss_db + ue.pencils.grid.loss_db) / 10)
    bounds = np.full(len(leaving), np.inf)
    if len(leaving) * len(arriving) > _PAIRS_AT_ONCE:
        most_norm = (
            np.square(np.abs(ue.pencils.effective(ue.pencils.grid.weights))).sum(axis=1).max()
        )
        bounds = most_norm * rays.energies(leaving, ue.responses)
    order, at_once = np.argsort(-bounds, kind="stable"), max(1, _PAIRS_AT_ONCE // len(arriving))
    highest = 0.0
    found: list[tuple[Integers, Integers, Real]] = []
    for start in range(0, len(order), at_once):
        beams = order[start : start + at_once]
        if found and bounds[beams[0]] <= share * highest:
            break
        power = rays.power_map(leaving[beams], arriving)
        highest = max(highest, float(power.max()))
        rows, columns = np.nonzero(power >= share * highest)
        found.append((beams[rows], columns, power[rows, columns]))
    rows, columns, power = map(np.concatenate, zip(*found, strict=True))
    kept = np.argsort(-power, kind="stable")[: np.count_nonzero(power >= share * highest)]
    return rows[kept], columns[kept]


def _peaks(
    bs: ScoredEnd, ue: ScoredEnd, rows: Integers, columns: Integers
) -> tuple[Integers, Integers]:
    """Of pairs listed from the highest down, those that are not next to one chosen before."""
    grids = bs.pencils.grid, ue.pencils.grid
    places = np.hstack([grids[0].sines[rows], grids[1].sines[columns]])
    radius = _PEAK_RADIUS * np.concatenate([grid.step for grid in grids])
    left, peaks = np.arange(len(rows)), list[int]()
    while len(left) and len(peaks) < _MOST_PEAKS:
        peaks.append(left[0])
        left = left[(np.abs(places[left] - places[left[0]]) > radius).any(axis=1)]
    return rows[peaks], columns[peaks]


def _offsets(step: Real, points: int) -> Real:
    """A lattice [offset, 2] that reaches one step each way."""
    axes = [np.linspace(-each, each, points if each else 1) for each in step]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
