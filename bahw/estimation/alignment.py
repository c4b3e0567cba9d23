"""What an estimator is given and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from bahw.beams.table import BeamTable
from bahw.estimation.noise import with_symbol_count

LOWEST_SNR_DB = -100.0
"""The floor that keeps an `snr_db` finite when nothing is heard."""


@dataclass(frozen=True)
class PathEstimate:
    """One beam pair worth trying. The angles and `snr_db` are as in `Alignment`.

    `probability` is that of the pair being within 3 dB of the best, if the estimator can tell.
    """

    aod_deg: float
    aoa_deg: float
    snr_db: float
    aod_elevation_deg: float = 0.0
    aoa_elevation_deg: float = 0.0
    probability: float | None = None


class _LazyMap:
    """A field that takes an array, or a function that makes it when first read."""

    def __get__(self, owner: object, _: type | None = None) -> Real | None:
        if owner is None:
            return None  # the field's default
        fields = vars(owner)
        if callable(fields["power_map"]):
            fields["power_map"] = fields["power_map"]()
        return None if fields["power_map"] is None else np.asarray(fields["power_map"])

    def __set__(self, owner: object, value: Real | Callable[[], Real] | None) -> None:
        vars(owner)["power_map"] = value


@dataclass(frozen=True, eq=False, repr=False)
class Alignment:
    """The best beam pair so far.

    `aod_deg` and `aoa_deg` are azimuths; the elevations are 0 for a line. `confidence` is the
    probability that the pair is within 3 dB of the best of all directions, or of all rows where
    an end has a beam table. `power_map` is [AoA, AoD] over cells evenly spaced in sin az cos el,
    from -1; an estimator may leave it out, or pass a function that makes it. `snr_db` is the mean
    SNR of one symbol on one comb subcarrier through unit-norm pencil beams on the pair, always
    finite. `paths` are distinct beam pairs, strongest first.

    >>> Alignment(aod_deg=12.0, aoa_deg=-30.0, confidence=0.97, snr_db=8.0)
    Alignment(aod_deg=12.00, aoa_deg=-30.00, confidence=0.970, snr_db=8.0)
    """

    aod_deg: float
    aoa_deg: float
    confidence: float
    power_map: _LazyMap = _LazyMap()
    snr_db: float = 0.0
    paths: tuple[PathEstimate, ...] = ()
    aod_elevation_deg: float = 0.0
    aoa_elevation_deg: float = 0.0

    def __repr__(self) -> str:
        elevations = "".join(
            f"{name}={getattr(self, name):.2f}, "
            for name in ("aod_elevation_deg", "aoa_elevation_deg")
            if getattr(self, name)
        )
        return (
            f"Alignment(aod_deg={self.aod_deg:.2f}, aoa_deg={self.aoa_deg:.2f}, {elevations}"
            f"confidence={self.confidence:.3f}, snr_db={self.snr_db:.1f})"
        )


class Estimator(ABC):
    """Gathers beacon slots and names the best beam pair. Subclass it to try a method of your own.

    Only about the last `memory_slots` slots count, or all if it is None; the attribute may be
    changed between slots. Inputs arrive checked: finite, complex, with the same numbers of
    streams, tones and symbols in every slot, and with a positive noise power.

    Where an end can only pick stored beams, `bs_table` or `ue_table` is set after construction
    and before the first slot. The answer at that end should then be the direction of a row.

    >>> import bahw
    >>> class Broadside(bahw.Estimator):
    ...     def add(self, bs_weights, ue_weights, symbols, noise_power):
    ...         pass
    ...
    ...     def estimate(self):
    ...         return bahw.Alignment(aod_deg=0.0, aoa_deg=0.0, confidence=0.0)
    >>> bahw.Aligner(2, 2, method=Broadside).update([[1, 1]], [[1, 1]], [[[[1]]]]).aoa_deg
    0.0
    """

    takes_pilots = True
    """Whether a UE also `add`s its pilots, which are beacon slots through pencil beams."""

    depends_on_asking = False
    """Whether its answer depends on when it was asked before, as a sampler's does. A simulation
    then asks after every slot, so that no result depends on which slot counts are scored."""

    bs_table: BeamTable | None = None
    ue_table: BeamTable | None = None

    slot_symbols: int | None = None
    """S of the ordinary slots, which a caller sets if it adds both those and bursts."""

    def __init__(self, bs_array: Array, ue_array: Array, memory_slots: int | None = None) -> None:
        self.bs_array = bs_array
        self.ue_array = ue_array
        self.memory_slots = memory_slots

    @abstractmethod
    def add(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        """Take one slot: patterns [m, M] and [n, N], symbols [m, n, F', S], noise per symbol."""

    def add_many(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        """Take several slots, stacked along a first axis. Override it if a batch is cheaper."""
        for bs_slot, ue_slot, heard in zip(bs_weights, ue_weights, symbols, strict=True):
            self.add(bs_slot, ue_slot, heard, noise_power)

    def add_burst(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        """Take pairs of patterns that share one phase and one timing, stacked along a first axis.

        Override it to use that phase. Otherwise each pair is a slot of `slot_symbols` symbols.
        """
        count = self.slot_symbols or symbols.shape[-1]
        self.add_many(bs_weights, ue_weights, *with_symbol_count(symbols, noise_power, count))

    @abstractmethod
    def estimate(self) -> Alignment:
        """The best pair, given the slots so far."""

    def best_pair(self) -> tuple[float, float]:
        """The two azimuths of `estimate`, in degrees. Override it if they alone are cheaper."""
        found = self.estimate()
        return found.aod_deg, found.aoa_deg

    def propose(
        self, bs_weights: Complex, receiver: Beamformer, fingers: int, rng: np.random.Generator
    ) -> Complex | None:
        """Analog weights [n, N] for a slot in which the BS sends through `bs_weights` [m, M].

        None leaves the choice to the UE's codebook.
        """
        return None


class BatchEstimator(Estimator):
    """An estimator that takes slots in batches, and so one slot as a batch of one."""

    def add(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        self.add_many(bs_weights[None], ue_weights[None], symbols[None], noise_power)

    @abstractmethod
    def add_many(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None: ...
