"""The AD9081: four ADCs and four DACs that sample an IF directly, tuned by NCOs."""

import cmath
import math
from collections.abc import Callable
from functools import partial

from bahw.arrays import Complex
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.iiod import values
from sim_backend.boards.iiod.tree import Attribute, Device, IioChannel
from sim_backend.boards.iiod.values import Setting
from sim_backend.boards.parts import dac
from sim_backend.boards.parts.adc import Adc
from sim_backend.boards.parts.transceiver import ChainTuning

RATE_HZ = 250_000_000
NOISE_LSB = 100.0  # rms, with the digital gains off
MEMORY_SAMPLES = 65_536  # on each chain, in ADI's X-band FPGA image
_UNITY_SCALE = 0.5
_CHAINS = range(4)
_ADC_HZ, _DAC_HZ = 4_000_000_000, 12_000_000_000
_HOPPING_MODES = (
    "instantaneous_update synchronous_update_by_transfer_bit",
    "phase_continuous phase_incontinuous phase_coherent",
)


class _Chain:
    """The main and the channel NCO of one converter, with its gains."""

    def __init__(self, chassis: Chassis, transmit: bool, changed: Callable[[], None]) -> None:
        limits = values.Limits(chassis.settings.range_checks)
        main_hz = (_DAC_HZ if transmit else _ADC_HZ) // 2
        fine_hz = 750_000_000 if transmit else 500_000_000
        self._ranges = values.constants(
            main_nco_frequency_available=f"[{-main_hz} 1 {main_hz}]",
            channel_nco_frequency_available=f"[{-fine_hz} 1 {fine_hz}]",
        )
        phases = limits.integers(-180_000, 180_000)
        self._settings: dict[str, Setting[int] | Setting[float]] = {
            "main_nco_frequency": Setting(0, limits.integers(-main_hz, main_hz), changed),
            "channel_nco_frequency": Setting(0, limits.integers(-fine_hz, fine_hz), changed),
            "main_nco_phase": Setting(0, phases, changed),
            "channel_nco_phase": Setting(0, phases, changed),
        }
        if transmit:
            self._settings["en"] = Setting(1, values.flag, changed)
            self._settings["channel_nco_gain_scale"] = Setting(
                _UNITY_SCALE, limits.reals(0, 1), changed, "{:.9f}"
            )
        else:
            self._settings["main_6db_digital_gain_en"] = Setting(0, values.flag, changed)
            self._settings["channel_6db_digital_gain_en"] = Setting(0, values.flag, changed)
        self._transmit = transmit

    def _both(self, name: str) -> float:
        return self._settings[f"main_{name}"].value + self._settings[f"channel_{name}"].value

    @property
    def frequency_hz(self) -> float:
        return self._both("nco_frequency")

    @property
    def gain(self) -> complex:
        phase = math.radians(self._both("nco_phase") / 1000)
        if not self._transmit:
            return cmath.rect(2 ** self._both("6db_digital_gain_en"), -phase)
        scale = self._settings["en"].value * self._settings["channel_nco_gain_scale"].value
        return cmath.rect(scale / _UNITY_SCALE, phase)

    def attributes(self) -> dict[str, Attribute]:
        attributes = {name: setting.attribute for name, setting in self._settings.items()}
        attributes |= self._ranges | values.constants(sampling_frequency=RATE_HZ)
        attributes |= values.inert("main_nco_ffh_index main_nco_ffh_select main_ffh_gpio_mode_en")
        modes = _HOPPING_MODES[self._transmit]
        attributes |= values.inert("main_ffh_mode", modes.split()[0])
        attributes |= values.constants(main_ffh_mode_available=modes)
        if self._transmit:
            return attributes | {
                "dac_frequency": values.constant(_DAC_HZ),
                **values.inert(
                    "main_nco_test_tone_en main_nco_test_tone_scale main_nco_ffh_frequency "
                    "channel_nco_test_tone_en channel_nco_test_tone_scale"
                ),
            }
        return attributes | {
            "adc_frequency": values.constant(_ADC_HZ),
            **values.inert("main_ffh_trig_hop_en"),
            **values.inert("test_mode", "off"),
            **values.unreadable("nyquist_zone test_mode_available"),
            **values.constants(nyquist_zone_available="odd even"),
        }


