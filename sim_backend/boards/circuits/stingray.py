"""The Stingray panel (ADAR1000EVAL1Z) behind an XUD1A converter and an AD9081."""

from functools import partial

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.uniform import PlanarArray
from bahw.arrays import Real
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.circuits.circuit import Circuit, Route
from sim_backend.boards.circuits.panel import ChipPanel
from sim_backend.boards.iiod.values import Limits
from sim_backend.boards.parts import synthesisers
from sim_backend.boards.parts.ad9081 import Ad9081
from sim_backend.boards.parts.gpio import Pins
from sim_backend.boards.parts.tdd import OlderTddEngine, TddEngine

MAX_PA_GATE_V = -1.0  # ADI runs the PAs at -1.1 V; the current rises toward 0 V
_COLUMNS, _ROWS = 8, 4
_CHIPS = [(board, chip) for board in (1, 2) for chip in (1, 2, 3, 4)]
_NAMES = [f"adar1000_csb_{board}_{chip}" for board, chip in _CHIPS]
_LABELS = [f"csb{board}_chip{chip}" for board, chip in _CHIPS]
_ELEMENTS = [  # [chip, channel]
    [8 * pair + element for element in chip]
    for pair in range(4)
    for chip in ((2, 6, 5, 1), (4, 8, 7, 3))
]
_SUBARRAY_OF_CHIP = (1, 2, 1, 2, 4, 3, 4, 3)
_CONVERTER = ({1: 3, 2: 1, 3: 0, 4: 2}, {1: 3, 2: 2, 3: 1, 4: 0})  # subarray -> ADC; -> DAC
_DIRECTION_PIN = {4: "TXRX0", 3: "TXRX1", 1: "TXRX2", 2: "TXRX3"}  # by subarray
_SUBARRAY_PHASE_DEG = 30.0
_IF_BAND_HZ = (4.2e9, 6.3e9)
_LOW_GAIN = 10 ** (-14 / 20)
_TDD_SELECT, _TDD_RECEIVER, _TDD_TRANSMITTER, _TDD_DIRECTION = 2, 3, 4, 5
_PINCHED_OFF_V, _CONDUCTING_V = -1.9, -1.3
_LNA_PINCH_OFF_CODE = 106  # -2 V


