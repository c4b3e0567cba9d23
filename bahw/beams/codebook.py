"""The patterns that a BS probes with and a UE listens through, slot by slot."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeAlias, cast, get_args

import numpy as np

from bahw.antenna.array import MAX_ELEMENTS, Array
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Integers, Real
from bahw.beams import synthesis
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.beams.beamspace import beamspace
from bahw.beams.row_order import shuffled_rows
from bahw.beams.table import BeamTable
from bahw.errors import InputError, check_count

CodebookKind: TypeAlias = Literal["constant-modulus", "paper", "sweep"]

_KINDS = get_args(CodebookKind)

MAX_WEIGHTS = 2**25
MAX_SHAPING_WORK = 2**30  # weights times fingers
_BATCH_WORK = 2**13  # weights times fingers made at once: a few slots, a fraction of a frame


@dataclass(frozen=True)
class Codebook:
    """Analog weights as a function of `seed` and the slot number.

    `paper`: each chain adds `fingers` (kappa) beamspace cells in phase, drawn anew each slot.
    `constant-modulus`: every element at full amplitude, on the hardware's phase steps. Chains
    share no cell where they fit, and successive slots cover the cells evenly.
    `sweep`: pencil beams on the cells in order; `fingers` and `seed` play no part.

    Subarrays share one full-aperture pattern a slot, which is their stream 0. With a beam table,
    `sweep` steps through the rows, and the other kinds shuffle them: the table's probes if it
    has them and `fingers` is over 1, or else its pencil beams.

    A line's weights are the same to the bit on every platform.
    """

    kind: CodebookKind
    beamformer: Beamformer
    fingers: int
    seed: int

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            kinds = ", ".join(_KINDS)
            raise InputError(f"there is no codebook {self.kind!r}; choose one of {kinds}")
        check_count("fingers", self.fingers, 1, self.beamformer.array.elements)
        check_count("seed", self.seed, 0, 2**64 - 1)

    def weights(self, slot: int) -> Complex:
        """One slot's weights [chain, element], read-only: of unit norm, or a table's rows."""
        work = self.beamformer.chains * self.beamformer.array.elements * self.fingers
        size = max(1, _BATCH_WORK // work)
        return cast(Complex, _batch(self, slot - slot % size, size)[slot % size])

    def block(self, first_slot: int, slots: int) -> Complex:
        """The weights of successive slots: [slot, chain, element]."""
        beamformer, key, first_slot = self.beamformer, np.uint64(self.seed), int(first_slot)
        if beamformer.table is not None:
            return beamformer.table.weights[self._rows(beamformer.table, first_slot, slots)]
        shaped = self.kind == "constant-modulus"
        steering = _cell_steering(beamformer.array, shaped)
        supports = self._supports(first_slot, slots, steering.shape[1])
        beams = np.empty((*supports.shape[:2], beamformer.array.elements), dtype=complex)
        if shaped:
            wanted, levels = np.ones(supports.shape[2]), _phase_levels(beamformer.phase_bits)
            synthesis.shape(key, first_slot, steering, supports, wanted, levels, beams)
        else:
            synthesis.add_in_phase(steering, supports, beams)
        return _wire(beamformer, beams)

    def _rows(self, table: BeamTable, first_slot: int, slots: int) -> Integers:
        """[slot, chain]"""
        if self.kind == "sweep":
            return self._supports(first_slot, slots, len(table))[..., 0]
        array, chains = self.beamformer.array, self.beamformer.chains
        turns = first_slot * chains, slots * chains
        rows = shuffled_rows(array, table, self.fingers > 1, int(self.seed), *turns)
        return rows.reshape(slots, chains)

    def _supports(self, first_slot: int, slots: int, cells: int) -> Integers:
        """The cells that each pattern points at: [slot, pattern, finger]."""
        patterns = beams_at_once(self.beamformer)
        if self.kind == "sweep":
            order = first_slot * patterns % cells + np.arange(slots * patterns, dtype=np.int64)
            return (order % cells).reshape(slots, patterns, 1)
        supports = np.empty((slots, patterns, min(self.fingers, cells)), dtype=np.int64)
        draw = synthesis.draw_independent if self.kind == "paper" else synthesis.draw_balanced
        draw(np.uint64(self.seed), first_slot, cells, supports)
        return supports


def make_codebook(
    kind: str, *, elements: int | Array, chains: int, fingers: int, slots: int, seed: int
) -> Complex:
    """Weights [slot, chain, element], each row of unit norm.

    `elements` is an array, or the number of elements in a half-wavelength line.
    `kind` is "paper", "constant-modulus" or "sweep". Each of the `chains` (m or n) points
    `fingers` (kappa) beams at cells one beamwidth apart. The same seed gives the
    same weights, and asking for more slots leaves the earlier ones as they were.

    >>> make_codebook("paper", elements=32, chains=3, fingers=8, slots=50, seed=1).shape
    (50, 3, 32)
    """
    check_count("elements", getattr(elements, "elements", elements), 1, MAX_ELEMENTS)
    check_count("chains", chains, 1, MAX_ELEMENTS)
    array = elements if isinstance(elements, Array) else LinearArray(int(elements))
    beamformer = Beamformer(array, int(chains))
    codebook = Codebook(cast(CodebookKind, kind), beamformer, fingers, seed)
    most_weights = min(MAX_WEIGHTS, MAX_SHAPING_WORK // int(fingers))
    check_count("slots", slots, 1, most_weights // beamformer.reach.size)
    return codebook.block(0, int(slots))


def multi_finger_beams(
    pencils: Complex, fingers: int, count: int, phase_bits: int | None, seed: int
) -> Complex:
    """`count` beams of unit modulus, each with lobes on `fingers` of pencils [cell, element]."""
    supports = np.empty((count, 1, fingers), dtype=np.int64)
    synthesis.draw_balanced(np.uint64(seed), 0, len(pencils), supports)
    beams = np.empty((count, 1, pencils.shape[1]), dtype=complex)
    wanted, levels = np.ones(fingers), _phase_levels(phase_bits)
    synthesis.shape(np.uint64(seed), 0, _parts(pencils), supports, wanted, levels, beams)
    return beams[:, 0]


def aim_fingers(pencils: Complex, powers: Real, phase_bits: int | None, seed: int) -> Complex:
    """Unit-modulus weights [beam, element] with fingers along `pencils` [beam, finger, element].

    The fingers' gains follow `powers` [finger].
    """
    count, fingers, elements = pencils.shape
    steering = _parts(pencils.reshape(-1, elements).astype(complex))
    supports = np.arange(count * fingers).reshape(1, count, fingers)
    beams = np.empty((1, count, elements), dtype=complex)
    wanted, levels = np.sqrt(powers / powers.max()), _phase_levels(phase_bits)
    synthesis.shape(np.uint64(seed), 0, steering, supports, wanted, levels, beams)
    return cast(Complex, beams[0])


def shape_beam(
    beamformer: Beamformer, wanted_power: Real, seed: int | np.random.Generator
) -> Complex:
    """Constant-modulus weights [chain, element] for a line, whose patterns follow a profile.

    `wanted_power` is [chain, cell], or [cell] for every chain alike, on any scale; cell k of K
    lies at sin theta = 2 k / K - 1. Subarrays get the sum of the profiles as their stream 0.
    The time taken grows with the number of cells that are not zero.
    """
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    array, patterns = beamformer.array, beams_at_once(beamformer)
    if not isinstance(array, LinearArray):
        raise InputError("a profile over sin theta needs a line; give a LinearArray")
    profiles = np.atleast_2d(wanted_power)
    if patterns == 1:
        profiles = profiles.sum(axis=0, keepdims=True)
    profiles = np.broadcast_to(profiles, (patterns, profiles.shape[1]))
    if not (profiles.min() >= 0 and np.isfinite(profiles).all() and profiles.any(axis=1).all()):
        raise InputError("a wanted profile must be finite, not negative and not all zero")
    steering = _steering(array.elements, array.spacing, profiles.shape[1])
    levels = _phase_levels(beamformer.phase_bits)
    beams = np.empty((patterns, 1, 1, array.elements), dtype=complex)
    for index, profile in enumerate(profiles):
        cells = np.flatnonzero(profile)
        wanted = np.sqrt(profile[cells] / profile.max(), dtype=float)
        support = cells.reshape(1, 1, -1)
        synthesis.shape(np.uint64(seed), index, steering, support, wanted, levels, beams[index])
    return cast(Complex, _wire(beamformer, beams.reshape(1, patterns, -1))[0])


def _wire(beamformer: Beamformer, beams: Complex) -> Complex:
    """Full-aperture beams [slot, pattern, element] as unit-norm weights of the chains."""
    if beamformer.wiring == "subarrays":
        beams = np.ascontiguousarray(np.where(beamformer.reach, beams, 0))
    synthesis.normalise(beams)
    return beams


@lru_cache(maxsize=64)
def _batch(codebook: Codebook, first_slot: int, slots: int) -> Complex:
    weights = codebook.block(first_slot, slots)
    weights.flags.writeable = False
    return weights


@lru_cache(maxsize=8)
def _cell_steering(array: Array, shaped: bool) -> Real:
    """The responses toward the cells that fingers point at: [2, cell, element]."""
    if not isinstance(array, LinearArray):
        return _parts(beamspace(array).pencils)
    elements, span = array.elements, array.spacing
    if shaped:  # the fingers span one period of the pattern, or just from endfire to endfire
        span = min(span * elements / (elements - 2), 0.5) if elements > 2 else 0.5
    return _steering(elements, span, elements)


def _parts(values: Complex) -> Real:
    return np.stack([values.real, values.imag])


@lru_cache(maxsize=8)
def _steering(elements: int, spacing: float, cells: int) -> Real:
    """a(theta) at sin theta = 2 k / cells - 1: [2, cell, element]."""
    steps = np.outer(2 * np.arange(cells) - cells, np.arange(elements))
    return synthesis.phasors(steps * spacing / cells)


@lru_cache(maxsize=8)
def _phase_levels(bits: int | None) -> Real:
    """The phases a shifter offers, [2, level]; none if they are continuous."""
    count = 0 if bits is None else 2**bits
    turns = np.arange(count) / max(count, 1)
    return synthesis.phasors(turns[None]).reshape(2, count)
