"""The settings and pins of a virtual USRP."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from bahw.arrays import Complex
from bahw.config.soapy import SoapyRadioSettings
from bahw.errors import InputError
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.iiod.tree import Device
from sim_backend.boards.parts.dac import Dac
from sim_backend.boards.parts.transceiver import ChainTuning
from sim_backend.boards.usrp.clock import DeviceClock
from sim_backend.boards.usrp.families import FAMILIES
from sim_backend.impairments.front_end import clip

REFERENCE_GAIN_DB = 15.0  # in both directions
NOISE_RMS = 0.002  # of full scale, at the reference gain
SOURCES = ("internal", "external", "gpsdo")  # of the clock, and of the time

_MOST_DECIMATION = 1024
_CRYSTAL_PPM = 2.5
_RESTART_HZ = 2.5e9
_PORT_ISOLATION_DB = 50.0


@dataclass
class StreamFaults:
    """What a test can make the streams do. Each queued code answers one call."""

    reads: deque[int] = field(default_factory=deque)  # 0 loses samples without a word
    messages: deque[int] = field(default_factory=deque)
    most_samples: int = 2**16  # in one read
    counts_samples: bool = True
    has_messages: bool = True
    stalled: bool = False


class Usrp:
    """A converter whose channels from `radio.channel` on are wired to a circuit's chains.

    Like a real one, it takes the nearest value that it can do. `acting_ns` is the air's time at
    which the change that is being made takes effect, or None for now. While it is `forgiving`,
    its channels need no stated time and its ports no choosing.
    """

    def __init__(self, chassis: Chassis, chains: int, radio: SoapyRadioSettings) -> None:
        settings = chassis.settings
        self.family = family = FAMILIES[settings.family or "x310"]
        self.chassis, self.chains, self.first_channel = chassis, chains, radio.channel
        self.claimed, self.has_reference = False, settings.reference
        self.faults, self.forgiving = StreamFaults(), False
        self.devices: list[Device] = []
        self.dac = Dac(chassis, chains, 16, lambda: self.rate_hz(True))
        self._crystal_error = chassis.clock_error("transceiver", _CRYSTAL_PPM)
        self.clock = DeviceClock(chassis, self._crystal_error, family.commands)
        self.acting_ns: int | None = None
        self.phase_draws = chassis.generator("channel phases")
        self._source = SOURCES[0]
        shape = 2, radio.channel + chains
        self._true = {
            name: np.full(shape, value)
            for name, value in (("gain", 0.0), ("frequency", 1e9), ("rate", 1e6), ("turns", 0.0))
        }
        self._cached = {name: values.copy() for name, values in self._true.items()}
        ports = family.antennas[False]
        if settings.receive_port not in (None, *ports):
            raise InputError(
                f"the virtual SDR of {chassis.name} has no port {settings.receive_port}; set "
                f"radio.virtual.receive_port to one of {', '.join(ports)}"
            )
        self._cabled_port = settings.receive_port or radio.rx_antenna or ports[0]
        self._ports = [ports[0]] * shape[1]
        # An earlier program may have handed the pins to the radio's state machine.
        self._gpio = {"CTRL": -1 * (settings.boot_state and family.is_usrp), "DDR": 0, "OUT": 0}

    @property
    def channels(self) -> int:
        return min(self.first_channel + self.chains, self.family.most_channels)

    @property
    def pins(self) -> int:
        """The levels on the connector. A pin that nothing drives is low."""
        driven = self._gpio["OUT"] & self._gpio["DDR"] & ~self._gpio["CTRL"]
        return driven & (1 << self.family.pins) - 1

    @property
    def locked(self) -> bool:
        return self._source == SOURCES[0] or self.has_reference

    @contextmanager
    def acting_at(self, host_ns: int | None) -> Iterator[None]:
        """Changes made inside reach the air with that time, which may lie ahead."""
        with self.chassis.lock:
            self.acting_ns = None if host_ns is None else self.clock.on_air(host_ns)
            try:
                yield
            finally:
                self.acting_ns = None

    def choose_clock(self, source: str) -> None:
        """Radios on a reference that is there run at exactly its rate."""
        if self.family.checks_reference and source != SOURCES[0] and not self.has_reference:
            raise ValueError(f"Reference Clock PLL failed to lock to {source} source.")
        self._source = source
        self.clock.error = 1.0 if source != SOURCES[0] and self.locked else self._crystal_error
        self.chassis.changed()

    def choose_port(self, channel: int, port: str) -> None:
        self._ports[channel] = port
        self.chassis.changed()

    def get(self, name: str, transmit: bool, channel: int) -> float:
        """What was last set, as UHD remembers it."""
        return float(self._cached[name][int(transmit), channel])

    def set(self, name: str, transmit: bool, channel: int, value: float, stamp_ns: int = 0) -> None:
        family, where = self.family, (int(transmit), channel)
        runs_ns = self.clock.queue(stamp_ns)
        if name == "bandwidth":
            if family.bandwidth_restarts:
                self._true["frequency"][:], self._true["gain"][:] = _RESTART_HZ, 0
        else:
            if name == "rate" and family.decimates:
                factor = round(family.clock_hz / max(value, 1))
                value = family.clock_hz / np.clip(factor, 1, _MOST_DECIMATION)
            low, high = {
                "gain": (0, family.most_gain_db[transmit]),
                "frequency": family.band_hz,
                "rate": (1, family.clock_hz),
            }[name]
            self._true[name][where] = self._cached[name][where] = min(max(value, low), high)
        if name == "frequency" and self.chains > 1 and family.lo_phases != "shared":
            aligned = family.lo_phases == "timed" and runs_ns == self.clock.on_host(stamp_ns)
            self._true["turns"][where] = (
                0 if aligned or self.forgiving else self.phase_draws.random()
            )
        with self.acting_at(runs_ns):
            self.chassis.changed()

    def write_gpio(self, name: str, value: int, mask: int, stamp_ns: int = 0) -> None:
        """`name` is a bank, or BANK:REGISTER. Banks other than the connector's lead nowhere."""
        bank, _, register = name.partition(":")
        if bank not in self.family.connector + self.family.banks or (
            register == "CTRL" and not self.family.is_usrp
        ):
            raise ValueError(f"no GPIO bank {name}")
        runs_ns = self.clock.queue(stamp_ns)
        if bank in self.family.connector:
            register = register or "OUT"
            self._gpio[register] = self._gpio[register] & ~mask | value & mask
            with self.acting_at(runs_ns):
                self.chassis.changed()

    def rate_hz(self, transmit: bool) -> float:
        return self.get("rate", transmit, self.first_channel) * self.clock.error

    def tunings(self, transmit: bool) -> list[ChainTuning]:
        frequency_hz, gain_db, turns = (
            self._true[name][int(transmit), self.first_channel :].tolist()
            for name in ("frequency", "gain", "turns")
        )
        return [
            ChainTuning(
                hertz * self.clock.error,
                10 ** ((decibels - REFERENCE_GAIN_DB) / 20) * 1j ** (4 * turn),
            )
            for hertz, decibels, turn in zip(frequency_hz, gain_db, turns, strict=True)
        ]

    def listen(self, start_ns: int, samples: int) -> Complex:
        """[chain, sample] from the air's `start_ns`, cut off at full scale."""
        iq = np.ascontiguousarray(NOISE_RMS * self.chassis.listen(start_ns, samples), np.complex64)
        for chain, port in enumerate(self._ports[self.first_channel :]):
            if port != self._cabled_port and not self.forgiving:
                noise = self.phase_draws.standard_normal(2 * samples, np.float32).view(np.complex64)
                level = NOISE_RMS * abs(self.tunings(False)[chain].gain) / 2**0.5
                iq[chain] = iq[chain] * 10 ** (-_PORT_ISOLATION_DB / 20) + level * noise
        return clip(self.chassis.clip_dbfs or 0.0, iq)
