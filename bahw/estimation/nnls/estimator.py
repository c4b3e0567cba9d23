"""From beacon slots to an `Alignment`, by way of the NNLS map."""

import math
from functools import cached_property, partial

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.estimation.alignment import LOWEST_SNR_DB, Alignment, BatchEstimator, PathEstimate
from bahw.estimation.nnls.cells import Cells, make_cells
from bahw.estimation.nnls.confidence import Assessment, Assessor
from bahw.estimation.nnls.history import History
from bahw.estimation.nnls.peaks import find_peaks
from bahw.estimation.nnls.solver import KroneckerNnls

_PATH_SIGMAS = 6.0  # how far a further path must stand above the noise to be listed
_PATH_SHARE = 0.05  # and the least share of the strongest that it must have


class _Parts:
    """Made at first use, since the tables are set after the estimator's construction."""

    def __init__(self, bs: Cells, ue: Cells) -> None:
        self.bs, self.ue = bs, ue
        self.history = History(bs, ue)
        self.solver = KroneckerNnls(ue.count, bs.count)
        self.assessor = Assessor(bs, ue, self.history)


class NnlsEstimator(BatchEstimator):
    """Solves min |B g + noise - q| over g >= 0, starting from the last solution.

    q holds the mean of |symbol|^2 for each slot, BS stream and UE chain. B's row for it is
    kron(|a^H u|^2, |b^H v|^2) over the two ends' cells, where a and b have entries of modulus 1.
    So `power_map`, which is g as [AoA, AoD], is each cell's power from one antenna to one
    antenna, in the units of |symbol|^2; unit-norm pencil beams receive M N times as much.

    The answer is the centre of the strongest cell, as in the paper. Only when the path is known
    to lie so far from there that the pair may be 3 dB down does the answer move to the path.
    With a beam table it is the best row toward that direction.
    """

    takes_pilots = False  # a few strong, faded readings off its grid would rule the least squares

    _summed = 1  # symbols added in amplitude

    @cached_property
    def _parts(self) -> _Parts:
        return _Parts(
            make_cells(self.bs_array, self.bs_table), make_cells(self.ue_array, self.ue_table)
        )

    def add_many(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        history = self._parts.history
        history.extend(bs_weights, ue_weights, symbols, noise_power)
        if self.memory_slots is not None and history.count > self.memory_slots:
            history.keep_last(self.memory_slots)
            self._parts.solver.restart()

    def best_pair(self) -> tuple[float, float]:
        parts = self._parts
        peaks = find_peaks(self._solve(), parts.bs.blocks, parts.ue.blocks).tolist()
        aoa, aod, peak, _ = peaks[0]
        if not peak:
            return 0.0, 0.0
        aim = self._assess(peaks, only_aim=True)
        aod_deg, _ = parts.bs.direction_deg(int(aod), aim.aod_point)
        return aod_deg, parts.ue.direction_deg(int(aoa), aim.aoa_point)[0]

    def estimate(self) -> Alignment:
        parts, solution = self._parts, self._solve()
        history, energies = parts.history, parts.solver.energies
        power_map = partial(_power_map, solution, parts.bs.map_columns, parts.ue.map_columns)
        peaks = find_peaks(solution, parts.bs.blocks, parts.ue.blocks).tolist()
        (aoa, aod, peak, _), *others = peaks
        if not peak:
            return Alignment(0.0, 0.0, 0.0, power_map, LOWEST_SNR_DB)
        noise_power = history.tables.noise_power.item(history.count - 1)
        aim = self._assess(peaks)
        best = _path(
            parts.bs.direction_deg(int(aod), aim.aod_point),
            parts.ue.direction_deg(int(aoa), aim.aoa_point),
            self._snr_db(aim.strength, noise_power),
        )
        paths = [best]
        least_norm = _PATH_SIGMAS * noise_power / math.sqrt(history.averaged)
        for aoa, aod, power, _ in others:
            if power <= _PATH_SHARE * peak:
                break
            if power * math.sqrt(energies.item(int(aoa), int(aod))) > least_norm:
                ends = parts.bs.direction_deg(int(aod)), parts.ue.direction_deg(int(aoa))
                paths.append(_path(*ends, min(self._snr_db(power, noise_power), best.snr_db)))
        return Alignment(
            best.aod_deg,
            best.aoa_deg,
            aim.confidence,
            power_map,
            best.snr_db,
            tuple(paths),
            best.aod_elevation_deg,
            best.aoa_elevation_deg,
        )

    def _solve(self) -> Real:
        history, solver = self._parts.history, self._parts.solver
        if not history.count:
            return np.zeros(solver.energies.shape)
        _, _, bs, ue, power, _ = history.tables
        return solver.solve(bs, ue, power, history.count)

    def _assess(self, peaks: list[list[float]], only_aim: bool = False) -> Assessment:
        solver, (aoa, aod, _, total) = self._parts.solver, peaks[0]
        runner_up = max([peak[3] for peak in peaks[1:]]) / total
        return self._parts.assessor.assess(
            solver.energies, solver.matches, int(aoa), int(aod), runner_up, only_aim
        )

    def _snr_db(self, power: float, noise_power: float) -> float:
        received = power * self.bs_array.elements * self.ue_array.elements
        if received <= 0:
            return LOWEST_SNR_DB
        snr_db = 10 * (math.log10(received) - math.log10(noise_power * self._summed))
        return max(snr_db, LOWEST_SNR_DB)


class CoherentNnlsEstimator(NnlsEstimator):
    """NNLS on q = the mean over tones of |the mean of a slot's S symbols|^2.

    The channel holds still for a slot, so this lowers the noise in q by S where the paper's mean
    of powers lowers it by sqrt(S). It needs the carrier offset to have been removed.
    """

    def add_many(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        self._summed = symbols.shape[-1]
        means = symbols.mean(axis=-1, keepdims=True)
        super().add_many(bs_weights, ue_weights, means, noise_power / self._summed)


def _path(aod: tuple[float, float], aoa: tuple[float, float], snr_db: float) -> PathEstimate:
    return PathEstimate(aod[0], aoa[0], snr_db, aod[1], aoa[1])


def _power_map(solution: Real, bs: tuple[Integers, int], ue: tuple[Integers, int]) -> Real:
    """Each cell's power is counted to the nearest place of the map."""
    (rows, height), (columns, width) = ue, bs
    places = (rows[:, None] * width + columns).ravel()
    sums = np.bincount(places, solution.ravel(), height * width)
    return np.asarray(sums, dtype=float).reshape(height, width)
