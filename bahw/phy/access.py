"""Access tones: each random-access resource is one subcarrier, sent without a break."""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from bahw.arrays import Complex, Real
from bahw.errors import InputError
from bahw.phy.frame import NOMINAL_POWER, Frame
from bahw.phy.packet import measure_packet, packet_waveform
from bahw.phy.samples import SILENCE, checked_samples, phasors, power
from bahw.phy.sync import NO_OFFSETS, Offsets

FALSE_ALARM = 1e-6
"""The chance that noise alone shows any tone in one capture."""

_BUFFER_SYMBOLS = 4  # so a seamless tone is at most 1/8 subcarrier from where it should be
_REACH_SUBCARRIERS = 0.625
_PADDING = 2
_REFERENCE_BINS = 128  # either side of a resource
_TAPERED_SHARE = 0.2
_DYNAMIC_RANGE = 1e-6


def access_waveform(frame: Frame, resource: int, offsets: Offsets) -> Complex:
    """One period, [sample], of the tone that reaches the BS on `resource`."""
    if not 0 <= resource < frame.access_resources:
        raise InputError(
            f"there is no access resource {resource}; choose one from 0 to "
            f"{frame.access_resources - 1}, or raise access.resources"
        )
    samples = _BUFFER_SYMBOLS * frame.subcarriers
    cycles = np.rint(offsets.locate(frame, frame.access_tones[[resource]]) * _BUFFER_SYMBOLS)
    tone: Complex = phasors(cycles / samples, samples)[0]
    return tone * math.sqrt(NOMINAL_POWER)


def detect_access(frame: Frame, iq: Complex) -> dict[int, float]:
    """The resources in use in a capture, [sector, sample], and their SNR in dB.

    The SNR is that of one symbol on the tone's subcarrier, in the best sector. Each resource is
    compared with the median of the spectrum around it, so the noise need be neither known nor flat.
    """
    iq = checked_samples(iq, frame.access_samples, "an access slot")
    taper = _taper(frame.access_samples)
    size = _PADDING * frame.access_samples
    spectrum = scipy.fft.fft((iq - iq.mean(axis=1, keepdims=True)) * taper, size)
    centres = np.rint(frame.access_tones * size / frame.subcarriers).astype(int)[:, None]
    reach = math.ceil(_REACH_SUBCARRIERS * size / frame.subcarriers)
    side = min(_REFERENCE_BINS, frame.access_samples // 4)

    near = power(spectrum.take(centres + np.arange(-reach, reach + 1), axis=1, mode="wrap"))
    around = spectrum.take(centres + _PADDING * np.arange(-side, side + 1), axis=1, mode="wrap")
    peaks = near.max(axis=2).astype(float)  # [sector, resource]
    medians = np.maximum(np.sort(power(around))[..., side].astype(float), SILENCE)
    threshold = _threshold(2 * side + 1, FALSE_ALARM / near.size) * medians
    present = peaks > threshold + _leakage(peaks, centres[:, 0] / _PADDING, reach / _PADDING)

    gain = abs(taper.sum()) ** 2 / frame.subcarriers
    snr = np.where(present, peaks * math.log(2) / medians - 1, 0).max(axis=0) / gain
    return {int(found): 10 * math.log10(snr[found]) for found in np.flatnonzero(snr)}


def _leakage(peaks: Real, centres_bins: Real, reach_bins: float) -> Real:
    """The most that the other resources' tones can put on each, [sector, resource]."""
    distance = np.abs(centres_bins[:, None] - centres_bins) - 2 * reach_bins
    share = np.maximum((0.5 / np.maximum(distance, 1)) ** 2, _DYNAMIC_RANGE)
    np.fill_diagonal(share, 0)
    return peaks @ share


@lru_cache(maxsize=8)
def _threshold(references: int, chance: float) -> float:
    """The multiple of the median of `references` noise bins that another exceeds by `chance`."""
    ranks = references - np.arange(references // 2 + 1)
    multiples = np.geomspace(1, 1e4, 2000)
    log_chance = -np.log1p(multiples[:, None] / ranks).sum(axis=1)  # Rohling's OS-CFAR formula
    return float(np.interp(-math.log(chance), -log_chance, multiples))


@lru_cache(maxsize=8)
def _taper(samples: int) -> Complex:
    """A Tukey window of unit energy: it costs 0.3 dB, and its far sidelobes fall quickly."""
    from_edge = 0.5 - np.abs((np.arange(samples) + 0.5) / samples - 0.5)
    window = np.sin(np.pi * np.minimum(from_edge / _TAPERED_SHARE, 0.5)) ** 2
    taper: Complex = (window / np.linalg.norm(window)).astype(np.complex64)
    return taper


def warm_up_link(frame: Frame) -> None:
    """Make and measure an access tone and an ACK, so that a first link builds no tables."""
    tone = access_waveform(frame, 0, NO_OFFSETS)
    detect_access(frame, np.resize(tone, (1, frame.access_samples)))
    measure_packet(frame, np.resize(packet_waveform(frame, 0), frame.packet_samples), 0)
