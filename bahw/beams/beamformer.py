"""What lies between a radio's digital chains and its antennas, in one direction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bahw.antenna.array import Array
from bahw.arrays import Complex, Mask, Real
from bahw.beams.table import BeamTable, check_width
from bahw.errors import InputError

Wiring: TypeAlias = Literal["full", "subarrays"]
PowerLimit: TypeAlias = Literal["total", "per-element"]


@dataclass(frozen=True)
class Beamformer:
    """An array, its chains and the limits on their weights.

    With `full` wiring every chain reaches every element. With `subarrays`, chain c reaches
    the c-th of equal blocks of neighbours, and `mixer` joins the chains into streams that
    each span the whole aperture. `phase_bits` is None for continuous phases. With a
    `table`, each chain can apply only its rows, exactly as they are stored.

    >>> from bahw import PlanarArray
    >>> Beamformer(PlanarArray(8, 4), chains=2, phase_bits=6).pencil(20, -10).shape
    (2, 32)
    """

    array: Array
    chains: int = 1
    wiring: Wiring = "full"
    phase_bits: int | None = None
    power_limit: PowerLimit = "total"
    table: BeamTable | None = None

    def __post_init__(self) -> None:
        if self.table is not None:
            check_width(self.table.weights, self.array)
            if self.wiring == "subarrays" and self.chains > 1:
                raise InputError(
                    "a beam table's rows span the whole array, which subarrays cannot apply; "
                    "use full wiring or one chain"
                )
        if self.wiring == "subarrays" and self.array.elements % self.chains:
            raise InputError(
                f"{self.array.elements} elements do not split into {self.chains} equal "
                "subarrays; choose a number of chains that divides the number of elements"
            )

    @cached_property
    def reach(self) -> Mask:
        """Which elements each chain reaches: [chain, element]."""
        if self.wiring == "full":
            return np.ones((self.chains, self.array.elements), dtype=bool)
        block = self.array.elements // self.chains
        return np.repeat(np.eye(self.chains, dtype=bool), block, axis=1)

    @property
    def split(self) -> int:
        """How many chains share the power that one element receives."""
        return self.chains if self.wiring == "full" else 1

    @cached_property
    def mixer(self) -> Real:
        """The orthogonal digital stage, [stream, chain]. On subarrays, row 0 is their sum.

        Received streams are ``mixer @ iq``, transmitted chains are ``mixer.T @ streams`` and
        the streams' patterns are ``mixer @ weights``. It is real so that it commutes with
        the conjugation of a mirrored spectrum.
        """
        if self.wiring == "full":
            return np.eye(self.chains)
        index = np.arange(self.chains)
        if self.chains & (self.chains - 1) == 0:  # Hadamard: every element at full amplitude
            rows = (-1.0) ** np.bitwise_count(index[:, None] & index)
        else:
            rows = np.cos(np.pi * np.outer(index, index + 0.5) / self.chains)
        return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))

    def streams(self, chains: Complex) -> Complex:
        """Samples or weights [chain, ...] after the mixer: [stream, ...]."""
        return chains if self.wiring == "full" else self.mixer.astype(chains.real.dtype) @ chains

    def realise(self, weights: Complex) -> Complex:
        """The nearest weights [..., chain, element] that this hardware can apply.

        Rows come out with unit norm, except that a `per-element` limit backs a row off until
        its strongest element carries no more than an equal share. Zero rows stay zero.
        With a table, each chain gets the stored beam that is most like its weights.
        """
        weights = np.asarray(weights * self.reach, dtype=complex)
        if self.table is not None:
            stored = self.table.weights[self.table.nearest_rows(weights)]
            return np.asarray(stored * weights.any(axis=-1, keepdims=True))
        magnitude = np.abs(weights)
        if self.phase_bits is not None:
            step = 2 * np.pi / 2**self.phase_bits
            weights = magnitude * np.exp(1j * step * np.round(np.angle(weights) / step))
        if self.power_limit == "per-element":
            scale = magnitude.max(axis=-1, keepdims=True) * np.sqrt(self.reach[0].sum())
        else:
            scale = np.linalg.norm(weights, axis=-1, keepdims=True)
        return np.asarray(weights / np.where(scale > 0, scale, 1))

    def pencil(self, angle_deg: float, elevation_deg: float = 0.0) -> Complex:
        """Weights [chain, element] that point every chain at one azimuth and elevation."""
        if self.table is not None:
            row = self.table.row_toward(self.array, angle_deg, elevation_deg)
            return np.asarray(self.table.weights[row] * self.reach)
        return self.realise(self._aimed(angle_deg, elevation_deg))

    def pencils(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complex:
        """`pencil` of one fully wired chain for many directions: [..., element]."""
        if self.table is not None:
            return self.table.weights[
                self.table.rows_toward(self.array, azimuth_deg, elevation_deg)
            ]
        aimed = self._aimed(azimuth_deg, elevation_deg)
        return self.one_chain.realise(aimed[..., None, :])[..., 0, :]

    @cached_property
    def one_chain(self) -> "Beamformer":
        """The same hardware with one chain that reaches every element."""
        return replace(self, chains=1, wiring="full")

    def _aimed(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Complex:
        """Amplifiers limited per element give the most gain with all of them at full power."""
        weights = self.array.pencil(azimuth_deg, elevation_deg)
        if self.power_limit == "total":
            return weights
        return np.asarray(weights / np.maximum(np.abs(weights), 1e-300))

    def row(self, angle_deg: float, elevation_deg: float = 0.0) -> int | None:
        """The row of the table that `pencil` picks; None without a table."""
        if self.table is None:
            return None
        return self.table.row_toward(self.array, angle_deg, elevation_deg)

    def spread(self, waveform: Complex) -> Complex:
        """One waveform [sample] as the chains [chain, sample] that send it through `pencil`.

        Fully wired chains would add in amplitude and exceed the power budget, so one sends.
        """
        return np.outer(self.mixer[0], waveform)

    def combine(self, iq: Complex) -> Complex:
        """Chains [chain, sample] received through `pencil` as one stream, noise unchanged."""
        return np.asarray(iq.sum(axis=0) / self.chains**0.5)


def beams_at_once(beamformer: Beamformer) -> int:
    """How many full-aperture patterns can be chosen independently. Subarrays together make one."""
    return beamformer.chains if beamformer.wiring == "full" else 1
