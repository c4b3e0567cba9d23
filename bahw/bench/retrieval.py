"""The responses of an array's antennas from amplitudes alone: phase retrieval."""

from dataclasses import dataclass

import numpy as np

from bahw.arrays import Complex, Real

_STARTS = 48
_ROUNDS = 250
_SPREAD = 0.3  # of a response around its nominal value
_READING_ERROR = 0.005  # of the largest amplitude


@dataclass(frozen=True)
class ResponseFit:
    """`error` is the expected RMS error of a response, relative to the RMS response."""

    responses: Complex  # [antenna], known but for one common phase
    error: float


def fit_responses(gains: Complex, amplitudes: Real, rng: np.random.Generator) -> ResponseFit:
    """The h that best explains ``amplitudes = |gains @ h|``, with gains [reading, antenna].

    It alternates between guessing the readings' phases and solving for h, from many starts at
    once, since a single one can stall.
    """
    readings, antennas = gains.shape
    solve = np.linalg.pinv(gains)
    responses = np.exp(2j * np.pi * rng.random((antennas, _STARTS)))
    for _ in range(_ROUNDS):
        fields = gains @ responses
        responses = solve @ (amplitudes[:, None] * fields / np.maximum(np.abs(fields), 1e-300))
    misfits = np.sum((np.abs(gains @ responses) - amplitudes[:, None]) ** 2, axis=0)
    best = responses[:, misfits.argmin()]
    # Each reading is one real equation, and there are two unknowns to an antenna.
    spare = readings - 2 * antennas
    variance = 4 * misfits.min() / spare**2 / np.mean(np.abs(gains) ** 2)
    return ResponseFit(best, float(np.sqrt(variance / max(np.mean(np.abs(best) ** 2), 1e-300))))


def fit_near(gains: Complex, amplitudes: Real, nominal: Complex) -> ResponseFit:
    """As `fit_responses`, for readings that leave h open, as those through pencil beams do.

    With h = nominal (1 + e) and a scale s, it minimises
    sum ((s |gains @ h| - amplitudes) / sigma)^2 + sum |e|^2 / tau^2, for the errors sigma of a
    reading and tau of a response. Its `error` is the share of the amplitudes left unexplained.
    Responses that must change beyond recognition to explain them are no better, so it is at
    least a third of their relative spread.
    """
    from scipy import optimize  # slow to load

    antennas = len(nominal)
    wanted = amplitudes / max(amplitudes.max(), 1e-300)

    def changes(parts: Real) -> Complex:
        return np.asarray(parts[:antennas] + 1j * parts[antennas:])

    def misses(parts: Real) -> Real:
        predicted = np.abs(gains @ (nominal * (1 + changes(parts))))
        return np.asarray(predicted * (predicted @ wanted) / (predicted @ predicted) - wanted)

    def residuals(parts: Real) -> Real:
        return np.concatenate([misses(parts) / _READING_ERROR, parts * np.sqrt(2) / _SPREAD])

    parts = optimize.least_squares(residuals, np.zeros(2 * antennas), max_nfev=200).x
    misfit = np.linalg.norm(misses(parts)) / max(float(np.linalg.norm(wanted)), 1e-300)
    ratios = 1 + changes(parts)
    spread = np.std(ratios) / np.sqrt(np.mean(np.abs(ratios) ** 2))
    return ResponseFit(nominal * ratios, float(max(misfit, spread / 3)))
