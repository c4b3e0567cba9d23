"""Beamwidths and grating lobes of an array that has no formula for them."""

from typing import TYPE_CHECKING

import numpy as np

from bahw.antenna.directions import to_angles
from bahw.antenna.grid import lattice, responses_at
from bahw.arrays import Complex, Mask, Real

if TYPE_CHECKING:
    from bahw.antenna.array import Array

_WIDEST_BEAM = 20.0  # in direction sines; a wider one tells nothing apart
_NARROWEST_BEAM = 1 / 512
_ALIKE = 0.95  # the squared correlation of responses that count as one: a loss of 0.2 dB
_RIM_PROBES = 24


def find_beamwidths(array: "Array") -> tuple[float, float]:
    """Those of the uniform line whose responses decorrelate as fast.

    Over a small step h in a direction sine, 1 - |a^H a'|^2 = (2 pi sigma h)^2 for unit-norm
    responses, where sigma is the elements' spread in wavelengths. A line of length L has
    sigma = L / sqrt(12) and the beamwidth 1 / L. Directions count by their power.
    """
    _, sines = lattice(array, np.full(2, 0.061))
    nudge, widths = 1e-4, []
    here = array.steering(*to_angles(sines))
    power = np.sum(np.abs(here) ** 2, axis=1)
    for step in nudge * np.eye(2):
        change = np.maximum(1 - _likeness(array, sines, sines + step), 0)
        order = np.argsort(change)
        usual = order[np.searchsorted(np.cumsum(power[order]), 0.6 * power.sum())]
        length = np.sqrt(12 * change[usual]) / (2 * np.pi * nudge)
        widths.append(max(1 / length, _NARROWEST_BEAM) if length > 1 / _WIDEST_BEAM else np.inf)
    return float(widths[0]), float(widths[1])


def find_grating_shifts(array: "Array") -> Real:
    """Look for aliases of directions on the rim, and keep the shifts that hold everywhere."""
    beamwidths = np.array(array.beamwidths)
    scale = np.where(np.isfinite(beamwidths), beamwidths, 0)
    _, sines = lattice(array, beamwidths / 3)
    responses = _unit(responses_at(array, sines))
    turns = 2 * np.pi * np.arange(_RIM_PROBES) / _RIM_PROBES
    shifts: list[Real] = []
    for probe in np.unique((sines @ [np.cos(turns), np.sin(turns)]).argmax(axis=0)):
        likeness = np.abs(responses @ responses[probe].conj()) ** 2
        for known in (np.zeros(2), *shifts):
            likeness[_within_a_beam(sines - sines[probe] - known, beamwidths)] = 0
        while likeness.max() > 0.7:
            found = sines[likeness.argmax()]
            likeness[_within_a_beam(sines - found, beamwidths)] = 0
            shift = _polished(array, sines[probe], found, scale) - sines[probe]
            fresh = not any(_within_a_beam(shift - s, beamwidths) for s in (np.zeros(2), *shifts))
            if fresh and _holds_everywhere(array, sines, shift):
                shifts += [shift, -shift]
    return np.array(shifts).reshape(-1, 2)


def _polished(array: "Array", probe: Real, found: Real, scale: Real) -> Real:
    """The direction near `found` that is most like `probe`."""
    offsets = np.mgrid[-2:3, -2:3].reshape(2, -1).T * scale
    for zoom in (8, 32, 128):
        near = found + offsets / zoom
        found = near[(_likeness(array, probe, near) * array.covers(near)).argmax()]
    return found


def _holds_everywhere(array: "Array", sines: Real, shift: Real) -> bool:
    both = sines[array.covers(sines + shift)]
    both = both[:: len(both) // 64 + 1]
    return bool(len(both) and np.quantile(_likeness(array, both, both + shift), 0.2) >= _ALIKE)


def _within_a_beam(offsets: Real, beamwidths: Real) -> Mask:
    return np.asarray(np.sum((offsets / beamwidths) ** 2, axis=-1) < 1)


def _likeness(array: "Array", sines: Real, others: Real) -> Real:
    """|a^H a'|^2 of the unit-norm responses."""
    first, second = (array.pencil(*to_angles(points)) for points in (sines, others))
    return np.asarray(np.abs(np.sum(first.conj() * second, axis=-1)) ** 2)


def _unit(responses: Complex) -> Complex:
    responses /= np.maximum(np.linalg.norm(responses, axis=1, keepdims=True), 1e-30)
    return responses
