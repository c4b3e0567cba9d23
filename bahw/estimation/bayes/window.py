"""The slots that count, laid out for the samplers.

Every pattern is scaled to unit norm, and its readings and their noise with it. A reading is a
sum of symbols over their number, so that a path's power does not depend on how many there are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Integers, Mask, Real
from bahw.errors import InputError
from bahw.estimation.bayes.dead_chains import DeadChains
from bahw.estimation.bayes.dictionary import EVERY, Dictionary, unit_rows
from bahw.estimation.bayes.fading.state import Covariances
from bahw.estimation.bayes.parameters import Screening
from bahw.estimation.bayes.steady.state import SteadyData
from bahw.estimation.measurements import CoherentSums
from bahw.jit.lanes import LANES, padded

MOST_SLOTS = 4096
MOST_BYTES = 2**27
MOST_STEADY_TONES = 4
_FEWEST_SLOTS = 24  # that must fit

_MOST_PROPOSED = 64  # patterns of the BS whose responses are kept until their slots come
_CLEANEST, _LOUDEST = 1e-5, 1e5  # in the window's unit: what single precision can weigh


@dataclass(slots=True)
class Slot:
    """What the estimator keeps of one slot, or of one pair of a burst."""

    powers: Real  # [cut, stream, chain, tone, 3], as in `CoherentSums.measure`
    sums: Complex  # [stream, chain, steady tone] of the symbols, for their phase
    scales: Real  # [stream, chain]: 1 over the product of the norms that the patterns had, or 0
    noise: float  # of one symbol; 0 if the slot is void
    waves: tuple[Complex, Complex]  # `Dictionary.waves` of each end's patterns
    in_burst: int = 0  # its place there, from 1


class Observation(NamedTuple):
    """A slot as the draws predict it, in the window's unit and on the steady sampler's tones."""

    sent: tuple[Real, Real]  # `Dictionary.responses`
    heard: tuple[Real, Real]
    powers: Real  # [stream, chain, tone]
    sums: Complex  # likewise, for their phase
    noise: Real  # [stream, chain]


class Window:
    """`unit` is the mean power of a reading when the slots were last laid out."""

    def __init__(
        self, bs: Dictionary, ue: Dictionary, shape: tuple[int, ...], screening: Screening
    ) -> None:
        """`shape` is that of one slot's symbols, [m, n, F', S]."""
        self._bs, self._ue, self._screening = bs, ue, screening
        streams, chains, tones, self._symbols = shape
        self.streams, self.chains = streams, chains
        self._sums = CoherentSums(tones, self._symbols)
        self._dead_chains = DeadChains(screening)
        self.tones = np.linspace(0, tones - 1, min(tones, MOST_STEADY_TONES)).round().astype(int)
        pairs = (chains + 1) // 2
        self._tables = [
            np.zeros((*axes, 0), np.float32)
            for axes in (
                (bs.cells + 1, streams, 2),  # the last cell is the leakage's
                (ue.cells + 1, chains, 2),
                (bs.atoms, streams),
                (ue.atoms, pairs, 4),
            )
        ]
        slot_bytes = 4 * sum(math.prod(table.shape[:-1]) for table in self._tables)
        slot_bytes += 24 * len(self._sums.sums) * streams * chains * tones
        if slot_bytes * _FEWEST_SLOTS > MOST_BYTES:
            raise InputError(
                f"{streams} x {chains} patterns on {bs.array.elements} x {ue.array.elements} "
                "elements are too many for the likelihood estimator; use fewer patterns in a slot"
            )
        self.most_slots = min(MOST_SLOTS, MOST_BYTES // slot_bytes)
        self._powers = np.zeros((0, len(self._sums.sums), streams, chains, tones, 3))
        self._noise, self._scatter = np.zeros((2, 0, streams, chains))
        self._phasors = np.zeros((0, streams, chains, len(self.tones)), complex)
        self._in_burst = np.zeros(0, int)
        self.dead: Mask = np.zeros(chains, bool)  # the UE's chains that are left out
        self._proposed: dict[bytes, Complex] = {}
        self._loudest, self._excess = 0.0, 1.0
        self.first, self.slots, self.cut = 0, 0, 0
        self.unit = self.noise = self.faintest = self.level = 1.0

    @property
    def ends_in_burst(self) -> bool:
        return bool(self._in_burst[-1])

    def measure(self, bs: Complex, ue: Complex, symbols: Complex, noise_power: float) -> Slot:
        """A slot is void if all zeros, or far louder than those before and as flat as noise."""
        if symbols.shape[-1] != self._symbols:  # as many of their mean, which is as noisy
            noise_power *= self._symbols / symbols.shape[-1]
            symbols = symbols.mean(axis=-1, keepdims=True).repeat(self._symbols, axis=-1)
        symbols = np.require(symbols, complex, ("C", "W"))  # another kind would compile anew
        powers = self._sums.measure(symbols, noise_power, max(self.slots, LANES) * 4)
        totals = powers[..., 0].reshape(len(powers), -1).sum(axis=1).tolist()
        summed, apart = totals[0], totals[-1]
        loudest = max(self._loudest, noise_power * powers[0, ..., 0].size)
        limit = self._screening.interference * loudest
        self._loudest = max(self._loudest, min(apart, limit))
        void = apart == 0 or (apart > limit and summed < 2 * apart < summed * self._symbols / 2)
        (bs, bs_scales), (ue, ue_scales) = unit_rows(bs), unit_rows(ue)
        sums, scales = symbols.take(self.tones, axis=2).sum(axis=3), bs_scales[:, None] * ue_scales
        sent = self._proposed.pop(bs.tobytes(), None)
        waves = self._bs.waves(bs) if sent is None else sent, self._ue.waves(ue)
        return Slot(powers, sums, scales, 0.0 if void else noise_power, waves)

    def measure_burst(
        self, bs: Complex, ue: Complex, symbols: Complex, noise_power: float
    ) -> list[Slot]:
        """Tones that the steady sampler does not take help to clean those that it does."""
        if symbols.shape[3] > len(self.tones):
            noise_power /= symbols.shape[4]
            means, rank = _without_noise(symbols.mean(axis=4), noise_power)
            symbols = means[..., None]
            noise_power *= max(rank, len(self.tones)) / symbols.shape[3]
        slots = [self.measure(*pair, noise_power) for pair in zip(bs, ue, symbols, strict=True)]
        for place, slot in enumerate(slots, 1):
            slot.in_burst = place
        return slots

    def sent_through(self, bs_weights: Complex) -> tuple[Real, Real]:
        """The BS's responses in a slot to come. They are kept for when it does."""
        weights = unit_rows(bs_weights)[0]
        if len(self._proposed) >= _MOST_PROPOSED:
            self._proposed.clear()
        self._proposed[weights.tobytes()] = waves = self._bs.waves(weights)
        return self._bs.laid_out(waves)

    def observe(self, slot: Slot, wide: Sequence[Integers | slice] = (EVERY, EVERY)) -> Observation:
        """`wide` holds each end's wide atoms that matter."""
        sent, heard = (
            self._bs.laid_out(slot.waves[0], wide[0]),
            self._ue.laid_out(slot.waves[1], wide[1]),
        )
        gains, most = np.square(slot.scales), _LOUDEST / (scale := self._scale)
        powers = slot.powers[self.cut, ..., 0].take(self.tones, axis=2) * gains[..., None]
        noise = np.minimum(gains * (slot.noise * self._excess), most)
        noise = np.maximum(noise * scale, _CLEANEST) * ((gains > 0) & ~self.dead)
        return Observation(sent, heard, np.minimum(powers, most) * scale, slot.sums, noise)

    def cross_products(self, slot: Slot, seen: Observation) -> tuple[Real, Complex]:
        """An observed slot's G [atom, pair of chains, 4], and its S12 [stream, whole pair].

        S12 is summed over all tones.
        """
        whole, scale = self.chains // 2 * 2, self._scale
        products = slot.powers[self.cut, :, :whole:2, :, 1:].sum(axis=2).view(complex)[..., 0]
        products *= slot.scales[:, :whole:2] * slot.scales[:, 1::2]
        products = np.sign(products) * np.minimum(np.abs(products), _LOUDEST / scale) * scale
        waves, gains = (each[..., : self.chains] for each in seen.heard)
        return self._covariances(waves[..., None], gains[..., None])[..., 0], products

    @property
    def _scale(self) -> float:
        return int(self._sums.sums[self.cut]) / self._symbols / self.unit

    def _covariances(self, waves: Real, gains: Real) -> Real:
        """`Covariances.heard`, from waves [cell, (re, im), chain, slot] and their gains."""
        whole, slots = self.chains // 2, waves.shape[-1]
        table = np.zeros((len(gains), self.chains - whole, 4, slots), np.float32)
        table[:, :, 0], table[:, :whole, 1] = gains[:, 0::2], gains[:, 1::2]
        if whole:
            (a, b), (c, d) = (waves[:, :, k : 2 * whole : 2].swapaxes(0, 1) for k in range(2))
            cross = np.stack([a * c + b * d, a * d - b * c], axis=2).reshape(len(waves), -1)
            table[:, :whole, 2:] = self._ue.spread(cross).reshape(-1, whole, 2, slots)
        return table

    def extend(self, slots: list[Slot], most: int) -> None:
        """Add slots, and keep the last `most` of all."""
        most = min(most, self.most_slots)
        seen, slots = self.first + self.slots + len(slots), slots[-most:]
        kept = min(self.slots, most - len(slots))
        dropped, self.slots = self.slots - kept, kept + len(slots)
        self.first = seen - self.slots
        powers, scales = (
            np.array([each.powers for each in slots]),
            np.array([each.scales for each in slots]),
        )
        next_scales = np.concatenate([scales[..., 1:], scales[..., :1]], axis=-1)
        factors = scales[..., None] * np.stack([scales, next_scales, next_scales], axis=-1)
        noise = factors[..., 0] * np.array([each.noise for each in slots])[:, None, None]
        self._powers = np.concatenate(
            [self._powers[dropped:], powers * factors[:, None, :, :, None]]
        )
        self._noise = np.concatenate([self._noise[dropped:], noise])
        phasors = np.sign([each.sums for each in slots])
        self._phasors = np.concatenate([self._phasors[dropped:], phasors])
        self._in_burst = np.append(self._in_burst[dropped:], [each.in_burst for each in slots])
        self._scatter = np.concatenate([self._scatter[dropped:], self._scatter_of(len(slots))])
        (sent, sent_gains), (heard, heard_gains) = (
            _responses(end, [slot.waves[index] for slot in slots])
            for index, end in enumerate((self._bs, self._ue))
        )
        covariances = self._covariances(heard, heard_gains)
        heard[:, 1] *= -1  # B is the conjugate of a^H v
        fresh = sent.swapaxes(1, 2), heard.swapaxes(1, 2), sent_gains, covariances
        for index, table in enumerate(self._tables):
            if table.shape[-1] != padded(self.slots):
                self._tables[index] = np.zeros((*table.shape[:-1], padded(self.slots)), np.float32)
                if index < 2:
                    self._tables[index][-1, :, 0] = 1
            if dropped or self._tables[index] is not table:
                self._tables[index][..., :kept] = table[..., dropped : dropped + kept]
            self._tables[index][: len(fresh[index]), ..., kept : self.slots] = fresh[index]

    def lay_out(self, steady_first: int = 0, tied: bool = False) -> tuple[Covariances, SteadyData]:
        """Choose the cut and the unit. The steady sampler gets the slots from `steady_first` on.

        `tied` says that the UE's chains are in phase.
        """
        self.cut = self._sums.best_cut()
        sums = int(self._sums.sums[self.cut])
        share, self._excess = sums / self._symbols, self._excess_noise()
        powers = self._powers[:, self.cut] * share  # [slot, stream, chain, tone, 3]
        noise = self._noise * (share * self._excess)
        terms, means = sums * powers.shape[3], powers.mean(axis=3)
        heard_waves = self._tables[1][:-1, ..., : self.slots]
        self.dead = self._dead_chains.find(means[..., 0], noise, terms, heard_waves)
        live = (noise > 0) & ~self.dead
        count = int(live.sum()) or 1
        self.unit = max(float(np.maximum(means[..., 0], noise).sum(where=live)) / count, 1e-290)
        with np.errstate(over="ignore"):
            noise = np.clip(noise / self.unit, _CLEANEST, _LOUDEST) * live
            powers = np.minimum(powers[..., 0] / self.unit, _LOUDEST) * live[..., None]
            means = np.clip(means / self.unit, -_LOUDEST, _LOUDEST)
        array_gain = self._bs.array.elements * self._ue.array.elements
        self.noise = max(float(noise.sum()) / count, _CLEANEST)
        self.faintest = self.noise * min(self._screening.useful_snr / array_gain, 1.0)
        self.level = max(float(powers.mean(axis=3).sum() - noise.sum()) / count, self.faintest)
        fading = Covariances(
            self.first,
            self.slots,
            float(terms),
            math.log(self.level),
            self._tables[2],
            self._tables[3],
            _paired(means, noise, live, self._screening.deepest_null),
        )
        magnitudes = np.sqrt(powers[..., self.tones])
        noise[: max(steady_first - self.first, 0)] = 0
        heard = magnitudes * np.where(self._phasors == 0, 1, self._phasors)
        steady = SteadyData(
            self.first,
            self.slots,
            math.log(self.level),
            self._spread(magnitudes, noise),
            (self._tables[0], self._tables[1]),
            _slot_last(np.stack([heard.real, heard.imag], axis=-1)),
            _slot_last(noise),
            _bursts(self._in_burst),
            _slot_last(self._in_burst == 0),
            tied and not self.cut,
        )
        return fading, steady

    def _scatter_of(self, count: int) -> Real:
        """The variance of the last `count` slots' symbols, over their stated noise."""
        summed, apart = (self._powers[-count:, cut, ..., 0].mean(axis=3) for cut in (0, -1))
        stated = max(self._symbols - 1, 1) * self._noise[-count:]
        return np.asarray((self._symbols * apart - summed) / np.where(stated > 0, stated, np.inf))

    def _excess_noise(self) -> float:
        """The noise over that stated. While the phase holds, a slot's symbols differ by noise."""
        ratios = np.sort(self._scatter[self._noise > 0])
        terms = len(ratios) * self._powers.shape[4] * (self._symbols - 1)
        if self.cut or not terms:
            return 1.0
        chance = 1 + self._screening.excess_noise_errors / math.sqrt(terms)
        return max(float(ratios[len(ratios) // 2]) / chance, 1.0)

    def _spread(self, magnitudes: Real, noise: Real) -> float:
        """How far a path's response differs between tones, judged by how far the magnitudes do."""
        _, streams, _, tones = magnitudes.shape
        if tones == 1:
            return 0.5 if streams > 1 else 1e-3
        live = noise > 0
        ripple = float(magnitudes.var(axis=3, ddof=1).sum(where=live) - noise.sum() / 2)
        ripple /= self.level * (int(live.sum()) or 1)
        return min(max(self._screening.spread_per_ripple * ripple, 1e-3), 1.0)


def _responses(end: Dictionary, slots: list[Complex]) -> tuple[Real, Real]:
    """`Dictionary.responses` of several slots' waves, with no padding and the slot last."""
    waves = np.stack(slots, axis=-1)
    gains = end.spread(np.square(np.abs(waves)).reshape(len(waves), -1))
    return np.stack([waves.real, waves.imag], axis=1), gains.reshape(-1, *waves.shape[1:])


def _without_noise(readings: Complex, noise_power: float) -> tuple[Complex, int]:
    """A burst [pair, stream, chain, tone] with only the singular values that stand above the noise.

    Each path makes a matrix [pair, tone] of rank one. Also returns the greatest rank kept.
    """
    pairs, streams, chains, tones = readings.shape
    matrices = readings.swapaxes(0, 1).reshape(streams, -1, tones)
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    kept = values > math.sqrt(noise_power) * (math.sqrt(pairs * chains) + math.sqrt(tones))
    kept[:, 0] = True
    cleaned = ((left * (values * kept)[:, None]) @ right).reshape(streams, pairs, chains, tones)
    return cleaned.swapaxes(0, 1), int(kept.sum(axis=1).max())


def _bursts(places: Integers) -> Integers:
    """`SteadyData.groups` from each slot's `in_burst`."""
    if not places.any():
        return np.zeros((0, 2), np.int64)
    edges = np.flatnonzero(np.r_[True, places[1:] < 2, True])
    return np.column_stack([edges[:-1], edges[1:]])[places[edges[:-1]] > 0]


def _paired(means: Real, noise: Real, live: Mask, deepest_null: float) -> Real:
    """`Covariances.readings` from [slot, stream, chain, ...]. An odd chain has a silent partner."""
    slots, streams, chains = noise.shape
    whole = chains // 2
    readings = np.zeros((slots, streams, chains - whole, 6))
    powers, noise = (means[..., 0] + deepest_null) * live, noise + deepest_null * live
    readings[..., 0], readings[:, :, :whole, 1] = powers[..., 0::2], powers[..., 1::2]
    readings[..., 4], readings[:, :, :whole, 5] = noise[..., 0::2], noise[..., 1::2]
    both = live[..., : 2 * whole : 2] & live[..., 1::2]
    readings[:, :, :whole, 2:4] = means[:, :, : 2 * whole : 2, 1:] * both[..., None]
    return _slot_last(readings)


def _slot_last(values: Real | Mask) -> Real:
    moved = np.zeros((*values.shape[1:], padded(len(values))), np.float32)
    moved.reshape(-1, moved.shape[-1])[:, : len(values)] = values.reshape(len(values), -1).T
    return moved
