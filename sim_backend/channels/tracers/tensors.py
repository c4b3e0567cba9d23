"""The padded arrays of Sionna RT and DeepMIMO, as columns with one path a row."""

import re
from pathlib import Path

import numpy as np

from bahw.errors import InputError
from bahw.files.binary import Arrays, read_arrays
from sim_backend.channels.tracers.layouts import DEEPMIMO, SIONNA, Columns

_DEEPMIMO_FILE = re.compile(rf"({'|'.join(DEEPMIMO)})(_t\d+_tx\d+_r\d+\.\w+)")


def deepmimo_columns(arrays: Arrays, path: Path) -> Columns | None:
    """From arrays [receiver, path]: all in one file, or a file for each as in a scenario."""
    if named := _DEEPMIMO_FILE.fullmatch(path.name):
        arrays = {name: _lone_array(path.with_name(name + named[2])) for name in DEEPMIMO}
    if "aod_az" not in arrays:
        return None
    arrays = {name: np.atleast_2d(arrays[name]) for name in DEEPMIMO if name in arrays}
    return _flattened(arrays, ("ue",), path)


def sionna_columns(arrays: Arrays, path: Path) -> Columns | None:
    """From the attributes of `Paths`. Of several antennas, the first at each end is used."""
    if "phi_t" not in arrays or arrays["phi_t"].ndim < 3:
        return None
    if "a" not in arrays and {"a_re", "a_im"} <= set(arrays):
        arrays = arrays | {"a": arrays["a_re"] + 1j * arrays["a_im"]}
    if missing := [name for name in (*SIONNA, "a") if name not in arrays]:
        raise InputError(f"{path} has no array {missing[0]}; save that attribute of Paths too")
    gains = arrays["a"]
    if not np.iscomplexobj(gains) and len(gains) == 2:  # Paths.a is (real, imaginary)
        gains = gains[0] + 1j * gains[1]
    if gains.ndim != 5:
        raise InputError(
            f"{path}: a has the shape {arrays['a'].shape}; save Paths.a, not the result of "
            "Paths.cir(), from Sionna RT 1.0 or later"
        )
    arrays = {name: arrays[name] for name in SIONNA} | {"a_re": gains.real, "a_im": gains.imag}
    first = {name: each[:, 0, :, 0] if each.ndim == 5 else each for name, each in arrays.items()}
    return _flattened(first, ("ue", "bs"), path)


def _lone_array(path: Path) -> np.ndarray:
    arrays = read_arrays(path) or {}
    if len(arrays) != 1:
        raise InputError(f"{path} does not hold one array; download the scenario again")
    return next(iter(arrays.values()))


def _flattened(arrays: Arrays, keys: tuple[str, ...], path: Path) -> Columns:
    """Arrays [*keys, path] as columns, beside one that counts along each of the keys."""
    shapes = {array.shape for array in arrays.values()}
    real = all(array.dtype.kind == "f" for array in arrays.values())
    if len(shapes) > 1 or len(shape := shapes.pop()) != len(keys) + 1 or not real:
        described = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"{path} has the arrays {described}; save them as real numbers, "
            f"all [{', '.join(keys)}, path]"
        )
    counters = dict(zip(keys, np.indices(shape, dtype=float), strict=False))
    return {name: array.ravel() for name, array in (arrays | counters).items()}
