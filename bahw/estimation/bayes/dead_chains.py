"""UE chains that hear nothing, as with a loose cable. Their silence would mislead the samplers."""

import logging
import math

import numpy as np

from bahw.arrays import Mask, Real

_log = logging.getLogger(__name__)

_FEWEST_SLOTS = 4
_BAD_LUCK = 0.5  # how far fades and the BS's patterns might count against a sound chain
_WARNING_SLOTS, _WARNING_SHARE = 40, 0.05  # beyond any luck
_STANDARD_ERRORS = 2.0


class DeadChains:
    """Leaving a sound chain out only costs evidence, so a short run of silence is enough."""

    def __init__(self) -> None:
        self._warned = False

    def find(self, powers: Real, noise: Real, terms: int, waves: Real) -> Mask:
        """Which chains hear far less than the best one, whatever direction their patterns allow.

        `powers` and `noise` are [slot, stream, chain], and `waves` [cell, chain, (re, im), slot].
        """
        slots, streams, chains = powers.shape
        sound = np.zeros(chains, dtype=bool)
        if chains == 1 or slots < _FEWEST_SLOTS:
            return sound
        signals = (powers - noise).mean(axis=(0, 1))
        error = _STANDARD_ERRORS * float(noise.mean()) / math.sqrt(slots * streams * terms)
        best = int(signals.argmax())
        if signals[best] <= 2 * error or signals.min() + error >= _BAD_LUCK * signals[best]:
            return sound
        gains = np.square(waves).sum(axis=(2, 3))  # [cell, chain]
        least = np.clip((gains / (gains[:, [best]] + 1e-9)).min(axis=0), 1e-9, 1)
        shares = (np.maximum(signals, 0) + error) / signals[best] / least
        if slots >= _WARNING_SLOTS and shares.min() < _WARNING_SHARE and not self._warned:
            self._warned = True
            _log.warning(
                "receive chain %d (from 0) hears no beacon; check its cable", shares.argmin()
            )
        return np.asarray(shares < _BAD_LUCK)
