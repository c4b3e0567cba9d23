"""What a choice is scored against, and the scores other than the loss."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.directions import ahead, to_sines
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer


class PairAngles(NamedTuple):
    """Where the two ends point."""

    aod_deg: float
    aoa_deg: float
    aod_elevation_deg: float = 0.0
    aoa_elevation_deg: float = 0.0


class Truth(Protocol):
    """What is known of a channel: by the emulator, from a survey, or measured on radios."""

    @property
    def beamformers(self) -> tuple[Beamformer, Beamformer]:
        """The BS's and the UE's."""

    @property
    def codebooks(self) -> tuple[Complex, Complex]:
        """Each end's table, or pencil beams a beamwidth apart: [beam, element]."""

    @property
    def best_pair(self) -> PairAngles | None:
        """None if nothing reaches the UE."""

    @property
    def best_codebook_pair(self) -> tuple[int, int] | None: ...

    @property
    def strongest_path(self) -> PairAngles | None: ...

    def losses_db(self, pairs: Sequence[Sequence[float]]) -> list[float]:
        """How far each pair, given as in `PairAngles`, falls short of the best: 0 or more."""


def cells(truth: Truth, pair: PairAngles) -> tuple[int, int]:
    """The beamspace cells of a pair's two directions, which the paper's detection compares."""
    bs, ue = truth.beamformers
    return _cell(bs.array, *pair[0::2]), _cell(ue.array, *pair[1::2])


def beam_rank(truth: Truth, pairs: Sequence[PairAngles], weights: Sequence[float]) -> float:
    """The place, from 1, of the best pair of codebook beams in an estimator's own order.

    First comes the codebook pair nearest to `pairs[0]`, its answer. Any other is rated by its
    highest gain toward one of `pairs`, times that pair's weight. Top-K accuracy is the share of
    ranks up to K. The rank is infinite with no path.
    """
    if (best := truth.best_codebook_pair) is None:
        return math.inf
    angles = np.array(pairs).T
    (bs, ue), (bs_beams, ue_beams) = truth.beamformers, truth.codebooks
    leaving = _codebook_gains(bs, bs_beams, *angles[0::2])  # [beam, pair]
    arriving = _codebook_gains(ue, ue_beams, *angles[1::2])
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


def _codebook_gains(
    beamformer: Beamformer, beams: Complex, azimuth_deg: Real, elevation_deg: Real
) -> Real:
    """Relative to the best beam toward each direction, which is the row that a table picks."""
    gains = beamformer.array.gain(beams, azimuth_deg, elevation_deg)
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
