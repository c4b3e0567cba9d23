"""Flaws of the antennas: element errors, dead or turned elements, coupling and leakage."""

from typing import Self

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Complex, Real
from bahw.config.impairments import ImpairmentSettings
from bahw.errors import InputError
from bahw.radio.interface import Direction
from bahw.seeds import generator


class FlawedArray:
    """One node's array in one direction.

    A plane wave b reaches the weights as diag(g) C b, where C is the coupling and g holds the
    elements' gains and phases.
    """

    def __init__(self, responses: Complex | Real, coupling: Complex | None = None) -> None:
        self._responses, self._coupling = responses, coupling

    @classmethod
    def drawn(
        cls,
        flaws: ImpairmentSettings,
        array: Array,
        seed: int,
        name: str,
        direction: Direction,
    ) -> Self:
        """With errors that follow from the seed and the node's name."""
        check_dead_elements(flaws, array.elements, name)
        check_coupling(flaws, array, name)
        responses = np.ones(array.elements, dtype=np.complex64)
        if flaws.gain_error_db or flaws.phase_error_deg:
            rng = generator(seed, "elements", name, direction)
            gain_db = rng.normal(0, flaws.gain_error_db, array.elements)
            phase_deg = rng.normal(0, flaws.phase_error_deg, array.elements)
            responses[:] = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
        responses[list(flaws.dead_elements)] = 0
        turned = list(flaws.turned_elements or range(array.elements // 2, array.elements))
        responses[turned] *= np.exp(1j * np.radians(flaws.turned_deg))
        if flaws.coupling_db is None or array.element_positions is None:
            return cls(responses)
        return cls(responses, _coupling(array.element_positions, flaws.coupling_db))

    def effective(self, weights: Complex) -> Complex:
        """The weights [..., element] with which a perfect array would do what this one does."""
        weights = np.multiply(weights, self._responses.conj(), dtype=np.complex64)
        return weights if self._coupling is None else weights @ self._coupling.conj()


def flawed_array(
    flaws: ImpairmentSettings, array: Array, seed: int, name: str, direction: Direction
) -> FlawedArray | None:
    """None for a perfect array, which most trials have and which needs no work."""
    errors = flaws.gain_error_db or flaws.phase_error_deg or flaws.turned_deg
    if errors or flaws.dead_elements or flaws.coupling_db is not None:
        return FlawedArray.drawn(flaws, array, seed, name, direction)
    return None


def effective_weights(weights: Complex, flawed: FlawedArray | None) -> Complex:
    """`FlawedArray.effective`, also for the None that `flawed_array` gives."""
    return weights.astype(np.complex64, copy=False) if flawed is None else flawed.effective(weights)


def leakage_gain(flaws: ImpairmentSettings, snr_db: float, arrays: tuple[Array, Array]) -> float:
    """What leakage adds to v^H H u whatever the beams are. It has no delay, and never fades."""
    if flaws.leakage_db is None:
        return 0.0
    aligned = arrays[0].elements * arrays[1].elements * 10 ** (snr_db / 10)
    return float(np.sqrt(aligned * 10 ** (flaws.leakage_db / 10)))


def check_dead_elements(flaws: ImpairmentSettings, elements: int, name: str) -> None:
    for key in ("dead_elements", "turned_elements"):
        if (last := max(getattr(flaws, key), default=0)) >= elements:
            raise InputError(
                f"impairments.{key} of {name} names element {last}, "
                f"which its array lacks; use 0 to {elements - 1}"
            )


def check_coupling(flaws: ImpairmentSettings, array: Array, name: str) -> None:
    if flaws.coupling_db is not None and array.element_positions is None:
        raise InputError(
            f"impairments.coupling_db of {name} needs the elements' positions, and measured "
            "responses already hold their coupling; remove it"
        )


def _coupling(positions: Real, neighbour_db: float) -> Complex:
    """Each element re-radiates a spherical wave to the others: [element, element]."""
    apart = np.linalg.norm(positions[:, None] - positions, axis=-1)
    nearest = apart[apart > 0].min() if apart.any() else 1.0
    leak = 10 ** (neighbour_db / 20) * np.exp(-2j * np.pi * apart) / np.maximum(apart / nearest, 1)
    np.fill_diagonal(leak, 1)
    return np.asarray(leak, dtype=np.complex64)
