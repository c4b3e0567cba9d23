"""The arrays of a binary file as a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bahw.arrays import Complex, Real
from bahw.errors import InputError
from bahw.files.binary import Arrays, choose_array
from bahw.files.table import Table
from bahw.files.text import some_of

_AXES = {  # the ways to put the directions' axes first, the documented layout before the others
    2: ((0, 1), (1, 0)),
    3: ((0, 1, 2), (1, 0, 2), (1, 2, 0), (2, 1, 0)),
}


def table_of_arrays(
    arrays: Arrays, source: str, usual_names: Sequence[str] = (), side_by_side: bool = False
) -> Table:
    """Vectors of one length become named columns, and `side_by_side` so do matrices beside them.

    Otherwise one matrix is the table.
    """
    arrays = {
        name: np.squeeze(array) if array.ndim > 2 else array for name, array in arrays.items()
    }
    sized = {name: array for name, array in arrays.items() if array.size > 1} or arrays
    vectors = {name: np.ravel(array) for name, array in sized.items() if array.size in array.shape}
    for real, imaginary in (("re", "im"), ("real", "imag")):
        if set(sized) == {real, imaginary} and sized[real].shape == sized[imaginary].shape:
            return table_of_arrays({"": sized[real] + 1j * sized[imaginary]}, source)
    name = choose_array(arrays, usual_names)
    only_vectors = len(vectors) == len(sized) > 1
    if (
        vectors
        and (only_vectors or side_by_side)
        and (table := _of_columns(sized, vectors, source))
    ):
        return table
    if name is None:
        raise InputError(
            f"{source} holds the arrays {some_of(list(arrays))}; name one, as in "
            f"{source}:{next(iter(sized))}"
        )
    if arrays[name].ndim > 2:
        raise InputError(
            f"{source} has an array of shape {arrays[name].shape}; save one with rows and columns"
        )
    matrix = np.atleast_2d(vectors.get(name, arrays[name]))
    return replace(_of_matrix(matrix, None, {}, source), name=name)


def _of_columns(arrays: Arrays, vectors: Arrays, source: str) -> Table | None:
    """The vectors side by side, then a matrix's columns as NAME0, NAME1 and so on."""
    rows = len(next(iter(vectors.values())))
    columns = dict(vectors)
    for name in (name for name in arrays if name not in vectors):
        matrix = arrays[name] if len(arrays[name]) == rows else arrays[name].T
        columns |= {f"{name}{index}": column for index, column in enumerate(matrix.T)}
    numeric = {name: column for name, column in columns.items() if column.dtype.kind != "U"}
    if not numeric or any(column.shape != (rows,) for column in columns.values()):
        return None
    texts = {
        name: tuple(column.tolist() if name not in numeric else (f"{x:.15g}" for x in column))
        for name, column in vectors.items()
    }
    table = _of_matrix(np.stack(list(numeric.values()), axis=1), tuple(numeric), texts, source)
    return replace(table, labels=next((texts[name] for name in texts if name not in numeric), None))


def _of_matrix(
    numbers: Real | Complex,
    header: tuple[str, ...] | None,
    texts: Mapping[str, tuple[str, ...]],
    source: str,
) -> Table:
    imaginary = numbers.imag if np.iscomplexobj(numbers) else None
    lines = tuple(range(1, len(numbers) + 1))
    return Table(header, numbers.real, None, lines, texts, source, imaginary, is_text=False)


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
