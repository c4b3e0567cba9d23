"""What SoapySDR cannot be asked about a device, by its driver's source."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Family:
    """The defaults suit a device of which nothing is known."""

    is_usrp: bool = False
    pins: int = 32
    """On its GPIO connector."""
    buffer_samples: int | None = None
    """How many can wait to be sent, unless they go through its DRAM."""
    has_dram: bool = False
    timed_commands: int = 0
    """How many register writes can wait for their time."""
    shares_lo: bool = False
    """Whether the phase between its channels survives a retune as it is."""
    aligned_daughterboards: tuple[str, ...] = ()
    """Those whose LOs keep that phase if they are tuned at one stated time."""
    sets_bandwidth: bool = True
    keeps_old_samples: bool = False
    """Whether it receives on after a capture, so that the next must name its time."""
    packet_samples: int = 0
    """If not 0, it sends only whole packets of this size, and knows no bursts."""
    packets_ahead: int = 0
    """How many go out before a new waveform. The first of a stream are flagged as an underflow."""


_BY_DRIVER_KEY = {
    "b200": Family(True, pins=8, buffer_samples=50_000, timed_commands=2, shares_lo=True),
    "x300": Family(
        True,
        pins=12,
        buffer_samples=2**17,
        has_dram=True,
        timed_commands=100,
        aligned_daughterboards=("UBX", "SBX"),
    ),
    # A new bandwidth restarts an N310's daughterboard at 2.5 GHz, while UHD reports the old tuning.
    "n3xx": Family(
        True, pins=12, buffer_samples=2**16, has_dram=True, timed_commands=100, sets_bandwidth=False
    ),
    "hackrf": Family(packet_samples=2**17, packets_ahead=5),
    "bladerf": Family(buffer_samples=2**17, shares_lo=True, keeps_old_samples=True),
}


def family_of(driver: str, driver_key: str) -> Family:
    """`driver` is the one in the device's address, and `driver_key` what the device answers."""
    return _BY_DRIVER_KEY.get(driver_key.lower(), Family(is_usrp=driver == "uhd"))
