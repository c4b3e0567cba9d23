"""What the readers of ray tracers' files share: one link's rays, and which link a UE gets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bahw.arrays import Real
from bahw.errors import InputError
from sim_backend.channels.rays import Directions, Rays

Node = TypeVar("Node")

_MAX_PATHS = 4096
_MAX_GAIN_DB = 1000


@dataclass(frozen=True)
class Ends:
    """Which link of a file to play. With no `ue_node`, the UE's id chooses."""

    bs_node: int
    ue_node: int | None
    ue_id: str


def traced_rays(columns: Real, where: str) -> Rays:
    """One step from its columns [column, path], with delays counted from the first arrival.

    The columns are AoD and AoA azimuth, their zeniths, gain in dB, delay and phase in degrees.
    A path whose gain is -inf is not there.
    """
    columns = columns[:, columns[4] != -np.inf]
    if not np.isfinite(columns).all() or (np.abs(columns[4]) > _MAX_GAIN_DB).any():
        raise InputError(
            f"{where}: a path has a value that is missing or infinite, or a gain beyond "
            f"{_MAX_GAIN_DB} dB; correct or delete that path"
        )
    aod, aoa, zod, zoa, gain_db, delay_s, phase_deg = columns
    if len(aod) > _MAX_PATHS:
        raise InputError(f"{where} has {len(aod)} paths; keep the strongest {_MAX_PATHS}")
    return Rays(
        departure=Directions(aod, zod),
        arrival=Directions(aoa, zoa),
        power=10 ** (gain_db / 10),
        delay_s=delay_s - delay_s.min(initial=np.inf),
        phase_rad=np.radians(phase_deg),
        steady=np.zeros(len(aod)),
        path=np.arange(len(aod)),
    )


def at_baseband(columns: Real, carrier_hz: float) -> Real:
    """The columns of `traced_rays`, with the factor exp(-j 2 pi f tau) added to their phases."""
    with np.errstate(invalid="ignore", over="ignore"):  # `traced_rays` names such a delay
        return np.vstack([columns[:6], columns[6] - 360 * (carrier_hz * columns[5] % 1)])


def node_in_turn(nodes: Sequence[Node], ue_id: str) -> Node:
    """ue1 gets the first node, ue2 the second, and so on round. No number means the first."""
    number = re.search(r"[0-9]{1,9}$", ue_id)
    return nodes[(int(number[0]) - 1) % len(nodes) if number else 0]
