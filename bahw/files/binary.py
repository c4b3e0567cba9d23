"""Arrays of numbers in numpy's .npy and .npz files and MATLAB's .mat. Nothing is unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bahw.errors import InputError
from bahw.files.cells import MAX_CELLS
from bahw.files.text import MAX_BYTES, PathLike, read_bytes, some_of

Arrays: TypeAlias = dict[str, NDArray[Any]]

_NPY, _ZIP, _MAT, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB ", b"\x89HDF"
_MAT_DEPTH = 3  # of structs within structs


def read_arrays(path: PathLike) -> Arrays | None:
    """The named arrays of a file, or None if it is text. `FILE:NAME` picks one of them.

    A lone array has the name "". A field of a record array or of a struct is an array of its own.
    """
    file, name = split_name(path)
    content = read_bytes(file)
    if content.startswith((_HDF5, _MAT + b"7.3")):
        raise InputError(
            f"{file} is an HDF5 file, such as MATLAB's version 7.3; save it with "
            "save(FILE, NAME, '-v7'), or as .npz"
        )
    if not content.startswith((_NPY, _ZIP, _MAT + b"5.0")):
        if name is not None:
            raise InputError(f"{file} is text and has no array named {name}; leave out :{name}")
        return None
    arrays = dict(_decode(content, file))
    if not arrays:
        raise InputError(f"{file} holds no array of numbers; check that it is the right file")
    if name is None:
        return arrays
    if name not in arrays:
        raise InputError(f"{file} has no array named {name}, only {some_of(list(arrays))}")
    return {name: arrays[name]}


def read_structs(path: PathLike, variables: Sequence[str]) -> list[dict[str, Any]]:
    """The structs in the first of some cell arrays that a .mat file has; else none."""
    from scipy.io import loadmat  # slow to load

    content = read_bytes(split_name(path)[0])
    if not content.startswith(_MAT):
        return []
    found = loadmat(io.BytesIO(content), variable_names=variables, simplify_cells=True)
    cells: Any = next((found[name] for name in variables if name in found), [])
    return [cell if isinstance(cell, dict) else {} for cell in np.atleast_1d(cells)]


def split_name(path: PathLike) -> tuple[Path, str | None]:
    """The file of `FILE:NAME`, and the name if there is one."""
    file, colon, name = str(path).rpartition(":")
    if colon and file.lower().removesuffix(".gz").endswith((".npz", ".mat", ".npy")):
        return Path(file), name
    return Path(path), None


def file_stamp(path: PathLike) -> tuple[int, ...] | None:
    """What tells an edited file from the one that a cache holds; None if it cannot be read."""
    try:
        status = split_name(path)[0].stat()
    except (OSError, ValueError):  # reading it will say why
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def choose_array(arrays: Mapping[str, NDArray[Any]], usual: Sequence[str]) -> str | None:
    """The name of the lone array, of one with a `usual` name, or of the only matrix."""
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind != "U"}
    for candidates in (
        list(numeric),
        [name for name in numeric if name.lower() in usual],
        [name for name, array in numeric.items() if np.squeeze(array).ndim > 1],
        [name for name, array in numeric.items() if array.size > 1],
    ):
        if len(candidates) == 1:
            return candidates[0]
    return None


def _decode(content: bytes, path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    try:
        if content.startswith(_NPY):
            found = {"": _load_npy(content, path)}
        else:
            found = (_load_npz if content.startswith(_ZIP) else _load_mat)(content, path)
    except InputError:
        raise
    except Exception:  # the decoders raise a dozen kinds, and each means the same
        raise InputError(f"{path} is damaged or cut off; save or copy it again") from None
    for name, array in found.items():
        fields = {field: array[field] for field in array.dtype.names or ()} or {name: array}
        for field, values in fields.items():
            if values.size and values.dtype.kind in "biufc":
                yield field, values.astype(complex if values.dtype.kind == "c" else float)
            elif values.size and values.dtype.kind == "U":
                yield field, values


def _load_npy(content: bytes, path: Path) -> NDArray[Any]:
    stream, npy = io.BytesIO(content), np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which could run code and are never loaded; "
            "save plain arrays of numbers, with nan to fill short rows"
        )
    _check_size(math.prod(shape), path)
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


def _load_npz(content: bytes, path: Path) -> Arrays:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(
                f"{path} is a zip archive or an Excel workbook; unpack it, or save the sheet as CSV"
            )
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise InputError(f"{path} unpacks to more than {MAX_BYTES >> 20} MiB; split it")
        return {
            member.filename.removesuffix(".npy"): _load_npy(archive.read(member), path)
            for member in members
        }


def _load_mat(content: bytes, path: Path) -> Arrays:
    from scipy.io import loadmat, whosmat  # slow to load

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _, shape, _ in whosmat(io.BytesIO(content)):
            _check_size(math.prod(shape), path)
        variables = loadmat(io.BytesIO(content))
    if "__function_workspace__" in variables and "None" in variables:
        raise InputError(
            f"{path} holds a MATLAB object, such as a table or a string; save plain matrices "
            "(table2array), or write it as CSV with writetable"
        )
    return {
        name: array
        for variable, value in variables.items()
        if not variable.startswith("__")
        for name, array in _struct_fields(variable, value, _MAT_DEPTH)
    }


def _struct_fields(name: str, value: Any, depth: int) -> Iterator[tuple[str, NDArray[Any]]]:
    """A matrix under its own name, and those in a struct as STRUCT.FIELD."""
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.names:
        yield name, value
    elif value.size == 1 and depth:
        for field in value.dtype.names:
            yield from _struct_fields(f"{name}.{field}", value[field].item(), depth - 1)


def _check_size(values: int, path: Path) -> None:
    if values > MAX_CELLS:
        raise InputError(f"{path} has an array of more than {MAX_CELLS:,} values; split it")
