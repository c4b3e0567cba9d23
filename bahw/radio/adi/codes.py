"""From each antenna's gain to ADAR1000 codes, and back."""

from dataclasses import dataclass

import numpy as np

from bahw.arrays import Complex, Integers, Mask

PHASE_BITS = 7
PHASE_STEP_DEG = 360 / 2**PHASE_BITS
GAIN_CODES = 128


@dataclass(frozen=True)
class Codes:
    """The ADAR1000 settings of each antenna."""

    gain: Integers
    attenuated: Mask
    phase: Integers


class GainLaw:
    """The gain of an ADAR1000 channel at each code. No code switches it off."""

    def __init__(self, db_at_code: dict[int, float], attenuator_db: float) -> None:
        codes = sorted(db_at_code)
        known = [10 ** (db_at_code[code] / 20) for code in codes]
        amplitudes = np.interp(np.arange(GAIN_CODES), codes, known)
        self._amplitudes = np.outer([1, 10 ** (-attenuator_db / 20)], amplitudes)  # [step, code]

    def encode(self, gains: Complex) -> Codes:
        """The nearest codes. The attenuator is the less certain, so it goes in last."""
        wanted = np.abs(gains)
        attenuated = wanted < self._amplitudes[0, 0]
        misses = np.abs(self._amplitudes[attenuated.astype(int)] - wanted[:, None])
        steps = np.round(np.angle(gains, deg=True) / PHASE_STEP_DEG).astype(int)
        phase = np.where(wanted > 0, steps % 2**PHASE_BITS, 0)
        return Codes(misses.argmin(axis=1), attenuated, phase)

    def decode(self, codes: Codes) -> Complex:
        amplitudes = self._amplitudes[codes.attenuated.astype(int), codes.gain]
        return np.asarray(amplitudes * np.exp(1j * np.radians(codes.phase * PHASE_STEP_DEG)))
