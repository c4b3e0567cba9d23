"""What the readers share: which link a UE gets, and the checks of its paths and their units."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from bahw.arrays import Real
from bahw.errors import InputError
from bahw.files.text import some_of

Node = TypeVar("Node")

_MAX_PATHS = 4096
_MAX_GAIN_DB = 1000
_TURN_RAD = 2 * np.pi + 0.01
_OVERHEAD_DEG = 45  # no link has all its paths this near the zenith at both ends
_LINEAR_BELOW = 0.01
_MAX_DELAY_S = 1

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Ends:
    """Which link of a file to play. With no `ue_node`, the UE's id chooses."""

    bs_node: int
    ue_node: int | None
    ue_id: str


def checked_paths(columns: Real, where: str) -> Real:
    """One step's columns [column, path], less the paths whose gain is -inf.

    The columns are AoD and AoA azimuth, their zeniths, gain in dB, delay and phase in degrees.
    """
    columns = columns[:, columns[4] != -np.inf]
    if not np.isfinite(columns).all() or (np.abs(columns[4]) > _MAX_GAIN_DB).any():
        raise InputError(
            f"{where}: a path has a value that is missing or infinite, or a gain beyond "
            f"{_MAX_GAIN_DB} dB; correct or delete that path"
        )
    if columns.shape[1] > _MAX_PATHS:
        raise InputError(f"{where} has {columns.shape[1]} paths; keep the strongest {_MAX_PATHS}")
    return columns


def at_baseband(columns: Real, carrier_hz: float) -> Real:
    """The columns of `checked_paths`, with the factor exp(-j 2 pi f tau) added to their phases."""
    with np.errstate(invalid="ignore", over="ignore"):  # `checked_paths` names such a delay
        return np.vstack([columns[:6], columns[6] - 360 * (carrier_hz * columns[5] % 1)])


def node_in_turn(nodes: Sequence[Node], ue_id: str) -> Node:
    """ue1 gets the first node, ue2 the second, and so on round. No number means the first."""
    number = re.search(r"[0-9]{1,9}$", ue_id)
    return nodes[(int(number[0]) - 1) % len(nodes) if number else 0]


def check_units(columns: Real, where: str, *, renamable: bool = False) -> None:
    """Refuse what cannot be in degrees, dB and seconds, and warn of what hardly is.

    `columns` [column, path] are those of `checked_paths`. If the file's columns are `renamable`,
    the messages offer the name that states the other unit.
    """
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    if not columns.size:
        return
    azimuths, zeniths, (gain_db, delay_s, phase_deg) = columns[:2], columns[2:4], columns[4:7]

    def remedy(wanted: str, names: str) -> str:
        return f"give {wanted}" + (f", or use the heading {names}" if renamable else "")

    in_degrees = remedy("degrees", "aod_rad, aoa_rad and so on")
    as_zeniths = remedy("90 minus the elevation", "aod_elevation_deg and aoa_elevation_deg")
    in_db = remedy("dB", "power_linear")
    if (outside := zeniths[(zeniths < -1e-3) | (zeniths > 180.001)]).size:
        raise InputError(
            f"{where}: a zenith is {outside[0]:g}, but a zenith lies in 0 to 180 degrees, with 90 "
            f"at the horizon; {as_zeniths}"
        )
    if _like_radians(azimuths) or any(map(_like_radians, zeniths)):
        problem = f"{where}: the angles look like radians"
        if any(map(_like_radians, zeniths)) and np.abs(azimuths).max() <= _TURN_RAD:
            raise InputError(f"{problem}; {in_degrees}")
        if _like_radians(azimuths):
            _log.warning("%s, but are read as degrees; if they are not, %s", problem, in_degrees)
    if zeniths.max() < _OVERHEAD_DEG:
        raise InputError(
            f"{where}: every path points overhead at both ends, so the zeniths look like "
            f"elevations; {as_zeniths}"
        )
    if zeniths.max(axis=1).min() < _OVERHEAD_DEG / 2:
        _log.warning("%s: one end's zeniths look like elevations; if so, %s", where, as_zeniths)
    if gain_db.min() >= 0 and 0 < gain_db.max() <= 1:
        problem = f"{where}: the powers lie in 0 to {gain_db.max():g}, like linear power"
        if gain_db.max() < _LINEAR_BELOW:
            raise InputError(f"{problem}; {in_db}")
        _log.warning("%s, but are read as dB; if they are not, %s", problem, in_db)
    if np.abs(delay_s).max() > _MAX_DELAY_S:
        in_seconds = remedy("delays in seconds", "delay_ns")
        raise InputError(f"{where}: a delay is over {_MAX_DELAY_S} s; {in_seconds}")
    if renamable and len(phase_deg) > 1 and _like_radians(phase_deg):
        _log.warning(
            "%s: the phases look like radians, but are read as degrees; if they are not, name "
            "the column phase_rad",
            where,
        )


def _like_radians(angles: Real) -> bool:
    """Within a turn, and not round numbers."""
    return bool(np.abs(angles).max() <= _TURN_RAD and (angles % 0.25).any())


def warn_of_no_path(path: Path, ends: Ends, reached: Sequence[float | str]) -> None:
    """The link that `ends` chose is empty at every step. The receivers `reached` have paths."""
    remedy = "no receiver of this BS has one, so check the file and channel.trace.bs_node"
    if reached:
        names = some_of([each if isinstance(each, str) else f"{each:.15g}" for each in reached])
        key = "the UE's id" if isinstance(reached[0], str) else "channel.trace.ue_node"
        remedy = f"set {key} to a receiver that has paths: {names}"
    _log.warning("%s has no path for %s, which will hear only noise; %s", path, ends.ue_id, remedy)
