"""Part of an array that has turned in phase since it was calibrated."""

from typing import NamedTuple

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Mask, Real
from bahw.faults.fit import Fit, gains, waves
from bahw.faults.readings import ENDS, Rows

LEAST_TURN_DEG = 70.0
"""A reflection 10 dB down can pass for a smaller turn, which costs under 0.5 dB."""

_TURNS_DEG = np.arange(-135, 181, 45)
_NATS, _MISFIT = 12.0, 0.75


class Turn(NamedTuple):
    """`nats` and `misfit` compare the fit with that of a sound bench."""

    part: Mask
    degrees: float
    nats: float
    misfit: float


def turned(rows: Rows) -> str | None:
    """Whether the readings fit far better with a half or a quarter of one array turned."""
    found = [
        (turn, end)
        for end, array in enumerate(rows.arrays)
        if array.elements >= 4 and (turn := likeliest_turn(rows, end, _parts(array)))
    ]
    turn, end = max(found, key=lambda each: each[0].nats, default=(None, 0))
    if not turn or abs(turn.degrees) < LEAST_TURN_DEG or turn.nats < _NATS or turn.misfit > _MISFIT:
        return None
    return f"the {ENDS[end]}'s {words(turn)}"


def words(turn: Turn) -> str:
    elements = np.flatnonzero(turn.part)
    listed = ", ".join(map(str, elements))
    if np.ptp(elements) < len(elements):
        listed = f"{elements[0]} to {elements[-1]}"
    return f"elements {listed} have turned by about {round(turn.degrees, -1):.0f} degrees"


def likeliest_turn(rows: Rows, end: int, parts: list[Mask]) -> Turn | None:
    """The strongest path picks the part and a first phase, and a fit of all paths refines it."""
    if not len(rows.sound.cells):
        return None
    array, weights, fitter = rows.arrays[end], rows.patterns(end), rows.fitter
    whole, turns = waves(array, weights), np.exp(1j * np.radians(_TURNS_DEG)).astype(np.complex64)
    floor = rows.tables[end].min(axis=1, keepdims=True)
    held = rows.tables[1 - end][:, rows.sound.cells[:1, 1 - end]]

    def screen(part: Mask) -> Fit:
        each = whole[:, None] + (turns - 1)[:, None] * waves(array, weights * part)[:, None]
        table = np.abs(each.reshape(len(whole), -1)) ** 2 + floor
        return fitter.fit(held, table, 1) if end else fitter.fit(table, held, 1)

    first, part = max(((screen(part), part) for part in parts), key=lambda each: each[0].evidence)
    if not len(first.cells):
        return None

    def tables(degrees: float) -> tuple[Real, Real]:
        return rows.with_table(
            end, gains(array, weights * np.exp(-1j * np.radians(degrees) * part))
        )

    degrees = float(_TURNS_DEG[first.cells[0, end] // whole.shape[1]])
    fit = fitter.fit(*tables(degrees))
    for step in (30, 15, 7.5):
        others = [(fitter.refit(*tables(d), fit), d) for d in (degrees - step, degrees + step)]
        fit, degrees = max([(fit, degrees), *others], key=lambda each: each[0].evidence)
    gain = fit.evidence - rows.sound.evidence
    return Turn(part, 180 - (180 - degrees) % 360, gain, fit.misfit / rows.sound.misfit)


def _parts(array: Array) -> list[Mask]:
    """What one chip or one channel may drive: the second half, a side of a panel, a quarter."""
    quarter = 4 * np.arange(array.elements) // array.elements
    parts = [quarter >= 2]
    if array.steers_elevation and (positions := array.element_positions) is not None:
        parts.append(positions[:, 0] > positions[:, 0].mean())
    return parts + [quarter == each for each in range(4) if array.elements >= 16]
