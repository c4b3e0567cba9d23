"""Averages of a link's latest packets."""

import math
from collections import deque
from statistics import median

from bahw.phy.packet import Packet
from bahw.protocol.messages import LinkFigures


class LinkMeter:
    """Sums up the last `window` packets of one direction.

    `band_share` is the share of the subcarriers that a packet uses, unless it says
    otherwise. It turns the measured SNR into the full-band one, which compares with the SNR before
    beamforming.
    """

    def __init__(self, window: int, band_share: float) -> None:
        self._packets: deque[Packet | None] = deque(maxlen=window)
        self._band_share = band_share

    def add(self, packet: Packet | None) -> None:
        """None is a packet too weak to find. It counts as no power and no bits."""
        self._packets.append(packet)

    def clear(self) -> None:
        self._packets.clear()

    @property
    def full(self) -> bool:
        return len(self._packets) == self._packets.maxlen

    def figures(self) -> LinkFigures | None:
        """None if no packet was found. The EVM is the median: one deep fade would rule a mean."""
        found = [packet for packet in self._packets if packet is not None]
        if not found:
            return None
        snr = sum(10 ** (packet.snr_db / 10) for packet in found) / len(self._packets)
        shares = [packet.band_share or self._band_share for packet in found]
        full_band = sum(
            10 ** (p.snr_db / 10) * share for p, share in zip(found, shares, strict=True)
        )
        bits = sum(packet.bits for packet in found)
        return LinkFigures(
            packets=len(found),
            snr_db=10 * math.log10(full_band / len(self._packets)),
            evm=median(packet.evm for packet in found) if bits else None,
            bit_errors=sum(packet.bit_errors for packet in found),
            bits=bits,
            lost_packets=len(self._packets) - len(found),
            subcarrier_snr_db=10 * math.log10(snr),
            weakest_snr_db=min(packet.snr_db for packet in found),
        )


def spectral_efficiency(snr_db: float) -> float:
    """Shannon's limit log2(1 + SNR), in bit/s/Hz."""
    return math.log2(1 + 10 ** (snr_db / 10))


def percent(share: float) -> str:
    """To two figures, so that a small EVM does not read as none."""
    decimals = 1 - math.floor(math.log10(100 * share)) if 0 < share < 0.1 else 0
    return f"{share:.{decimals}%}"


def describe(figures: LinkFigures) -> str:
    text = f"SNR {figures.snr_db:.1f} dB"
    if figures.evm is None:
        return text
    return f"{text}, EVM {percent(figures.evm)}, {figures.bit_errors} of {figures.bits} bits wrong"
