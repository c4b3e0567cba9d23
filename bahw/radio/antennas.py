"""From the interface's weights to each antenna's complex gain, and back.

An antenna's gain c multiplies its signal in either direction, and so does its response g.
Receiving through weights v gives v^H a, so c g = conj(v). Transmitting through weights w must give
a^H w, but antennas give sum c g a. In a line or a panel, the element opposite to k has the
response conj(a_k) times a phase that depends on the direction alone, so that element gets
c g = w_k. Other arrays get c g = conj(w), which has the same power in every direction.
"""

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.uniform import LinearArray, PlanarArray
from bahw.arrays import Complex, Integers
from bahw.beams.beamformer import Beamformer
from bahw.radio.interface import Direction


def is_turned(array: Array, direction: Direction) -> bool:
    """Whether each weight goes to the opposite element, where otherwise it is conjugated."""
    return direction == "transmit" and isinstance(array, LinearArray | PlanarArray)


def as_weights(array: Array, direction: Direction, gains: Complex) -> Complex:
    """The weights that gains c g [..., element] amount to, and equally the other way round."""
    return gains[..., ::-1] if is_turned(array, direction) else gains.conj()


class AntennaMap:
    """The antennas behind one direction's weights. `elements` [antenna] is the element of each.

    Phases are corrected in full. Gains are corrected as far as there is headroom: a weak antenna
    is turned up toward the strongest, but no antenna is turned down to match a weak one, since
    the estimator is told the weights really applied and would only lose signal by it.
    """

    def __init__(
        self,
        beamformer: Beamformer,
        direction: Direction,
        elements: Integers,
        responses: Complex | None,
    ) -> None:
        self._reach, self._array, self._direction = beamformer.reach, beamformer.array, direction
        self._elements = elements
        self._by_element = np.argsort(elements, kind="stable").reshape(self._array.elements, -1)
        if responses is None:
            responses = np.ones(len(elements), dtype=complex)
        self._responses = responses / np.abs(responses).max()
        self._unit = np.linalg.norm(self._weights(np.abs(self._responses)), axis=1).max()

    def gains(self, weights: Complex) -> Complex:
        """The gain [antenna], 1 at most, that comes nearest to `weights` [chain, element]."""
        weights = weights * self._reach
        peaks = np.abs(weights).max(axis=1, keepdims=True)
        pattern = (weights / np.where(peaks > 0, peaks, 1)).sum(axis=0)
        wanted = as_weights(self._array, self._direction, pattern)[self._elements]
        amplitude = np.minimum(np.abs(wanted) / np.maximum(np.abs(self._responses), 1e-9), 1)
        return np.asarray(amplitude * np.exp(1j * np.angle(wanted * self._responses.conj())))

    def weights(self, gains: Complex) -> Complex:
        """The weights that `gains` amount to. The strongest chain, fully on, has unit norm."""
        return np.asarray(self._weights(gains * self._responses) / self._unit)

    def _weights(self, antennas: Complex) -> Complex:
        by_element = antennas[self._by_element].mean(axis=1)
        return np.asarray(as_weights(self._array, self._direction, by_element) * self._reach)
