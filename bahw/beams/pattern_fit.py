"""An array and a beam table that explain measured patterns, phases and all.

Beam b has the field a(s)^H w_b toward s, of which a pattern gives only the size. So the fields of
all the beams form a matrix whose rank is at most the number of elements. The fit alternates between
giving the measured sizes the model's phases and solving for a and w (Gerchberg and Saxton). It
starts from the array as described, and keeps that wherever the patterns say nothing.
"""

from typing import NamedTuple

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.measured import MeasuredArray
from bahw.arrays import Complex, Real
from bahw.beams.table import BeamTable
from bahw.files.patterns import MeasuredPatterns

_ROUNDS = 60
_STARTS = 12  # for each unknown beam: a pencil toward its peak, then random phases
_MOST_SEARCHED = 2**14  # directions times beams on which those starts are tried
_DAMPING = 0.02  # of a step, as a share of the mean eigenvalue of its normal equations
_PRIOR = 0.05  # the share of a beam's energy in misfit that uneven or wasteful weights are worth


class PatternFit(NamedTuple):
    """`misfit` is the RMS error of the fields' sizes, as a share of their RMS.

    Responses that must change beyond recognition explain nothing, so it is at least a third of
    the error of the array as described.
    """

    array: MeasuredArray
    table: BeamTable
    misfit: float


def fit_patterns(patterns: MeasuredPatterns, nominal: Array, weights: Complex | None) -> PatternFit:
    """`weights` [beam, element] are only scaled if they are given, and found if not.

    Patterns have any offset in dB, so the strongest beam is given the peak gain that it would
    have on the `nominal` array.
    """
    sizes = 10 ** ((patterns.gain_db - patterns.gain_db.max()) / 20)  # [direction, beam]
    steering = nominal.steering(*patterns.angles_deg.T).conj()  # [direction, element]
    rows = _likely_weights(steering, sizes) if weights is None else weights
    unfitted = np.abs(steering @ rows.T)
    levels = np.sum(unfitted * sizes, axis=1) / np.maximum(np.sum(unfitted**2, axis=1), 1e-30)
    responses = steering * levels[:, None]
    before = np.linalg.norm(np.abs(responses @ rows.T) - sizes)
    for _ in range(_ROUNDS):
        responses = _step(responses, rows, sizes)
        if weights is None:
            rows = _step(rows, responses, sizes.T)
    after = np.linalg.norm(np.abs(responses @ rows.T) - sizes)
    misfit = max(after, before / 3) / np.linalg.norm(sizes)
    array = MeasuredArray(patterns.azimuth_deg, responses.conj(), patterns.elevation_deg)
    strongest = rows[sizes.max(axis=0).argmax()]
    wanted = np.abs(steering @ strongest).max() / np.linalg.norm(strongest)
    rows = rows * wanted / np.abs(array.responses.conj() @ strongest).max()
    return PatternFit(array, BeamTable.of_weights(array, rows), float(misfit))


def table_of_beams(array: MeasuredArray) -> BeamTable:
    """The table of an array whose "elements" are measured beams.

    Over one level cut, the strongest beam gets at least its directivity, 2 max(p) / integral(p du)
    for the pattern p. That is the number of elements for a pencil beam of a half-wavelength line.
    """
    scale, powers = 1.0, np.abs(array.responses.astype(complex)) ** 2
    if not np.ptp(array.elevation_deg):
        sines = np.sin(np.radians(array.azimuth_deg))
        scale = max(1.0, 2 / float(np.trapezoid(powers[:, powers.max(axis=0).argmax()], sines)))
    return BeamTable.of_weights(array, scale**0.5 * np.eye(array.elements))


def _step(free: Complex, fixed: Complex, sizes: Real) -> Complex:
    """Move `free` [..., i, element] so that |free fixed^T| comes nearer to `sizes` [i, j]."""
    fields = free @ fixed.T
    misses = fields * (sizes / np.maximum(np.abs(fields), 1e-30) - 1)
    normal = fixed.T @ fixed.conj()
    normal += _DAMPING * np.trace(normal).real / len(normal) * np.eye(len(normal))
    return np.asarray(free + misses @ (fixed.conj() @ np.linalg.inv(normal)))


def _likely_weights(steering: Complex, sizes: Real) -> Complex:
    """[beam, element]. Many weights share one pattern, so take flat ones of low power."""
    rng = np.random.default_rng(0)
    rows = np.exp(2j * np.pi * rng.random((_STARTS, sizes.shape[1], steering.shape[1])))
    rows[0] = np.exp(-1j * np.angle(steering[sizes.argmax(axis=0)]))
    most = max(_MOST_SEARCHED // sizes.shape[1], 4 * steering.shape[1])
    kept = rng.permutation(len(sizes))[:most]
    steering, sizes = steering[kept], sizes[kept].T
    for round_ in range(_ROUNDS):
        if round_ < 2 * _ROUNDS // 3:
            rows = np.exp(1j * np.angle(rows))
            rows *= np.sqrt(np.mean(sizes**2, axis=1, keepdims=True) / steering.shape[1])
        rows = _step(rows, steering, sizes)
    misfits = np.sum((np.abs(rows @ steering.T) - sizes) ** 2, axis=-1) / np.sum(sizes**2, axis=-1)
    unevenness = np.var(np.abs(rows), axis=-1) / np.mean(np.abs(rows) ** 2, axis=-1)
    power = np.sum(np.abs(rows) ** 2, axis=-1)
    wasted = 1 - power.min(axis=0) / power  # sent where nothing was measured
    best = (misfits + _PRIOR * (unevenness + wasted)).argmin(axis=0)
    return np.asarray(rows[best, np.arange(len(sizes))])
