"""The posterior as a picture."""

import numpy as np

from bahw.antenna.directions import to_angles
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Integers, Real
from bahw.estimation.bayes.dictionary import Dictionary
from bahw.estimation.bayes.draws import Draws


def map_of_paths(
    draws: Draws,
    weights: Real,
    ends: tuple[Dictionary, Dictionary],
    elevations_deg: tuple[float, float],
) -> Real:
    """The weighted sum of the paths' powers through pencil beams at two elevations: [AoA, AoD]."""
    sent, heard = (
        _gains(end, elevation_deg)[draws.atoms[..., index].ravel()]
        for index, (end, elevation_deg) in enumerate(zip(ends, elevations_deg, strict=True))
    )
    return np.asarray((heard.T * (draws.powers.sum(axis=2) * weights[:, None]).ravel()) @ sent)


def map_of_field(
    atoms: tuple[Integers, Integers],
    power: Real,
    ends: tuple[Dictionary, Dictionary],
    elevations_deg: tuple[float, float],
) -> Real:
    """The same of `power` [UE atom, BS atom], with `atoms` at the BS and at the UE."""
    sent, heard = (_gains(ends[end], elevations_deg[end])[atoms[end]] for end in range(2))
    return np.asarray(heard.T @ power @ sent)


def _gains(end: Dictionary, elevation_deg: float) -> Real:
    """[atom, cell of the picture]. A line has two cells an element, and others two a beamwidth."""
    array = end.array
    size = 2 * array.elements if isinstance(array, LinearArray) else round(4 / array.beamwidths[0])
    across = 2 * np.arange(size) / size - 1 if size > 2 else np.zeros(1)
    upward = np.sin(np.radians(elevation_deg))
    reach = np.sqrt(1 - upward**2)
    sines = np.column_stack([across.clip(-reach, reach), np.full(len(across), upward)])
    return end.responses(array.pencil(*to_angles(sines)))[1][:, : len(across)]
