"""The Phaser (CN0566): an eight-element receive array and one transmit antenna, on a Pluto."""

from functools import partial

import numpy as np

from bahw.arrays import Real
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.circuits.circuit import (
    AD9361_CHAIN_PHASE_DEG,
    Circuit,
    Route,
    element_responses,
)
from sim_backend.boards.circuits.panel import ChipPanel
from sim_backend.boards.circuits.pluto import pluto_extras
from sim_backend.boards.iiod.tree import Attribute, Device, IioChannel
from sim_backend.boards.iiod.values import constant
from sim_backend.boards.parts import ad9361, synthesisers
from sim_backend.boards.parts.gpio import Pins

_ELEMENTS = ((7, 8, 5, 6), (3, 4, 1, 2))  # [chip, channel]
_LOCK_RANGE_HZ = (10.5e9, 13.0e9)
_PLL_DIVIDER = 4
_OUTPUTS = "DIV_S0 RX_LOAD TR DIV_S1 DIV_S2 DIV_MR VCTRL_1 VCTRL_2 TX_SW BURST"

# What the supply monitor sees behind its dividers: 1.8, 3.0, 3.3, 4.5 and 14 V, the 5 V
# input, the current at 1 V/A and the tuning voltage. The first row is with the LO off, as the
# board boots; ADI's production test wants 1.2 to 1.6 A of a board that is set up.
_MONITOR_MV = (
    (900, 1500, 1650, 1122, 0, 1247, 540, 900),
    (900, 1500, 1650, 1122, 1754, 1247, 1460, 900),
)
_MONITOR_MV_PER_CODE = 2500 / 4096


class Phaser(Circuit):
    """The Pluto is at the radio's `uri` and the Raspberry Pi at its `array_uri`."""

    band_hz = (9.9e9, 10.8e9)
    spacing_m = 0.014
    leakage_snr_db = 36.0  # ADI's production test wants 80 LSB an element, and this gives some 150

    def __init__(self, chassis: Chassis) -> None:
        settings = chassis.settings
        self._settings = settings
        self._lo_error = chassis.clock_error("mixer", synthesisers.REFERENCE_PPM)
        self._panel = ChipPanel(chassis, ("BEAM0", "BEAM1"), _ELEMENTS)
        chain_of_chip = (0, 1) if settings.swapped_channels else (1, 0)
        self._feed = self._panel.feed(False, chain_of_chip, AD9361_CHAIN_PHASE_DEG)
        on_rise = {"RX_LOAD": partial(self._panel.latch, False)}
        self._pins = Pins(_OUTPUTS, chassis.changed, inputs="MUXOUT", on_rise=on_rise)
        self._pins.high.update(VCTRL_1=not settings.boot_state, VCTRL_2=not settings.boot_state)
        pll, self._pll = synthesisers.adf4159(chassis)
        self.transceiver = ad9361.Ad9361(chassis, ad9361.TWO_CHANNEL_PLUTO)
        self.devices = self.transceiver.devices + pluto_extras(chassis, self.transceiver)
        self.array_devices = [self._pins.device, _monitor(self._pins), pll, *self._panel.devices]
        self.responses = (self._feed.responses, element_responses(chassis, True, [0], 0))

    def route(self, transmit: bool) -> Route:
        high = self._pins.high
        if not transmit:
            coefficients = self._panel.coefficients(False, high["TR"])
            return Route(self._feed.combine(coefficients), self._lo_hz())
        port = 1 if high["TX_SW"] else 2
        connected = high["VCTRL_2"] and port == self._settings.antenna_port
        return Route(np.outer([0, connected], self.responses[1]), self._lo_hz())

    def antenna_gains(self, transmit: bool) -> Real | None:
        return None if transmit else self._feed.antenna_gains

    def _lo_hz(self) -> float:
        if not self._pins.high["VCTRL_1"]:
            return (self._settings.converter_lo_hz or 0.0) * self._lo_error
        lo_hz = _PLL_DIVIDER * self._pll.frequency_hz
        return lo_hz * self._lo_error if _LOCK_RANGE_HZ[0] <= lo_hz <= _LOCK_RANGE_HZ[1] else 0.0


def _monitor(pins: Pins) -> Device:
    def code(number: int) -> int:
        return round(_MONITOR_MV[pins.high["VCTRL_1"]][number] / _MONITOR_MV_PER_CODE)

    scale = constant(f"{_MONITOR_MV_PER_CODE:.9f}")
    channels = [
        IioChannel(f"voltage{n}", False, {"raw": Attribute(partial(code, n)), "scale": scale})
        for n in range(8)
    ]
    warmth = {"raw": constant(140), "mean_raw": constant(140), "scale": constant(250)}
    return Device("ad7291", [*channels, IioChannel("temp0", False, warmth)])
