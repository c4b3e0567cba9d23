"""The rows of a calibration, each of which is one more start for the rows of a log."""

from dataclasses import dataclass

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.powerlog.readings import Readings, as_readings


@dataclass(frozen=True, eq=False)
class SeenBefore:
    powers_db: Real  # [signature, beam]
    cells: Integers  # [signature]: the cell that was best then


class SignatureCells:
    """Signatures at a like level are likelier, once a `sample` has matched the logs' scales."""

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
