"""The AD9361 family: Pluto, FMComms2 and 3, and the Pluto on a Phaser."""

import re
from typing import Any

from bahw.errors import InputError
from bahw.files.numbers import in_hertz
from bahw.radio.adi.leftovers import read, restore
from bahw.radio.adi.library import load_library
from bahw.radio.adi.transceiver import AdiTransceiver

_MUTED_DB = -89.75
_TX_GAIN_STEP_DB = 0.25
_WIDEST_FILTER_HZ = 40_000_000
_TRACKING = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
_SECOND_CHANNEL = (
    "a Pluto (rev C or later) gains its second with `fw_setenv compatible ad9361`, "
    "`fw_setenv mode 2r2t` and a reboot"
)


class Ad936xTransceiver(AdiTransceiver):
    adc_bits = 12

    def lower_rx_gain(self, step_db: float) -> bool:
        with self.host.doing("lowering the receive gain"):
            gain_db = self.sdr.rx_hardwaregain_chan0
            lowest_db, _ = self._available("voltage0", False, "hardwaregain") or (0, 0)
            self._set_rx_gain(max(gain_db - step_db, min(gain_db, lowest_db)))
        return bool(gain_db > lowest_db)

    def _attach(self) -> Any:
        self.host.device("ad9361-phy")
        for device in ("cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"):
            self._require_channels(device, _SECOND_CHANNEL)
        adi = load_library().adi
        return (adi.Pluto if self.channels == 1 else adi.ad9361)(self.host.context)

    def _quieten(self) -> None:
        phy = self.sdr._ctrl
        if "fdd" not in (read(phy.attrs.get("ensm_mode_available")) or "fdd"):
            # It was set up for time-division duplex, which only initialising it again undoes.
            self._stop_tones()
            phy.debug_attrs["adi,frequency-division-duplex-mode-enable"].value = "1"
            phy.debug_attrs["adi,ensm-enable-txnrx-control-enable"].value = "0"
            phy.debug_attrs["initialize"].value = "1"
        if read(phy.attrs.get("ensm_mode")) == "sleep":  # asleep, it refuses every other write
            phy.attrs["ensm_mode"].value = "alert"
        self._mute()
        if self.channels == 1 and (unused := phy.find_channel("voltage1", True)):
            restore(unused.attrs, hardwaregain=_MUTED_DB)
        restore(phy.debug_attrs, loopback=0, bist_prbs=0, bist_tone="0 0 0 0")

    def _tune(self) -> None:
        phy = self.sdr._ctrl
        restore(phy.attrs, ensm_mode="fdd", calib_mode="auto")
        # pyadi-iio takes nothing but a Python int for these.
        centre_hz, rate_hz = round(self.plan.centre_hz), round(self.plan.sample_rate_hz)
        self.sdr.sample_rate = rate_hz
        if abs((actual_hz := self.sdr.sample_rate) - rate_hz) > 5:
            raise InputError(
                f"{self.host.uri} samples at {in_hertz(actual_hz)} when asked for "
                f"{in_hertz(rate_hz)}; change frame.subcarrier_spacing_hz"
            )
        # A Pluto's FPGA divides the rate by 8 in each direction whose core is set to an eighth.
        for core, output in ((self.sdr._rxadc, False), (self.sdr._txdac, True)):
            restore(core.find_channel("voltage0", output).attrs, sampling_frequency=actual_hz)
        if self.plan.profile.adcs:
            restore(phy.find_channel("altvoltage0", True).attrs, powerdown=0)
            restore(phy.find_channel("voltage0", False).attrs, **dict.fromkeys(_TRACKING, 1))
            self._check_frequency("altvoltage0", centre_hz)
            self.sdr.rx_lo = centre_hz
            self.sdr.rx_rf_bandwidth = min(rate_hz, _WIDEST_FILTER_HZ)
            self._check_rx_gain()
            self._set_rx_gain(self.plan.rx_gain_db)
        if self.plan.profile.dacs:
            restore(phy.find_channel("altvoltage1", True).attrs, powerdown=0)
            self._check_frequency("altvoltage1", centre_hz)
            self.sdr.tx_lo = centre_hz
            self.sdr.tx_rf_bandwidth = min(rate_hz, _WIDEST_FILTER_HZ)

    def _set_rx_gain(self, gain_db: float) -> None:
        for channel in range(self.channels):
            # In any other mode pyadi-iio drops the gain without a word.
            setattr(self.sdr, f"gain_control_mode_chan{channel}", "manual")
            setattr(self.sdr, f"rx_hardwaregain_chan{channel}", round(gain_db))

    def _set_tx_gain(self, gain_db: float | None) -> None:
        if gain_db is None:
            channels, level_db = list(range(self.channels)), _MUTED_DB
        else:
            channels = self.plan.profile.dacs
            level_db = gain_db // _TX_GAIN_STEP_DB * _TX_GAIN_STEP_DB
        for channel in channels:
            setattr(self.sdr, f"tx_hardwaregain_chan{channel}", level_db)

    def _check_frequency(self, oscillator: str, centre_hz: int) -> None:
        allowed = self._available(oscillator, True, "frequency")
        if allowed and not allowed[0] <= centre_hz <= allowed[1]:
            raise InputError(
                f"{self.host.uri} tunes from {in_hertz(allowed[0])} to {in_hertz(allowed[1])}, "
                f"not to {in_hertz(centre_hz)}; change carrier_hz, or the profile's mixers"
            )

    def _check_rx_gain(self) -> None:
        allowed = self._available("voltage0", False, "hardwaregain")
        if allowed and not allowed[0] <= self.plan.rx_gain_db <= allowed[1]:
            raise InputError(
                f"at this frequency {self.host.uri} has {allowed[0]:g} to {allowed[1]:g} dB of "
                f"receive gain; set {self.plan.section}.radio.rx_gain_db within that"
            )

    def _available(self, channel: str, output: bool, name: str) -> tuple[float, float] | None:
        """The ends of an attribute's range, which firmware spells [lowest step highest]."""
        attribute = self.sdr._ctrl.find_channel(channel, output).attrs.get(f"{name}_available")
        numbers = re.findall(r"-?\d+(?:\.\d+)?", read(attribute) or "")
        return (float(numbers[0]), float(numbers[2])) if len(numbers) == 3 else None
