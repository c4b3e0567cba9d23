"""The exhaustive sweep: measure every pair of pencil beams and take the strongest."""

import logging
import math
from collections.abc import Iterable
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np
from scipy.special import betainc, gammainc

from bahw.antenna.array import Array
from bahw.antenna.directions import to_angles, to_sines
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Integers, Mask, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.beams.beamspace import Beamspace, beamspace
from bahw.beams.table import BeamTable
from bahw.estimation.alignment import LOWEST_SNR_DB, Alignment, Estimator, PathEstimate
from bahw.estimation.candidates import candidates, corner_gain
from bahw.estimation.checks import checked_proposal
from bahw.estimation.maps import map_columns

_PENCIL_SHARE = 0.55  # of the full array gain; the difference beams of subarrays have up to 0.5
_NOISE_MARGIN = 1.05  # the noise power is itself an estimate
_FALSE_ALARM = 1e-4
_HIDDEN_PATH = 0.5  # the prior chance of a stronger path that was in a fade at every visit
_LEAST_KEPT = 0.95  # of a pair's history at each visit: 20 rounds, however short the memory
_MOST_PATHS, _MOST_CANDIDATES = 4, 256
_SAME_ROW = 0.999
_TWIN_OVERLAP = 0.5  # of two beams' weights, squared: 0.44 beamwidths apart
_NEIGHBOURS = 1.1  # beamwidths apart

_log = logging.getLogger(__name__)


