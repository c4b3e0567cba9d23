"""A calibration's element gains and signatures, put to use on a log."""

import logging
from dataclasses import dataclass

import numpy as np

from bahw.antenna.uniform import LinearArray, PlanarArray
from bahw.arrays import Complex, Integers, Real
from bahw.beams.calibration import Calibration
from bahw.errors import InputError
from bahw.estimation.powerlog.ends import LoggedEnd
from bahw.estimation.powerlog.readings import Readings, as_readings
from bahw.estimation.powerlog.view import View

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SeenBefore:
    powers_db: Real  # [signature, beam]
    cells: Integers  # [signature]: the cell that was best then


class SignatureCells:
    """A calibration's rows as more starts for a log's rows, likelier the nearer their level is.

    The two logs' scales differ by the median step from a row of `sample` to its nearest signature.
    """

    def __init__(self, seen: SeenBefore, sample: Readings) -> None:
        stored = as_readings(seen.powers_db)
        nearest = sample.misfits(stored.amplitudes).argmin(axis=0)
        steps_db = sample.levels_db - stored.levels_db[nearest]
        offset_db = np.median(steps_db)
        scatter_db = 1.5 * np.median(np.abs(steps_db - offset_db))
        self._levels_db = stored.levels_db + offset_db
        self._spread_db = np.hypot(scatter_db, 20 / len(sample))
        self.responses = stored.amplitudes * np.sqrt(stored.amplitudes.shape[1]) + 0j
        self.cells = seen.cells

    def prior(self, level_db: float) -> Real:
        """Of each signature, for a row at this level: Student's t."""
        density = (1 + ((level_db - self._levels_db) / self._spread_db) ** 2 / 4) ** -2.5
        return np.asarray(density / density.sum())


def calibrated_ends(
    array: LinearArray | PlanarArray, weights: Complex, view: View, calibration: Calibration | None
) -> list[LoggedEnd]:
    """A log may hold the phases of w or, like an ADAR1000's settings, those of conj(w).

    The second calls for conjugate responses, so both are offered unless they came from a log.
    """
    if calibration is None:
        if np.abs((weights**2).sum(axis=1) / (np.abs(weights) ** 2).sum(axis=1)).min() > 0.999:
            _log.warning("beams of one-bit phases cannot tell an angle from its negative")
        return [LoggedEnd.of_weights(array, weights, view)]
    if calibration.receive is None and calibration.signatures is None:
        raise InputError("the calibration is for transmitting only; name one with `receive`")
    spacing = array.spacing
    if calibration.spacing and abs(calibration.spacing / spacing - 1) > 0.01:
        raise InputError(
            f"the calibration was learnt at a spacing of {calibration.spacing:g}, not "
            f"{spacing:g}; leave out --spacing, or learn it again with this one"
        )
    gains = [calibration.receive]
    if calibration.receive is not None and calibration.spacing is None:
        gains.append(calibration.receive.conj())
    return [LoggedEnd.of_weights(array, weights, view, each) for each in gains]


def seen_before(
    array: LinearArray | PlanarArray,
    weights: Complex,
    end: LoggedEnd,
    calibration: Calibration | None,
) -> SeenBefore | None:
    """The calibration's signatures, cut down to the beams `weights` and put in their order."""
    if calibration is None or (stored := calibration.signatures) is None:
        return None
    phases = np.angle(weights), np.radians(stored.phases_deg)
    likeness = np.abs(np.exp(-1j * phases[0]) @ np.exp(1j * phases[1]).T) / array.elements
    likeness += 1e-6 * np.eye(*likeness.shape)  # of repeated beams, the one in the same place
    powers_db = stored.powers_db[:, likeness.argmax(axis=1)]
    heard = np.isfinite(powers_db).any(axis=1)
    if likeness.max(axis=1).min() > 0.999 and heard.any():
        return SeenBefore(powers_db[heard], end.cells_at(stored.angles_deg[heard], array))
    problem = "the calibration's signatures do not cover every beam of this log"
    if calibration.receive is None:
        raise InputError(f"{problem}; use the beams it was learnt with, or learn element gains")
    _log.warning("%s, so only its element gains are used", problem)
    return None
