"""Patterns or responses in a .npz or .mat file, as a table with a row for each direction."""

from collections.abc import Sequence

import numpy as np

from bahw.arrays import Real
from bahw.errors import InputError
from bahw.files.array_tables import table_of_arrays
from bahw.files.binary import Arrays
from bahw.files.table import Table

_AXES = {  # the ways to put the directions' axes first, the documented layout before the others
    2: ((0, 1), (1, 0)),
    3: ((0, 1, 2), (1, 0, 2), (1, 2, 0), (2, 1, 0)),
}


def table_by_direction(
    arrays: Arrays, angles: Sequence[str], usual_names: Sequence[str], source: str
) -> Table:
    """`angles` names the array of azimuths, and then that of elevations if there is one.

    The values are matrices [direction, k], arrays [azimuth, elevation, k] over a grid, or an array
    for each k. Axes in another order are told apart by their lengths. Beside an array that has
    one of the `usual_names`, all others are ignored.
    """
    numeric = {name: np.squeeze(each) for name, each in arrays.items() if each.dtype.kind != "U"}
    directions = [numeric.pop(name) for name in angles]
    values = {name: each for name, each in numeric.items() if name.lower() in usual_names}
    values = values or {name: each for name, each in numeric.items() if each.size > 1}
    if [each.ndim for each in directions] == [1, 1] and (
        directions[0].size != directions[1].size or any(each.ndim > 2 for each in values.values())
    ):
        directions = list(np.meshgrid(*directions, indexing="ij"))
    shape = directions[0].shape
    if directions[-1].shape not in (shape, ()):
        raise InputError(
            f"{source} has azimuths of shape {shape} and elevations of shape "
            f"{directions[-1].shape}; give each as a vector"
        )
    columns = {
        name: np.broadcast_to(each, shape).ravel()
        for name, each in zip(angles, directions, strict=True)
    }
    columns |= {
        name: _by_direction(each, shape, f"{source}: {name}") for name, each in values.items()
    }
    return table_of_arrays(columns, source, side_by_side=True)


def _by_direction(values: Real, shape: tuple[int, ...], named: str) -> Real:
    """The values as [direction, k]."""
    full = values[..., None] if values.ndim == len(shape) else values
    for order in _AXES.get(full.ndim, ()):
        if (turned := full.transpose(order)).shape[:-1] == shape:
            return turned.reshape(-1, turned.shape[-1])
    raise InputError(
        f"{named} has the shape {values.shape}, but the angles give "
        f"{' x '.join(map(str, shape or (1,)))} directions; make them agree, or leave it out"
    )
