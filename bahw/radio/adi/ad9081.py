"""The AD9081, which samples its IF directly and tunes with numerical oscillators."""

import math
from typing import Any

from bahw.errors import InputError
from bahw.files.numbers import in_hertz
from bahw.radio.adi.leftovers import restore
from bahw.radio.adi.library import load_library
from bahw.radio.adi.transceiver import AdiTransceiver

_UNITY_SCALE = 0.5  # a gain scale of 1 is +6 dB, at which words above half scale saturate


class Ad9081Transceiver(AdiTransceiver):
    adc_bits = 16

    def lower_rx_gain(self, step_db: float) -> bool:
        return False

    def _attach(self) -> Any:
        for device in ("axi-ad9081-rx-hpc", "axi-ad9081-tx-hpc"):
            self._require_channels(device, "boot an FPGA image with that many complex channels")
        # This class takes no context as an argument, but keeps one that it already has.
        part = load_library().adi.ad9081
        sdr = part.__new__(part)
        sdr._ctx = self.host.context
        sdr.__init__(self.host.uri)
        # One I channel stands for each converter. Its attributes are read only where they must be.
        converters = [channel for channel in sdr._ctrl.channels if channel.id.endswith("_i")]
        self._adcs = [channel.attrs for channel in converters if not channel.output]
        self._dacs = [channel.attrs for channel in converters if channel.output]
        return sdr

    def _quieten(self) -> None:
        self._mute()
        for dac in self._dacs:
            restore(dac, main_nco_test_tone_en=0, channel_nco_test_tone_en=0)
        restore(self.sdr._ctrl.attrs, loopback_mode=0, powerdown=0, adc_clk_powerdown=0)

    def _tune(self) -> None:
        for rate_hz in (self.sdr.rx_sample_rate, self.sdr.tx_sample_rate):
            if not math.isclose(rate_hz, self.plan.sample_rate_hz, rel_tol=1e-6):
                raise InputError(
                    f"{self.host.uri} samples at {in_hertz(rate_hz)}, which its FPGA image fixes; "
                    "put that rate in the profile's transceiver.sample_rate_hz"
                )
        centre_hz, adc_hz = round(self.plan.centre_hz), round(self.sdr.adc_frequency)
        # In an even Nyquist zone this alias is negative, which keeps the spectrum upright.
        alias_hz = (centre_hz + adc_hz // 2) % adc_hz - adc_hz // 2
        for converters, main_hz in ((self._adcs, alias_hz), (self._dacs, centre_hz)):
            for converter in converters:
                restore(converter, main_nco_ffh_select=0, main_nco_phase=0, channel_nco_phase=0)
                converter["main_nco_frequency"].value = str(main_hz)
                converter["channel_nco_frequency"].value = "0"
        for adc in self._adcs:
            restore(adc, nyquist_zone="odd" if alias_hz >= 0 else "even", test_mode="off")
            restore(adc, main_6db_digital_gain_en=0, channel_6db_digital_gain_en=0)
        for dac in self._dacs:
            restore(dac, en=1)

    def _set_tx_gain(self, gain_db: float | None) -> None:
        scale = 0.0 if gain_db is None else _UNITY_SCALE * 10 ** (gain_db / 20)
        for dac in self._dacs:
            dac["channel_nco_gain_scale"].value = f"{scale:.6f}"