class Ad9081:
    """`clock_error` is the true over the nominal reference. Only the IF band reaches the ADCs."""

    def __init__(self, chassis: Chassis, clock_error: float, band_hz: tuple[float, float]) -> None:
        self._clock_error = clock_error
        self._band_hz = band_hz
        self._notify = chassis.changed
        self._chains = [
            [_Chain(chassis, transmit, self._changed) for _ in _CHAINS]
            for transmit in (False, True)
        ]
        self._powered_down = Setting(0, values.flag, chassis.changed)
        rate_hz = partial(self.rate_hz, False)
        self.adc = Adc(chassis, len(_CHAINS), 16, rate_hz, _amplify, MEMORY_SAMPLES)
        self.dac = dac.Dac(chassis, len(_CHAINS), 16, rate_hz, MEMORY_SAMPLES)
        self.devices = [self._receive_device(), self._transmit_device()]

    def rate_hz(self, transmit: bool) -> float:
        return RATE_HZ * self._clock_error

    def tunings(self, transmit: bool) -> list[ChainTuning]:
        return [self._tuning(chain, transmit) for chain in self._chains[transmit]]

    def _changed(self) -> None:
        self.dac.amplify([abs(chain.gain) for chain in self._chains[True]])
        self._notify()

    def _tuning(self, chain: _Chain, transmit: bool) -> ChainTuning:
        """A real signal has a component at +IF and a mirrored one at -IF; an ADC aliases both."""
        aliases = (0,) if transmit else (_ADC_HZ, 2 * _ADC_HZ)
        low_hz, high_hz = self._band_hz
        for sign in (1, -1):
            for alias_hz in aliases:
                if_hz = alias_hz + sign * chain.frequency_hz
                if low_hz <= if_hz <= high_hz and not self._powered_down.value:
                    return ChainTuning(if_hz * self._clock_error, chain.gain, mirrored=sign < 0)
        return ChainTuning(0.0, gain=0)

    def _receive_device(self) -> Device:
        """It also holds the controls of the transmit chains."""
        channels = []
        for chain in _CHAINS:
            for transmit, label in (
                (False, f"FDDC{(0, 1, 4, 5)[chain]}->CDDC#->ADC#"),
                (True, "FDUC#->CDUC#->DAC#"),
            ):
                attributes = self._chains[transmit][chain].attributes()
                attributes["label"] = values.constant(label.replace("#", str(chain)))
                channels += _pair(chain, transmit, attributes, None if transmit else dac.FORMAT)
        warmth = values.constants(input=70_000, label="FDDC0->CDDC0->ADC0")
        attributes = {
            "powerdown": self._powered_down.attribute,
            **values.constants(
                jesd204_fsm_state="opt_post_running_stage", loopback_mode_available="0 1 2 3"
            ),
            **values.inert(
                "loopback_mode adc_clk_powerdown multichip_sync jesd204_fsm_ctrl "
                "jesd204_fsm_error jesd204_fsm_paused"
            ),
            **values.unreadable("filter_fir_config jesd204_fsm_resume"),
            **_sync_attributes(),
        }
        return Device(
            "axi-ad9081-rx-hpc",
            [*channels, IioChannel("temp0", False, warmth)],
            attributes,
            self.adc.registers() | values.unreadable("dac-full-scale-current-ua"),
            stream=self.adc,
            buffer=self.adc.buffer_attributes(16),
        )

    def _transmit_device(self) -> Device:
        channels = []
        for chain in _CHAINS:
            attributes = values.constants(sampling_frequency=RATE_HZ) | values.inert("calibphase")
            channels += _pair(chain, True, attributes | values.inert("calibscale", 1), dac.FORMAT)
        return Device(
            "axi-ad9081-tx-hpc",
            channels + self.dac.tone_channels,
            _sync_attributes(),
            values.inert_registers() | values.inert("pl_ddr_fifo_enable"),
            stream=self.dac,
            buffer=self.dac.buffer_attributes(16),
        )


def _sync_attributes() -> dict[str, Attribute]:
    choices = values.constants(sync_start_enable_available="arm disarm trigger_manual")
    return choices | values.inert("sync_start_enable", "disarm")


def _amplify(iq: Complex) -> Complex:
    return iq * NOISE_LSB


def _pair(
    chain: int, output: bool, attributes: dict[str, Attribute], form: str | None
) -> list[IioChannel]:
    """The I and Q channels of a chain. Without a sample format they are in no buffer."""
    return [
        IioChannel(
            f"voltage{chain}_{axis}", output, attributes, scan=(index, form) if form else None
        )
        for index, axis in enumerate("iq", 2 * chain)
    ]
