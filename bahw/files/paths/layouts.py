"""What other tools call a path's quantities, and the units in which they give them."""

import logging
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import TypeAlias

import numpy as np

from bahw.arrays import Real
from bahw.errors import InputError
from bahw.files.powers import PowerUnit, to_db
from bahw.files.text import some_of

Columns: TypeAlias = dict[str, Real]
_Meaning: TypeAlias = tuple[str, Callable[[Real], Real]]

# In the order that `checked_paths` takes them, each with its default; None if it is required.
QUANTITIES = {
    "aod_deg": None,
    "aoa_deg": None,
    "zod_deg": 90.0,
    "zoa_deg": 90.0,
    "power_db": None,
    "delay_s": 0.0,
    "phase_deg": 0.0,
}
KEYS = ("step", "ue", "bs")


def _same(values: Real) -> Real:
    return values


def _zenith(elevation_deg: Real) -> Real:
    return 90 - elevation_deg


def _decibels(power: Real) -> Real:
    return np.where(power < 0, np.nan, to_db(power, PowerUnit.LINEAR))


def _times(factor: float) -> Callable[[Real], Real]:
    return lambda values: values * factor


_OWN: dict[str, _Meaning] = {
    **{name: (name, _same) for name in (*QUANTITIES, *KEYS)},
    **{f"{x}_rad": (f"{x}_deg", np.degrees) for x in ("aod", "aoa", "zod", "zoa", "phase")},
    "aod_elevation_deg": ("zod_deg", _zenith),
    "aoa_elevation_deg": ("zoa_deg", _zenith),
    **dict.fromkeys(("power_dbm", "power_dbw", "gain_db"), ("power_db", _same)),
    **dict.fromkeys(("power_linear", "power_mw", "power_w"), ("power_db", _decibels)),
    "delay_ns": ("delay_s", _times(1e-9)),
    "delay_us": ("delay_s", _times(1e-6)),
}
DEEPMIMO: dict[str, _Meaning] = {  # its elevations count from the zenith
    "aod_az": ("aod_deg", _same),
    "aoa_az": ("aoa_deg", _same),
    "aod_el": ("zod_deg", _same),
    "aoa_el": ("zoa_deg", _same),
    "power": ("power_db", _same),
    "delay": ("delay_s", _same),
    "phase": ("phase_deg", _same),
}
SIONNA: dict[str, _Meaning] = {
    "phi_t": ("aod_deg", np.degrees),
    "phi_r": ("aoa_deg", np.degrees),
    "theta_t": ("zod_deg", np.degrees),
    "theta_r": ("zoa_deg", np.degrees),
    "tau": ("delay_s", _same),
}
_NYUSIM: dict[str, _Meaning] = {
    "azimuth_aod_degree": ("aod_deg", _same),
    "azimuth_aoa_degree": ("aoa_deg", _same),
    "elevation_aod_degree": ("zod_deg", _zenith),
    "elevation_aoa_degree": ("zoa_deg", _zenith),
    "received_power_dbm": ("power_db", _same),
    "time_delay_ns": ("delay_s", _times(1e-9)),
    "simulation_run_number": ("ue", _same),
}
_NYUSIM_OTHERS = ("t_r_separation_distance_m", "path_loss_db", "rms_delay_spread_ns")
_NYUSIM_ANGLES = ("phase_rad", "aod_deg", "aod_elevation_deg", "aoa_deg", "aoa_elevation_deg")
_WITHOUT_HEADER = ("aod_deg", "aoa_deg", "power_db", "delay_s")

_log = logging.getLogger(__name__)


def name_columns(values: Real, where: str) -> Columns:
    """The columns of a table [row, column] with no header: ours, or one of NYUSIM's two."""
    width = values.shape[1]
    if width in (3, 4):
        return dict(zip(_WITHOUT_HEADER, values.T, strict=False))
    if width in (7, 11):
        delay, power, *angles = values.T[2:9] if width == 11 else values.T
        phase, _, tilt_out, _, tilt_in = np.abs(angles)
        if not ((delay < 0) | (phase > 6.4) | (tilt_out > 90) | (tilt_in > 90)).any():
            unit = "power_dbm" if width == 11 or (power < 0).any() else "power_mw"
            names = ("delay_ns", unit, *_NYUSIM_ANGLES)
            _log.warning("%s has no header, and is read as NYUSIM's %s", where, ", ".join(names))
            runs = {"ue": values[:, 0]} if width == 11 else {}
            return dict(zip(names, (delay, power, *angles), strict=True)) | runs
    raise InputError(
        f"{where} has {width} columns of numbers and no header; name them in a first row, "
        f"or give just {', '.join(_WITHOUT_HEADER)} in that order"
    )


def translate(given: Mapping[str, Real], texts: set[str], where: str) -> Columns:
    """`given` under the names of QUANTITIES and KEYS, in their units.

    `texts` names the file's columns that are not numbers.
    """
    given, meanings = dict(given), dict(_OWN)
    for tool in (DEEPMIMO, SIONNA, _NYUSIM):
        if next(iter(tool)) in given:
            meanings |= tool
    for real, imaginary in (("a_re", "a_im"), ("a_real", "a_imag")):
        if real in given and imaginary in given and "power_db" not in given:
            amplitude = given.pop(real) + 1j * given.pop(imaginary)
            given["power_db"] = to_db(np.abs(amplitude), PowerUnit.AMPLITUDE)
            given["phase_deg"] = np.degrees(np.angle(amplitude))
    if worded := sorted(texts & set(meanings) - {"ue"}):
        raise InputError(f"{where}: column {worded[0]} holds text; give plain numbers")
    found: Columns = {}
    for name in sorted(set(given) & set(meanings), key=list(meanings).index):
        quantity, convert = meanings[name]
        if quantity not in found:  # of two spellings, our own counts
            found[quantity] = convert(given.pop(name))
    _check_the_rest([name for name in given if name and name not in _NYUSIM_OTHERS], found, where)
    return found


def _check_the_rest(unused: list[str], found: Columns, where: str) -> None:
    absent = [name for name in (*QUANTITIES, "step") if name not in found]
    for name in unused:
        alike = [each for each in absent if each.partition("_")[0] == name]
        if meant := alike or get_close_matches(name, absent, n=1, cutoff=0.75):
            raise InputError(
                f"{where} has a column {name} but none named {meant[0]}; "
                "rename it, in that unit, or delete it"
            )
    if missing := [name for name in absent if QUANTITIES.get(name, 0) is None]:
        raise InputError(f"{where} has no column {missing[0]}; add it, or rename one in the header")
    if unused:
        _log.warning("%s: ignoring the columns %s", where, some_of(unused))
