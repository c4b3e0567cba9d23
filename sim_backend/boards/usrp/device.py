"""The settings of a virtual USRP. Its ranges are those of an X310 with a UBX daughterboard."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from bahw.arrays import Complex
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.iiod.tree import Device
from sim_backend.boards.parts.dac import Dac
from sim_backend.boards.parts.transceiver import ChainTuning

REFERENCE_GAIN_DB = 15.0  # in both directions
NOISE_RMS = 0.002  # of full scale, at the reference gain
MOST_GAIN_DB = (37.5, 31.5)  # a pair is (receive, transmit)
ANTENNAS = (("RX2", "TX/RX"), ("TX/RX",))
CLOCK_SOURCES = ("internal", "external", "gpsdo")

_CLOCK_HZ = 200e6
_MOST_DECIMATION = 1024
_HIGHEST_HZ = 6e9
_CRYSTAL_PPM = 2.5
_GPIO_PINS = 0xFFF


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
    """A converter whose channels from `first_channel` on are wired to a circuit's chains.

    Like a real one, it takes the nearest value that it can do.
    """

    def __init__(self, chassis: Chassis, chains: int, first_channel: int, bank: str) -> None:
        self.chassis, self.chains, self.first_channel = chassis, chains, first_channel
        self.bank, self.claimed = bank, False
        self.faults = StreamFaults()
        self.devices: list[Device] = []
        self.dac = Dac(chassis, chains, 16, lambda: self.rate_hz(True))
        self._clock_error = chassis.clock_error("transceiver", _CRYSTAL_PPM)
        self._settings = {
            name: np.full((2, first_channel + chains), value)
            for name, value in (("gain", 0.0), ("frequency", 1e9), ("rate", 1e6))
        }
        # An earlier program may have handed the pins to the radio's state machine.
        self._gpio = {"CTRL": _GPIO_PINS * chassis.settings.boot_state, "DDR": 0, "OUT": 0}

    @property
    def pins(self) -> int:
        """The levels on the connector. A pin that nothing drives is low."""
        return self._gpio["OUT"] & self._gpio["DDR"] & ~self._gpio["CTRL"] & _GPIO_PINS

    def get(self, name: str, transmit: bool, channel: int) -> float:
        return float(self._settings[name][int(transmit), channel])

    def set(self, name: str, transmit: bool, channel: int, value: float) -> None:
        if name == "rate":
            value = _CLOCK_HZ / np.clip(round(_CLOCK_HZ / max(value, 1)), 1, _MOST_DECIMATION)
        highest = {"gain": MOST_GAIN_DB[transmit], "frequency": _HIGHEST_HZ, "rate": _CLOCK_HZ}
        self._settings[name][int(transmit), channel] = np.clip(value, 0, highest[name])
        self.chassis.changed()

    def write_gpio(self, name: str, value: int, mask: int) -> None:
        """`name` is a bank, or BANK:REGISTER."""
        bank, _, register = name.partition(":")
        if bank != self.bank:
            raise ValueError(f"no GPIO bank {bank}")
        register = register or "OUT"
        self._gpio[register] = self._gpio[register] & ~mask | value & mask
        self.chassis.changed()

    def rate_hz(self, transmit: bool) -> float:
        return self.get("rate", transmit, self.first_channel) * self._clock_error

    def tunings(self, transmit: bool) -> list[ChainTuning]:
        return [
            ChainTuning(
                self.get("frequency", transmit, channel) * self._clock_error,
                10 ** ((self.get("gain", transmit, channel) - REFERENCE_GAIN_DB) / 20),
            )
            for channel in range(self.first_channel, self.first_channel + self.chains)
        ]

    def listen(self, start_ns: int, samples: int) -> Complex:
        """[chain, sample], cut off at full scale."""
        iq = np.ascontiguousarray(NOISE_RMS * self.chassis.listen(start_ns, samples), np.complex64)
        return np.clip(iq.view(np.float32), -1, 1).view(np.complex64)
