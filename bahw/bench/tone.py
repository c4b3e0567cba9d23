"""A test tone, and finding it again whatever the crystals have done to its frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from bahw.bench.comb import Heard, Signal
from bahw.phy.frame import NOMINAL_POWER, Frame
from bahw.phy.samples import checked_samples, phasors

TONE_CYCLES = 1 / 8
"""The tone's frequency in cycles per sample, well clear of the spur at DC."""

_LOBE = np.arange(-2, 3)  # the bins that hold a Hann-windowed tone
_DC_BINS = 4
_DRIFT_CYCLES = 1 / 32  # from one capture to the next
_CLEAR = 100.0  # the SNR from which a symbol's own phase can be trusted
_FALSE_ALARM = 1e-11  # the chance that noise alone passes for a tone, in one bin


@dataclass(frozen=True)
class Tone:
    """The strongest line in a capture. Both powers are per sample."""

    cycles: float
    power: float
    noise_power: float
    detected: bool

    @property
    def snr_db(self) -> float:
        return float(10 * np.log10(max(self.power / self.noise_power, 1e-30)))


class SteadyTone(Signal):
    """Tones of one `amplitude` at so many `cycles` per sample, read as a comb of one tooth.

    It is the strongest line anywhere in the band, so a source that bahw does not control will do.
    """

    def __init__(
        self,
        frame: Frame,
        amplitude: float = NOMINAL_POWER**0.5,
        cycles: Sequence[float] = (TONE_CYCLES,),
    ) -> None:
        super().__init__(replace(frame, streams=1, comb_size=1))
        self.period = amplitude * np.exp(2j * np.pi * np.outer(cycles, np.arange(128))).sum(axis=0)
        self._cycles = cycles[0]

    @property
    def tones_hz(self) -> Real:
        """A free-running source wanders, so it counts as being at the carrier."""
        return np.zeros(1)

    def waveform(self, transmitter: Beamformer) -> Complex:
        return np.tile(self.period, (transmitter.chains, 1))

    def search(self, iq: Complex, *, afresh: bool) -> bool:
        return self.follow(iq, within=1.0).detected

    def follow(self, iq: Complex, within: float = _DRIFT_CYCLES) -> Tone:
        """The tone in `iq` [piece, sample], `within` so many cycles of where it was last found."""
        if (tone := find_tone(iq, self._cycles, within)).detected:
            self._cycles = tone.cycles
        return tone

    def read(self, iq: Complex) -> Heard:
        frame = self.frame
        iq = checked_samples(iq, frame.beacon_samples, "a tone")
        tone = self.follow(iq)
        still = (iq - iq.mean(axis=1, keepdims=True)) * phasors(
            np.array([-self._cycles]), iq.shape[1]
        )
        windows = still.reshape(len(iq), frame.beacon_symbols, -1)[..., frame.prefix_samples :]
        symbols = windows.sum(axis=-1) / frame.subcarriers**0.5  # [stream, symbol]
        if tone.power * frame.subcarriers > _CLEAR * tone.noise_power:
            # A free-running source's phase wanders within a capture, alike in every stream.
            symbols *= np.exp(-1j * np.angle(symbols[np.abs(symbols).sum(axis=1).argmax()]))
        return Heard(symbols[None, :, None], tone.noise_power, tone.detected)


def find_tone(
    iq: Complex,
    near: float = 0.0,
    within: float = 0.5,
    avoiding: tuple[float, float] = (0.0, 0.0),
) -> Tone:
    """The strongest line in `iq` [sample] or [piece, sample], whose pieces add in power.

    It lies away from DC, `within` so many cycles of `near`, and outside `avoiding`, which is a
    frequency and a distance from it.
    """
    iq = np.atleast_2d(iq)
    pieces, samples = iq.shape
    window, cycles = np.hanning(samples), np.fft.fftfreq(samples)
    spectra = np.abs(np.fft.fft((iq - iq.mean(axis=1, keepdims=True)) * window)) ** 2
    spectrum: Real = spectra.mean(axis=0) / np.sum(window**2)
    # In a bin of noise, the mean of the pieces' powers has a gamma distribution.
    median, threshold = special.gammainccinv(pieces, [0.5, _FALSE_ALARM]) / pieces
    noise_power = max(float(np.median(spectrum) / median), 1e-30)
    allowed = (np.abs(cycles - near) <= within) & (np.abs(cycles) * samples > _DC_BINS)
    peak = int(np.argmax(spectrum * (allowed & (np.abs(cycles - avoiding[0]) > avoiding[1]))))
    lobe = spectrum.take(peak + _LOBE, mode="wrap") - noise_power
    power = max(float(lobe.sum()), 0.0)
    offset = float(np.clip(lobe @ _LOBE / power, -1, 1)) if power else 0.0
    return Tone(
        cycles=float(cycles[peak]) + offset / samples,
        power=power / samples,
        noise_power=noise_power,
        detected=bool(spectrum[peak] > threshold * noise_power),
    )
