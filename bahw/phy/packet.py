"""Link packets: pilots and a QPSK payload, both drawn from a key that the two ends share."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from bahw.arrays import Complex
from bahw.phy.equaliser import Fit, equalise, fit_channel
from bahw.phy.frame import NOMINAL_POWER, PILOT_SYMBOLS, Frame
from bahw.phy.ofdm import demodulate, modulate
from bahw.phy.samples import checked_samples, phasors, power
from bahw.phy.sync import NO_OFFSETS, Offsets
from bahw.phy.timing import Arrival, find_packet

_WINDOW_ROUNDS = 6


@dataclass(frozen=True)
class Packet:
    """What one packet says about the link.

    `snr_db` is that of a used subcarrier, with distortion counted as noise. `evm` is the RMS error
    of the equalised payload, as a share of a symbol's amplitude; without a payload it is the
    pilots' scatter. `band_share` is the share of all subcarriers that it used.
    """

    snr_db: float
    evm: float
    bit_errors: int
    bits: int
    constellation: Complex  # the equalised payload, flat
    band_share: float | None = None


def packet_waveform(frame: Frame, key: int, offsets: Offsets = NO_OFFSETS) -> Complex:
    """One period of the packet, [sample]. The UE passes its `offsets` to cancel them.

    The carrier correction starts afresh with each period; receivers read one unbroken packet.
    """
    amplitude = math.sqrt(NOMINAL_POWER * frame.subcarriers / frame.link_subcarriers)
    waveform = modulate(frame, amplitude * _known_symbols(frame, key), offsets.clock_ppm)
    if offsets.mirrored:
        waveform = waveform.conj()
    waveform = _shifted(waveform, offsets.carrier_hz / frame.sample_rate_hz)
    # About one sample in ten million would pass full scale.
    limited: Complex = (waveform / np.maximum(np.abs(waveform) * 1.000001, 1)).astype(np.complex64)
    return limited


def measure_packet(
    frame: Frame, iq: Complex, key: int, offsets: Offsets = NO_OFFSETS
) -> Packet | None:
    """Measure the packet of `key` in a capture, [sample], or return None if it is not there."""
    iq = checked_samples(iq, frame.packet_samples, "a packet", axes=1)
    iq = _shifted(iq - iq.mean(), -offsets.carrier_hz / frame.sample_rate_hz)
    if offsets.mirrored:
        iq = iq.conj()
    sent = _known_symbols(frame, key)
    arrival = find_packet(frame, iq, sent)
    if arrival is None:
        return None
    received, fit = _Reader(frame, sent, offsets.clock_ppm).read(iq, arrival)
    snr = fit.signal_power / fit.noise_power
    payload = sent[PILOT_SYMBOLS:].ravel()
    constellation = equalise(frame, received, sent[:PILOT_SYMBOLS], fit).ravel()
    wrong = (constellation.view(float) > 0) != (payload.view(float) > 0)
    error_power = float(power(constellation - payload).mean()) if payload.size else 1 / snr
    return Packet(
        10 * math.log10(snr),
        math.sqrt(error_power),
        int(wrong.sum()),
        wrong.size,
        constellation,
        frame.link_subcarriers / frame.subcarriers,
    )


@dataclass(frozen=True)
class _Reader:
    """Settles the frequency and the FFT windows at which the known symbols fit best."""

    frame: Frame
    sent: Complex
    clock_ppm: float

    def read(self, iq: Complex, arrival: Arrival) -> tuple[Complex, Fit]:
        frame = self.frame
        iq = iq[arrival.start : arrival.start + frame.packet_samples // 2]
        iq = _shifted(iq, -arrival.offset_subcarriers / frame.subcarriers)
        phases = self._fit(iq, frame.prefix_samples // 2)[1].phases
        turn = np.polyfit(np.arange(len(phases)), np.unwrap(np.angle(phases)), 1)[0]
        iq = _shifted(iq, -turn / (2 * np.pi * frame.symbol_samples))
        return self._best_window(iq)

    def _best_window(self, iq: Complex) -> tuple[Complex, Fit]:
        """Other paths may come before the strongest or after it, so try where the windows go."""
        prefix = self.frame.prefix_samples
        first = prefix // 2
        best = self._fit(iq, first)
        luck = 1 + 2 / math.sqrt(self.sent.size)  # a smaller ratio of noise powers means nothing
        for halvings in range(1, _WINDOW_ROUNDS + 1):
            step = prefix >> halvings
            trials = {
                at: self._fit(iq, at) for at in (first - step, first + step) if 0 <= at <= prefix
            }
            place, rival = min(trials.items(), key=lambda trial: trial[1][1].noise_power)
            if luck * rival[1].noise_power < best[1].noise_power:
                first, best = place, rival
            elif rival[1].noise_power < luck * best[1].noise_power:
                break  # a flat stretch, which only windows free of other symbols have
        return best

    def _fit(self, iq: Complex, first: int) -> tuple[Complex, Fit]:
        received = demodulate(self.frame, iq, first, len(self.sent), self.clock_ppm)
        return received, fit_channel(received * self.sent.conj())


def _known_symbols(frame: Frame, key: int) -> Complex:
    """Unit QPSK, [symbol, subcarrier], the same on every platform and numpy version."""
    count = frame.packet_symbols * frame.link_subcarriers
    stream = hashlib.shake_128(f"bahw packet {key}".encode()).digest((count + 3) // 4)
    bits = np.unpackbits(np.frombuffer(stream, dtype=np.uint8), count=2 * count)
    return ((1.0 - 2 * bits) / math.sqrt(2)).view(complex).reshape(frame.packet_symbols, -1)


def _shifted(iq: Complex, cycles_per_sample: float) -> Complex:
    shifted: Complex = iq * phasors(np.array([cycles_per_sample]), len(iq))[0]
    return shifted
