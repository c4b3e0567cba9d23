"""The arithmetic behind the codebooks, bit for bit the same on every platform.

A seed must give the same weights wherever it is used. So random numbers come from an integer
hash of a counter, and floating point keeps to + - * / and the square root in a fixed order,
which IEEE 754 defines exactly. Library sines, FFTs and matrix products give no such promise.

Complex arrays are held as [2, ...], real part first, so that the loops vectorise.
"""

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.jit import kernel

ROUNDS = 15
QUANTISED_ROUNDS = 4

_SUPPORT, _DEAL, _PHASE = 1, 2, 3  # what a random stream is for


@kernel
def _hash(key: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 generator that starts at `key`."""
    state = key + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def _stream(key: np.uint64, purpose: int, slot: int, chain: int) -> np.uint64:
    return _hash(_hash(_hash(key, purpose), slot), chain)


@kernel
def _shuffle(items: Integers, count: int, stream: np.uint64) -> None:
    """Put a uniform random choice of `count` of the items first."""
    for place in range(count):
        other = place + np.int64(_hash(stream, place) % np.uint64(len(items) - place))
        items[place], items[other] = items[other], items[place]


@kernel
def _phasor(turns: float) -> tuple[float, float]:
    """cos and sin of 2 pi turns, from their series about the nearest quarter turn."""
    quarters = np.floor(4.0 * turns + 0.5)
    angle = (4.0 * turns - quarters) * 1.5707963267948966
    cosine = sine = 1.0
    for order in range(16, 0, -2):
        cosine = 1.0 - cosine * (angle * angle / (order * (order - 1)))
        sine = 1.0 - sine * (angle * angle / (order * (order + 1)))
    sine *= angle
    for _ in range(int(quarters) % 4):
        cosine, sine = -sine, cosine
    return cosine, sine


@kernel
def phasors(turns: Real) -> Real:
    """exp(j 2 pi turns) of turns [row, column]: [2, row, column]."""
    table = np.empty((2, turns.shape[0], turns.shape[1]))
    for row in range(turns.shape[0]):
        for column in range(turns.shape[1]):
            table[0, row, column], table[1, row, column] = _phasor(turns[row, column])
    return table


@kernel
def draw_independent(key: np.uint64, first_slot: int, cells: int, supports: Integers) -> None:
    """Fill supports [slot, chain, finger] with cells drawn anew for every slot and chain."""
    slots, chains, fingers = supports.shape
    for slot in range(slots):
        for chain in range(chains):
            order = np.arange(cells)
            _shuffle(order, fingers, _stream(key, _SUPPORT, first_slot + slot, chain))
            for finger in range(fingers):
                supports[slot, chain, finger] = order[finger]


@kernel
def draw_balanced(key: np.uint64, first_slot: int, cells: int, supports: Integers) -> None:
    """Fill supports [slot, chain, finger] so that no cell goes unprobed for long.

    As many chains as fit side by side form a group. For a short run of slots a group steps
    through one permutation of the cells, and in each slot deals its share out at random.
    """
    slots, chains, fingers = supports.shape
    for leader in range(0, chains, cells // fingers):
        used = fingers * min(cells // fingers, chains - leader)
        run = 1 if used == cells else -(-cells // min(used, cells - used))
        share = np.empty(used, np.int64)
        for row in range(slots):
            slot = first_slot + row
            order = np.arange(cells)
            _shuffle(order, cells, _stream(key, _SUPPORT, slot // run, leader))
            for place in range(used):
                share[place] = order[(slot % run * used + place) % cells]
            _shuffle(share, used, _stream(key, _DEAL, slot, leader))
            for place in range(used):
                supports[row, leader + place // fingers, place % fingers] = share[place]


@kernel
def add_in_phase(steering: Real, supports: Integers, beams: Complex) -> None:
    """Fill beams [slot, chain, element] with their fingers' sum, of steering [2, cell, element]."""
    slots, chains, elements = beams.shape
    total = np.empty((2, elements))
    for slot in range(slots):
        for chain in range(chains):
            total[:] = 0.0
            for finger in range(supports.shape[2]):
                cell = supports[slot, chain, finger]
                for element in range(elements):
                    total[0, element] += steering[0, cell, element]
                    total[1, element] += steering[1, cell, element]
            for element in range(elements):
                beams[slot, chain, element] = complex(total[0, element], total[1, element])


@kernel
def normalise(beams: Complex) -> None:
    """Scale each row of beams [slot, chain, element] to unit norm, or to zero if it is empty."""
    slots, chains, elements = beams.shape
    for slot in range(slots):
        for chain in range(chains):
            row = beams[slot, chain]
            power = 0.0
            for weight in row:
                power += weight.real * weight.real + weight.imag * weight.imag
            scale = 1.0 / np.sqrt(power) if power > 1e-18 else 0.0
            for element in range(elements):
                row[element] = complex(row[element].real * scale, row[element].imag * scale)


@kernel
def _combine(rows: Real, factors: Real, total: Real) -> None:
    """total [2, column] = the sum of rows [2, row, column], each times its factor [2, row]."""
    for column in range(total.shape[1]):
        total[0, column] = total[1, column] = 0.0
    for row in range(rows.shape[1]):
        real, imaginary = factors[0, row], factors[1, row]
        for column in range(total.shape[1]):
            total[0, column] += real * rows[0, row, column] - imaginary * rows[1, row, column]
            total[1, column] += real * rows[1, row, column] + imaginary * rows[0, row, column]


@kernel
def _keep_phase(values: Real, magnitudes: Real) -> None:
    """Move values [2, item] to the unit circle and note their magnitudes."""
    for item in range(values.shape[1]):
        real, imaginary = values[0, item] + 1e-100, values[1, item]  # zero becomes 1
        magnitudes[item] = np.sqrt(real * real + imaginary * imaginary)
        values[0, item], values[1, item] = real / magnitudes[item], imaginary / magnitudes[item]


@kernel
def _quantise(values: Real, levels: Real) -> None:
    """Move values [2, item] to the nearest of levels [2, 2^bits], by bisection."""
    count = levels.shape[1]
    for item in range(values.shape[1]):
        best, best_match, step = 0, values[0, item], count // 2
        while step:
            for level in ((best + step) & (count - 1), (best - step) & (count - 1)):
                match = values[0, item] * levels[0, level] + values[1, item] * levels[1, level]
                if match > best_match:
                    best, best_match = level, match
            step //= 2
        values[0, item], values[1, item] = levels[0, best], levels[1, best]


@kernel
def _project(toward: Real, back: Real, wanted: Real, fingers: Real, levels: Real) -> Real:
    """Alternate between unit modulus on the elements and wanted magnitudes on the fingers.

    `toward` [2, finger, element] holds steering vectors and `back` their conjugate transpose.
    A finger that comes out weak is driven harder in the next round.
    """
    count, elements = toward.shape[1:]
    beam, magnitudes = np.empty((2, elements)), np.empty(max(elements, count))
    drive = wanted.copy()
    for remaining in range(ROUNDS, -1, -1):
        for finger in range(count):
            fingers[0, finger] *= drive[finger]
            fingers[1, finger] *= drive[finger]
        _combine(toward, fingers, beam)
        _keep_phase(beam, magnitudes)
        if levels.shape[1] and remaining < QUANTISED_ROUNDS:
            _quantise(beam, levels)
        if remaining:
            _combine(back, beam, fingers)
            _keep_phase(fingers, magnitudes)
            _even_out(drive, wanted, magnitudes)
    return beam


@kernel
def _even_out(drive: Real, wanted: Real, found: Real) -> None:
    found_sum = wanted_sum = 0.0
    for finger in range(len(drive)):
        found_sum += found[finger]
        wanted_sum += wanted[finger]
    for finger in range(len(drive)):
        shortfall = wanted[finger] * found_sum / (found[finger] * wanted_sum)
        drive[finger] *= np.sqrt(np.sqrt(min(max(shortfall, 0.25), 4.0)))


@kernel
def shape(
    key: np.uint64,
    first_slot: int,
    steering: Real,
    supports: Integers,
    wanted: Real,
    levels: Real,
    beams: Complex,
) -> None:
    """Fill beams [slot, chain, element] with weights of unit modulus.

    Their fingers lie at supports [slot, chain, finger] of steering [2, cell, element], start
    from random phases and have magnitudes in proportion to wanted [finger]. `levels` [2, level]
    are the phases that the hardware has; none means all.
    """
    slots, chains, count = supports.shape
    elements = steering.shape[2]
    toward, back = np.empty((2, count, elements)), np.empty((2, elements, count))
    fingers = np.empty((2, count))
    for slot in range(slots):
        for chain in range(chains):
            stream = _stream(key, _PHASE, first_slot + slot, chain)
            for finger in range(count):
                turns = np.float64(_hash(stream, finger) >> np.uint64(11)) / 9007199254740992.0
                fingers[0, finger], fingers[1, finger] = _phasor(turns)
                cell = supports[slot, chain, finger]
                for element in range(elements):
                    real, imaginary = steering[0, cell, element], steering[1, cell, element]
                    toward[0, finger, element], toward[1, finger, element] = real, imaginary
                    back[0, element, finger], back[1, element, finger] = real, -imaginary
            beam = _project(toward, back, wanted, fingers, levels)
            for element in range(elements):
                beams[slot, chain, element] = complex(beam[0, element], beam[1, element])
