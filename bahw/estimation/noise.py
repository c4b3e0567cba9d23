"""The noise power, from beacon symbols alone."""

import zlib
from bisect import bisect_right
from collections.abc import Iterable
from functools import cache

import numpy as np

from bahw.arrays import Complex

_RARE = 1e-4
_BURST = 10.0


def slot_noise_powers(symbols: Complex) -> list[float]:
    """The noise per symbol in each slot of `symbols` [slot, m, n, F', S].

    The channel holds still for a slot, so what varies from symbol to symbol is noise. A phase
    that wanders adds signal to that, hence the weakest pattern pair of each slot sets a ceiling.
    With one symbol the weakest pair is all there is, and the estimate errs high.
    """
    slots, streams, chains, tones, repeats = symbols.shape
    pairs, terms = streams * chains, tones * repeats
    parts = symbols.reshape(slots, pairs, terms).view(np.float64)
    powers = np.vecdot(parts, parts).tolist()  # [slot, pair]
    usual, rare = _weakest_of_noise(pairs, terms)
    if repeats == 1:
        return [min(slot) / usual for slot in powers]
    sums = symbols.sum(axis=-1).reshape(slots, -1).view(np.float64)
    freedom = tones * (repeats - 1)
    live = [[power for power in slot if power] or [0.0] for slot in powers]  # zeros: a dead chain
    return [
        min(max(sum(slot) - steady / repeats, 0.0) / (len(slot) * freedom), min(slot) / rare)
        for slot, steady in zip(live, np.vecdot(sums, sums).tolist(), strict=True)
    ]


def burst_noise_power(symbols: Complex) -> float:
    """The noise per symbol in a burst [pair, m, n, F', S].

    With one symbol a pair, it is what the paths leave over: the weakest singular value of the
    matrix [pair, tone], or the weakest pair if that is less. Both err high.
    """
    if symbols.shape[-1] > 1:
        return usual_noise_power(slot_noise_powers(symbols))
    readings = np.moveaxis(symbols[..., 0], 1, 0).reshape(symbols.shape[1], -1, symbols.shape[3])
    powers = np.square(np.abs(readings)).mean(axis=2)
    weakest = np.linalg.svd(readings, compute_uv=False)[:, -1]
    freedom = abs(readings.shape[1] - readings.shape[2]) + 1
    return min(float(np.square(weakest).mean()) / freedom, float(powers.min()))


def with_symbol_count(symbols: Complex, noise_power: float, count: int) -> tuple[Complex, float]:
    """`count` symbols in place of the S in [..., S], and their noise power, count / S times it.

    They have the same mean, and scatter round it as independent noise of that power would.
    """
    if count == symbols.shape[-1]:
        return symbols, noise_power
    noise_power *= count / symbols.shape[-1]
    rng = np.random.default_rng(zlib.crc32(symbols.tobytes()))
    scatter = rng.normal(0, (noise_power / 2) ** 0.5, (*symbols.shape[:-1], 2 * count))
    scatter = scatter.view(complex)
    means = symbols.mean(axis=-1, keepdims=True) - scatter.mean(axis=-1, keepdims=True)
    return means + scatter, noise_power


def usual_noise_power(by_slot: Iterable[float]) -> float:
    """The mean over the slots, without bursts of interference."""
    ordered = sorted(by_slot)
    usual = ordered[: bisect_right(ordered, _BURST * ordered[len(ordered) // 2])]
    return sum(usual) / len(usual)


@cache
def _weakest_of_noise(pairs: int, terms: int) -> tuple[float, float]:
    """The mean, and a rarely undercut value, of the least of `pairs` Gamma(`terms`) draws."""
    from scipy.special import gammaincinv

    shares = (np.arange(256) + 0.5) / 256
    usual = gammaincinv(terms, 1 - shares ** (1 / pairs)).mean()
    return float(usual), float(gammaincinv(terms, _RARE / pairs))
