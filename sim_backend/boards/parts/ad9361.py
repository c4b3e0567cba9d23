"""The AD936x direct-conversion transceiver, as in a Pluto or an FMComms2."""

import errno
import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from bahw.arrays import Complex
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.iiod import values
from sim_backend.boards.iiod.tree import Attribute, Device, IioChannel, IioError
from sim_backend.boards.iiod.values import Setting
from sim_backend.boards.parts import dac
from sim_backend.boards.parts.adc import Adc
from sim_backend.boards.parts.transceiver import ChainTuning

REFERENCE_TX_GAIN_DB = -10.0
REFERENCE_RX_GAIN_DB = 30.0
NOISE_LSB = 10.0  # rms, at the reference receive gain
CRYSTAL_PPM = 25.0
_DC_SPUR_LSB = 6.0
_AGC_TARGET_LSB = 512.0
_CRYSTAL_HZ, _TRIM_HZ = 40_000_000, 8000
_MIN_RATE_HZ, _MIN_FILTERED_RATE_HZ = 2_083_333, 520_833
_RX_GAIN_DB, _TX_GAIN_DB = (-3, 71), (-89.75, 0)
_BANDWIDTH_HZ = ((200_000, 56_000_000), (200_000, 40_000_000))
_GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
_STATES = ("sleep wait alert rx tx pinctrl", "sleep wait alert fdd pinctrl pinctrl_fdd_indep")
_DAC_TO_ADC, _ADC_TO_DAC = 1, 2  # the loopback modes


@dataclass(frozen=True)
class Variant:
    """`lo_hz` is the tuning range for receiving, then for transmitting."""

    chains: int
    lo_hz: tuple[tuple[int, int], tuple[int, int]]
    max_rate_hz: int
    has_decimator: bool = True


_WIDE = ((70_000_000, 6_000_000_000), (46_875_001, 6_000_000_000))
STOCK_PLUTO = Variant(1, ((325_000_000, 3_800_000_000),) * 2, 61_440_000)
TWO_CHANNEL_PLUTO = Variant(2, _WIDE, 30_720_000)
FMCOMMS2 = Variant(2, _WIDE, 61_440_000, has_decimator=False)


