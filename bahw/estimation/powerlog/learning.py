"""Learning a calibration from a power log whose best directions are known."""

import logging

import numpy as np
from scipy.optimize import minimize

from bahw.antenna.array import Array, peak_directions
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Real
from bahw.beams.calibration import Calibration, Signatures
from bahw.errors import InputError
from bahw.estimation.powerlog.ends import unit_norm
from bahw.estimation.powerlog.readings import as_readings, spread_rows
from bahw.files.logs.labels import read_angle_labels, read_beam_labels
from bahw.files.logs.log import PowerLog
from bahw.files.text import PathLike
from bahw.files.weights import read_beam_weights

MAX_SIGNATURES = 8000
MAX_SIGNATURE_READINGS = 300_000

_FIT_ROWS = 1500
_SEARCH_ROWS = 200
_RANDOM_STARTS = 12
_ELEMENT_ERROR = 0.3  # the rms error expected of an element, which matters when rows are few
_ROBUST_MISFIT = 0.03  # rows that fit much worse than this count less and less

_log = logging.getLogger(__name__)


def read_best_angles(path: PathLike, rows: int, pencils: PathLike | None, array: Array) -> Real:
    """Each row's best direction, NaN if unknown: given as such, or as a row of `pencils`."""
    if pencils is None:
        return read_angle_labels(path, rows)
    weights = read_beam_weights(pencils, array.pencil).values
    labels = read_beam_labels(path, rows, pencils, len(weights))
    pointing_deg, _ = peak_directions(array, weights)
    return np.where(np.isnan(labels), np.nan, pointing_deg[np.nan_to_num(labels).astype(int)])


def learn_calibration(
    log: PowerLog,
    weights: Complex,
    angles_deg: Real,
    array: LinearArray,
    rng: np.random.Generator,
    *,
    gains: bool = True,
    signatures: bool = True,
) -> Calibration:
    """Element gains and signatures from the rows that have readings and a finite angle.

    `weights` [beam, element] are those of the log's readings.
    """
    rows = np.flatnonzero(log.heard & np.isfinite(angles_deg))
    if not len(rows):
        raise InputError("no row has both a reading and a label; check the log and --missing")
    beams = len(weights)
    receive = table = None
    if gains:
        some = rows[spread_rows(len(rows), _FIT_ROWS)]
        receive = _fit_responses(
            unit_norm(weights), log.powers_db[some], array.steering(angles_deg[some]), rng
        )
    if signatures:
        some = rows[spread_rows(len(rows), min(MAX_SIGNATURES, MAX_SIGNATURE_READINGS // beams))]
        table = Signatures(np.angle(weights, deg=True), angles_deg[some], log.powers_db[some])
    note = f"learnt from {len(rows)} rows of {beams} beams"
    return Calibration(receive, signatures=table, note=note, spacing=array.spacing)


def _fit_responses(
    weights: Complex, powers_db: Real, waves: Complex, rng: np.random.Generator
) -> Complex:
    """Phase retrieval has local minima, so the ideal array is only one of several starts."""
    elements = weights.shape[1]
    few = spread_rows(len(waves), _SEARCH_ROWS)
    search = _ResponseFit(weights, powers_db[few], waves[few])
    turns = np.vstack([np.zeros(elements), rng.random((_RANDOM_STARTS, elements))])
    _, start = min(map(search.descend, np.exp(2j * np.pi * turns)), key=lambda fit: fit[0])
    fit = _ResponseFit(weights, powers_db, waves)
    cost, responses = fit.descend(start)
    if not fit.beats_flat_power(cost):
        _log.warning(
            "one path from each labelled direction hardly explains the log; "
            "check --spacing, the angles' sign and unit, and that they belong to these rows"
        )
    responses = responses * np.exp(-1j * np.angle(responses.sum()))
    return np.asarray(responses / np.sqrt(np.mean(np.abs(responses) ** 2)))


class _ResponseFit:
    """The responses and the floor under which one path from each known angle fits best."""

    def __init__(self, weights: Complex, powers_db: Real, waves: Complex) -> None:
        self._beams = weights.conj().T  # [element, beam]
        self._waves = waves  # [row, element]
        self._readings = as_readings(powers_db)

    def descend(self, start: Complex) -> tuple[float, Complex]:
        """The nearest minimum: its cost and its responses."""
        first = np.append(start.view(float), 0.3)
        found = minimize(self._cost, first, jac=True, method="L-BFGS-B", options={"maxiter": 80})
        return float(found.fun), np.asarray(found.x[:-1].view(complex))

    def beats_flat_power(self, cost: float) -> bool:
        """Whether `cost` means misfits a tenth below those of the same power in every beam."""
        flat = self._readings.flat_misfits()
        freedom = self._beams.shape[1] - 1
        return bool(cost < 0.5 * freedom * np.log(_ROBUST_MISFIT + 0.9 * flat).sum())

    def _cost(self, unknowns: Real) -> tuple[float, Real]:
        responses, floor = unknowns[:-1].view(complex), unknowns[-1]
        amplitudes, trust = self._readings.amplitudes, self._readings.trust
        fields = (self._waves * responses) @ self._beams  # [row, beam]
        shapes = np.sqrt(np.abs(fields) ** 2 + floor**2 + 1e-6)
        match = (trust * amplitudes * shapes).sum(axis=1, keepdims=True)
        scales = match / (trust * shapes**2).sum(axis=1, keepdims=True)
        softened = _ROBUST_MISFIT + 1 - scales * match
        freedom = amplitudes.shape[1] - 1
        errors = (responses - 1) / _ELEMENT_ERROR
        cost = 0.5 * freedom * np.log(softened).sum() + np.log1p(np.abs(errors) ** 2).sum()
        # The derivative by each shape, over the shape.
        slopes = freedom * trust * scales * (scales - amplitudes / shapes) / softened
        by_response = (((slopes * fields) @ self._beams.conj().T) * self._waves.conj()).sum(axis=0)
        by_response += 2 * errors / (1 + np.abs(errors) ** 2) / _ELEMENT_ERROR
        return float(cost), np.append(by_response.view(float), floor * slopes.sum())
