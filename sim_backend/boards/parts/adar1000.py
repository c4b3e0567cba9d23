"""The ADAR1000 beamformer: four channels each way, behind its register map."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bahw.config.virtual_board import VirtualBoardSettings
from sim_backend.boards.iiod import values
from sim_backend.boards.iiod.tree import Attribute, Device, IioChannel, IioError
from sim_backend.boards.parts import adar1000_laws as laws

CHANNELS = range(4)
_LAST_POSITION = 120
_ATTENUATOR_DB = 15.0
_VOLTS_PER_CODE = -4.8 / 255

# Registers. A pair is (receive, transmit), indexed by `transmit`.
_GAIN, _PHASE, _ENABLES, _POSITION = (0x10, 0x1C), (0x14, 0x20), (0x2E, 0x2F), (0x3D, 0x41)
_COMMON_POSITION = (0x39, 0x3A)
_SOFT_RESET, _LOAD, _PA_ON, _PA_OFF = 0x00, 0x28, 0x29, 0x46
_REGISTERS = 0x80
_NO_ATTENUATOR, _GAIN_CODE, _AMPLIFIERS = 0x80, 0x7F, 0x07

# The device's attributes that are plain bits of a register: name -> (register, mask).
_FIELDS = {
    "lna_bias_on": (0x2D, 0xFF),
    "lna_bias_off": (0x4A, 0xFF),
    "rx_vga_enable": (0x2E, 0x01),
    "rx_vm_enable": (0x2E, 0x02),
    "rx_lna_enable": (0x2E, 0x04),
    "tx_vga_enable": (0x2F, 0x01),
    "tx_vm_enable": (0x2F, 0x02),
    "tx_drv_enable": (0x2F, 0x04),
    "lna_bias_out_enable": (0x30, 0x10),
    "bias_enable": (0x30, 0x20),
    "bias_ctrl": (0x30, 0x40),
    "sw_drv_tr_mode_sel": (0x30, 0x80),
    "pol": (0x31, 0x01),
    "tr_spi": (0x31, 0x02),
    "tr_source": (0x31, 0x04),
    "sw_drv_en_pol": (0x31, 0x08),
    "sw_drv_en_tr": (0x31, 0x10),
    "rx_en": (0x31, 0x20),
    "tx_en": (0x31, 0x40),
    "sw_drv_tr_state": (0x31, 0x80),
    "bias_current_rx_lna": (0x34, 0x0F),
    "bias_current_rx": (0x35, 0x7F),
    "bias_current_tx": (0x36, 0x7F),
    "bias_current_tx_drv": (0x37, 0x07),
    "bias_mem_enable": (0x38, 0x20),
    "beam_mem_enable": (0x38, 0x40),
}
_ACTIVE_LOW = {"bias_enable", "bias_mem_enable", "beam_mem_enable", "powerdown"}


@dataclass(frozen=True)
class Outputs:
    """What the chip does to its signals, and to the gates of the amplifiers around it."""

    coefficients: list[list[list[complex]]]  # [transmit, level of the T/R pin, channel]
    pa_gates_v: list[float]  # while transmitting
    highest_pa_gate_v: float  # at any time
    lna_gate_v: float  # 0 when the LNAs bias themselves


class Adar1000Chip:
    """Gain and phase wait in registers until a latch; enables and biases act at once.

    `changed` is called whenever the signal path or a bias may have changed, and `on_reset`
    with the chip's name after a reset.
    """

    def __init__(
        self,
        name: str,
        label: str,
        settings: VirtualBoardSettings,
        changed: Callable[[], None],
        on_reset: Callable[[str], None],
    ) -> None:
        self.name = name
        self._settings = settings
        self._limits = values.Limits(settings.range_checks)
        self._notify = changed
        self._on_reset = on_reset
        self._registers = bytearray(_REGISTERS)
        self._ram: dict[tuple[bool, int, int], tuple[int, int]] = {}  # (gain register, step)
        self._working = [[0j] * len(CHANNELS), [0j] * len(CHANNELS)]
        self.device = self._describe(name, label)

    def __getitem__(self, field: str) -> int:
        return self._get(*_FIELDS[field], field in _ACTIVE_LOW)

    def preset(self, **fields: int) -> None:
        """Set device attributes as a boot script would, before any client is served."""
        for field, value in fields.items():
            self._put(*_FIELDS[field], field in _ACTIVE_LOW, value)

    def preset_channels(self, *, ready: bool, pa_on_v: float = 0.0, pa_off_v: float = 0.0) -> None:
        """Full gain from the registers. `ready` also opens every channel, in receive mode."""
        self.preset(beam_mem_enable=0, bias_mem_enable=0, rx_en=ready)
        for channel in CHANNELS:
            self._registers[_PA_ON + channel] = int(pa_on_v / _VOLTS_PER_CODE)
            self._registers[_PA_OFF + channel] = int(pa_off_v / _VOLTS_PER_CODE)
        for transmit in (False, True):
            self._registers[_ENABLES[transmit]] = 0x7F if ready else _AMPLIFIERS
            for channel in CHANNELS:
                self._registers[_GAIN[transmit] + channel] = 0xFF if ready else _GAIN_CODE
            if ready:
                self._load(transmit)

    @cached_property
    def outputs(self) -> Outputs:
        """Kept until the chip changes, since a board reads all its chips after a write to one."""
        gates_v = np.zeros((2, len(CHANNELS)))  # the bias RAM is taken to be blank
        if self["bias_enable"] and not self["bias_mem_enable"]:
            codes = [self._registers[at : at + len(CHANNELS)] for at in (_PA_ON, _PA_OFF)]
            gates_v = np.array(codes) * _VOLTS_PER_CODE
        coefficients = [[self._path(transmit, pin) for pin in (0, 1)] for transmit in (0, 1)]
        lna_gate_v = self["lna_bias_out_enable"] * self["lna_bias_on"] * _VOLTS_PER_CODE
        return Outputs(coefficients, gates_v[0].tolist(), float(gates_v.max()), lna_gate_v)

    def latch(self, transmit: bool) -> None:
        self._load(transmit)
        self._changed()

    def _changed(self) -> None:
        self.__dict__.pop("outputs", None)
        self._notify()

    def _path(self, transmit: int, tr_pin: int) -> list[complex]:
        if self["tr_source"]:
            selected = tr_pin == transmit
        else:
            selected = self["tr_spi"] == transmit and bool(self["tx_en" if transmit else "rx_en"])
        enables = self._registers[_ENABLES[transmit]]
        if not selected or enables & _AMPLIFIERS != _AMPLIFIERS:
            return [0j] * len(CHANNELS)
        return [c if enables & (0x40 >> k) else 0j for k, c in enumerate(self._working[transmit])]

    def _load(self, transmit: bool) -> None:
        law = laws.gain_law(transmit, self._settings.gain_law, self._settings.leaky_zero)
        for channel in CHANNELS:
            if self["beam_mem_enable"]:
                position = self._registers[_POSITION[transmit] + channel] & 0x7F
                gain, step = self._ram.get((transmit, channel, position), (0, 0))
            else:
                gain = self._registers[_GAIN[transmit] + channel]
                step = self._phase_step(transmit, channel)
            loss_db = 0.0 if gain & _NO_ATTENUATOR else _ATTENUATOR_DB
            self._working[transmit][channel] = cmath.rect(
                law[gain & _GAIN_CODE] * 10 ** (-loss_db / 20), math.radians(step * laws.STEP_DEG)
            )

    def _staged(self, transmit: bool) -> None:
        if not self._settings.latching:
            self.latch(transmit)

    def _get(self, register: int, mask: int, active_low: bool) -> int:
        value = (self._registers[register] & mask) // (mask & -mask)
        return int(not value) if active_low else value

    def _put(self, register: int, mask: int, active_low: bool, value: int) -> None:
        bits = (not value if active_low else value) * (mask & -mask)
        self._registers[register] = self._registers[register] & ~mask | bits & mask

    def _field(self, name: str, register: int, mask: int, then: Callable[[], None]) -> Attribute:
        active_low = name in _ACTIVE_LOW
        parse = values.flag if mask.bit_count() == 1 else self._limits.integers(0, 255)

        def write(text: str) -> None:
            self._put(register, mask, active_low, parse(text))
            then()

        return Attribute(lambda: self._get(register, mask, active_low), write)

    def _phase_step(self, transmit: bool, channel: int) -> int:
        register = _PHASE[transmit] + 2 * channel
        return laws.modulator_step(self._registers[register], self._registers[register + 1])

    def _set_phase(self, transmit: bool, channel: int, text: str) -> None:
        register = _PHASE[transmit] + 2 * channel
        step = laws.nearest_step(*values.fixed_point(text), self._settings.driver_rounding)
        self._registers[register : register + 2] = laws.modulator_codes(step)
        self._staged(transmit)

    def _save_beam(self, transmit: bool, channel: int, text: str) -> None:
        parts = [part.strip() for part in text.split(",")]
        if len(parts) != 4:
            raise IioError
        position, no_attenuator, gain = map(values.integer, parts[:3])
        whole, millionths = values.fixed_point(parts[3])
        if self._settings.driver_rounding:  # the digits after the point count as millionths
            millionths = values.integer(parts[3].partition(".")[2] or "0")
        self._ram[transmit, channel, self._limits.integer(position, 0, _LAST_POSITION)] = (
            gain & _GAIN_CODE | (_NO_ATTENUATOR if no_attenuator else 0),
            laws.nearest_step(whole, millionths, self._settings.driver_rounding),
        )

    def _recall(self, transmit: bool, channels: range) -> Attribute:
        def write(text: str) -> None:
            position = self._limits.integer(values.integer(text), 0, _LAST_POSITION)
            self._select(transmit, channels, position)
            self._staged(transmit)

        return Attribute(lambda: self._registers[_POSITION[transmit] + channels[0]], write)

    def _select(self, transmit: bool, channels: range, position: int) -> None:
        for channel in channels:
            self._registers[_POSITION[transmit] + channel] = position

    def _latch_on_flag(self, transmit: bool, text: str) -> None:
        if values.flag(text):
            self.latch(transmit)

    def _write_register(self, address: int, value: int) -> None:
        if address >= _REGISTERS or value > 0xFF:
            raise IioError
        if address == _SOFT_RESET and value & 0x81:
            self._registers[:] = bytes(_REGISTERS)
            self._on_reset(self.name)
        else:
            self._registers[address] = value
        for transmit in (False, True):
            if address == _COMMON_POSITION[transmit]:
                self._select(transmit, CHANNELS, value & 0x7F)
            if (address == _LOAD and value & (1 << transmit)) or not self._settings.latching:
                self._load(transmit)
        self._changed()

    def _describe(self, name: str, label: str) -> Device:
        attributes = {key: self._field(key, *at, self._changed) for key, at in _FIELDS.items()}
        attributes["reset"] = Attribute(write=lambda _: self._write_register(_SOFT_RESET, 0x81))
        attributes |= values.inert(
            "common_mem_enable sequencer_enable gen_clk_cycles "
            "rx_to_tx_delay_1 rx_to_tx_delay_2 tx_to_rx_delay_1 tx_to_rx_delay_2"
        )
        attributes |= values.unreadable("phase_table_config")
        channels = [IioChannel("temp0", False, {"raw": values.constant(148)})]
        for transmit, side in ((False, "rx"), (True, "tx")):
            attributes[f"{side}_load_spi"] = Attribute(write=partial(self._latch_on_flag, transmit))
            attributes[f"static_{side}_beam_pos_load"] = self._recall(transmit, CHANNELS)
            channels += [self._describe_channel(transmit, channel) for channel in CHANNELS]
        debug = values.register_access(
            lambda address: self._registers[address] if address < _REGISTERS else 0,
            self._write_register,
        )
        return Device(name, channels, attributes, debug, label)

    def _describe_channel(self, transmit: bool, channel: int) -> IioChannel:
        gain, staged = _GAIN[transmit] + channel, partial(self._staged, transmit)
        fields: dict[str, tuple[int, int, Callable[[], None]]] = {
            "hardwaregain": (gain, _GAIN_CODE, staged),
            "attenuation": (gain, _NO_ATTENUATOR, staged),
            "powerdown": (_ENABLES[transmit], 0x40 >> channel, self._changed),
        }
        attributes = values.inert("bias_set_load bias_set_save sequence_start sequence_end")
        if transmit:
            fields["pa_bias_on"] = (_PA_ON + channel, 0xFF, self._changed)
            fields["pa_bias_off"] = (_PA_OFF + channel, 0xFF, self._changed)
            attributes |= values.inert("detector_en") | {"raw": values.constant(0)}
        attributes |= {name: self._field(name, *field) for name, field in fields.items()}
        attributes["phase"] = Attribute(
            lambda: f"{self._phase_step(transmit, channel) * laws.STEP_DEG:.6f}",
            partial(self._set_phase, transmit, channel),
        )
        attributes["beam_pos_save"] = Attribute(
            lambda: "0, 0, 0, 0.000000", partial(self._save_beam, transmit, channel)
        )
        attributes["beam_pos_load"] = self._recall(transmit, CHANNELS[channel : channel + 1])
        return IioChannel(f"voltage{channel}", transmit, attributes, "TX" if transmit else "RX")
