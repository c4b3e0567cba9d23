"""The own formats of Sionna RT, DeepMIMO and Wireless InSite, as columns with one path a row."""

import re
from pathlib import Path

import numpy as np

from bahw.errors import InputError
from bahw.files.binary import Arrays, read_arrays, read_structs
from bahw.files.numbers import parse_number
from bahw.files.paths.layouts import DEEPMIMO, SIONNA, Columns
from bahw.files.text import read_text

_DEEPMIMO_FILE = re.compile(rf"({'|'.join(DEEPMIMO)})(_t\d+_tx\d+_r\d+\.\w+)")
_DEEPMIMO_3_ROWS = ("phase", "delay", "power", "aoa_az", "aoa_el", "aod_az", "aod_el")
# After its number and its count of interactions, a path's line in a .p2m file holds these.
_INSITE_NAMES = ("power_dbm", "phase_deg", "delay_s", "zoa_deg", "aoa_deg", "zod_deg", "aod_deg")
_NO_PATH = (-np.inf, *[0.0] * (len(_INSITE_NAMES) - 1))


def deepmimo_columns(arrays: Arrays, path: Path) -> Columns | None:
    """From arrays [receiver, path]: all in one file, or a file for each as in a scenario."""
    if named := _DEEPMIMO_FILE.fullmatch(path.name):
        arrays = {name: _lone_array(path.with_name(name + named[2])) for name in DEEPMIMO}
    if "aod_az" not in arrays:
        return None
    arrays = {name: np.atleast_2d(arrays[name]) for name in DEEPMIMO if name in arrays}
    return _flattened(arrays, ("ue",), path)


def deepmimo_3_columns(arrays: Arrays, path: Path) -> Columns | None:
    """From BS1_UE_0-1024.mat, whose `channels` hold a matrix p [quantity, path] for each user."""
    if "rx_locs" not in arrays or not (users := read_structs(path, ("channels", "channels_VV"))):
        return None
    first = re.search(r"_UE_(\d{1,9})-", path.name)
    no_path = np.where(np.equal(_DEEPMIMO_3_ROWS, "power"), -np.inf, 0)[:, None]
    blocks = []
    for number, user in enumerate(users, int(first[1]) if first else 0):
        paths = np.atleast_1d(user.get("p", "none"))
        if paths.dtype.kind not in "fiu" or (paths.size and len(paths) < len(no_path)):
            raise InputError(
                f"{path}: user {number} has no matrix p of paths, as DeepMIMO 3 saves it; "
                "download the scenario again"
            )
        paths = paths.reshape(len(paths), -1)[: len(no_path)] if paths.size else no_path
        blocks.append(np.vstack([np.full(paths.shape[1], float(number)), paths]))
    return dict(zip(("ue", *_DEEPMIMO_3_ROWS), np.hstack(blocks), strict=True))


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


def insite_columns(path: Path) -> tuple[Columns, list[int]] | None:
    """One path a row, with its receiver point as `ue`, and each row's line in the file."""
    if not re.search(r"\.p2m(\.gz)?$", path.name, re.IGNORECASE):
        return None
    rows, lines, receiver, expected = [], [], 0.0, 0.0
    for line, text in enumerate(read_text(path).split("\n"), 1):
        numbers = [number for cell in text.split() if (number := parse_number(cell)) is not None]
        if text.lstrip().startswith("#"):
            continue
        if len(numbers) == 2:  # a receiver point and how many paths reach it
            receiver, expected = numbers[0], expected + numbers[1]
            rows.append((receiver, *_NO_PATH))
            lines.append(line)
        elif len(numbers) == 2 + len(_INSITE_NAMES):
            expected -= 1
            rows.append((receiver, *numbers[2:]))
            lines.append(line)
    if re.search(r"\.(doa|dod|cir|toa|pl|pg|power)\.", path.name) or not rows:
        raise InputError(
            f"{path} is a file of Wireless InSite that does not hold both ends' angles; ask for "
            "the output Propagation Paths, and name the .paths. file of that run"
        )
    if expected:
        raise InputError(
            f"{path} does not list the paths that it announces; name a whole .paths. file of "
            "Wireless InSite"
        )
    return dict(zip(("ue", *_INSITE_NAMES), np.array(rows).T, strict=True)), lines
