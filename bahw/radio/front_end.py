"""The half of a radio that forms beams."""

from abc import ABC, abstractmethod

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.beams.beamformer import Beamformer
from bahw.radio.antennas import AntennaMap
from bahw.radio.interface import Direction


class FrontEnd(ABC):
    """Everything between the SDR's connectors and the air. Constructing it touches no device.

    `beamformers` has each direction that exists, and `elements` [antenna] is the element to which
    each antenna belongs. A calibration lists the antennas in that order.
    """

    def __init__(self, beamformers: dict[Direction, Beamformer], elements: Integers) -> None:
        self.beamformers, self.elements = beamformers, elements
        self._maps = {
            direction: AntennaMap(beamformer, direction, elements, None)
            for direction, beamformer in beamformers.items()
        }

    @property
    def needs_calibration(self) -> bool:
        """Whether its beams may be far off without one."""
        return len(self.elements) > 1

    def calibrate(self, direction: Direction, responses: Complex) -> None:
        """Take each antenna's response into account from now on."""
        beamformer = self.beamformers[direction]
        self._maps[direction] = AntennaMap(beamformer, direction, self.elements, responses)

    def steer(self, direction: Direction, weights: Complex) -> Complex:
        """Apply the nearest possible weights [chain, element], and return them."""
        antennas = self._maps[direction]
        return antennas.weights(self.set_antennas(direction, antennas.gains(weights)))

    def joins(self, direction: Direction) -> Real:
        """Which of the SDR's channels in use make up each chain: [chain, subarray]."""
        return np.ones((1, 1))

    def sample_gains(self, direction: Direction) -> Complex | None:
        """Gains [subarray, 1] that no hardware applies, so that the samples must carry them."""
        return None

    @abstractmethod
    def set_antennas(self, direction: Direction, gains: Complex) -> Complex:
        """Give each antenna a complex gain of at most 1, uncalibrated, and return those applied."""

    @abstractmethod
    def open(self) -> None:
        """Connect, and leave the transmit path off."""

    def tune(self) -> None:  # noqa: B027
        """Finish opening, now that the SDR is tuned."""

    @abstractmethod
    def face(self, direction: Direction) -> None:
        """Turn between transmit and receive. The SDR is silent meanwhile."""

    @abstractmethod
    def close(self) -> None:
        """Leave the transmit path off. It may never have opened."""


class PlainAntenna(FrontEnd):
    """One antenna each way, with its weight applied to the samples."""

    def __init__(self, beamformers: dict[Direction, Beamformer]) -> None:
        super().__init__(beamformers, np.zeros(1, dtype=int))
        self._gains: dict[Direction, Complex] = {}

    def sample_gains(self, direction: Direction) -> Complex | None:
        return self._gains.get(direction)

    def set_antennas(self, direction: Direction, gains: Complex) -> Complex:
        self._gains[direction] = gains[:, None]
        return gains

    def open(self) -> None:
        self._gains.clear()

    def face(self, direction: Direction) -> None:
        pass

    def close(self) -> None:
        pass
