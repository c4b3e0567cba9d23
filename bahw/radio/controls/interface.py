"""What a lab writes to drive an array through its vendor's own module."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from bahw.arrays import Complex
from bahw.radio.interface import Direction


@dataclass(frozen=True, eq=False)
class Beam:
    """One beam, in each of the forms that an array may want.

    `gains` [element] are the complex factors, at most 1, by which the elements multiply their
    signals. A row of a table also has its `index`, as the array counts, and its direction.

    >>> import numpy as np
    >>> beam = Beam(np.array([1, 1j]), index=3, azimuth_deg=-30.0, elevation_deg=0.0)
    >>> beam.index, np.angle(beam.gains, deg=True).tolist()
    (3, [0.0, 90.0])
    """

    gains: Complex
    index: int | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None


class ArrayControl(ABC):
    """Selects an array's beams. Only `select` must be written.

    The scenario's `options` are the constructor's keyword arguments. The constructor must touch no
    device; `open` does. An exception from any other method counts as a lost device, so the daemons
    close the radio and open it again.

    >>> class Printing(ArrayControl):
    ...     def select(self, direction, beam):
    ...         print(direction, beam.index)
    >>> Printing().select("receive", Beam([1, 1], index=5))
    receive 5
    """

    def open(self, carrier_hz: float) -> None:  # noqa: B027
        """Connect and tune, and leave the transmit path off."""

    def face(self, direction: Direction) -> None:  # noqa: B027
        """Turn to transmit or to receive. A `select` for that direction follows."""

    @abstractmethod
    def select(self, direction: Direction, beam: Beam) -> None:
        """Return once the beam is in force. `direction` is the one that the array faces."""

    def close(self) -> None:  # noqa: B027
        """Leave the transmit path off, and let go. It is also called after `open` has failed."""
