"""Part of an array that has turned in phase since it was calibrated."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bahw.antenna.array import Array
from bahw.arrays import Mask, Real
from bahw.beams.beamformer import Beamformer
from bahw.faults.fit import Fit, gains, waves
from bahw.faults.readings import ENDS, Reading, Rows

_LEAST_TURN_DEG = 100.0  # a ground reflection can pass for less, which costs under 1 dB
_LEAST_CHAIN_TURN_DEG = 50.0  # a reflection 10 dB down can pass for less
_TURNS_DEG = np.arange(-135, 181, 45)
_LARGE_DEG = (-135, 135, 180)
_NATS, _MISFIT = 12.0, 0.75
_CLOSER_NATS_A_ROW = 0.18  # in place of `_MISFIT`, for a turn that needs fewer paths
_HALF_NATS = 8.0  # for a half, if it halves the misfit: a quick link leaves few readings
# Two close paths of like power can pass for one path and a turn, unless the other end can tell
# them apart. Their evidence was at most 0.35 nats a row in such rooms.
_NATS_A_ROW = 0.375
_QUADRATURES = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j]]) / 2**0.5
_CHECKS = (4, 6, 8, 10, 12, 16, 24, 32, 48)  # after so many readings
_FEWEST, _LONGEST_DOUBT = 10, 16  # readings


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
        if array.elements >= 4 and (turn := likeliest_turn(rows, end, _parts(array), _LARGE_DEG))
    ]
    turn, end = max(found, key=lambda each: each[0].nats, default=(None, 0))
    if not (turn and abs(turn.degrees) >= _LEAST_TURN_DEG):
        return None
    needed = _HALF_NATS if turn.part.mean() > 0.4 and turn.misfit < 0.5 else _NATS
    needed += _NATS_A_ROW * len(rows.powers) * (rows.arrays[1 - end].elements < 4)
    is_closer = turn.misfit <= _MISFIT or turn.nats >= _CLOSER_NATS_A_ROW * len(rows.powers)
    return words(turn, end) if turn.nats >= needed and is_closer else None


class ChainPhase:
    """Infers the phase between a receiver's two subarrays from its first readings.

    Each subarray alone tells roughly where a path is. What is left of the phase between them,
    which their sums and differences in quadrature give, is the turn. `turn` is None until one is
    beyond doubt. `in_doubt` says that there may be one, so that no answer should be trusted yet.
    """

    def __init__(self, bs_array: Array, receiver: Beamformer) -> None:
        self.turn: Turn | None = None
        self.in_doubt = False
        self._arrays, self._receiver = (bs_array, receiver.array), receiver
        self._readings: list[Reading] = []
        subarrays = receiver.wiring == "subarrays"
        self._open = subarrays and receiver.chains == 2 < receiver.array.elements

    def add(self, readings: Sequence[Reading]) -> None:
        if not self._open:
            return
        mixer = _QUADRATURES @ self._receiver.mixer.T
        for reading in readings:
            symbols = np.einsum("kn,mnfs->mkfs", mixer, reading.symbols)
            weights = mixer.conj() @ reading.ue_weights
            self._readings.append(reading._replace(ue_weights=weights, symbols=symbols))
        count = len(self._readings)
        if not any(count - len(readings) < due <= count for due in _CHECKS):
            return
        rows = Rows(self._arrays, self._readings)
        turn = likeliest_turn(rows, 1, [self._receiver.reach[1]])
        nats = turn.nats if turn and abs(turn.degrees) >= _LEAST_CHAIN_TURN_DEG else 0.0
        needed = _NATS + _NATS_A_ROW * len(_QUADRATURES) * (count + 2)
        if turn and count >= _FEWEST and nats >= needed:
            self.turn = _centred(rows, turn)
        self._open = not self.turn and count < _CHECKS[-1]
        self.in_doubt = self._open and nats >= _NATS / 2 and count < _LONGEST_DOUBT


def words(turn: Turn, end: int) -> str:
    elements = np.flatnonzero(turn.part)
    listed = ", ".join(map(str, elements))
    if np.ptp(elements) < len(elements):
        listed = f"{elements[0]} to {elements[-1]}"
    degrees = _wrapped(round(turn.degrees, -1))
    return f"the {ENDS[end]}'s elements {listed} have turned by about {degrees:.0f} degrees"


def likeliest_turn(
    rows: Rows, end: int, parts: list[Mask], also_deg: Sequence[float] = ()
) -> Turn | None:
    """The strongest path picks the part and a first phase, and a fit of all paths refines it.

    A large turn can hide which path that is, so each half is also tried at `also_deg`.
    """
    strongest = rows.sound.cells[:1, 1 - end]
    if not len(strongest) and rows.arrays[1 - end].elements > 1:
        return None
    array, weights, fitter = rows.arrays[end], rows.patterns(end), rows.fitter
    whole, turns = waves(array, weights), np.exp(1j * np.radians(_TURNS_DEG)).astype(np.complex64)
    floor = rows.tables[end].min(axis=1, keepdims=True)
    held = rows.tables[1 - end][:, strongest if len(strongest) else [0]]

    def screen(part: Mask) -> Fit:
        each = whole[:, None] + (turns - 1)[:, None] * waves(array, weights * part)[:, None]
        table = np.abs(each.reshape(len(whole), -1)) ** 2 + floor
        return fitter.fit(held, table, 1) if end else fitter.fit(table, held, 1)

    first, part = max(((screen(part), part) for part in parts), key=lambda each: each[0].evidence)
    if not len(first.cells):
        return None

    tables = partial(_tables, rows, end)
    starts = [(part, float(_TURNS_DEG[first.cells[0, end] // whole.shape[1]]))]
    starts += [(each, d) for each in parts if each.mean() > 0.4 for d in also_deg]
    fit, part, degrees = max(
        ((fitter.fit(*tables(*start)), *start) for start in starts),
        key=lambda each: each[0].evidence,
    )
    for step in (30, 20, 10, 5):
        others = [
            (fitter.refit(*tables(part, d), fit), d) for d in (degrees - step, degrees + step)
        ]
        fit, degrees = max([(fit, degrees), *others], key=lambda each: each[0].evidence)
    gain = fit.evidence - rows.sound.evidence
    return Turn(part, _wrapped(degrees), gain, fit.misfit / rows.sound.misfit)


def _centred(rows: Rows, turn: Turn) -> Turn:
    """With the posterior's mean, which halves the error that the grid of angles leaves in its peak.

    The four rows of a reading come from two chains, and count as one.
    """
    tried = turn.degrees + np.arange(-24, 25, 4)
    start = rows.fitter.fit(*_tables(rows, 1, turn.part, turn.degrees))
    nats = [rows.fitter.refit(*_tables(rows, 1, turn.part, d), start).evidence for d in tried]
    degrees = float(softmax(np.array(nats) / len(_QUADRATURES)) @ tried)
    return turn._replace(degrees=_wrapped(degrees))


def _wrapped(degrees: float) -> float:
    """Above -180 and up to 180, so that half a turn is positive."""
    return 180 - (180 - degrees) % 360


def _tables(rows: Rows, end: int, part: Mask, degrees: float) -> tuple[Real, Real]:
    weights = rows.patterns(end) * np.exp(-1j * np.radians(degrees) * part)
    return rows.with_table(end, gains(rows.arrays[end], weights))


def _parts(array: Array) -> list[Mask]:
    """What one chip or one channel may drive: the second half, a side of a panel, a quarter."""
    quarter = 4 * np.arange(array.elements) // array.elements
    parts = [quarter >= 2]
    if array.steers_elevation and (positions := array.element_positions) is not None:
        parts.append(positions[:, 0] > positions[:, 0].mean())
    return parts + [quarter == each for each in range(4) if array.elements >= 16]
