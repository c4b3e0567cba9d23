"""The slots that count, laid out for the samplers.

Every pattern is scaled to unit norm, and its readings and their noise with it. A reading is a
sum of symbols over their number, so that a path's power does not depend on how many there are.
"""

import math
from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Mask, Real
from bahw.errors import InputError
from bahw.estimation.bayes.dead_chains import DeadChains
from bahw.estimation.bayes.dictionary import Dictionary, unit_rows
from bahw.estimation.bayes.fading.state import Covariances
from bahw.estimation.bayes.steady.state import Magnitudes
from bahw.estimation.measurements import CoherentSums
from bahw.jit.lanes import LANES, padded

MOST_SLOTS = 4096
MOST_BYTES = 2**27
MOST_STEADY_TONES = 4
_FEWEST_SLOTS = 24  # that must fit

_BURST = 100.0  # times the loudest slot so far
_QUIETEST = 2e-3  # added to every fading reading and its noise: no real null is deeper
_CLEANEST, _LOUDEST = 1e-5, 1e5  # in the window's unit: what single precision can weigh
_STANDARD_ERRORS = 4.0
_USEFUL_SNR = 300.0  # through pencil beams: what to expect of a path while none is heard
_SPREAD_PER_RIPPLE = 8.0  # a path 6 dB down, on independent tones, gives a ripple of about 1/8


class Slot(NamedTuple):
    """What the estimator keeps of one slot."""

    bs: Complex  # [stream, element]
    ue: Complex  # [chain, element]
    powers: Real  # [cut, stream, chain, tone, 3], as in `CoherentSums.measure`
    scales: Real  # [stream, chain]: 1 over the product of the norms that the patterns had, or 0
    noise: float  # of one symbol; 0 if the slot is void