class Stingray(Circuit):
    """It starts as its boot script leaves it: powered, with every amplifier pinched off.

    For a node of 32 `elements` it is a panel on the air, and otherwise a line of its columns.
    """

    band_hz = (8e9, 12e9)
    spacing_m = 0.015

    def __init__(self, chassis: Chassis, elements: int) -> None:
        self._chassis = chassis
        self._clock_error = chassis.clock_error("reference", synthesisers.REFERENCE_PPM)
        self._rails_up = {"PWR_UP_DOWN": True, "5V_CTRL": True}
        by_rows = elements == _COLUMNS * _ROWS
        self._panel = ChipPanel(chassis, _LABELS, _ELEMENTS, _ROWS, self._on_reset, _NAMES, by_rows)
        self._feeds = [
            self._panel.feed(transmit, self._converters(transmit), _SUBARRAY_PHASE_DEG)
            for transmit in (False, True)
        ]
        self._pins = self._control_pins()
        self._xud = Pins(
            "RX_GAIN_MODE TXRX0 TXRX1 TXRX2 TXRX3 PLL_OUTPUT_SEL",
            chassis.changed,
            label="xud_control",
        )
        self._tdd = _tdd_engine(chassis)
        pll, self._pll = synthesisers.adf4371(chassis)
        self.transceiver = Ad9081(chassis, self._clock_error, _IF_BAND_HZ)
        self.devices = [*self.transceiver.devices, self._xud.device, pll]
        self.devices += [self._tdd.device] if self._tdd else []
        self.array_devices = [*self._panel.devices, self._pins.device]
        self.responses = (self._feeds[0].responses, self._feeds[1].responses)
        self._boot(ready=not chassis.settings.boot_state)

    def route(self, transmit: bool) -> Route:
        xud = self._xud.high
        if self._tdd and (tdd := self._tdd.high)[_TDD_SELECT]:  # the engine overrides the pins
            enabled, tr_pin = (
                tdd[_TDD_TRANSMITTER if transmit else _TDD_RECEIVER],
                tdd[_TDD_DIRECTION],
            )
            directions = [tr_pin] * len(_SUBARRAY_OF_CHIP)
        else:
            enabled, tr_pin = True, self._pins.high["TR"]
            directions = [xud[_DIRECTION_PIN[number]] for number in _SUBARRAY_OF_CHIP]
        facing = [self._powered and enabled and direction == transmit for direction in directions]
        coefficients = self._panel.coefficients(transmit, tr_pin)
        coefficients = coefficients * self._amplifiers(transmit) * np.array(facing)[:, None]
        gain = 1.0 if transmit or xud["RX_GAIN_MODE"] else _LOW_GAIN
        return Route(self._feeds[transmit].combine(coefficients), self._lo_hz(), gain)

    def array(self, antennas: int, wavelength_m: float) -> Array:
        if antennas == _COLUMNS:
            return super().array(antennas, wavelength_m)
        return PlanarArray(_COLUMNS, _ROWS, self.spacing_m / wavelength_m)

    def antenna_gains(self, transmit: bool) -> Real:
        return self._feeds[transmit].antenna_gains

    def hazards(self) -> set[str]:
        return {
            f"a PA gate of {chip.name} is above {MAX_PA_GATE_V} V with the +5 V rail up"
            for chip in self._panel.chips
            if self._powered and chip.outputs.highest_pa_gate_v > MAX_PA_GATE_V
        }

    @property
    def _powered(self) -> bool:
        return all(self._rails_up.values())

    def _converters(self, transmit: bool) -> list[int]:
        if self._chassis.settings.swapped_channels:
            return [_CONVERTER[transmit][subarray] for subarray in _SUBARRAY_OF_CHIP]
        return [subarray - 1 for subarray in _SUBARRAY_OF_CHIP]

    def _control_pins(self) -> Pins:
        on_rise = {
            "TX_LOAD": partial(self._panel.latch, True),
            "RX_LOAD": partial(self._panel.latch, False),
            **{pin: partial(self._toggle_rail, pin) for pin in self._rails_up},
        }
        names = "PA_ON TR TX_LOAD RX_LOAD 5V_CTRL PWR_UP_DOWN"
        return Pins(names, self._chassis.changed, label="stingray_control", on_rise=on_rise)

    def _boot(self, ready: bool) -> None:
        for chip in self._panel.chips:
            chip.preset_channels(ready=ready, pa_on_v=-1.1 if ready else -2.5, pa_off_v=-2.5)
            chip.preset(bias_enable=1, bias_ctrl=1, sw_drv_tr_state=1, sw_drv_en_tr=1)
            chip.preset(lna_bias_on=_LNA_PINCH_OFF_CODE, lna_bias_off=_LNA_PINCH_OFF_CODE)
            chip.preset(lna_bias_out_enable=not ready)
        self._xud.high.update(RX_GAIN_MODE=ready, PLL_OUTPUT_SEL=ready)

    def _amplifiers(self, transmit: bool) -> Real:
        """How far each external amplifier conducts, from 0 to 1: [chip, channel]."""
        gates_v = [
            chip.outputs.pa_gates_v if transmit else [chip.outputs.lna_gate_v]
            for chip in self._panel.chips
        ]
        return np.interp(gates_v, (_PINCHED_OFF_V, _CONDUCTING_V), (0.0, 1.0))

    def _lo_hz(self) -> float:
        on_board_hz = self._pll.frequency_hz * self._xud.high["PLL_OUTPUT_SEL"]
        return (self._chassis.settings.converter_lo_hz or on_board_hz) * self._clock_error

    def _toggle_rail(self, pin: str) -> None:
        self._rails_up[pin] = not self._rails_up[pin]
        state = "on" if self._rails_up[pin] else "off"
        self._chassis.violate(f"the power pin {pin} was pulsed, which turned its rails {state}")

    def _on_reset(self, name: str) -> None:
        if self._powered:
            self._chassis.violate(f"{name} was reset with the +5 V rail up")


def _tdd_engine(chassis: Chassis) -> TddEngine | OlderTddEngine | None:
    limits = Limits(chassis.settings.range_checks)
    if chassis.settings.tdd_engine == "current":
        return TddEngine([0] * 6, limits, chassis.changed)
    return (
        OlderTddEngine(limits, chassis.changed) if chassis.settings.tdd_engine == "older" else None
    )
