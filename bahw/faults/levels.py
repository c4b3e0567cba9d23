"""Faults of a receiver's level: a converter that saturates, and automatic gain."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from bahw.arrays import Complex
from bahw.faults.readings import Reading

_SAMPLES, _BURST_SAMPLES = 2048, 2**16  # of each capture
_STEP_DB = 2.0  # one capture is kept for each such step of level
_STEPS = 2**17  # finer than any converter, and coarser than rounding errors
_RAIL_SHARE = 0.01
_PILE_UP = 4  # the top code of a rounded sine holds at most 2.4 times as much as the next
_LOBE_BINS = 3
_DISTORTION = 10 ** (-25 / 10)
_QUIETER_DB = 6.0
_GAIN_CHANGE_DB = 2.0


class Captures:
    """The latest capture at each level, from which clipping can be told."""

    def __init__(self) -> None:
        self._by_level: dict[int, Complex] = {}
        self._bursts: dict[int, Complex] = {}

    def add(self, iq: Complex, steady: bool) -> None:
        kept = self._by_level if steady else self._bursts
        for chain in iq[:, -_SAMPLES:] if steady else iq[:, :_BURST_SAMPLES]:
            if 0 < (power := float(np.vdot(chain, chain).real) / len(chain)) < math.inf:
                kept[math.floor(10 * math.log10(power) / _STEP_DB)] = chain.copy()

    def clipping(self, tones: int | None) -> str | None:
        """What shows that the receiver saturates, if anything. `tones` is how many are sent."""
        for kept in (self._by_level, self._bursts):
            if kept and (seen := _rail(kept[max(kept)])):
                return seen
        levels = sorted(self._by_level)
        if not (tones and levels) or len(loudest := self._by_level[levels[-1]]) < 64 * tones:
            return None
        # Unlike an image, phase noise or the sender's distortion, clipping grows with the level.
        distortion, _ = _distortion(loudest, tones)
        quieter = [level for level in levels if level <= levels[-1] - _QUIETER_DB / _STEP_DB]
        bounds = (_distortion(self._by_level[level], tones)[1] for level in quieter)
        if distortion > max(_DISTORTION, 4 * min(bounds, default=math.inf)):
            return (
                f"the loudest capture, which peaks at {_peak(loudest)}, has distortion only "
                f"{-10 * math.log10(distortion):.0f} dB below its tones, and quieter ones do not"
            )
        return None


def _peak(iq: Complex) -> str:
    return f"{20 * math.log10(np.abs([iq.real, iq.imag]).max()):z.0f} dBFS"


def _rail(iq: Complex) -> str | None:
    parts = np.abs([iq.real, iq.imag])
    counts = np.unique(np.rint(_STEPS * parts / parts.max()), return_counts=True)[1]
    # A two's complement converter has its two rails one code apart.
    piled, below = counts[-2:].max(), counts[-6:-2].max(initial=1)
    if piled < max(_RAIL_SHARE * counts.sum(), _PILE_UP * below, 8):
        return None
    share = counts[-2:].sum() / counts.sum()
    return f"{100 * share:.0f} % of the loudest capture's samples sit on a rail at {_peak(iq)}"


def _distortion(iq: Complex, tones: int) -> tuple[float, float]:
    """Bounds on the power in spurs, against that in the strongest `tones` lines."""
    spectrum = np.abs(scipy.fft.fft((iq - iq.mean()) * np.blackman(len(iq)))) ** 2
    noise = float(np.median(spectrum)) / math.log(2)
    signal = 1e-300
    for _ in range(tones):
        lobe = (spectrum.argmax() + np.arange(-_LOBE_BINS, _LOBE_BINS + 1)) % len(iq)
        signal += float(spectrum[lobe].sum())
        spectrum[lobe] = 0
    spurs = float(spectrum[spectrum > 12 * noise].sum())
    return spurs / signal, (spurs + 50 * noise) / signal


def gain_control(captures: Sequence[Sequence[Reading]]) -> str | None:
    """Automatic gain turns the noise down in a capture whose signal is strong.

    Interference also pairs a low SNR with much noise, but it leaves some weak readings alone.
    """
    powers = [np.mean(np.abs([each.symbols for each in capture]) ** 2) for capture in captures]
    noise_powers = np.array([capture[0].noise_power for capture in captures])
    snrs = powers / noise_powers
    strong = np.argsort(snrs)[-max(len(snrs) // 10, 3) :]
    weak = snrs < np.median(snrs[strong]) / 10
    if weak.sum() < 6:
        return None
    ratio = np.quantile(noise_powers[weak], 0.1) / np.median(noise_powers[strong])
    if (change_db := 10 * math.log10(ratio)) < _GAIN_CHANGE_DB:
        return None
    return f"the noise is {change_db:.0f} dB lower in strong readings than in weak ones"