class Window:
    """`unit` is the mean power of a reading when the slots were last laid out."""

    def __init__(self, bs: Dictionary, ue: Dictionary, shape: tuple[int, ...]) -> None:
        """`shape` is that of one slot's symbols, [m, n, F', S]."""
        self._bs, self._ue = bs, ue
        streams, chains, tones, self._symbols = shape
        self.streams, self.chains = streams, chains
        self._sums = CoherentSums(tones, self._symbols)
        self._dead_chains = DeadChains()
        self.tones = np.linspace(0, tones - 1, min(tones, MOST_STEADY_TONES)).round().astype(int)
        pairs = (chains + 1) // 2
        self._tables = [
            np.zeros((*axes, 0), np.float32)
            for axes in (
                (bs.cells, streams, 2),
                (ue.cells, chains, 2),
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
        self._noise = np.zeros((0, streams, chains))
        self._loudest, self._excess = 0.0, 1.0
        self.first, self.slots, self.cut = 0, 0, 0
        self.unit = self.noise = self.faintest = self.level = 1.0

    def measure(self, bs: Complex, ue: Complex, symbols: Complex, noise_power: float) -> Slot:
        """A slot is void if all zeros, or far louder than those before and as flat as noise."""
        symbols = np.require(symbols, complex, ("C", "W"))  # another kind would compile anew
        powers = self._sums.measure(symbols, noise_power, max(self.slots, LANES) * 4)
        totals = powers[..., 0].reshape(len(powers), -1).sum(axis=1).tolist()
        summed, apart = totals[0], totals[-1]
        limit = _BURST * max(self._loudest, noise_power * powers[0, ..., 0].size)
        self._loudest = max(self._loudest, min(apart, limit))
        void = apart == 0 or (apart > limit and summed < 2 * apart < summed * self._symbols / 2)
        (bs, bs_scales), (ue, ue_scales) = unit_rows(bs), unit_rows(ue)
        return Slot(bs, ue, powers, bs_scales[:, None] * ue_scales, 0.0 if void else noise_power)

    def readings(self, slot: Slot) -> tuple[Real, Real]:
        """The powers [stream, chain, tone] and noise [stream, chain] of a slot, in `unit`."""
        scale = int(self._sums.sums[self.cut]) / self._symbols / self.unit
        gains, most = np.square(slot.scales), _LOUDEST / scale
        powers = slot.powers[self.cut, ..., 0].take(self.tones, axis=2) * gains[..., None]
        noise = np.minimum(gains * (slot.noise * self._excess), most)
        noise = np.maximum(noise * scale, _CLEANEST) * (gains > 0)
        return np.minimum(powers, most) * scale, noise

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
        for index, fresh in enumerate(self._responses(slots)):
            table = self._tables[index]
            if table.shape[-1] != padded(self.slots):
                self._tables[index] = np.zeros((*table.shape[:-1], padded(self.slots)), np.float32)
            if dropped or self._tables[index] is not table:
                self._tables[index][..., :kept] = table[..., dropped : dropped + kept]
            self._tables[index][..., kept : self.slots] = fresh

    def _responses(self, slots: list[Slot]) -> list[Real]:
        sent, heard = (
            end.waves(np.stack(weights, axis=1).reshape(-1, end.array.elements)).reshape(
                end.cells, -1, len(slots)
            )
            for end, weights in (
                (self._bs, [each.bs for each in slots]),
                (self._ue, [each.ue for each in slots]),
            )
        )
        heard = heard.conj()
        own, other = heard[:, 0::2], heard[:, 1::2]
        products = np.zeros((*own.shape[:2], 4, len(slots)), np.float32)
        cross = own[:, : other.shape[1]] * other.conj()
        products[:, :, 0] = np.square(np.abs(own))
        products[:, : other.shape[1], 1] = np.square(np.abs(other))
        products[:, : other.shape[1], 2], products[:, : other.shape[1], 3] = cross.real, cross.imag
        return [
            np.stack([sent.real, sent.imag], axis=2),
            np.stack([heard.real, heard.imag], axis=2),
            *(
                end.spread(values.reshape(end.cells, -1)).reshape(end.atoms, *values.shape[1:])
                for end, values in ((self._bs, np.square(np.abs(sent))), (self._ue, products))
            ),
        ]

    def lay_out(self, steady_first: int) -> tuple[Covariances, Magnitudes]:
        """Choose the cut and the unit. The steady sampler gets the slots from `steady_first` on."""
        self.cut = self._sums.best_cut()
        sums = int(self._sums.sums[self.cut])
        share, self._excess = sums / self._symbols, self._excess_noise()
        powers = self._powers[:, self.cut] * share  # [slot, stream, chain, tone, 3]
        noise = self._noise * (share * self._excess)
        terms, means = sums * powers.shape[3], powers.mean(axis=3)
        heard_waves = self._tables[1][..., : self.slots]
        live = (noise > 0) & ~self._dead_chains.find(means[..., 0], noise, terms, heard_waves)
        count = int(live.sum()) or 1
        self.unit = max(float(np.maximum(means[..., 0], noise).sum(where=live)) / count, 1e-290)
        with np.errstate(over="ignore"):
            noise = np.clip(noise / self.unit, _CLEANEST, _LOUDEST) * live
            powers = np.minimum(powers[..., 0] / self.unit, _LOUDEST) * live[..., None]
            means = np.clip(means / self.unit, -_LOUDEST, _LOUDEST)
        array_gain = self._bs.array.elements * self._ue.array.elements
        self.noise = max(float(noise.sum()) / count, _CLEANEST)
        self.faintest = self.noise * min(_USEFUL_SNR / array_gain, 1.0)
        self.level = max(float(powers.mean(axis=3).sum() - noise.sum()) / count, self.faintest)
        fading = Covariances(
            self.first,
            self.slots,
            float(terms),
            math.log(self.level),
            self._tables[2],
            self._tables[3],
            _paired(means, noise, live),
        )
        magnitudes = np.sqrt(powers[..., self.tones])
        noise[: max(steady_first - self.first, 0)] = 0
        steady = Magnitudes(
            math.log(self.level),
            self._spread(magnitudes, noise),
            (self._tables[0], self._tables[1]),
            _slot_last(magnitudes),
            _slot_last(noise),
        )
        return fading, steady

    def _excess_noise(self) -> float:
        """The noise over that stated. While the phase holds, a slot's symbols differ by noise."""
        live, symbols = self._noise > 0, self._symbols
        if self.cut or symbols == 1 or not live.any():
            return 1.0
        summed, apart = (self._powers[:, cut, ..., 0][live] for cut in (0, -1))
        ratios = (symbols * apart - summed).mean(axis=1) / (symbols - 1) / self._noise[live]
        chance = 1 + _STANDARD_ERRORS / math.sqrt(apart.size * (symbols - 1))
        return max(float(np.sort(ratios)[len(ratios) // 2]) / chance, 1.0)

    def _spread(self, magnitudes: Real, noise: Real) -> float:
        """How far a path's response differs between tones, judged by how far the magnitudes do."""
        _, streams, _, tones = magnitudes.shape
        if tones == 1:
            return 0.5 if streams > 1 else 1e-3
        live = noise > 0
        ripple = float(magnitudes.var(axis=3, ddof=1).sum(where=live) - noise.sum() / 2)
        ripple /= self.level * (int(live.sum()) or 1)
        return min(max(_SPREAD_PER_RIPPLE * ripple, 1e-3), 1.0)


def _paired(means: Real, noise: Real, live: Mask) -> Real:
    """`Covariances.readings` from [slot, stream, chain, ...]. An odd chain has a silent partner."""
    slots, streams, chains = noise.shape
    whole = chains // 2
    readings = np.zeros((slots, streams, chains - whole, 6))
    powers, noise = (means[..., 0] + _QUIETEST) * live, noise + _QUIETEST * live
    readings[..., 0], readings[:, :, :whole, 1] = powers[..., 0::2], powers[..., 1::2]
    readings[..., 4], readings[:, :, :whole, 5] = noise[..., 0::2], noise[..., 1::2]
    both = live[..., : 2 * whole : 2] & live[..., 1::2]
    readings[:, :, :whole, 2:4] = means[:, :, : 2 * whole : 2, 1:] * both[..., None]
    return _slot_last(readings)


def _slot_last(values: Real) -> Real:
    moved = np.zeros((*values.shape[1:], padded(len(values))), np.float32)
    moved.reshape(-1, moved.shape[-1])[:, : len(values)] = values.reshape(len(values), -1).T
    return moved
