"""How the SDRs that a virtual USRP can stand for differ, by their drivers' sources.

Those are UHD 4.9, SoapyUHD, SoapyHackRF and SoapyBladeRF. A pair is (receive, transmit).
"""

from dataclasses import dataclass
from typing import Literal

from bahw.config.virtual_board import FamilyName


@dataclass(frozen=True)
class Family:
    driver_key: str
    most_channels: int
    clock_hz: float  # the highest sample rate
    decimates: bool  # whether the rate must be a whole fraction of the clock
    band_hz: tuple[float, float]
    most_gain_db: tuple[float, float]
    buffer_samples: int  # that can wait to be sent
    antennas: tuple[tuple[str, ...], tuple[str, ...]] = (("RX2", "TX/RX"), ("TX/RX",))
    banks: tuple[str, ...] = ()  # as listed
    connector: tuple[str, ...] = ()  # the names that reach the pins
    pins: int = 0
    is_usrp: bool = True
    has_clock: bool = True
    commands: int = 0  # timed writes that can wait
    has_dram: bool = False
    checks_reference: bool = False  # whether choosing one that is absent fails
    bandwidth_restarts: bool = False  # setting it moves the LOs to 2.5 GHz and loses the gain
    lo_phases: Literal["shared", "timed", "random"] = "shared"  # between channels, after tuning
    packet_samples: int = 0  # samples move only in whole packets of this size
    packets_in_flight: int = 0  # taken from the buffer ahead of time, and zeros at the start
    most_samples: int = 2**30  # in one call
    kept_samples: int = 0  # the library receives on, and keeps so many of the oldest


_RFNOC_BANKS = ("FP0A", "RXA", "TXA", "FP0B", "RXB", "TXB")

FAMILIES: dict[FamilyName, Family] = {
    "x310": Family(  # with UBXs, but also the channels of TwinRXs and the 0 Hz of an LFRX
        driver_key="x300",
        most_channels=4,
        clock_hz=200e6,
        decimates=True,
        band_hz=(0, 6e9),
        most_gain_db=(37.5, 31.5),
        buffer_samples=2**17,
        banks=_RFNOC_BANKS,
        connector=("FP0", "FP0A"),
        pins=12,
        commands=100,
        has_dram=True,
        checks_reference=True,
        lo_phases="timed",
    ),
    "n310": Family(
        driver_key="n3xx",
        most_channels=4,
        clock_hz=125e6,
        decimates=True,
        band_hz=(10e6, 6e9),
        most_gain_db=(75, 65),
        buffer_samples=2**16,
        banks=_RFNOC_BANKS,
        connector=("FP0", "FP0A"),
        pins=12,
        commands=100,
        has_dram=True,
        checks_reference=True,
        bandwidth_restarts=True,
        lo_phases="random",
    ),
    "b210": Family(
        driver_key="b200",
        most_channels=2,
        clock_hz=61.44e6,
        decimates=False,
        band_hz=(70e6, 6e9),
        most_gain_db=(76, 89.75),
        buffer_samples=50_000,
        banks=("FP0", "RXA", "TXA"),
        connector=("FP0",),
        pins=8,
        commands=2,
    ),
    "hackrf": Family(
        driver_key="HackRF",
        most_channels=1,
        clock_hz=20e6,
        decimates=False,
        band_hz=(1e6, 6e9),
        most_gain_db=(116, 61),
        buffer_samples=15 * 2**17,
        antennas=(("TX/RX",), ("TX/RX",)),
        is_usrp=False,
        has_clock=False,
        packet_samples=2**17,
        packets_in_flight=4,
        most_samples=2**17,
    ),
    "bladerf": Family(
        driver_key="bladeRF",
        most_channels=2,
        clock_hz=61.44e6,
        decimates=False,
        band_hz=(70e6, 6e9),
        most_gain_db=(60, 66),
        buffer_samples=2**17,
        antennas=(("RX",), ("TX",)),
        banks=("CONFIG", "EXPANSION"),
        connector=("EXPANSION",),
        pins=32,
        is_usrp=False,
        most_samples=4096,
        kept_samples=2**16,
    ),
}
