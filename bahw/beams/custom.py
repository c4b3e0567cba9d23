"""A lab's own codebook, from a class, an array or a file."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Protocol, TypeAlias, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.beams.codebook import Codebook, CodebookKind
from bahw.beams.contrast import warn_of_alike_beams, warn_of_many_fingers
from bahw.errors import InputError
from bahw.files.binary import choose_array, file_stamp, read_arrays
from bahw.files.weights import read_weights
from bahw.plugins import is_reference, load_class
from bahw.seeds import generator

BUILT_IN: tuple[str, ...] = get_args(CodebookKind)
SELDOM_USED = (
    "the UE's codebook counts only where its estimator proposes no patterns; "
    "set ue.adaptive to false to use it in every slot"
)

_FILE = re.compile(r"[/\\]|\.(csv|tsv|txt|npy|npz|mat|gz)(:[\w.]+)?$", re.IGNORECASE)


class CustomCodebook(ABC):
    """The patterns of one end, slot by slot. Subclass it to probe in a way of your own.

    `beamformer` is the radio's, and `fingers` and `seed` are the scenario's.

    >>> import bahw
    >>> class RandomPhases(bahw.CustomCodebook):
    ...     def weights(self, slot):
    ...         shape = self.beamformer.chains, self.beamformer.array.elements
    ...         return np.exp(2j * np.pi * self.rng(slot).random(shape))
    >>> RandomPhases(bahw.Beamformer(bahw.LinearArray(8)), fingers=2, seed=1).weights(0).shape
    (1, 8)
    """

    def __init__(self, beamformer: Beamformer, fingers: int, seed: int) -> None:
        self.beamformer = beamformer
        self.fingers = fingers
        self.seed = seed

    @abstractmethod
    def weights(self, slot: int) -> ArrayLike:
        """[chain, element], or [element] for every chain alike, on any scale.

        The radio applies the nearest that it can. A slot may be asked for twice, or skipped.
        """

    def rng(self, slot: int) -> np.random.Generator:
        """Random numbers that depend on the seed and the slot alone."""
        return generator(self.seed, "custom codebook", slot)


class Patterns(Protocol):
    """Any codebook, as the daemons and simulations use it."""

    def weights(self, slot: int) -> Complex:
        """[chain, element]"""

    def block(self, first_slot: int, slots: int) -> Complex:
        """[slot, chain, element]"""


CodebookSource: TypeAlias = str | os.PathLike[str] | type[CustomCodebook] | Complex


def names_a_file(source: str) -> bool:
    return bool(_FILE.search(source))


def names_a_class(source: str) -> bool:
    return is_reference(source) and not names_a_file(source)


def is_built_in(source: CodebookSource) -> bool:
    return isinstance(source, str) and source in BUILT_IN


def open_codebook(
    source: CodebookSource, beamformer: Beamformer, fingers: int, seed: int
) -> Patterns:
    """From a built-in kind, a class or `module:Class`, or weights as an array or in a file."""
    if isinstance(source, str) and not names_a_file(source):
        if not names_a_class(source):
            if source != "sweep" and beamformer.table is None:
                warn_of_many_fingers(beamformer.array, fingers)
            return Codebook(cast(CodebookKind, source), beamformer, fingers, seed)
        source = codebook_class(source)
    if isinstance(source, type):
        own = codebook_class(source)(beamformer, fingers, seed)
        return _Applied(source.__name__, beamformer, own.weights)
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        return _from_file(path, file_stamp(path), beamformer)
    return _in_turn("given as an array", beamformer, source)


def for_bursts(codebook: Patterns) -> Patterns:
    """The patterns of an end's bursts, with a slot for each pair.

    Readings that share a phase are linear in the channel, and tell most if every pattern hears
    every direction. So random phases replace `constant-modulus`, where the weights are free.
    """
    if not isinstance(codebook, Codebook) or codebook.kind != "constant-modulus":
        return codebook
    if codebook.beamformer.table is not None:
        return codebook
    return _RandomPhases(codebook.beamformer, codebook.seed)


def codebook_class(source: str | type) -> type[CustomCodebook]:
    return load_class("codebook", source, CustomCodebook)  # type: ignore[type-abstract]


class _Applied:
    """A lab's weights, checked and put on the hardware's steps."""

    def __init__(
        self, name: str, beamformer: Beamformer, wanted: Callable[[int], ArrayLike]
    ) -> None:
        self._name, self._beamformer, self._wanted = name, beamformer, wanted

    def weights(self, slot: int) -> Complex:
        given, shape = self._wanted(slot), self._beamformer.reach.shape
        try:
            weights = np.broadcast_to(np.asarray(given, complex), shape)
        except (TypeError, ValueError):
            raise InputError(
                f"the weights of the codebook {self._name} do not fit the radio in slot {slot}; "
                f"give numbers [chain, element] = {shape}"
            ) from None
        if not (np.isfinite(weights).all() and weights.any()):
            raise InputError(
                f"the codebook {self._name} gives NaN, infinity or only zeros in slot {slot}; "
                "give finite weights"
            )
        return self._beamformer.realise(weights)

    def block(self, first_slot: int, slots: int) -> Complex:
        return np.array([self.weights(first_slot + slot) for slot in range(slots)])


class _RandomPhases:
    def __init__(self, beamformer: Beamformer, seed: int) -> None:
        self._beamformer, self._seed = beamformer, seed

    def weights(self, slot: int) -> Complex:
        return np.asarray(self.block(slot, 1)[0])

    def block(self, first_slot: int, slots: int) -> Complex:
        shape, rng = self._beamformer.reach.shape, generator(self._seed, "burst")
        cast(np.random.PCG64, rng.bit_generator).advance(first_slot * shape[0] * shape[1])
        return self._beamformer.realise(np.exp(2j * np.pi * rng.random((slots, *shape))))


def _in_turn(name: str, beamformer: Beamformer, given: ArrayLike) -> _Applied:
    """Each slot takes the next beam for each chain, and after the last comes the first."""
    elements, at_once = beamformer.array.elements, beams_at_once(beamformer)
    try:
        beams = np.asarray(given, complex)
    except (TypeError, ValueError):
        beams = np.empty(0, complex)
    if not beams.size or beams.shape[1:] not in ((elements,), (at_once, elements)):
        raise InputError(
            f"the codebook {name} has shape {beams.shape}; give [beam, {elements}] or "
            f"[slot, {at_once}, {elements}] for this radio"
        )
    beams = beams.reshape(-1, elements)
    if not (sound := np.isfinite(beams).all(axis=1) & beams.any(axis=1)).all():
        raise InputError(
            f"beam {sound.argmin()} of the codebook {name} holds NaN, infinity or only zeros; "
            "give finite weights"
        )
    turns = np.arange(at_once)
    return _Applied(name, beamformer, lambda slot: beams[(slot * at_once + turns) % len(beams)])


@lru_cache(maxsize=8)
def _from_file(path: str, stamp: object, beamformer: Beamformer) -> _Applied:
    """Every trial opens its codebook, so a file is read again only once its `stamp` changes."""
    beams = _read(path)
    codebook = _in_turn(path, beamformer, beams)
    warn_of_alike_beams(beamformer.array, beams.reshape(-1, beams.shape[-1]), path)
    return codebook


def _read(path: str) -> Complex:
    arrays = read_arrays(path) or {}
    name = choose_array(arrays, ("weights", "codebook"))
    if name is None or arrays[name].ndim != 3:
        return read_weights(path).values
    if not np.iscomplexobj(arrays[name]):
        raise InputError(
            f"{path} holds real numbers [slot, chain, element], which could be phases or "
            "weights; save complex weights"
        )
    return arrays[name]
