"""AD936x boards with plain antennas, and a Pluto with ADAR1000 evaluation boards."""

from functools import partial

import numpy as np

from bahw.antenna.directions import SPEED_OF_LIGHT_M_S
from bahw.arrays import Real
from bahw.errors import InputError
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.circuits.circuit import (
    AD9361_CHAIN_PHASE_DEG,
    Circuit,
    Route,
    element_responses,
)
from sim_backend.boards.circuits.panel import ChipPanel
from sim_backend.boards.iiod.tree import Device
from sim_backend.boards.iiod.values import Limits
from sim_backend.boards.parts import ad9361
from sim_backend.boards.parts.gpio import Pins
from sim_backend.boards.parts.synthesisers import REFERENCE_PPM
from sim_backend.boards.parts.tdd import TddEngine

_DEFAULT_IF_HZ = 2.2e9
_MAX_CHIPS = 4


def pluto_extras(chassis: Chassis, transceiver: ad9361.Ad9361) -> list[Device]:
    """The TDD engine and pins of firmware 0.39 and later. The engine starts each capture."""
    if chassis.settings.tdd_engine != "current":
        return []
    engine = TddEngine((0, 1, 0), Limits(chassis.settings.range_checks), chassis.changed)
    transceiver.adc.triggered = partial(engine.triggers, 1)
    return [engine.device, Pins("PHASER_ENABLE TDD_EXT_SYNC", chassis.changed).device]


class BareTransceiver(Circuit):
    """One antenna on each chain, directly or through an external mixer."""

    def __init__(self, chassis: Chassis, variant: ad9361.Variant) -> None:
        self.transceiver = ad9361.Ad9361(chassis, variant)
        extras = [] if variant is ad9361.FMCOMMS2 else pluto_extras(chassis, self.transceiver)
        self.devices = self.transceiver.devices + extras
        self.array_devices = []
        self.spacing_m = SPEED_OF_LIGHT_M_S / chassis.carrier_hz / 2
        chains = range(variant.chains)
        self.responses = (
            element_responses(chassis, False, chains, AD9361_CHAIN_PHASE_DEG),
            element_responses(chassis, True, chains, AD9361_CHAIN_PHASE_DEG),
        )
        lo_hz = chassis.settings.converter_lo_hz
        self._lo_hz = lo_hz and lo_hz * chassis.clock_error("mixer", REFERENCE_PPM)

    def route(self, transmit: bool) -> Route:
        return Route(np.diag(self.responses[transmit]), self._lo_hz)


class PlutoWithAdar1000(Circuit):
    """Chips in a row, combined into a stock Pluto's one chain through an external mixer."""

    band_hz = (8e9, 16e9)
    spacing_m = 0.015

    def __init__(self, chassis: Chassis, elements: int) -> None:
        chips, left_over = divmod(elements, 4)
        if left_over or not 1 <= chips <= _MAX_CHIPS:
            raise InputError(
                f"{chassis.name} has {elements} elements, but a virtual pluto-adar1000 has 1 to "
                f"{_MAX_CHIPS} chips of 4; set elements to 4, 8, 12 or 16"
            )
        self.transceiver = ad9361.Ad9361(chassis, ad9361.STOCK_PLUTO)
        labels = [f"csb1_chip{number + 1}" for number in range(chips)]
        in_order = [range(4 * chip + 1, 4 * chip + 5) for chip in range(chips)]
        self._panel = ChipPanel(chassis, labels, in_order)
        self._feeds = [self._panel.feed(transmit, [0] * chips, 0) for transmit in (False, True)]
        self.devices = self.transceiver.devices + pluto_extras(chassis, self.transceiver)
        self.array_devices = self._panel.devices
        self.responses = (self._feeds[0].responses, self._feeds[1].responses)
        lo_hz = chassis.settings.converter_lo_hz or chassis.carrier_hz + _DEFAULT_IF_HZ
        self._lo_hz = lo_hz * chassis.clock_error("mixer", REFERENCE_PPM)

    def route(self, transmit: bool) -> Route:
        coefficients = self._panel.coefficients(transmit, tr_pin=False)
        return Route(self._feeds[transmit].combine(coefficients), self._lo_hz)

    def antenna_gains(self, transmit: bool) -> Real:
        return self._feeds[transmit].antenna_gains
