"""The peaks of an NNLS map."""

import numpy as np

from bahw.arrays import Integers, Real
from bahw.jit import kernel

_MOST_PEAKS = 4


@kernel
def find_peaks(power_map: Real, bs_blocks: Integers, ue_blocks: Integers) -> Real:
    """The highest peaks, in order: [peak, 4] of AoA, AoD, power, and power with its spill."""
    rest, found = power_map.copy(), np.zeros((_MOST_PEAKS, 4))
    cells, count = np.empty(rest.size + 1, np.int64), 0
    values = rest.reshape(-1)
    for cell in range(len(values)):
        cells[count] = cell
        count += values[cell] > 0
    for peak in range(_MOST_PEAKS):
        highest = 0
        for cell in cells[:count]:
            if values[cell] > values[highest]:
                highest = cell
        aoa, aod = divmod(highest, rest.shape[1])
        power, rest[aoa, aod] = rest[aoa, aod], 0.0
        found[peak, 0], found[peak, 1], found[peak, 2] = aoa, aod, power
        found[peak, 3] = power + _take_spill(rest, ue_blocks[aoa], bs_blocks[aod])
    return found


@kernel
def _take_spill(power_map: Real, aoas: Integers, aods: Integers) -> float:
    """Empty the strongest pair of blocks [block, member]: a path between cells spills into it."""
    spill, best_aoas, best_aods = -1.0, 0, 0
    for rows in range(len(aoas)):
        for columns in range(len(aods)):
            block = 0.0
            for aoa in range(aoas.shape[1]):
                for aod in range(aods.shape[1]):
                    block += power_map[aoas[rows, aoa], aods[columns, aod]]
            if block > spill:
                spill, best_aoas, best_aods = block, rows, columns
    for aoa in range(aoas.shape[1]):
        for aod in range(aods.shape[1]):
            power_map[aoas[best_aoas, aoa], aods[best_aods, aod]] = 0.0
    return spill
