"""The power gains |a^H w|^2 of many weights toward many angles, by one real matrix product.

Seen from the middle of a line, mirrored elements have conjugate responses. So weights folded
about the middle meet real steering vectors, which halves the work. For any other array the real
and imaginary part of each response count as two elements. Folded weights are
[element, (real, imaginary), chain, T].
"""

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.jit import fast_kernel

NULL = 1e-12  # of a pattern's mean gain


@fast_kernel
def steer(steering: Real, angle: int, turns: float) -> None:
    """Fill a row of steering [angle, element], for a wave that `turns` from element to element."""
    elements = steering.shape[1]
    half = complex(np.cos(np.pi * turns), np.sin(np.pi * turns))
    response = 1 + 0j if elements % 2 else half
    for high in range(elements // 2, elements):
        steering[angle, high] = response.imag
        steering[angle, elements - 1 - high] = response.real
        response *= half * half


@fast_kernel
def store_patterns(weights: Complex, steering: Real, folded: Real, gains: Real, first: int) -> None:
    """Write weights [slot, chain, element] into `folded` and `gains` from slot `first` on.

    Nulls are made exact, or NNLS would fit noise with their round-off.
    """
    slots, chains, elements = weights.shape
    fresh, norms = _fold(weights)
    sums = np.dot(steering, fresh.reshape(elements, -1)).reshape(fresh.shape)
    for index in range(elements):  # an element of the one, and a cell of the other
        for chain in range(chains):
            for slot in range(slots):
                kept = np.uint64(first + slot)  # unsigned, or the check for wrap-around slows it
                folded[index, 0, chain, kept] = fresh[index, 0, chain, slot]
                folded[index, 1, chain, kept] = fresh[index, 1, chain, slot]
            for slot in range(slots):
                gain = sums[index, 0, chain, slot] ** 2 + sums[index, 1, chain, slot] ** 2
                heard = gain > NULL * norms[chain, slot]
                gains[index, chain, np.uint64(first + slot)] = gain if heard else 0.0


@fast_kernel
def gains_toward(steering: Real, angles: Integers, folded: Real) -> Real:
    """Toward some rows of `steering`: [angle, chain, T]. For a few, this is quicker than BLAS."""
    elements, _, chains, slots = folded.shape
    weights, rows = folded.reshape(elements, -1), chains * slots
    gains, sums = np.empty((len(angles), rows)), np.empty(2 * rows, np.float32)
    for place in range(len(angles)):
        angle = angles[place]
        sums[:] = 0.0
        for at in range(0, elements - 3, 4):  # four elements to a pass over the sums
            a, b = steering[angle, at], steering[angle, at + 1]
            c, d = steering[angle, at + 2], steering[angle, at + 3]
            for row in range(2 * rows):
                pair = a * weights[at, row] + b * weights[at + 1, row]
                sums[row] += pair + c * weights[at + 2, row] + d * weights[at + 3, row]
        for at in range(elements - elements % 4, elements):
            for row in range(2 * rows):
                sums[row] += steering[angle, at] * weights[at, row]
        for row in range(rows):
            real, imaginary = np.float64(sums[row]), np.float64(sums[np.uint64(rows + row)])
            gains[place, row] = real * real + imaginary * imaginary
    return gains.reshape(len(angles), chains, slots)


@fast_kernel
def _fold(weights: Complex) -> tuple[Real, Real]:
    """The folded weights, and their squared norms [chain, slot]."""
    slots, chains, elements = weights.shape
    folded, norms = np.empty((elements, 2, chains, slots)), np.empty((chains, slots))
    for chain in range(chains):
        for slot in range(slots):
            norm = 0.0
            for low in range((elements + 1) // 2):
                high = np.uint64(elements - 1 - low)
                left = weights[slot, chain, low]
                right = weights[slot, chain, high] if 2 * low + 1 < elements else 0j
                folded[high, 0, chain, slot] = right.imag - left.imag
                folded[high, 1, chain, slot] = left.real - right.real
                folded[low, 0, chain, slot] = left.real + right.real
                folded[low, 1, chain, slot] = left.imag + right.imag
                norm += left.real**2 + left.imag**2 + right.real**2 + right.imag**2
            norms[chain, slot] = norm
    return folded, norms
