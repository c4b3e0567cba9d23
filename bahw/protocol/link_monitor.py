"""What a link's packets say of its channel: how much it fades, and when its level has moved."""

import math
from collections import deque
from statistics import fmean, median

BLOCKED_DROP_DB = 10.0
BLOCKED_PACKETS = 6
"""Rayleigh fading alone drops 10 dB once in ten packets, so six in a row once in a million."""

_LOST_PACKET_DB = -11.0  # a little under what the packet detector finds
_STILL_DB = 0.8  # three times the scatter of a packet's measured SNR
_LEAST_SHIFT_DB = 1.5
_KNOWN_AFTER_STEPS = 4
_USUAL_PACKETS = 32


class LinkMonitor:
    """Follows the SNR of the packets through one beam pair after another."""

    def __init__(self) -> None:
        self._steps_db: deque[float] = deque(maxlen=24)
        self.start_pair()

    def start_pair(self) -> None:
        """The beams have changed, so the level is new. The fading is taken to stay."""
        self._last_db: float | None = None
        self._usual: list[float] = []
        self._unusual: list[float] = []

    @property
    def fading_db(self) -> float | None:
        """The spread of the power from frame to frame: 0 if it is still, None if not yet known.

        The median step between packets is within a tenth of the standard deviation, both for
        small changes and for Rayleigh fading (4.3 dB), and a blockage does not move it.
        """
        if not self._steps_db:
            return None
        few = len(self._steps_db) < _KNOWN_AFTER_STEPS
        step_db = max(self._steps_db) if few else median(self._steps_db)
        return 0.0 if step_db < _STILL_DB else step_db

    @property
    def in_a_fade(self) -> bool:
        """Whether the last packet had under a quarter of the usual power."""
        if self._last_db is None:
            return False
        return bool(10 ** (self._last_db / 10) < fmean(self._usual) / 4)

    def add(self, snr_db: float | None) -> float:
        """Take in a packet's SNR, None if it was lost.

        Returns by how many dB the level has moved, once fading cannot explain it; otherwise 0.
        """
        snr_db = _LOST_PACKET_DB if snr_db is None else snr_db
        if self._last_db is not None and not snr_db == self._last_db == _LOST_PACKET_DB:
            self._steps_db.append(abs(snr_db - self._last_db))
        self._last_db, snr = snr_db, 10 ** (snr_db / 10)
        fading_db = self.fading_db or 0.0
        shift_db = _decibels(snr / fmean(self._usual)) if self._usual else 0.0
        limit_db = min(max(_LEAST_SHIFT_DB, 4 * fading_db), BLOCKED_DROP_DB)
        first_were_faded = fading_db and shift_db > 0 and len(self._usual) < _KNOWN_AFTER_STEPS
        if abs(shift_db) < limit_db or first_were_faded:
            self._unusual = []
            if len(self._usual) < _USUAL_PACKETS:
                self._usual.append(snr)
            return 0.0
        self._unusual.append(snr)
        if len(self._unusual) < self._packets_needed(shift_db):
            return 0.0
        shift_db = _decibels(fmean(self._unusual) / fmean(self._usual))
        self._usual, self._unusual = self._unusual, []
        return shift_db

    def _packets_needed(self, shift_db: float) -> int:
        if self.fading_db:
            return BLOCKED_PACKETS
        surely_still = len(self._steps_db) > 2 * _KNOWN_AFTER_STEPS
        return 1 if surely_still and abs(shift_db) >= BLOCKED_DROP_DB else 2


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio)
