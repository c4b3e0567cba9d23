"""A SoapySDR device as the SDR of a radio."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from ctypes import byref

import numpy as np

from bahw.arrays import Complex
from bahw.config.soapy import SoapyRadioSettings, device_arguments
from bahw.errors import InputError, RadioError
from bahw.files.numbers import in_hertz
from bahw.radio.adi.host import Hosts
from bahw.radio.plan import RadioPlan
from bahw.radio.sdr import Sdr, StreamEvent
from bahw.radio.soapy.capturing import Capturer
from bahw.radio.soapy.device import SoapyDevice, SoapyStream
from bahw.radio.soapy.library import RECEIVE, TRANSMIT, Kwargs
from bahw.radio.soapy.sender import CyclicSender

_log = logging.getLogger(__name__)

_USRP_DRIVERS = ("uhd", "virtual-usrp")
_TUNING_TOLERANCE_HZ = 1e3
_CLIPPING = 0.995
_EVENTS: dict[StreamEvent, str] = {
    "overflow": "dropped a capture after an overflow; if this is frequent, lower the sample rate",
    "underflow": "left a gap in its signal, an underflow; if this is frequent, raise radio.lead_s",
    "late": "reports a late command or burst; check for another program that uses the device",
    "corrupt": "lost or garbled a packet; check the link to the device",
}


class SoapySdr(Sdr):
    """`adcs` and `dacs` are the channels in use. `hosts` are those of an ADI front end."""

    def __init__(
        self,
        name: str,
        settings: SoapyRadioSettings,
        plan: RadioPlan,
        adcs: list[int],
        dacs: list[int],
        hosts: Hosts,
    ) -> None:
        super().__init__()
        self._name, self._settings, self._plan, self._hosts = name, settings, plan, hosts
        self._channels = {RECEIVE: adcs, TRANSMIT: dacs}
        self._device: SoapyDevice | None = None
        self._streams: list[SoapyStream] = []
        self._sender: CyclicSender | None = None
        self._capturer: Capturer | None = None
        self._lowest_gains_db: dict[int, float] = {}  # by transmit channel
        self._muted, self._rx_gain_db = False, plan.rx_gain_db
        self._closing: tuple[CyclicSender | None, ExitStack] | None = None

    @property
    def device(self) -> SoapyDevice:
        assert self._device is not None
        return self._device

    def open(self) -> None:
        """SoapySDR hands out the same device until it is freed, however broken that one is."""
        with suppress(RadioError):
            self._free()
        if self._closing is not None:
            raise RadioError(
                f"{self._settings.device} is stuck in its driver's call to transmit; switch it "
                "off and on, and restart this program if that does not free it"
            )
        device = self._device = SoapyDevice(self._settings.device, self._key("device"))
        for direction, verb in ((RECEIVE, "receive"), (TRANSMIT, "transmit")):
            found, wanted = device.call("getNumChannels", direction), self._channels[direction]
            if wanted and max(wanted) >= found:
                raise InputError(
                    f"{device.address} has {found} channels to {verb} on, so none numbered "
                    f"{max(wanted)}; change {self._key('channel')}, or radio.array.directions"
                )
        self._lowest_gains_db = {
            channel: device.call("getGainRange", TRANSMIT, channel).minimum
            for channel in self._channels[TRANSMIT]
        }
        self._muted = False
        self._mute()

    def tune(self) -> None:
        settings, plan, device = self._settings, self._plan, self.device
        if settings.clock_source:
            device.call("setClockSource", settings.clock_source)
        for direction, channel in self._each_channel():
            if antenna := settings.rx_antenna if direction == RECEIVE else settings.tx_antenna:
                device.call("setAntenna", direction, channel, antenna)
            device.call("setSampleRate", direction, channel, plan.sample_rate_hz)
            device.call("setFrequency", direction, channel, plan.centre_hz, byref(Kwargs()))
            with suppress(RadioError):  # many have a fixed filter, or none this narrow
                device.call("setBandwidth", direction, channel, plan.sample_rate_hz)
            if direction == RECEIVE and device.call("hasGainMode", direction, channel):
                device.call("setGainMode", direction, channel, False)
        for direction, channel in self._each_channel():  # one setting can move another's clock
            self._verify(direction, channel)
        self._set_rx_gain(plan.rx_gain_db)
        self._muted = False  # a device may keep a gain for each band
        self._mute()
        if self._channels[RECEIVE]:
            self._capturer = Capturer(
                self._stream(RECEIVE), plan.sample_rate_hz, settings.timeout_s, self._report
            )
        if self._channels[TRANSMIT]:
            times_s = settings.lead_s, settings.timeout_s
            self._sender = CyclicSender(
                self._stream(TRANSMIT), plan.sample_rate_hz, *times_s, self._report
            )

    def stop(self) -> None:
        self._hosts.try_again()
        if self._device is not None:
            self.silence()

    def close(self) -> None:
        if self._device is not None:
            steps = ExitStack()
            steps.callback(self._device.close)
            for stream in self._streams:
                steps.callback(stream.close)
            self._closing = self._sender, steps
        self._device, self._streams, self._sender, self._capturer = None, [], None, None
        self._lowest_gains_db = {}
        self._hosts.close()
        self._free()

    def had_gap(self) -> bool:
        sender = self._sender
        return sender is not None and sender.had_gap

    def check(self) -> None:
        if self._sender is not None:
            self._sender.check()

    def transmit(self, iq: Complex) -> None:
        assert self._sender is not None
        parts = np.ascontiguousarray(iq, dtype=np.complex64).view(np.float32)
        self._sender.stop()
        if self._muted:
            self._muted = False
            for channel in self._channels[TRANSMIT]:
                self.device.call("setGain", TRANSMIT, channel, self._plan.tx_gain_db)
        self._sender.play(np.clip(parts, -1, 1).view(np.complex64))

    def silence(self) -> None:
        with ExitStack() as steps:
            if self._sender is not None:
                steps.callback(self._sender.stop)
            self._mute()

    def capture(self, samples: int) -> tuple[Complex, bool]:
        assert self._capturer is not None
        iq = self._capturer.capture(self._plan.skip_samples + samples)[:, self._plan.skip_samples :]
        if not np.isfinite(iq).all():
            raise RadioError(f"{self.device.address} gave samples that are not numbers; reset it")
        return iq, bool(max(np.abs(iq.real).max(), np.abs(iq.imag).max()) >= _CLIPPING)

    def lower_rx_gain(self, step_db: float) -> bool:
        lowest_db = self.device.call("getGainRange", RECEIVE, self._channels[RECEIVE][0]).minimum
        was_db = self._rx_gain_db
        self._set_rx_gain(max(was_db - step_db, lowest_db))
        return self._rx_gain_db < was_db

    def versions(self) -> dict[str, str]:
        hosts = {host.uri: host.versions for host in self._hosts}
        return {self.device.address: self.device.versions(), **hosts}

    def claim_pins(self, bank: str, mask: int) -> None:
        if bank not in (banks := self.device.gpio_banks()):
            raise InputError(
                f"{self.device.address} has no GPIO bank {bank}; set "
                f"{self._key('array.gpio.bank')} to one of: {', '.join(banks) or '(it has none)'}"
            )
        self.write_pins(bank, 0, mask)
        arguments = device_arguments(self.device.address)
        if arguments.get("remote:driver", arguments["driver"]) in _USRP_DRIVERS:
            self.write_pins(f"{bank}:CTRL", 0, mask)  # or the pins follow the radio's own state
        self.device.call("writeGPIODirMasked", bank, mask, mask)

    def write_pins(self, bank: str, levels: int, mask: int) -> None:
        self.device.call("writeGPIOMasked", bank, levels, mask)

    def _free(self) -> None:
        """Not while the sender is stuck in the library, since that would crash."""
        if self._closing is not None:
            sender, steps = self._closing
            if not (sender and sender.busy):
                self._closing = None
                steps.close()

    def _each_channel(self) -> Iterator[tuple[int, int]]:
        return ((way, channel) for way, channels in self._channels.items() for channel in channels)

    def _verify(self, direction: int, channel: int) -> None:
        """A device takes the nearest value that it can do, and does not complain."""
        device, plan = self.device, self._plan
        rate_hz = device.call("getSampleRate", direction, channel)
        if not math.isclose(rate_hz, plan.sample_rate_hz, rel_tol=1e-6):
            raise InputError(
                f"{device.address} samples at {in_hertz(rate_hz)} when asked for "
                f"{in_hertz(plan.sample_rate_hz)}; change frame.subcarrier_spacing_hz, or set "
                f"{self._key('sample_rate_hz')} to a multiple that it can do"
            )
        centre_hz = device.call("getFrequency", direction, channel)
        if not abs(centre_hz - plan.centre_hz) <= _TUNING_TOLERANCE_HZ:
            raise InputError(
                f"{device.address} tunes to {in_hertz(centre_hz)} when asked for "
                f"{in_hertz(plan.centre_hz)}; change carrier_hz, or {self._key('array.mixers')}"
            )
        key = "rx_gain_db" if direction == RECEIVE else "tx_gain_db"
        allowed = device.call("getGainRange", direction, channel)
        if not allowed.minimum <= getattr(plan, key) <= allowed.maximum:
            raise InputError(
                f"{device.address} has {allowed.minimum:g} to {allowed.maximum:g} dB of gain in "
                f"that direction; set {self._key(key)} within that"
            )

    def _stream(self, direction: int) -> SoapyStream:
        self._streams.append(SoapyStream(self.device, direction, self._channels[direction]))
        return self._streams[-1]

    def _set_rx_gain(self, gain_db: float) -> None:
        self._rx_gain_db = gain_db
        for channel in self._channels[RECEIVE]:
            self.device.call("setGain", RECEIVE, channel, gain_db)

    def _mute(self) -> None:
        if not self._muted:
            for channel, gain_db in self._lowest_gains_db.items():
                self.device.call("setGain", TRANSMIT, channel, gain_db)
            self._muted = True

    def _report(self, event: StreamEvent) -> None:
        """Warn the first time, the tenth, the hundredth and so on."""
        self.events[event] += 1
        if math.log10(count := self.events[event]).is_integer():
            _log.warning("%s %s (%d so far)", self._name, _EVENTS[event], count)

    def _key(self, name: str) -> str:
        return f"{self._plan.section}.radio.{name}"
