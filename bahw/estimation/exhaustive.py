"""The exhaustive sweep: measure every pair of pencil beams and take the strongest."""

import logging
import math
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.special import betainc, gammainc

from bahw.antenna.array import Array
from bahw.antenna.directions import to_sines
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Integers, Mask, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.beams.beamspace import beamspace
from bahw.beams.table import BeamTable
from bahw.estimation.alignment import LOWEST_SNR_DB, Alignment, Estimator, PathEstimate
from bahw.estimation.maps import map_columns

_PENCIL_SHARE = 0.55  # of the full array gain; the difference beams of subarrays have up to 0.5
_NOISE_MARGIN = 1.05  # the noise power is itself an estimate
_FALSE_ALARM = 1e-4
_HIDDEN_PATH = 0.5  # the prior chance of a stronger path that was in a fade at every visit
_LEAST_KEPT = 0.95  # of a pair's history at each visit: 20 rounds, however short the memory
_MOST_PATHS, _MOST_CANDIDATES = 4, 256
_SAME_ROW = 0.999
_NEIGHBOURS = 1.1  # beamwidths apart

_log = logging.getLogger(__name__)


class ExhaustiveEstimator(Estimator):
    """For a BS on the `sweep` codebook. The UE takes its own beams from `propose`.

    Each end sweeps its pencil beams one beamwidth apart, or the rows of its table; other patterns
    are passed over. `power_map` is each pair's mean power above the noise, as unit-norm beams
    receive it. `confidence` is 0 until every pair has been measured, and then the probability
    that the answer is within 3 dB of the best of these pairs: a sweep says nothing of the
    directions between them.
    """

    _warned = False
    _noise_power = 1.0

    @cached_property
    def _bs(self) -> "_Beams":
        return _beams(self.bs_array, self.bs_table)

    @cached_property
    def _ue(self) -> "_Beams":
        return _beams(self.ue_array, self.ue_table)

    @cached_property
    def _pairs(self) -> "_Pairs":
        return _Pairs((len(self._ue.weights), len(self._bs.weights)))

    def propose(
        self, bs_weights: Complex, receiver: Beamformer, fingers: int, rng: np.random.Generator
    ) -> Complex:
        """The beams least measured against the BS's present beams."""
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
        confidence = pairs.confidence(best, heard) if pairs.visits.all() else 0.0
        paths = tuple(self._path(pair) for pair in self._peaks(power * heard) or [best])
        first = self._path(best)
        elevations = first.aod_elevation_deg, first.aoa_elevation_deg
        return Alignment(
            first.aod_deg, first.aoa_deg, confidence, power_map, first.snr_db, paths, *elevations
        )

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


class _Beams:
    """What one end sweeps."""

    def __init__(self, array: Array, table: BeamTable | None) -> None:
        self.weights, self.azimuth_deg, self.elevation_deg = beamspace(array, table)
        self._stored = table is not None
        self._norms = np.sum(np.abs(self.weights) ** 2, axis=1)
        sines = to_sines(self.azimuth_deg, self.elevation_deg)
        self.map_columns = map_columns(array, sines)
        widths = np.array(array.beamwidths)
        if isinstance(array, LinearArray) and table is None:
            self.map_columns = np.arange(array.elements), array.elements
            widths[0] = 2 / array.elements
        apart = sines[:, None] - sines
        self.near: Mask = np.zeros(apart.shape[:2], dtype=bool)  # [beam, beam]
        for shift in (np.zeros(2), *array.grating_shifts):
            self.near |= (np.abs(apart + shift) < _NEIGHBOURS * widths).all(axis=-1)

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
def _beams(array: Array, table: BeamTable | None) -> _Beams:
    return _Beams(array, table)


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

    def confidence(self, best: int, heard: Mask) -> float:
        """Each pair's mean is taken as Gamma distributed, with the spread of fades and noise."""
        if not heard.flat[best]:
            return 0.0
        power, weight = self.power[heard], self._weight[heard]
        noise = self._noise[heard] / power
        fading = _fade_variance(self._scatter[heard], weight)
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
