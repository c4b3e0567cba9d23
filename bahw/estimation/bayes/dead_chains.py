"""UE chains that hear nothing, as with a loose cable. Their silence would mislead the samplers."""

import logging
import math

import numpy as np

from bahw.arrays import Mask, Real
from bahw.estimation.bayes.parameters import Screening

_log = logging.getLogger(__name__)


class DeadChains:
    """Leaving a sound chain out only costs evidence, so a short run of silence is enough."""

    def __init__(self, screening: Screening) -> None:
        self._screening, self._warned = screening, False

    def find(self, powers: Real, noise: Real, terms: int, waves: Real) -> Mask:
        """Which chains hear far less than the best one, whatever direction their patterns allow.

        `powers` and `noise` are [slot, stream, chain], and `waves` [cell, chain, (re, im), slot].
        """
        limits, (slots, streams, chains) = self._screening, powers.shape
        sound = np.zeros(chains, dtype=bool)
        if chains == 1 or slots < limits.dead_chain_slots:
            return sound
        signals = (powers - noise).mean(axis=(0, 1))
        error = limits.dead_chain_errors * float(noise.mean()) / math.sqrt(slots * streams * terms)
        best = int(signals.argmax())
        if (
            signals[best] <= 2 * error
            or signals.min() + error >= limits.dead_chain_share * signals[best]
        ):
            return sound
        gains = np.square(waves).sum(axis=(2, 3))  # [cell, chain]
        least = np.clip((gains / (gains[:, [best]] + 1e-9)).min(axis=0), 1e-9, 1)
        shares = (np.maximum(signals, 0) + error) / signals[best] / least
        if (
            slots >= limits.warning_slots
            and shares.min() < limits.warning_share
            and not self._warned
        ):
            self._warned = True
            _log.warning(
                "receive chain %d (from 0) hears no beacon; check its cable", shares.argmin()
            )
        return np.asarray(shares < limits.dead_chain_share)
