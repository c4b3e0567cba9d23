"""A SoapySDR device as the SDR of a radio."""

import logging
import math
import time
from collections import Counter
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

import numpy as np

from bahw.arrays import Complex
from bahw.config.soapy import SoapyRadioSettings
from bahw.errors import InputError, RadioError
from bahw.radio.adi.host import Hosts
from bahw.radio.plan import RadioPlan
from bahw.radio.sdr import Sdr, StreamEvent
from bahw.radio.soapy.capturing import Capturer
from bahw.radio.soapy.clock import DeviceClock
from bahw.radio.soapy.device import SoapyDevice, SoapyStream
from bahw.radio.soapy.library import RECEIVE, TRANSMIT
from bahw.radio.soapy.sweeping import MOST_WRITES, Sweep, queue_pins, shift_s
from bahw.radio.soapy.tuning import Tuner

if TYPE_CHECKING:
    from bahw.radio.soapy.sender import CyclicSender

_log = logging.getLogger(__name__)

_CLIPPING = 0.995
_REFERENCE_CHECKS_S = 1.0
_INNER_BANKS = ("RX", "TX", "CONFIG")  # a daughterboard's own lines, or a bladeRF's settings
_DEEPENING = ("num_send_frames", "buffers", "buflen")  # arguments that size a USB device's buffer
_DEEPER = "streamer=replay_buffered on an X310 or N310"
_EVENTS: dict[StreamEvent, str] = {
    "overflow": "dropped a capture after an overflow; if this is frequent, lower the sample rate",
    "underflow": "left a gap in its signal, an underflow; if this is frequent, raise radio.lead_s "
    f"with radio.stream_args ({_DEEPER}), or allow real-time priority",
    "late": "was late for a timed capture or burst; if this is frequent, free the host",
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
        self._tuner: Tuner | None = None
        self._clock: DeviceClock | None = None
        self._reference_checked_at, self._dropped_sweeps = 0.0, 0
        self._lowest_gains_db: dict[int, float] = {}  # by transmit channel
        self._muted, self._rx_gain_db = False, plan.rx_gain_db
        self._closing: tuple[CyclicSender | None, ExitStack] | None = None

    @property
    def events(self) -> Counter[StreamEvent]:
        if (sender := self._sender) is not None:
            sender.report()
        return self._events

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
        if self._settings.timed_sweep and device.family.timed_commands < MOST_WRITES:
            held = device.family.timed_commands
            cause = f"holds only {held} timed writes" if held else "is not known to time its pins"
            raise InputError(
                f"{device.address} {cause}, so it cannot change beams in a burst; set "
                f"{self._key('timed_sweep')} to null, or use an X310 or N310"
            )

    def tune(self) -> None:
        settings, plan, device = self._settings, self._plan, self.device
        self._tuner = Tuner(self._name, device, settings, plan, self._channels)
        self._tuner.choose_reference()
        self._clock = DeviceClock(device) if device.call("hasHardwareTime", "") else None
        self._tuner.tune(self._clock)
        self._set_rx_gain(plan.rx_gain_db)
        self._muted = False  # a device may keep a gain for each band
        self._mute()
        rate_hz, timeout_s = plan.sample_rate_hz, settings.timeout_s
        if self._channels[RECEIVE]:
            stream = self._stream(RECEIVE)
            self._capturer = Capturer(stream, self._clock, rate_hz, timeout_s, self._report)
        if self._channels[TRANSMIT]:
            from bahw.radio.soapy.sender import CyclicSender  # numba is slow to load

            stream = self._stream(TRANSMIT)
            times_s = settings.lead_s, self._buffer_s(stream), timeout_s
            self._sender = CyclicSender(stream, self._clock, rate_hz, *times_s, self._report)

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
        self._tuner, self._clock, self._lowest_gains_db = None, None, {}
        self._hosts.close()
        self._free()

    def had_gap(self) -> bool:
        sender = self._sender
        return sender is not None and sender.had_gap

    def check(self) -> None:
        if self._sender is not None:
            self._sender.check()
        if self._tuner and time.monotonic() > self._reference_checked_at + _REFERENCE_CHECKS_S:
            self._tuner.check_reference()
            self._reference_checked_at = time.monotonic()

    def transmit(self, iq: Complex) -> None:
        assert self._sender is not None
        self._sender.stop()
        self._unmute()
        self._sender.play(_within_full_scale(iq))

    def silence(self) -> None:
        with ExitStack() as steps:
            if self._sender is not None:
                steps.callback(self._sender.stop)
                steps.callback(self._mute)
                self._sender.await_burst()

    def capture(self, samples: int) -> tuple[Complex, bool]:
        assert self._capturer is not None
        return self._checked(self._capturer.capture(self._plan.skip_samples + samples))

    def time_ns(self) -> int:
        assert self._clock is not None
        return self._clock.read_ns()

    def transmit_sweep(self, sweep: Sweep, iq: Complex) -> bool:
        """Whether all was queued in time. If the pins were late, no sample is sent."""
        assert self._sender is not None
        assert self._clock is not None
        if iq.shape[1] > (most := self.device.family.buffer_samples or math.inf):
            raise InputError(
                f"a sweep of {iq.shape[1]} samples cannot wait in the {most} that "
                f"{self.device.address} holds; use fewer or shorter symbols"
            )
        self._sender.stop()
        self._unmute()
        self._clock.refresh()
        return self._queue_pins(sweep, transmit=True) and self._sender.send_once(
            _within_full_scale(iq), self._clock, sweep.start_ns
        )

    def capture_sweep(self, sweep: Sweep, samples: int) -> tuple[Complex, bool] | None:
        """The capture is asked for first, since a waiting pin write holds up what follows it."""
        assert self._capturer is not None
        assert self._clock is not None
        skipped = self._plan.skip_samples
        iq = np.empty((1, skipped + samples), np.complex64)
        start_ns = sweep.start_ns - round(1e9 * skipped / self._plan.sample_rate_hz)
        self._capturer.discard_old_samples()
        self._clock.refresh()
        if not self._clock.is_ahead(start_ns):
            self._drop_sweep()
            return None
        self._capturer.start(iq.shape[1], start_ns)
        in_time = self._queue_pins(sweep, transmit=False)
        fault = self._capturer.finish(iq, self._clock.seconds_until(start_ns))
        return self._checked(iq) if in_time and fault is None else None

    def lower_rx_gain(self, step_db: float) -> bool:
        lowest_db = self.device.call("getGainRange", RECEIVE, self._channels[RECEIVE][0]).minimum
        was_db = self._rx_gain_db
        self._set_rx_gain(max(was_db - step_db, lowest_db))
        return self._rx_gain_db < was_db

    def versions(self) -> dict[str, str]:
        hosts = {host.uri: host.versions for host in self._hosts}
        return {self.device.address: self.device.versions(), **hosts}

    def claim_pins(self, bank: str, mask: int) -> None:
        device = self.device
        banks = [
            each for each in device.names("listGPIOBanks") if not each.startswith(_INNER_BANKS)
        ]
        if "FP0A" in banks and "FP0" not in banks:
            banks.insert(0, "FP0")  # which UHD 4 takes, but does not list
        if not banks:
            raise InputError(
                f"{device.address} has no GPIO pins; select the beams by http or a plugin in "
                f"place of {self._key('array.gpio')}"
            )
        if bank not in banks:
            raise InputError(
                f"{device.address} has no GPIO connector {bank}; set "
                f"{self._key('array.gpio.bank')} to one of: {', '.join(banks)}"
            )
        if mask >> (pins := device.family.pins):
            raise InputError(
                f"{device.address} has the pins 0 to {pins - 1}, and no pin "
                f"{mask.bit_length() - 1}; change {self._key('array.gpio')}"
            )
        self.write_pins(bank, 0, mask)
        if device.family.is_usrp:
            self.write_pins(f"{bank}:CTRL", 0, mask)  # or the pins follow the radio's own state
        device.call("writeGPIODirMasked", bank, mask, mask)

    def write_pins(self, bank: str, levels: int, mask: int) -> None:
        if self._sender is not None:
            self._sender.await_burst()
        self.device.call("writeGPIOMasked", bank, levels, mask)

    def _queue_pins(self, sweep: Sweep, transmit: bool) -> bool:
        assert self._clock is not None
        assert self._settings.timed_sweep is not None
        timing = self._plan.sample_rate_hz, shift_s(self._settings.timed_sweep, transmit)
        if not (in_time := queue_pins(self.device, self._clock, sweep, *timing)):
            self._drop_sweep()
        return in_time

    def _drop_sweep(self) -> None:
        """One now and then costs little, so warn from the tenth."""
        self._dropped_sweeps += 1
        if (count := self._dropped_sweeps) > 1 and math.log10(count).is_integer():
            remedy = f"raise {self._key('timed_sweep.lead_s')}, or free the host"
            _log.warning("%s has dropped %d sweeps that were late; %s", self._name, count, remedy)

    def _checked(self, iq: Complex) -> tuple[Complex, bool]:
        """A capture without its head, and whether it clipped."""
        iq = iq[:, self._plan.skip_samples :]
        if not math.isfinite(peak := float(np.abs(iq.view(np.float32)).max())):
            raise RadioError(f"{self.device.address} gave samples that are not numbers; reset it")
        return iq, peak >= _CLIPPING

    def _free(self) -> None:
        """Not while the sender is stuck in the library, since that would crash."""
        if self._closing is not None:
            sender, steps = self._closing
            if not (sender and sender.busy):
                self._closing = None
                steps.close()

    def _stream(self, direction: int) -> SoapyStream:
        channels, arguments = self._channels[direction], self._settings.stream_args
        self._streams.append(SoapyStream(self.device, direction, channels, arguments))
        return self._streams[-1]

    def _buffer_s(self, stream: SoapyStream) -> float:
        """How much signal the device can hold, which is the most lead that it can have."""
        family = self.device.family
        if family.buffer_samples is None or (stream.through_dram and family.has_dram):
            return math.inf
        buffer_s = family.buffer_samples / self._plan.sample_rate_hz
        if any(key in self._settings.stream_args + self._settings.device for key in _DEEPENING):
            return math.inf
        if (self._settings.lead_s or 0) > buffer_s:
            unused = f"the rest of {self._key('lead_s')} has no effect"
            remedy = f"lower the sample rate, or set {self._key('stream_args')} ({_DEEPER})"
            message = f"can queue only {1e3 * buffer_s:.1f} ms, so {unused}; {remedy}"
            _log.warning("%s %s", self._name, message)
        return buffer_s

    def _set_rx_gain(self, gain_db: float) -> None:
        self._rx_gain_db = gain_db
        for channel in self._channels[RECEIVE]:
            self.device.call("setGain", RECEIVE, channel, gain_db)

    def _mute(self) -> None:
        if not self._muted:
            for channel, gain_db in self._lowest_gains_db.items():
                self.device.call("setGain", TRANSMIT, channel, gain_db)
            self._muted = True

    def _unmute(self) -> None:
        if self._muted:
            self._muted = False
            for channel in self._channels[TRANSMIT]:
                self.device.call("setGain", TRANSMIT, channel, self._plan.tx_gain_db)

    def _report(self, event: StreamEvent) -> None:
        """Warn the first time, the tenth, the hundredth and so on."""
        self._events[event] += 1
        if math.log10(count := self._events[event]).is_integer():
            _log.warning("%s %s (%d so far)", self._name, _EVENTS[event], count)

    def _key(self, name: str) -> str:
        return f"{self._plan.section}.radio.{name}"


def _within_full_scale(iq: Complex) -> Complex:
    parts = np.ascontiguousarray(iq, dtype=np.complex64).view(np.float32)
    return np.clip(parts, -1, 1).view(np.complex64)
