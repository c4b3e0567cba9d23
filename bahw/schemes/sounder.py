"""The two radios through which a scheme measures, and what it is charged for that."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.errors import InputError
from bahw.phy.frame import Frame
from bahw.seeds import generator


class Readings(NamedTuple):
    """Symbols [pair, BS stream, UE stream, tone, symbol] with a noise power of 1, and how long
    the radios took over all of them."""

    symbols: Complex
    seconds: float


class Sounder(ABC):
    """Takes readings, each through one BS pattern and one UE pattern, and charges for them.

    `bs` and `ue` are the two ends' `Beamformer`s, `frame` is the OFDM numerology, and `rng` gives
    seeded random numbers. The charges so far are `slots_used` (one for each reading),
    `turn_rounds` and `seconds`. A turn-round is the UE telling the BS what to send next. Every
    call but the first pays for one, unless it is `planned`: its BS weights depend on nothing heard.
    """

    most_burst_pairs = 0
    """The longest burst that `measure_burst` can take. 0 means that the radios make none."""

    def __init__(
        self,
        bs: Beamformer,
        ue: Beamformer,
        frame: Frame,
        *,
        seed: int = 0,
        turn_round_s: float = 0.0,
    ) -> None:
        self.bs, self.ue, self.frame = bs, ue, frame
        self.slots_used = self.turn_rounds = 0
        self.seconds = 0.0
        self._seed, self._turn_round_s = seed, turn_round_s
        self._most_slots = math.inf

    @cached_property
    def rng(self) -> np.random.Generator:
        return generator(self._seed, "scheme")

    def measure(
        self, bs_weights: ArrayLike, ue_weights: ArrayLike, *, planned: bool = False
    ) -> Complex:
        """Take one reading. Returns symbols [BS chain, UE chain, tone, symbol], noise power 1.

        The weights are [chain, element], or [element] for every chain alike. Each radio applies
        the nearest that it can, which its `realise` tells.
        """
        bs = _applied("BS", self.bs, bs_weights, train=False)
        ue = _applied("UE", self.ue, ue_weights, train=False)
        return np.asarray(self._train(bs, ue, planned=planned)[0])

    def measure_train(
        self, bs_weights: ArrayLike, ue_weights: ArrayLike, *, planned: bool = False
    ) -> Complex:
        """Take readings back to back, each with its own phase. Returns [pair, ...] as `measure`.

        The weights are [pair, chain, element], or [pair, element] for every chain alike. An end
        that is given one pattern, as [1, ...] or [element], holds it throughout.
        """
        return self._train(*self._pairs(bs_weights, ue_weights), planned=planned)

    def measure_burst(
        self, bs_weights: ArrayLike, ue_weights: ArrayLike, *, planned: bool = False
    ) -> Complex:
        """Take one symbol through each pair, all with one phase. Returns [pair, ...] as `measure`.

        The weights are as for `measure_train`, for up to `most_burst_pairs` pairs. It is charged
        the slots that so many symbols take. The tones are 1 dB weaker than a beacon's.
        """
        bs, ue = self._pairs(bs_weights, ue_weights)
        if len(bs) > self.most_burst_pairs:
            raise InputError(
                f"these radios make bursts of at most {self.most_burst_pairs} pairs, and not "
                f"{len(bs)}; bursts need frame.burst_pairs and a timed sweep at both ends"
            )
        self._admit(math.ceil(len(bs) / self.frame.beacon_symbols), planned)
        return self._charged(self._read_burst(bs, ue))

    def _read_burst(self, bs_weights: Complex, ue_weights: Complex) -> Readings:
        """As `_read`, for a sounder that sets `most_burst_pairs`."""
        raise NotImplementedError

    @abstractmethod
    def _read(self, bs_weights: Complex, ue_weights: Complex) -> Readings:
        """One reading through each of one or more pairs of weights [pair, chain, element].

        They have been through `realise`. The BS sends the beacon, with a comb for each stream.
        """

    def _train(self, bs_weights: Complex, ue_weights: Complex, *, planned: bool) -> Complex:
        """`measure_train` for this package's schemes, whose weights have been realised."""
        self._admit(len(bs_weights), planned)
        return self._charged(self._read(bs_weights, ue_weights))

    def _pairs(self, bs_weights: ArrayLike, ue_weights: ArrayLike) -> tuple[Complex, Complex]:
        """The weights [pair, chain, element] that the two ends really apply."""
        bs = _applied("BS", self.bs, bs_weights, train=True)
        ue = _applied("UE", self.ue, ue_weights, train=True)
        if len(bs) == len(ue):
            return bs, ue
        if 1 not in (len(bs), len(ue)):
            raise InputError(
                f"there are {len(bs)} BS patterns and {len(ue)} UE patterns; give both ends the "
                "same number, or one of them a single pattern"
            )
        return np.repeat(bs, len(ue), axis=0), np.repeat(ue, len(bs), axis=0)

    def _admit(self, slots: int, planned: bool) -> None:
        """Charge for so many slots, and for the turn-round before them."""
        if self.slots_used + slots > self._most_slots:
            raise InputError(
                f"it measures more than the {self._most_slots} slots that it was given; "
                "make it stop at its `slots` argument"
            )
        if self.slots_used and not planned:
            self.turn_rounds += 1
            self.seconds += self._turn_round_s
        self.slots_used += slots

    def _charged(self, readings: Readings) -> Complex:
        self.seconds += readings.seconds
        return readings.symbols


class Allowance(Sounder):
    """What a scheme is handed for one search: at most `slots` readings of another sounder.

    Its charges start at nothing, and none of its attributes leads to that sounder, its radios
    or its channel.
    """

    def __init__(self, source: Sounder, slots: int, seed: int, turn_round_s: float) -> None:
        super().__init__(source.bs, source.ue, source.frame, seed=seed, turn_round_s=turn_round_s)
        self._most_slots, self.most_burst_pairs = slots, source.most_burst_pairs
        self._take: Callable[..., Readings] = lambda hook, *arguments: getattr(source, hook)(
            *arguments
        )

    def _read(self, bs_weights: Complex, ue_weights: Complex) -> Readings:
        return self._take("_read", bs_weights, ue_weights)

    def _read_burst(self, bs_weights: Complex, ue_weights: Complex) -> Readings:
        return self._take("_read_burst", bs_weights, ue_weights)


def _applied(end: str, beamformer: Beamformer, weights: ArrayLike, *, train: bool) -> Complex:
    """[pair, chain, element], with one pair unless it is a `train`."""
    shape = beamformer.reach.shape
    try:
        given = np.asarray(weights, complex)
        if not train or given.ndim < 2:
            given = given[None]
        wanted = np.broadcast_to(given[:, None] if given.ndim == 2 else given, (len(given), *shape))
    except (TypeError, ValueError):
        wanted = np.empty(0, complex)
    if not len(wanted):
        axes = "[pair, chain, element], each pair" if train else "[chain, element] ="
        raise InputError(f"the {end} weights do not fit its array; give numbers {axes} {shape}")
    if not np.isfinite(given).all():
        raise InputError(f"the {end} weights hold NaN or infinity; give finite weights")
    return beamformer.realise(wanted)
