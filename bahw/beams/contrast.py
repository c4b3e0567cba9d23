"""Whether a codebook's patterns differ enough to tell directions apart."""

import logging
from functools import lru_cache

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Complex
from bahw.beams.beamspace import beamspace

USUAL_FINGERS = 8

_FEWEST_CELLS = 12  # on which 8 fingers search as fast as fewer do
_MOST_FINGERS = 0.85  # of the cells; with all of them, every pattern is flat
_HEARD = 0.03  # of the strongest direction's power
_APART = 0.25  # the gain of one direction's pencil beam toward another, under which they differ
_LEAST_MISFIT = 0.01
_MOST_DIRECTIONS = 200

_log = logging.getLogger(__name__)


def default_fingers(cells: int) -> int:
    """8, or a third of the beamspace cells of an array that has fewer than 12."""
    return USUAL_FINGERS if cells >= _FEWEST_CELLS else max(cells // 3, 2 if cells >= 4 else 1)


@lru_cache(maxsize=16)  # so that it warns once
def warn_of_many_fingers(array: Array, fingers: int) -> None:
    if fingers > 1 and fingers > _MOST_FINGERS * (cells := len(beamspace(array).pencils)):
        _log.warning(
            "a codebook has %d fingers on an array that resolves only %d directions, so its "
            "patterns are nearly alike and cannot tell directions apart; set fingers to %d",
            *(fingers, cells, default_fingers(cells)),
        )


def warn_of_alike_beams(array: Array, beams: Complex, name: str) -> None:
    """Warn if through `beams` [beam, element] most directions look like some distant one.

    Two directions look alike if, at the best scale, one's amplitudes leave under 1 % of the
    other's power unexplained. One beam alone is a fixed antenna, which tries to tell nothing.
    """
    responses = array.grid(2).responses
    powers = np.sum(np.abs(responses) ** 2, axis=1)
    responses = (responses / np.sqrt(powers + 1e-30)[:, None])[powers >= _HEARD * powers.max()]
    amplitudes = np.abs(responses @ beams.conj().T.astype(np.complex64)) + 1e-6
    amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
    some = slice(None, None, len(responses) // _MOST_DIRECTIONS + 1)
    apart = np.abs(responses[some] @ responses.conj().T) ** 2 < _APART
    alike = (apart & ((amplitudes[some] @ amplitudes.T) ** 2 > 1 - _LEAST_MISFIT)).any(axis=1)
    if len(beams) > 1 and alike.mean() > 0.5:
        _log.warning(
            "the codebook %s cannot tell directions apart: %.0f %% of them look like a distant "
            "one; give it more beams, which differ in more than their sign or one bit of phase",
            *(name, 100 * alike.mean()),
        )
