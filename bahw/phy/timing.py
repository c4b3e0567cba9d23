"""Finds a known packet in a capture: whether it is there, when it starts and how it turns."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from bahw.arrays import Complex, Integers, Real
from bahw.phy.frame import Frame
from bahw.phy.ofdm import demodulate
from bahw.phy.samples import SILENCE, power

FALSE_ALARM = 1e-6
"""The chance that anything else passes for the packet in one capture."""

_WINDOW_STARTS = (0, 1 / 2, 1 / 4, 3 / 4)  # in symbols
_CLEAR_SHARE = 0.7  # of the energy: no other window would place the packet better
_MOST_SYMBOLS = 8
_MOST_SUBCARRIERS = 128
_PADDING = 2


@dataclass(frozen=True)
class Arrival:
    """A packet's strongest path."""

    start: int  # the sample at which its first prefix begins
    offset_subcarriers: float


def find_packet(frame: Frame, iq: Complex, sent: Complex) -> Arrival | None:
    """Correlate the head of `sent`, [symbol, subcarrier], with every delay and frequency.

    The measure is the share of the received energy that one path explains. It does not grow with
    the level, so a strong stranger passes no more often than noise does.
    """
    spare = max(0, frame.link_subcarriers - _MOST_SUBCARRIERS)
    band = slice(spare // 2, frame.link_subcarriers - (spare + 1) // 2)
    head = sent[:_MOST_SYMBOLS, band].conj().astype(np.complex64)
    tones = frame.link_tones[band] - frame.link_tones[band][0]
    shape = (_PADDING * len(head), scipy.fft.next_fast_len(_PADDING * int(tones[-1] + 1)))
    # By chance a share is beta distributed: it exceeds s with probability (1 - s)^(size - 1).
    trials = len(_WINDOW_STARTS) * len(sent) * math.prod(shape)
    best, arrival = 1 - (FALSE_ALARM / trials) ** (1 / (head.size - 1)), None
    for window in _WINDOW_STARTS:
        first = int(window * frame.symbol_samples)
        received = demodulate(frame, iq, first, len(sent) + len(head) - 1, 0.0)[:, band]
        shares = _explained_shares(received, head, tones, shape)
        symbol, turn, delay = np.unravel_index(shares.argmax(), shares.shape)
        if shares[symbol, turn, delay] > best:
            best = float(shares[symbol, turn, delay])
            early = -scipy.fft.fftfreq(shape[1])[delay] * frame.subcarriers
            start = round(first + symbol * frame.symbol_samples + early) - frame.prefix_samples
            turns = scipy.fft.fftfreq(shape[0], frame.symbol_samples / frame.subcarriers)
            arrival = Arrival(start % (frame.packet_samples // 2), float(turns[turn]))
            if best > _CLEAR_SHARE and abs(early) < frame.subcarriers / 4:  # so it has not wrapped
                break
    return arrival


def _explained_shares(
    received: Complex, head: Complex, tones: Integers, shape: tuple[int, int]
) -> Real:
    """[first symbol, frequency, delay]"""
    runs = sliding_window_view(received, len(head), axis=0).transpose(0, 2, 1)
    products = np.zeros((len(runs), len(head), shape[1]), dtype=np.complex64)
    products[:, :, tones] = runs * head
    matched = scipy.fft.fft(scipy.fft.fft(products, overwrite_x=True), shape[0], axis=1)
    energy = power(runs).sum(axis=(1, 2), keepdims=True)
    shares: Real = power(matched) / (head.size * energy + SILENCE)
    return shares
