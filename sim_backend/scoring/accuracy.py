"""Scores other than the loss: the paper's detection, beam accuracy and angle error."""

import math
from collections.abc import Sequence

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.directions import ahead, to_sines
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Real
from sim_backend.scoring.pencils import Pencils
from sim_backend.scoring.truth import GroundTruth, PairAngles


def cells(truth: GroundTruth, pair: PairAngles) -> tuple[int, int]:
    """The beamspace cells of a pair's two directions."""
    bs, ue = truth.bs.pencils.beamformer, truth.ue.pencils.beamformer
    return _cell(bs.array, *pair[0::2]), _cell(ue.array, *pair[1::2])


def beam_rank(truth: GroundTruth, pairs: Sequence[PairAngles], weights: Sequence[float]) -> float:
    """The place, from 1, of the best pair of codebook beams in an estimator's own order.

    First comes the codebook pair nearest to `pairs[0]`, its answer. Any other is rated by its
    highest gain toward one of `pairs`, times that pair's weight. Top-K accuracy is the share of
    ranks up to K. The rank is infinite with no path.
    """
    if (best := truth.best_codebook_pair) is None:
        return math.inf
    angles = np.array(pairs).T
    leaving = _codebook_gains(truth.bs.pencils, *angles[0::2])  # [beam, pair]
    arriving = _codebook_gains(truth.ue.pencils, *angles[1::2])
    rating = np.zeros((len(leaving), len(arriving)))
    for index, weight in enumerate(weights):
        np.maximum(rating, weight * np.outer(leaving[:, index], arriving[:, index]), out=rating)
    rating[leaving[:, 0].argmax(), arriving[:, 0].argmax()] = math.inf
    return float(np.count_nonzero(rating >= rating[best]))


def angle_between_deg(azimuths_deg: tuple[Real, Real], elevations_deg: tuple[Real, Real]) -> Real:
    """The angle between two directions, each given by an azimuth and an elevation."""
    one, other = (
        np.concatenate([to_sines(*angles), ahead(*angles)[..., None]], axis=-1)
        for angles in zip(azimuths_deg, elevations_deg, strict=True)
    )
    return np.asarray(np.degrees(2 * np.arcsin(np.linalg.norm(one - other, axis=-1) / 2)))


def _codebook_gains(pencils: Pencils, azimuth_deg: Real, elevation_deg: Real) -> Real:
    """Relative to the best beam toward each direction, which is the row that a table picks."""
    beamformer = pencils.beamformer
    gains = beamformer.array.gain(pencils.codebook.weights, azimuth_deg, elevation_deg)
    gains = gains / (gains.max(axis=0) + 1e-300)
    if beamformer.table is not None:
        gains[beamformer.row(azimuth_deg[0], elevation_deg[0]), 0] = 1.001
    return np.asarray(gains)


def _cell(array: Array, azimuth_deg: float, elevation_deg: float) -> int:
    if not isinstance(array, LinearArray):
        responses = array.grid().responses
        match = np.abs(responses.conj() @ array.steering(azimuth_deg, elevation_deg))
        return int((match / np.linalg.norm(responses, axis=1)).argmax())
    # At half a wavelength the two ends of the grid meet, so +90 degrees lies in cell 0.
    sine = math.sin(math.radians(azimuth_deg)) * math.cos(math.radians(elevation_deg))
    nearest = round((sine + 1) * array.elements / 2)
    return nearest % array.elements if array.spacing == 0.5 else min(nearest, array.elements - 1)
