"""Another maker's array on one channel of an SDR: a mixer and a table of stored beams."""

import numpy as np

from bahw.antenna.array import Array
from bahw.beams.beamformer import Beamformer
from bahw.config.front_end import FrontEndSettings
from bahw.config.node import NodeSettings
from bahw.errors import InputError
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.circuits.circuit import Route, stated_lo_hz
from sim_backend.boards.circuits.pluto import BareTransceiver
from sim_backend.boards.parts import ad9361
from sim_backend.boards.parts.synthesisers import REFERENCE_PPM


class ArrayHead(BareTransceiver):
    """It has one beam for both directions, and starts on row 0.

    `transmitting` is None for an array that nothing turns round, which works both ways at once.
    Its elements have the errors of the node's `impairments`.
    """

    def __init__(self, chassis: Chassis, node: NodeSettings, settings: FrontEndSettings) -> None:
        super().__init__(chassis, ad9361.STOCK_PLUTO)
        if settings.table is None or len(settings.mixers) > 1:
            raise InputError(
                f"no virtual array can stand in for that of {chassis.name}; to rehearse, give it "
                "a table and at most one mixer"
            )
        if settings.plugin:
            raise InputError(
                f"the plug-in of {chassis.name} cannot reach a virtual array; run `bahw demo`, "
                "which uses HTTP in its place, or give the array gpio or http"
            )
        array = settings.array(node.elements, chassis.carrier_hz)
        free = Beamformer(array, phase_bits=settings.phase_bits, power_limit="per-element")
        stored = settings.table.apply(free, node.fingers)
        assert stored.table is not None
        self.settings, self.table, self._array = settings, stored.table, stored.array
        self.row = 0
        self.transmitting: bool | None = None
        self._strobe = False
        if settings.mixers:
            (mixer,) = settings.mixers
            lo_hz = chassis.settings.converter_lo_hz or stated_lo_hz(mixer, chassis.carrier_hz)
            self._lo_hz = lo_hz * chassis.clock_error("mixer", REFERENCE_PPM)

    def array(self, antennas: int, wavelength_m: float) -> Array:
        return self._array

    def select(self, index: int) -> bool:
        """Whether the table has such a row."""
        if known := 0 <= index - self.settings.first_index < len(self.table):
            self.row = index - self.settings.first_index
        return known

    def read_pins(self, levels: int) -> None:
        """With a strobe, the index is taken on its rising edge."""
        if (wiring := self.settings.gpio) is None:
            return
        if wiring.transmit_pin is not None:
            self.transmitting = bool(levels >> wiring.transmit_pin & 1)
        strobe = wiring.strobe_pin is not None and bool(levels >> wiring.strobe_pin & 1)
        if wiring.strobe_pin is None or strobe > self._strobe:
            self.select(sum((levels >> pin & 1) * 2**bit for bit, pin in enumerate(wiring.pins)))
        self._strobe = strobe

    def route(self, transmit: bool) -> Route:
        live = ("transmit" if transmit else "receive") in self.settings.directions
        live &= self.transmitting in (None, transmit)
        return Route(live * np.conj(self.table.weights[[self.row], ::-1]), self._lo_hz)
