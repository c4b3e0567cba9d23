"""A slot's symbols as powers: summed in amplitude for as long as the phase holds, then squared."""

import math

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.jit import fast_kernel

_STANDARD_ERRORS = 8.0
_LEAST_GAIN = 1.3
_LOUD = 3.0


class CoherentSums:
    """Cuts slots into 1, 2, 4 ... S sums, and finds the cut that shows the channel best.

    The merit of a cut is the spread of its powers, in units of what noise alone would spread
    them by. It needs no noise power, and halves with each cut as long as the phase holds.
    """

    def __init__(self, tones: int, symbols: int) -> None:
        halvings = [2**power for power in range(symbols.bit_length() - 1)]
        self.sums = np.array([*halvings, symbols])  # [cut]
        self._terms: list[int] = (tones * self.sums).tolist()
        self._moments = np.zeros((len(self.sums), 3))  # [cut, (count, power, its square)]

    def measure(self, symbols: Complex, noise_power: float, memory_slots: int) -> Real:
        """[cut, m, n, F', 3] from one slot's symbols [m, n, F', S].

        The last axis holds the power, and the real and imaginary part of the product with the
        next chain's conjugate. Sums are scaled so that noise keeps its power.
        """
        self._moments *= 1 - 1 / memory_slots
        powers = np.zeros((len(self.sums), *symbols.shape[:3], 3))
        _sum_and_square(symbols, self.sums, noise_power, powers, self._moments)
        return powers

    def best_cut(self) -> int:
        """The longest sums, unless shorter ones are clearly better."""
        moments = self._moments.tolist()
        count, total, _ = moments[-1]
        level = total / count
        if level < 1e-100:
            return 0
        best, bar = 0, 1 + _STANDARD_ERRORS * math.sqrt(2 / count)
        for cut, (_, total, squares) in enumerate(moments):
            merit = self._terms[cut] * ((squares / level - 2 * total) / level / count + 1)
            if merit > bar:
                best, bar = cut, _LEAST_GAIN * merit
            elif cut == 0:
                bar = max(bar, _LEAST_GAIN * merit)
        return best


@fast_kernel
def _sum_and_square(
    symbols: Complex, sums: Integers, noise_power: float, powers: Real, moments: Real
) -> None:
    streams, chains, tones, length = symbols.shape
    unit = 0.0  # so that no loud slot decides the cut alone
    for value in symbols.flat:
        unit += float(value.real**2 + value.imag**2) / symbols.size / _LOUD
    unit = max(unit, noise_power)
    for row in range(len(sums) * streams * chains):
        cut, s, c = row // (streams * chains), row // chains % streams, row % chains
        mean = 0.0
        for f in range(tones):
            for block in range(sums[cut]):
                start, stop = block * length // sums[cut], (block + 1) * length // sums[cut]
                own, other = 0j, 0j
                for symbol in range(start, stop):
                    own += symbols[s, c, f, symbol]
                    other += symbols[s, (c + 1) % chains, f, symbol]
                share = 1 / ((stop - start) * sums[cut])
                product = share * own * other.conjugate()
                powers[cut, s, c, f, 0] += share * (own.real**2 + own.imag**2)
                powers[cut, s, c, f, 1] += product.real
                powers[cut, s, c, f, 2] += product.imag
            mean += powers[cut, s, c, f, 0] / unit / tones
        moments[cut, 0] += 1
        moments[cut, 1] += mean
        moments[cut, 2] += mean * mean