class ExhaustiveEstimator(Estimator):
    """For a BS on the `sweep` codebook. The UE takes its own beams from `propose`.

    Each end sweeps its pencil beams one beamwidth apart, or the rows of its table; other patterns
    are passed over. `power_map` is each pair's mean power above the noise, as unit-norm beams
    receive it. `confidence` is 0 until every pair has been measured, and then the probability
    that the answer is within 3 dB of the best of these pairs: a sweep says nothing of the
    directions between them, unless it knows its patterns exactly (`best_sines`).
    """

    _warned = False
    _noise_power = 1.0

    @classmethod
    def sweeping(cls, bs: "SweptBeams", ue: "SweptBeams") -> Self:
        """For a sweep of beams of the caller's choice."""
        estimator = cls(bs.array, ue.array)
        estimator._bs, estimator._ue = bs, ue
        return estimator

    @cached_property
    def _bs(self) -> "SweptBeams":
        return _beams(self.bs_array, self.bs_table)

    @cached_property
    def _ue(self) -> "SweptBeams":
        return _beams(self.ue_array, self.ue_table)

    @cached_property
    def _pairs(self) -> "_Pairs":
        return _Pairs((len(self._ue.weights), len(self._bs.weights)))

    def propose(
        self, bs_weights: Complex, receiver: Beamformer, fingers: int, rng: np.random.Generator
    ) -> Complex:
        """The beams least measured against the BS's present beams."""
        bs_weights = checked_proposal(bs_weights, receiver, self.bs_array, self.ue_array)
        _, aods, _ = self._bs.recognise(bs_weights)
        visits = self._pairs.visits[:, aods] if len(aods) else self._pairs.visits
        order = np.lexsort((visits.sum(axis=1), visits.min(axis=1)))
        chosen = self._ue.weights[np.resize(order, beams_at_once(receiver))]
        return np.asarray(chosen * receiver.reach)

    def add(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        pairs, self._noise_power = self._pairs, noise_power
        pairs.slot, pairs.averaged = pairs.slot + 1, symbols[0, 0].size
        streams, aods, bs_gains = self._bs.recognise(bs_weights)
        chains, aoas, ue_gains = self._ue.recognise(ue_weights)
        if not len(aods) and not self._warned:
            self._warned = True
            _log.warning("the exhaustive estimator needs pencil beams; set bs.codebook to sweep")
        power = np.mean(np.abs(symbols) ** 2, axis=(2, 3), dtype=float).T[np.ix_(chains, streams)]
        gains = np.outer(ue_gains, bs_gains)
        excess, noise = (power - noise_power) / gains, noise_power / gains
        pairs.record(aoas[:, None], aods, excess, noise, self.memory_slots)

    def estimate(self) -> Alignment:
        pairs, power = self._pairs, np.maximum(self._pairs.power, 0)
        power_map = partial(_power_map, power, self._bs.map_columns, self._ue.map_columns)
        if not power.any():
            return Alignment(0.0, 0.0, 0.0, power_map, LOWEST_SNR_DB)
        best, heard = int(power.argmax()), pairs.above_noise()
        paths = tuple(self._path(pair) for pair in self._peaks(power * heard) or [best])
        confidence = 0.0
        if pairs.visits.all():
            confidence = pairs.confidence(best, heard, self._ue.twins, self._bs.twins)
        first = self._path(best)
        elevations = first.aod_elevation_deg, first.aoa_elevation_deg
        return Alignment(
            first.aod_deg, first.aoa_deg, confidence, power_map, first.snr_db, paths, *elevations
        )

    def best_sines(self) -> tuple[Real, Real]:
        """The AoD and AoA whose gains g best match the powers p: the largest sum(g p) / |g|.

        That interpolates between neighbouring beams. Directions that only side lobes have touched
        must not win by their small |g|, which is therefore at least that in a sector's corner.
        """
        seen = self._pairs.visits > 0
        (aoas, arrivals, ue_corner), (aods, departures, bs_corner) = self._ue.view, self._bs.view
        match = arrivals.T @ self._pairs.power @ departures
        energy = np.square(arrivals.T) @ seen @ np.square(departures)
        peak = arrivals[seen.any(axis=1)].max(initial=0) * departures[seen.any(axis=0)].max(
            initial=0
        )
        score = match / np.sqrt(np.maximum(energy, (ue_corner * bs_corner * peak) ** 2) + 1e-300)
        aoa, aod = np.unravel_index(score.argmax(), score.shape)
        return aods[aod], aoas[aoa]

    def _path(self, pair: int) -> PathEstimate:
        bs, ue = self._bs, self._ue
        aoa, aod = divmod(pair, len(bs.weights))
        snr_db = 10 * (math.log10(self._pairs.power[aoa, aod]) - math.log10(self._noise_power))
        return PathEstimate(
            bs.azimuth_deg.item(aod),
            ue.azimuth_deg.item(aoa),
            max(snr_db, LOWEST_SNR_DB),
            bs.elevation_deg.item(aod),
            ue.elevation_deg.item(aoa),
        )

    def _peaks(self, power: Real) -> list[int]:
        """The strongest pairs that no neighbour at either end exceeds, in order."""
        heard = np.flatnonzero(power)
        heard = heard[np.argsort(-power.take(heard), kind="stable")][:_MOST_CANDIDATES]
        aoas, aods = np.divmod(heard, power.shape[1])
        rivals = np.maximum(
            (power[aoas] * self._bs.near[aods]).max(axis=1),
            (power[:, aods].T * self._ue.near[aoas]).max(axis=1),
        )
        return [int(pair) for pair in heard[power.take(heard) >= rivals][:_MOST_PATHS]]


class SweptBeams:
    """What one end sweeps. With `stored`, a pattern must be one of them exactly."""

    def __init__(self, array: Array, beams: Beamspace, *, stored: bool) -> None:
        self.array, self._stored = array, stored
        self.weights, self.azimuth_deg, self.elevation_deg = beams
        self._norms = np.sum(np.abs(self.weights) ** 2, axis=1)
        self._sines = to_sines(self.azimuth_deg, self.elevation_deg)
        self._are_cells = isinstance(array, LinearArray) and not stored

    @classmethod
    def of_pencils(cls, array: Array, patterns: Complex) -> Self:
        """The distinct ones among patterns [..., element]."""
        weights = np.unique(patterns.reshape(-1, array.elements), axis=0)
        grid = candidates(array)
        peaks = grid.sines[grid.gains(weights).argmax(axis=1)]
        return cls(array, Beamspace(weights, *to_angles(peaks)), stored=True)

    @cached_property
    def view(self) -> tuple[Real, Real, float]:
        """The sines [direction, 2] that an answer may have, the gains [beam, direction] toward
        them, and the share of its gain that a beam has in a corner of its sector."""
        grid = candidates(self.array)
        return grid.sines, grid.gains(self.weights), corner_gain(self.array)

    @cached_property
    def map_columns(self) -> tuple[Integers, int]:
        elements = self.array.elements
        return (
            (np.arange(elements), elements)
            if self._are_cells
            else map_columns(self.array, self._sines)
        )

    @cached_property
    def near(self) -> Mask:
        """[beam, beam]"""
        widths = np.array(self.array.beamwidths)
        if self._are_cells:
            widths[0] = 2 / self.array.elements
        apart, shifts = (
            self._sines[:, None] - self._sines,
            (np.zeros(2), *self.array.grating_shifts),
        )
        near = [(np.abs(apart + shift) < _NEIGHBOURS * widths).all(axis=-1) for shift in shifts]
        return np.asarray(np.any(near, axis=0))

    @cached_property
    def twins(self) -> Integers | None:
        """The two other beams most like each, [beam, 2], or None if the beams hardly overlap."""
        overlaps = np.abs(self.weights @ self.weights.conj().T) ** 2
        overlaps /= np.outer(self._norms, self._norms)
        overlaps[overlaps > _SAME_ROW] = 0
        twins = np.argsort(-overlaps, axis=1)[:, :2]
        weaker = np.take_along_axis(overlaps, twins, axis=1)[:, -1]
        return twins if np.median(weaker) > _TWIN_OVERLAP else None

    def recognise(self, weights: Complex) -> tuple[Integers, Integers, Real]:
        """Which of weights [stream, element] are which beams, with what share of their gain.

        A stream is several beams where they are grating lobes of each other, or equal rows of a
        table; a beam has one stream.
        """
        overlaps = np.abs(weights @ self.weights.conj().T) ** 2 / self._norms  # [stream, beam]
        norms = np.sum(np.abs(weights) ** 2, axis=1, keepdims=True)
        share, alike = (_SAME_ROW, _SAME_ROW) if self._stored else (_PENCIL_SHARE, 0.97)
        aimed = (overlaps > share * norms) & (overlaps > alike * overlaps.max(axis=1)[:, None])
        beams = np.flatnonzero(aimed.any(axis=0))
        streams = (overlaps * aimed)[:, beams].argmax(axis=0)
        return streams, beams, overlaps[streams, beams] / self._norms[beams]


@lru_cache(maxsize=8)
def _beams(array: Array, table: BeamTable | None) -> SweptBeams:
    return SweptBeams(array, beamspace(array, table), stored=table is not None)


class _Pairs:
    """What has been measured through each pair of beams: [AoA, AoD]."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.slot, self.averaged = 0, 1
        self.visits = np.zeros(shape, dtype=int)
        self.power = np.zeros(shape)  # mean
        self._last_slot = np.zeros(shape, dtype=int)
        self._weight = np.zeros(shape)  # the visits still remembered
        self._scatter = np.zeros(shape)  # mean squared change between visits, relative
        self._noise = np.zeros(shape)  # mean, on the scale of the power

    def record(
        self, aoas: Integers, aods: Integers, power: Real, noise: Real, memory_slots: int | None
    ) -> None:
        pairs = (aoas, aods)
        age = self.slot - self._last_slot[pairs]
        kept = np.maximum(np.exp(-age / (memory_slots or np.inf)), _LEAST_KEPT)
        before, mean = kept * self._weight[pairs], self.power[pairs]
        floor = np.maximum(noise, self._noise[pairs]) + 1e-300
        change = (power - mean) / np.maximum((mean * before + power) / (before + 1), floor)
        self._scatter[pairs] += (change**2 * before / (before + 1) - self._scatter[pairs]) / (
            np.maximum(before, 1)
        )
        self.power[pairs] += (power - mean) / (before + 1)
        self._noise[pairs] += (noise - self._noise[pairs]) / (before + 1)
        self._weight[pairs], self._last_slot[pairs] = before + 1, self.slot
        self.visits[pairs] += 1

    def _threshold(self) -> Real:
        """The mean power that noise alone all but never gives any pair, by a Gamma tail bound."""
        exponent = math.log(self.power.size / _FALSE_ALARM)
        per_term = exponent / (self.averaged * np.maximum(self._weight, 1))
        return np.asarray(self._noise * (_NOISE_MARGIN - 1 + np.sqrt(2 * per_term) + per_term))

    def above_noise(self) -> Mask:
        return self.power > self._threshold()

    def confidence(self, best: int, heard: Mask, *twins: Integers | None) -> float:
        """Each pair's mean is taken as Gamma distributed, with the spread of fades and noise.

        `twins` are the UE's and the BS's.
        """
        if not heard.flat[best]:
            return 0.0
        power, weight = self.power[heard], self._weight[heard]
        noise = self._noise[heard] / power
        fading = min(_fade_variance(self._scatter[heard], weight), self._roughness(twins))
        shapes = weight / (fading + noise * (noise + 2) / self.averaged)
        top = power.argmax()
        rivals = shapes * power / (shapes * power + 2 * shapes[top] * power[top])
        beaten = np.delete(betainc(shapes, shapes[top], rivals), top)
        quiet = ~heard
        hidden = 0.0
        if quiet.any():
            shape = self._weight[quiet].mean() / fading
            hidden = gammainc(shape, shape * self._threshold()[quiet].mean() / (2 * power[top]))
        return float(np.prod(1 - beaten) * (1 - _HIDDEN_PATH * hidden))

    def _roughness(self, twins: Iterable[Integers | None]) -> float:
        """The relative variance from visit to visit, by how strong pairs differ from their twins.

        Twins hear one path in different slots, so in a still room a pair lies near their mean, and
        one round shows that. The rougher end counts, as one end's twins may share a slot.
        """
        strong = self.power > self.power.max() / 4
        variances = []
        for axis, rows in enumerate(twins):
            if rows is not None:
                power, between = (
                    self.power[strong],
                    self.power.take(rows, axis).mean(axis + 1)[strong],
                )
                squares = (
                    self._weight[strong] * (2 * (power - between) / (power + np.abs(between))) ** 2
                )
                variances.append((0.5 + squares.sum()) / (0.5 + len(squares)))
        return max(variances, default=1.0)


def _fade_variance(scatter: Real, weight: Real) -> float:
    """Relative variance from visit to visit: Rayleigh's 1, until repeated visits show less.

    Pairs that see one path in one slot fade together, so all of them count as a single pair.
    """
    repeats = float((weight - 1).mean())
    return min((0.5 + repeats * float(scatter.mean())) / (0.5 + repeats), 1.0)


def _power_map(power: Real, bs: tuple[Integers, int], ue: tuple[Integers, int]) -> Real:
    """The strongest of the pairs that fall on each place of the map."""
    power_map = np.zeros((ue[1], bs[1]))
    np.maximum.at(power_map, np.ix_(ue[0], bs[0]), power)
    return power_map
