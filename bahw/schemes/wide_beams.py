"""Wide beams: for one section of the angles, and for all of them."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from bahw.antenna.directions import to_angles
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.beams.codebook import shape_beam
from bahw.estimation.candidates import candidates
from bahw.schemes.pointing import beams_of, sectors

_SHAPING_TRIES = 24
_FLATTENING_ROUNDS = 60
_POINTS = 64  # at which a section is judged


def one_antenna(beamformer: Beamformer) -> Complex:
    """Weights [chain, element] that give each chain an antenna near the middle.

    No error of the elements ripples it, but amplifiers limited per element make it weak.
    """
    chains, elements = beamformer.reach.shape
    return beamformer.realise(np.eye(chains, elements, (elements - chains) // 2, dtype=complex))


@lru_cache(maxsize=16)
def quasi_omni(beamformer: Beamformer) -> Complex:
    """The weights [chain, element] with the most gain that nine tenths of the directions get.

    A table's rows compete, or else `one_antenna` and flattened chirps across the aperture.
    """
    if (table := beamformer.table) is not None:
        designs = table.weights[:, None] * beamformer.reach
        view = beamformer.array.steering(table.azimuth_deg, table.elevation_deg)
    else:
        view = candidates(beamformer.array).responses
        flat = beamformer.realise(_flattened_chirps(view)[:, None])
        designs = np.array([one_antenna(beamformer), *flat])
    gains = np.abs(beams_of(beamformer, designs) @ view.conj().T) ** 2
    return np.asarray(designs[np.quantile(gains.mean(axis=1), 0.1, axis=1).argmax()])


def _flattened_chirps(view: Complex) -> Complex:
    """Phases [design, element] with an even gain over responses [direction, element].

    Gerchberg and Saxton's method: keep only the phases, in the pattern and the weights in turn.
    """
    view, elements = view.astype(np.complex64), view.shape[1]
    rates = np.linspace(0.5, 1.5, 16 if elements <= 256 else 2)
    weights = np.exp(1j * np.pi * np.outer(rates, np.arange(elements) ** 2) / elements).astype(
        view.dtype
    )
    for _ in range(_FLATTENING_ROUNDS):
        weights = np.sign(np.sign(weights @ view.conj().T) @ view)
    return np.asarray(weights, complex)


@lru_cache(maxsize=16)
def has_wide_beam(beamformer: Beamformer) -> bool:
    """Whether `quasi_omni` is within 10 dB of its peak in nine tenths of a table's sectors."""
    if beamformer.table is None:
        return True
    gains = beamformer.array.gain(quasi_omni(beamformer)[0], *to_angles(sectors(beamformer)))
    return bool(np.quantile(gains, 0.1) >= 0.1 * gains.max())


def line_of(beamformer: Beamformer) -> LinearArray:
    assert isinstance(beamformer.array, LinearArray)
    return beamformer.array


@lru_cache(maxsize=256)
def wide_beam(beamformer: Beamformer, width: float) -> Complex:
    """Weights [element] for a section `width` wide in sin theta, about broadside.

    Several designs compete, and the one that is best on this hardware wins.
    """
    return max(_designs(beamformer, width), key=lambda beam: _margin(beamformer, beam, width))


def _designs(beamformer: Beamformer, width: float) -> Iterator[Complex]:
    array = line_of(beamformer)
    offset = np.arange(array.elements) - (array.elements - 1) / 2
    for stretch in np.linspace(0, 1.5, 31):
        turns = stretch * array.spacing * width
        yield np.exp(1j * np.pi * turns * offset**2 / array.elements)
        yield np.sinc(turns * offset).astype(complex)
    if array.elements > 1:
        section = (np.abs(array.grid_sines(4)) <= width / 2).astype(float)
        for seed in range(_SHAPING_TRIES):
            yield shape_beam(Beamformer(array), section, seed)[0]


def _margin(beamformer: Beamformer, beam: Complex, width: float) -> float:
    """By how much the beam's amplitude beats its two neighbours', in its weaker half."""
    sines = width * ((np.arange(3 * _POINTS) + 0.5) / _POINTS - 1.5)
    applied = beams_of(beamformer, beamformer.realise(beam[None]))[0]
    below, inside, above = np.abs(line_of(beamformer).response(sines).conj() @ applied).reshape(
        3, -1
    )
    margins = np.sort(inside - np.maximum(below, above))
    return float(margins[: _POINTS // 2].mean())
