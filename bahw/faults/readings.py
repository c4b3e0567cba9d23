"""Readings as the checks use them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Complex, Integers, Mask, Real
from bahw.faults.fit import Fit, PowerFit, gains

Directions: TypeAlias = tuple[tuple[float, float], tuple[float, float]]
"""The azimuth and the elevation at the BS, and at the UE."""

ENDS = ("BS", "UE")
_STEP_DB = 6.0


class Reading(NamedTuple):
    """Patterns [m, M] and [n, N] as streams, and the symbols [m, n, F', S] heard through them.

    If a packet came since the reading before, `packet` is where the two ends pointed for it.
    """

    bs_weights: Complex
    ue_weights: Complex
    symbols: Complex
    noise_power: float
    time_s: float
    packet: Directions | None = None


@dataclass(frozen=True)
class Rows:
    """Readings in the order heard, with one row for each pair of a BS stream and a UE stream.

    A pair of patterns that is measured again has no second row at the same level, since that
    would only repeat its errors. With a `shade` [reading], the UE's table has a second set of
    cells, for paths of which that share gets through.
    """

    arrays: tuple[Array, Array]
    readings: Sequence[Reading]
    shade: Real | None = None

    @cached_property
    def weights(self) -> tuple[Complex, Complex]:
        """[reading, stream, element] at each end."""
        bs, ue = (np.array([reading[end] for reading in self.readings]) for end in (0, 1))
        return bs, ue

    @cached_property
    def turns(self) -> Integers:
        """Each reading's place among the `commands`."""
        return np.asarray(np.cumsum([1 + bool(each.packet) for each in self.readings]) - 1)

    @cached_property
    def commands(self) -> tuple[Complex, Complex]:
        """`weights`, with the beams of packets in between: [command, stream, element]."""
        after = [at for at, each in enumerate(self.readings) if each.packet]
        angles = np.reshape([each.packet for each in self.readings if each.packet], (-1, 2, 2))
        bs, ue = (
            np.insert(weights, after, array.pencil(*angles[:, end].T)[:, None], axis=0)
            if after
            else weights
            for end, (array, weights) in enumerate(zip(self.arrays, self.weights, strict=True))
        )
        return bs, ue

    @cached_property
    def index(self) -> Integers:
        """Each row's reading, BS stream and UE stream: [3, row]."""
        bs, ue = map(_without_phase, self.weights)
        steps = 10 * np.log10(self._powers) // _STEP_DB
        first: dict[tuple[bytes, bytes, float], tuple[int, ...]] = {}
        for place, step in np.ndenumerate(steps):
            first.setdefault((bs[place[:2]].tobytes(), ue[place[::2]].tobytes(), step), place)
        return np.array(list(first.values())).T

    @cached_property
    def repeats_db(self) -> list[Real]:
        """The levels of each pair of patterns that was read more than once."""
        bs, ue = (_without_phase(each[:, 0]) for each in self.weights)
        through: dict[tuple[bytes, bytes], list[int]] = {}
        for reading in range(len(bs)):
            through.setdefault((bs[reading].tobytes(), ue[reading].tobytes()), []).append(reading)
        levels_db = 10 * np.log10(self._powers[:, 0, 0])
        return [levels_db[each] for each in through.values() if len(each) > 1]

    @cached_property
    def stream_pairs(self) -> list[Mask]:
        """The rows of each pair of a BS stream and a UE stream."""
        pairs = self.index[1] * self.weights[1].shape[1] + self.index[2]
        return [pairs == pair for pair in np.unique(pairs)]

    @cached_property
    def tones(self) -> Complex:
        """The mean of each row's symbols: [row, tone]."""
        return np.asarray(self._tones[tuple(self.index)])

    @cached_property
    def noise(self) -> Real:
        """The noise power in `tones`: [row]."""
        noise = [reading.noise_power / reading.symbols.shape[-1] for reading in self.readings]
        return np.asarray(np.take(noise, self.index[0]))

    @cached_property
    def powers(self) -> Real:
        """The power of `tones`, with whatever else the symbols hold beyond their noise: [row]."""
        return np.asarray(self._powers[tuple(self.index)])

    @cached_property
    def _tones(self) -> Complex:
        return np.array([reading.symbols.mean(axis=-1) for reading in self.readings], complex)

    @cached_property
    def _powers(self) -> Real:
        steady = np.mean(np.abs(self._tones) ** 2, axis=-1)
        beyond = [
            np.mean(np.abs(reading.symbols) ** 2, axis=(2, 3)) - 2 * reading.noise_power
            for reading in self.readings
        ]
        return np.asarray(np.maximum(steady, beyond) + 1e-300)

    @cached_property
    def fitter(self) -> PowerFit:
        return PowerFit(self.powers, self.index[0])

    @cached_property
    def tables(self) -> tuple[Real, Real]:
        """The gains [row, cell] at each end of a sound bench."""
        return self.table(0), self.table(1)

    @cached_property
    def sound(self) -> Fit:
        """The account to beat: nothing is wrong."""
        return self.fitter.fit(*self.tables)

    def patterns(self, end: int, lag: int = 0) -> Complex:
        """The weights [row, element] of that end, as they were `lag` commands before."""
        turns = np.clip(self.turns[self.index[0]] - lag, 0, self.turns[-1])
        return np.asarray(self.commands[end][turns, self.index[1 + end]])

    def table(self, end: int, lag: int = 0) -> Real:
        table = gains(self.arrays[end], self.patterns(end, lag))
        if self.shade is None or not end:
            return table
        return np.hstack([table, table * self.shade[self.index[0], None]], dtype=np.float32)

    def with_table(self, end: int, table: Real) -> tuple[Real, Real]:
        """`tables`, with another one at that end."""
        return (self.tables[0], table) if end else (table, self.tables[1])


def _without_phase(weights: Complex) -> Complex:
    """Patterns [..., element] that differ only in a common phase come out the same."""
    return np.asarray(
        np.round(weights[..., 1:] * weights[..., :-1].conj() * weights.shape[-1], 1) + 0
    )
