"""The stored beams of a radio that cannot apply free weights."""

import hashlib
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bahw.antenna.array import Array, peak_directions
from bahw.arrays import Complex, Integers, Real
from bahw.errors import InputError

MAX_ROWS = 1024

_SAME_DIRECTION_DEG = 1e-3
_OWN_ROW_MARGIN = 10**0.1


class BeamTable:
    """`weights` [row, element] as the radio applies them, and the direction of each row.

    Rows count from 0. A table is immutable and hashable.

    >>> from bahw import LinearArray
    >>> line = LinearArray(16)
    >>> table = BeamTable.of_weights(line, line.pencil([-30, 0, 30]))
    >>> table.azimuth_deg.round(1) + 0, table.row_toward(line, 25)
    (array([-30.,   0.,  30.]), 2)
    """

    def __init__(
        self, weights: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> None:
        self.weights = _checked_weights(weights)
        self.azimuth_deg = _checked_angles("azimuth_deg", azimuth_deg, len(self))
        self.elevation_deg = _checked_angles("elevation_deg", elevation_deg, len(self))
        fields = self.weights, self.azimuth_deg, self.elevation_deg
        for field in fields:
            field.flags.writeable = False
        self._digest = hashlib.sha256(b"".join(field.tobytes() for field in fields)).digest()

    @classmethod
    def of_weights(cls, array: Array, weights: ArrayLike) -> Self:
        """The table whose rows' directions are those in which they have the most gain."""
        rows = _checked_weights(weights)
        check_width(rows, array)
        return cls(rows, *peak_directions(array, rows))

    def __len__(self) -> int:
        return len(self.weights)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BeamTable) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"BeamTable({len(self)} rows, {self.weights.shape[1]} elements)"

    @property
    def is_only_patterns(self) -> bool:
        """Whether each row is one "element" of an array that is made of measured beams."""
        return len(self) > 1 and np.array_equal(self.weights != 0, np.eye(len(self)))

    def nearest_rows(self, weights: Complex) -> Integers:
        """The row most like each of weights [..., element], whatever their scale and phase."""
        match = np.abs(weights @ self.weights.conj().T) / np.linalg.norm(self.weights, axis=1)
        return np.asarray(match.argmax(axis=-1))

    def row_toward(self, array: Array, azimuth_deg: float, elevation_deg: float = 0.0) -> int:
        """The row with the most gain toward a direction.

        A row's own direction names that row, unless another has over 1 dB more gain there.
        """
        return int(self.rows_toward(array, azimuth_deg, elevation_deg))

    def rows_toward(
        self, array: Array, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> Integers:
        """`row_toward` for many directions."""
        gains = np.abs(array.steering(azimuth_deg, elevation_deg).conj() @ self.weights.T) ** 2
        apart_deg = np.hypot(
            np.subtract.outer(azimuth_deg, self.azimuth_deg),
            np.subtract.outer(elevation_deg, self.elevation_deg),
        )
        own = np.where(apart_deg < _SAME_DIRECTION_DEG, _OWN_ROW_MARGIN, 1)
        return np.asarray((gains * own).argmax(axis=-1))


def check_width(weights: Complex, array: Array) -> None:
    if weights.shape[1] != array.elements:
        raise InputError(
            f"the beam table has {weights.shape[1]} weights in a row, but the array has "
            f"{array.elements} elements; give one row for each beam and one column for each element"
        )


def _checked_weights(weights: ArrayLike) -> Complex:
    try:
        rows = np.array(weights, dtype=complex)
    except (TypeError, ValueError):
        rows = np.empty(0, dtype=complex)
    if rows.ndim != 2 or not 1 <= len(rows) <= MAX_ROWS:
        raise InputError(f"a beam table needs weights [row, element], with 1 to {MAX_ROWS} rows")
    sound = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
    if not sound.all():
        raise InputError(
            f"row {np.argmin(sound)} of the beam table is all zero, or holds NaN or infinity; "
            "give it the weights that the radio applies"
        )
    return rows


def _checked_angles(name: str, angles_deg: ArrayLike, rows: int) -> Real:
    try:
        angles = np.broadcast_to(np.asarray(angles_deg, dtype=float), rows) + 0.0
    except (TypeError, ValueError):
        angles = np.full(rows, np.nan)
    if not (np.abs(angles) <= 90).all():
        raise InputError(f"{name} must give each of the table's {rows} rows -90 to 90 degrees")
    return np.asarray(angles)
