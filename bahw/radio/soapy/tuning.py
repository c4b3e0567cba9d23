"""Setting a device's reference, ports, rate, filters and frequency, in an order that is safe."""

import logging
import math
import time
from contextlib import ExitStack, suppress
from ctypes import byref

from bahw.config.soapy import SoapyRadioSettings
from bahw.errors import InputError, RadioError
from bahw.files.numbers import in_hertz
from bahw.radio.plan import RadioPlan
from bahw.radio.soapy.clock import DeviceClock
from bahw.radio.soapy.device import SoapyDevice
from bahw.radio.soapy.library import RECEIVE, TRANSMIT, Kwargs

_log = logging.getLogger(__name__)

_TUNING_TOLERANCE_HZ = 1e3
_TUNING_AHEAD_NS = 10**8  # as in UHD's manual
_TUNING_ATTEMPTS = 3
_LOCKING_S = 2.0


class Tuner:
    """`channels` are those in use in each direction."""

    def __init__(
        self,
        name: str,
        device: SoapyDevice,
        settings: SoapyRadioSettings,
        plan: RadioPlan,
        channels: dict[int, list[int]],
    ) -> None:
        self._name, self._device, self._settings, self._plan = name, device, settings, plan
        self._channels = channels
        self._each = [(way, channel) for way, numbers in channels.items() for channel in numbers]
        self._key = f"{plan.section}.radio."
        self._watches_reference = False

    def choose_reference(self) -> None:
        """Some devices refuse one that is absent. A B210 runs on, and only a sensor tells."""
        settings, device = self._settings, self._device
        if settings.clock_source:
            try:
                device.call("setClockSource", settings.clock_source)
            except RadioError as error:
                if "lock" not in device.last_error().lower().replace("clock", ""):
                    raise
                raise InputError(self._unlocked) from error
            self._watches_reference = "ref_locked" in device.names("listSensors")
            self._watches_reference &= settings.clock_source != "internal"
        deadline = time.monotonic() + min(_LOCKING_S, settings.timeout_s)
        while not self._locked():
            if time.monotonic() > deadline:
                raise InputError(self._unlocked)
            time.sleep(0.05)
        if settings.time_source:
            device.call("setTimeSource", settings.time_source)

    def check_reference(self) -> None:
        if not self._locked():
            raise RadioError(self._unlocked)

    def tune(self, clock: DeviceClock | None) -> None:
        """The frequency comes last, since setting a filter can undo it."""
        settings, plan, device = self._settings, self._plan, self._device
        for way, channel in self._each:
            if antenna := settings.rx_antenna if way == RECEIVE else settings.tx_antenna:
                device.call("setAntenna", way, channel, antenna)
            device.call("setSampleRate", way, channel, plan.sample_rate_hz)
        for way, channel in self._each:
            if device.family.sets_bandwidth:
                with suppress(RadioError):  # many have a fixed filter, or none this narrow
                    device.call("setBandwidth", way, channel, plan.sample_rate_hz)
            if way == RECEIVE and device.call("hasGainMode", way, channel):
                device.call("setGainMode", way, channel, False)
        if not self._set_frequency(clock):
            _log.warning(
                "%s uses channels whose phases change each time that this device is tuned, which "
                "voids a stored calibration; share their LO, or use a B210 or an X310 with UBXs",
                self._name,
            )
        for way, channel in self._each:  # one setting can move another's clock
            self._verify(way, channel)
        self._check_port()

    @property
    def _unlocked(self) -> str:
        return (
            f"{self._device.address} is not locked to its {self._settings.clock_source} "
            f"reference; connect that and switch it on, or remove {self._key}clock_source"
        )

    def _locked(self) -> bool:
        device = self._device
        return not self._watches_reference or device.text("readSensor", "ref_locked") == "true"

    def _set_frequency(self, clock: DeviceClock | None) -> bool:
        """Whether the phases between the channels are as they were the last time."""
        device, family = self._device, self._device.family
        holds = family.shares_lo or max(map(len, self._channels.values())) == 1
        board = device.facts().get("rx0_subdev_name", "")
        if holds or not board.startswith(family.aligned_daughterboards):
            clock = None
        for _ in range(_TUNING_ATTEMPTS):
            with ExitStack() as stamped:
                if clock:
                    time_ns = clock.read_ns() + _TUNING_AHEAD_NS
                    stamped.enter_context(clock.stamping(time_ns))
                for way, channel in self._each:
                    device.call("setFrequency", way, channel, self._plan.centre_hz, byref(Kwargs()))
                    if (way, channel) == self._each[0]:  # the rest may block behind the first
                        in_time = clock is not None and clock.is_ahead(time_ns)
            if clock is None:
                return holds
            time.sleep(clock.seconds_until(time_ns))
            if in_time:
                return True
        return False

    def _check_port(self) -> None:
        """An array with one connector is on the port that transmits, which is not the default."""
        array, device = self._settings.array, self._device
        if array and not (self._settings.rx_antenna or array.adar1000):
            ports = device.names("listAntennas", RECEIVE, self._settings.channel)
            if self._channels[RECEIVE] and self._channels[TRANSMIT] and len(ports) > 1:
                _log.warning(
                    "%s receives on its SDR's default port, which on a USRP is RX2; set %s to the "
                    "one that the array is cabled to: %s",
                    *(self._name, f"{self._key}rx_antenna", ", ".join(ports)),
                )

    def _verify(self, direction: int, channel: int) -> None:
        """A device takes the nearest value that it can do, and does not complain."""
        device, plan = self._device, self._plan
        rate_hz = device.call("getSampleRate", direction, channel)
        if not math.isclose(rate_hz, plan.sample_rate_hz, rel_tol=1e-6):
            raise InputError(
                f"{device.address} samples at {in_hertz(rate_hz)} when asked for "
                f"{in_hertz(plan.sample_rate_hz)}; change frame.subcarrier_spacing_hz, or set "
                f"{self._key}sample_rate_hz to a multiple that it can do"
            )
        centre_hz = device.call("getFrequency", direction, channel)
        if not abs(centre_hz - plan.centre_hz) <= _TUNING_TOLERANCE_HZ:
            raise InputError(
                f"{device.address} tunes to {in_hertz(centre_hz)} when asked for "
                f"{in_hertz(plan.centre_hz)}; change carrier_hz, or {self._key}array.mixers"
            )
        key = "rx_gain_db" if direction == RECEIVE else "tx_gain_db"
        allowed = device.call("getGainRange", direction, channel)
        if not allowed.minimum <= getattr(plan, key) <= allowed.maximum:
            raise InputError(
                f"{device.address} has {allowed.minimum:g} to {allowed.maximum:g} dB of gain in "
                f"that direction; set {self._key}{key} within that"
            )