class Ad9361:
    """One crystal sets both LOs and the sample rate. A pair is (receive, transmit)."""

    def __init__(self, chassis: Chassis, variant: Variant) -> None:
        settings, changed = chassis.settings, chassis.changed
        self._variant = variant
        self._chains = range(variant.chains)
        self._changed = changed
        self._limits = limits = values.Limits(settings.range_checks)
        self._crystal_hz = _CRYSTAL_HZ * chassis.clock_error("transceiver", CRYSTAL_PPM)
        trim = limits.integers(_CRYSTAL_HZ - _TRIM_HZ, _CRYSTAL_HZ + _TRIM_HZ)
        self._assumed_crystal_hz = Setting(_CRYSTAL_HZ, trim, changed)
        self._filtered = Setting(0, self._parse_filter_switch, changed)
        self._filter_rate_hz: int | None = None
        self._full_duplex = True
        self._wants_full_duplex = Setting(1, values.flag)
        self._state = Setting("fdd", self._parse_state, changed)
        self._loopback = Setting(0, limits.integers(0, _ADC_TO_DAC), changed)
        self._rate = Setting(30_720_000, self._parse_rate, changed)
        self._decimation = [1, 1]
        self._lo = [Setting(2_400_000_000, limits.integers(*hz), changed) for hz in variant.lo_hz]
        self._lo_down = [Setting(0, values.flag, changed) for _ in range(2)]
        mode = "slow_attack" if settings.boot_state else "manual"
        self._modes = [Setting(mode, values.one_of(*_GAIN_MODES)) for _ in self._chains]
        self._rx_gain_db = [REFERENCE_RX_GAIN_DB for _ in self._chains]
        self._tx_gain_db = [
            Setting(REFERENCE_TX_GAIN_DB, self._parse_tx_gain, changed, "{:.6f} dB")
            for _ in self._chains
        ]
        turns = chassis.generator("dc spur").random((variant.chains, 1))
        self._spur = (_DC_SPUR_LSB * settings.dc_spur * np.exp(2j * np.pi * turns)).astype("c8")
        self.adc = Adc(chassis, variant.chains, 12, partial(self.rate_hz, False), self._amplify)
        self.dac = dac.Dac(chassis, variant.chains, 12, partial(self.rate_hz, True))
        self._shared = [self._shared_attributes(transmit) for transmit in (False, True)]
        self.devices = [self._control_device(), self._dac_device(), self._adc_device()]

    def rate_hz(self, transmit: bool) -> float:
        return self._rate.value / self._decimation[transmit] * self._clock_error

    def tunings(self, transmit: bool) -> list[ChainTuning]:
        on = self._state.value in ("fdd", "tx" if transmit else "rx")
        on &= not self._lo_down[transmit].value
        on &= not (transmit and self._loopback.value == _ADC_TO_DAC)
        lo_hz = self._lo[transmit].value * self._clock_error
        above_db = [(gain.value - REFERENCE_TX_GAIN_DB) * transmit for gain in self._tx_gain_db]
        return [ChainTuning(lo_hz, on * 10 ** (db / 20)) for db in above_db]

    @property
    def _clock_error(self) -> float:
        return self._crystal_hz / self._assumed_crystal_hz.value

    def _amplify(self, iq: Complex) -> Complex:
        if self._loopback.value == _DAC_TO_ADC:
            if (sent := self.dac.waveform) is None:
                return np.zeros_like(iq)
            return np.asarray(2**11 * sent.take(range(iq.shape[1]), axis=1, mode="wrap"))
        for chain in self._chains:
            if self._modes[chain].value != "manual":
                level_lsb = NOISE_LSB * np.sqrt(np.mean(np.abs(iq[chain]) ** 2)) + 1e-9
                wanted_db = REFERENCE_RX_GAIN_DB + 20 * np.log10(_AGC_TARGET_LSB / level_lsb)
                self._rx_gain_db[chain] = float(np.clip(np.rint(wanted_db), *_RX_GAIN_DB))
        above_db = np.array(self._rx_gain_db, np.float32)[:, None] - REFERENCE_RX_GAIN_DB
        return np.asarray(iq * (NOISE_LSB * 10 ** (above_db / 20)) + self._spur)

    def _rate_range(self) -> tuple[int, int]:
        low_hz = _MIN_FILTERED_RATE_HZ if self._filtered.value else _MIN_RATE_HZ
        return low_hz, self._variant.max_rate_hz

    def _parse_rate(self, text: str) -> int:
        return self._limits.integer(values.whole_part(text), *self._rate_range())

    def _load_filter(self, text: str) -> None:
        """A file from ADI's filter wizard lists its clocks, of which the last is the rate."""
        clocks = re.search(r"^RRX(?: +\d+){5} +(\d{1,10})", text, re.MULTILINE)
        has_both = clocks and re.search(r"^RTX ", text, re.MULTILINE)
        self._filter_rate_hz = int(clocks[1]) if clocks and has_both else None

    def _parse_filter_switch(self, text: str) -> int:
        on = values.flag(text)
        if on and not self._filtered.value and self._filter_rate_hz is not None:
            rates_hz = _MIN_FILTERED_RATE_HZ, self._variant.max_rate_hz
            self._rate.value = self._limits.integer(self._filter_rate_hz, *rates_hz)
        return on

    def _parse_state(self, text: str) -> str:
        return values.one_of(*_STATES[self._full_duplex].split())(text)

    def _initialise(self, text: str) -> None:
        self._full_duplex = bool(self._wants_full_duplex.value)
        self._state.value = "fdd" if self._full_duplex else "rx"
        self._changed()

    def _parse_tx_gain(self, text: str) -> float:
        if self._state.value == "sleep":
            raise IioError
        return int(4 * self._limits.real(values.decimal(text), *_TX_GAIN_DB)) / 4

    def _set_rx_gain(self, chain: int, text: str) -> None:
        if self._modes[chain].value != "manual":
            raise IioError(errno.EOPNOTSUPP)
        self._rx_gain_db[chain] = self._limits.integer(values.whole_part(text), *_RX_GAIN_DB)

    def _path_rates(self, stages: str) -> str:
        names = ["BBPLL", *stages.split()]
        multiples = (32, 8, 4, 2, 1, 1)
        return " ".join(
            f"{n}:{m * self._rate.value}" for n, m in zip(names, multiples, strict=True)
        )

    def _control_device(self) -> Device:
        channels = [
            IioChannel("out", False, {"voltage_filter_fir_en": self._filtered.attribute}),
            IioChannel("temp0", False, {"input": values.constant(35_000)}),
            *self._auxiliary_channels(),
        ]
        for transmit in (False, True):
            channels += [self._lo_channel(transmit), *self._signal_channels(transmit)]
        trim_hz = _span(_CRYSTAL_HZ - _TRIM_HZ, _CRYSTAL_HZ + _TRIM_HZ)
        attributes = {
            "xo_correction": self._assumed_crystal_hz.attribute,
            "xo_correction_available": values.constant(trim_hz),
            "filter_fir_config": Attribute(lambda: "FIR Rx: 128,4 Tx: 128,4", self._load_filter),
            "rx_path_rates": Attribute(partial(self._path_rates, "ADC R2 R1 RF RXSAMP")),
            "tx_path_rates": Attribute(partial(self._path_rates, "DAC T2 T1 TF TXSAMP")),
            "ensm_mode": self._state.attribute,
            "ensm_mode_available": Attribute(lambda: _STATES[self._full_duplex]),
            **values.inert("calib_mode", "auto"),
            **values.inert("trx_rate_governor", "nominal"),
            **values.inert("dcxo_tune_coarse dcxo_tune_fine rssi_gain_step_error"),
            **values.unreadable("gain_table_config multichip_sync"),
            **values.constants(
                calib_mode_available="auto manual manual_tx_quad tx_quad rf_dc_offs rssi_gain_step",
                trx_rate_governor_available="nominal highest_osr",
                dcxo_tune_coarse_available=_span(0, 0, 0),
                dcxo_tune_fine_available=_span(0, 0, 0),
            ),
        }
        debug = {
            "loopback": self._loopback.attribute,
            "initialize": Attribute(lambda: 0, self._initialise),
            "adi,frequency-division-duplex-mode-enable": self._wants_full_duplex.attribute,
            **values.inert("bist_tone bist_prbs adi,ensm-enable-txnrx-control-enable"),
            **values.inert_registers(),
        }
        return Device("ad9361-phy", channels, attributes, debug)

    def _lo_channel(self, transmit: bool) -> IioChannel:
        attributes = {
            "frequency": self._lo[transmit].attribute,
            "frequency_available": values.constant(_span(*self._variant.lo_hz[transmit])),
            "powerdown": self._lo_down[transmit].attribute,
            **values.inert("external fastlock_load fastlock_recall fastlock_save fastlock_store"),
        }
        return IioChannel(f"altvoltage{transmit:d}", True, attributes, ("RX_LO", "TX_LO")[transmit])

    def _shared_attributes(self, transmit: bool) -> dict[str, Attribute]:
        """What the kernel gives to every voltage channel of one direction."""
        bandwidth = Setting(18_000_000, self._limits.integers(*_BANDWIDTH_HZ[transmit]))
        shared = {
            "sampling_frequency": self._rate.attribute,
            "sampling_frequency_available": Attribute(lambda: _span(*self._rate_range())),
            "rf_bandwidth": bandwidth.attribute,
            "rf_bandwidth_available": values.constant(_span(*_BANDWIDTH_HZ[transmit])),
            "filter_fir_en": self._filtered.attribute,
        }
        if transmit:
            return shared | values.constants(rf_port_select_available="A B")
        tracking = "quadrature_tracking_en rf_dc_offset_tracking_en bb_dc_offset_tracking_en"
        choices = values.constants(
            rf_port_select_available="A_BALANCED B_BALANCED C_BALANCED",
            gain_control_mode_available=" ".join(_GAIN_MODES),
        )
        return shared | choices | values.inert(tracking, 1)

    def _auxiliary_channels(self) -> list[IioChannel]:
        """One slow ADC and two slow DACs."""
        adc = self._shared[False] | values.constants(raw=0, offset=0, scale=0.30525)
        dacs = [self._shared[True] | values.inert("raw") | values.constants(scale=1) for _ in "12"]
        return [
            IioChannel("voltage2", False, adc),
            IioChannel("voltage2", True, dacs[0]),
            IioChannel("voltage3", True, dacs[1]),
        ]

    def _signal_channels(self, transmit: bool) -> list[IioChannel]:
        shared = self._shared[transmit] | values.constants(rssi="0.00 dB")
        shared |= values.inert("rf_port_select", "A" if transmit else "A_BALANCED")
        own = self._transmit_attributes if transmit else self._receive_attributes
        return [
            IioChannel(f"voltage{chain}", transmit, shared | own(chain)) for chain in self._chains
        ]

    def _transmit_attributes(self, chain: int) -> dict[str, Attribute]:
        return {
            "hardwaregain": self._tx_gain_db[chain].attribute,
            "hardwaregain_available": values.constant(_span(*_TX_GAIN_DB, step=0.25)),
        }

    def _receive_attributes(self, chain: int) -> dict[str, Attribute]:
        return {
            "hardwaregain": Attribute(
                lambda: f"{self._rx_gain_db[chain]:.6f} dB", partial(self._set_rx_gain, chain)
            ),
            "hardwaregain_available": values.constant(_span(*_RX_GAIN_DB)),
            "gain_control_mode": self._modes[chain].attribute,
        }

    def _scan_channels(self, transmit: bool, form: str) -> list[IioChannel]:
        """The buffer's channels. On a Pluto their rate selects a filter that divides by 8."""

        def choose(text: str) -> None:
            rate_hz = self._limits.integer(values.whole_part(text), 1, self._rate.value)
            self._decimation[transmit] = 8 if rate_hz <= self._rate.value // 8 else 1
            self._changed()

        attributes = {
            "sampling_frequency": Attribute(
                lambda: self._rate.value // self._decimation[transmit], choose
            ),
            "sampling_frequency_available": Attribute(
                lambda: f"{self._rate.value} {self._rate.value // 8}"
            ),
        }
        if not self._variant.has_decimator:
            attributes = {"sampling_frequency": self._rate.attribute}
        if not transmit:
            attributes |= values.inert("calibbias") | values.unreadable("samples_pps")
        return [
            IioChannel(
                f"voltage{index}",
                transmit,
                attributes | values.inert("calibphase") | values.inert("calibscale", 1),
                scan=(index, form),
            )
            for index in range(2 * self._variant.chains)
        ]

    def _adc_device(self) -> Device:
        return Device(
            "cf-ad9361-lpc",
            self._scan_channels(False, self.adc.format),
            debug=self.adc.registers(),
            stream=self.adc,
            buffer=self.adc.buffer_attributes(8),
        )

    def _dac_device(self) -> Device:
        return Device(
            "cf-ad9361-dds-core-lpc",
            self._scan_channels(True, dac.FORMAT) + self.dac.tone_channels,
            debug=values.inert_registers(),
            stream=self.dac,
            buffer=self.dac.buffer_attributes(8),
        )


def _span(low: float, high: float, step: float = 1) -> str:
    return f"[{low} {step} {high}]"
