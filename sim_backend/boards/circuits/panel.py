"""A grid of antenna elements behind ADAR1000 chips."""

from collections.abc import Callable, Sequence

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.errors import InputError
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.circuits.circuit import element_responses
from sim_backend.boards.parts.adar1000 import Adar1000Chip


class ChipPanel:
    """`elements` [chip, channel] numbers the elements from 1, down each column in turn.

    A column counts as one antenna, since at zero elevation its rows add in phase. With
    `by_rows`, each element is an antenna, and they count along each row in turn.
    """

    def __init__(
        self,
        chassis: Chassis,
        labels: Sequence[str],
        elements: Sequence[Sequence[int]],
        rows: int = 1,
        on_reset: Callable[[str], None] = lambda name: None,
        names: Sequence[str] = (),
        by_rows: bool = False,
    ) -> None:
        names = names or [f"adar1000_{number}" for number in range(len(labels))]
        chosen = chassis.settings.labels or labels
        if len({label.lower() for label in chosen}) != len(labels) or len(chosen) != len(labels):
            raise InputError(
                f"radio.virtual.labels of {chassis.name} must name the board's {len(labels)} "
                f"ADAR1000 chips, each differently; the defaults are {', '.join(labels)}"
            )
        self.chips = [
            Adar1000Chip(name, label, chassis.settings, chassis.changed, on_reset)
            for name, label in zip(names, chosen, strict=True)
        ]
        self.devices = [chip.device for chip in self.chips]
        self._chassis = chassis
        self._elements = np.array(elements) - 1
        column, row = np.divmod(np.arange(self._elements.size), rows)
        self._antennas = column + by_rows * row * (column.max() + 1)  # of each element
        if not chassis.settings.boot_state:
            for chip in self.chips:
                chip.preset_channels(ready=True)

    def feed(self, transmit: bool, chain_of_chip: Sequence[int], spread_deg: float) -> "Feed":
        """The cables from the chips to the transceiver's chains, in one direction."""
        chains = np.empty(self._elements.size, int)
        chains[self._elements] = np.array(chain_of_chip)[:, None]
        responses = element_responses(self._chassis, transmit, chains.tolist(), spread_deg)
        return Feed(self._elements.ravel(), chains, self._antennas, responses)

    def coefficients(self, transmit: bool, tr_pin: bool) -> Complex:
        """[chip, channel]"""
        return np.array([chip.outputs.coefficients[transmit][tr_pin] for chip in self.chips])

    def latch(self, transmit: bool) -> None:
        for chip in self.chips:
            chip.latch(transmit)


class Feed:
    """Lossless combiners. `order` is each chip channel's element.

    `chains` and `antennas` are each element's chain, and the antenna that it belongs to.
    """

    def __init__(
        self, order: Integers, chains: Integers, antennas: Integers, responses: Complex
    ) -> None:
        self.responses = responses
        self.antenna_gains: Real = np.bincount(antennas, np.abs(responses)) / np.bincount(antennas)
        count = len(order)
        shape = chains.max() + 1, antennas.max() + 1, count  # [chain, antenna, chip channel]
        scale = np.sqrt(shape[0] * shape[1]) / count
        self._matrix = np.zeros(shape, complex)
        self._matrix[chains[order], antennas[order], np.arange(count)] = scale * responses[order]

    def combine(self, coefficients: Complex) -> Complex:
        """[chip, channel] as [chain, antenna]."""
        return self._matrix @ coefficients.ravel()
