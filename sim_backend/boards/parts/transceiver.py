"""What a board needs to know of its converter chip."""

from dataclasses import dataclass
from typing import Protocol

from sim_backend.boards.iiod.tree import Device
from sim_backend.boards.parts.dac import Dac


@dataclass(frozen=True)
class ChainTuning:
    """One chain at its connector.

    Baseband 0 Hz lies at `frequency_hz`, with the spectrum turned over if `mirrored`. `gain`
    multiplies the baseband samples; it is 1 at the reference setting and 0 for a chain that is off.
    """

    frequency_hz: float
    gain: complex = 1
    mirrored: bool = False


class VirtualTransceiver(Protocol):
    dac: Dac
    devices: list[Device]

    def rate_hz(self, transmit: bool) -> float:
        """The true sample rate, with the clock's error."""

    def tunings(self, transmit: bool) -> list[ChainTuning]:
        """The true tuning of each chain."""
