"""The beacon slots that NNLS still remembers, reduced to what it needs of them.

Every table keeps the slot last and is padded with empty slots, so that loops over slots
vectorise. A row of zeros changes neither a least-squares problem nor a likelihood ratio.
"""

from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Real
from bahw.estimation.nnls.cells import Cells
from bahw.jit import fast_kernel

_PADDING = 8


class Tables(NamedTuple):
    bs_folded: Real  # the weights, as `patterns` folds them: [M, 2, m, T]
    ue_folded: Real  # [N, 2, n, T]
    bs_gains: Real  # toward the cells: [AoD, m, T]
    ue_gains: Real  # [AoA, n, T]
    power: Real  # q less the noise: [m, n, T]
    noise_power: Real  # [T]


class History:
    """The first `count` slots of `tables` are in use, oldest first."""

    tables: Tables

    def __init__(self, bs: Cells, ue: Cells) -> None:
        self.count = 0
        self.averaged = 1  # symbols in each power
        self._bs, self._ue = bs, ue

    def extend(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        """Append slots: patterns [T, m, M] and [T, n, N], symbols [T, m, n, F', S]."""
        first, end = self.count, self.count + len(symbols)
        if not first:
            streams, chains = symbols.shape[1:3]
            self.tables = _empty(self._bs, self._ue, streams, chains, _room(end))
        elif end > len(self.tables.noise_power):
            self._move(0, end)
        bs_folded, ue_folded, bs_gains, ue_gains, power, noise_powers = self.tables
        self._bs.store(_plain(bs_weights), bs_folded, bs_gains, first)
        self._ue.store(_plain(ue_weights), ue_folded, ue_gains, first)
        _store_power(_plain(symbols), float(noise_power), power, noise_powers, first)
        self.count, self.averaged = end, symbols.shape[3] * symbols.shape[4]

    def keep_last(self, slots: int) -> None:
        """Forget all but `slots`, which is fewer than there are."""
        self._move(self.count - slots, slots + 1)

    def _move(self, first: int, needed: int) -> None:
        """Put the slots from `first` on into new tables with room for `needed`."""
        moved, room = [], _room(needed)
        for old in self.tables:
            moved.append(np.zeros((*old.shape[:-1], room), old.dtype))
            moved[-1][..., : self.count - first] = old[..., first : self.count]
        self.tables, self.count = Tables(*moved), self.count - first


def _empty(bs: Cells, ue: Cells, streams: int, chains: int, room: int) -> Tables:
    """Single precision does for the folded weights, from which only the confidence is found."""
    return Tables(
        np.zeros((bs.mesh_steering.shape[1], 2, streams, room), np.float32),
        np.zeros((ue.mesh_steering.shape[1], 2, chains, room), np.float32),
        np.zeros((bs.count, streams, room)),
        np.zeros((ue.count, chains, room)),
        np.zeros((streams, chains, room)),
        np.zeros(room),
    )


def _room(slots: int) -> int:
    return -(-slots // _PADDING) * _PADDING


def _plain(values: Complex) -> Complex:
    """Any other kind of array, even a read-only one, would have the kernels compiled anew."""
    values = np.ascontiguousarray(values, complex)
    return values if values.flags.writeable else values.copy()


@fast_kernel
def _store_power(
    symbols: Complex, noise_power: float, power: Real, noise_powers: Real, first: int
) -> None:
    slots, streams, chains, tones, repeats = symbols.shape
    terms = symbols.reshape(slots, streams, chains, tones * repeats)
    for slot in range(slots):
        noise_powers[first + slot] = noise_power
        for stream in range(streams):
            for chain in range(chains):
                total = 0.0
                for term in range(tones * repeats):
                    symbol = terms[slot, stream, chain, term]
                    total += symbol.real * symbol.real + symbol.imag * symbol.imag
                power[stream, chain, first + slot] = total / (tones * repeats) - noise_power
