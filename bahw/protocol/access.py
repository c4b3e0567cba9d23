"""The rules of a UE's access: what is worth asking for, and which ACK counts."""

import math
from dataclasses import dataclass

from bahw.protocol.pairs import BeamPair, Belief

PILOT_SHORTFALL_DB = 10.0
"""An ACK this far under the expected SNR came through a sidelobe or a deep fade."""

AMPLE_PILOT_DB = 10.0
"""An ACK this strong always counts: hardware flaws cap the SNR that a pilot can show."""

EARLY_SNR_DB, EARLY_CONFIDENCE = 20.0, 0.5
"""With so much SNR to spare even a poor pair makes a link, so pilots can take over early."""

UNSURE_SLOTS = 30
"""After so many slots a UE that refines asks, sure or not, for a pair within reach of a link."""

WITHIN_REACH_DB = 10.0
"""What a better pair and a lucky fade may add."""

_UNSURE_BACKOFF_FRAMES = 4


@dataclass(frozen=True)
class UeRules:
    """`resources` is 0 if no burst can be sent or heard. `band_share` is as in `LinkMeter`."""

    confidence: float
    resources: int
    timeout_frames: int
    max_backoff_frames: int
    min_snr_db: float
    report_packets: int
    band_share: float
    refine: bool = False
    subcarriers: tuple[int, int] = (1, 1)  # of a usual packet, and of a narrowed one

    def is_likely_early(self, belief: Belief) -> bool:
        """It allows ten times the misses that `confidence` does."""
        likely = belief.confidence >= max(EARLY_CONFIDENCE, 1 - 10 * (1 - self.confidence))
        return likely and self._expected_db(belief.best) >= self.min_snr_db + EARLY_SNR_DB

    def unsure_slots(self, pair: BeamPair) -> int:
        """How long to wait before asking unsure. Not for ever: the expected SNR may be wrong."""
        within_reach = self._expected_db(pair) >= self.min_snr_db - WITHIN_REACH_DB
        return UNSURE_SLOTS if within_reach else 3 * UNSURE_SLOTS

    def needed_snr_db(self, pair: BeamPair) -> float:
        """Of an ACK through `pair`."""
        expected_db = self._expected_db(pair)
        return max(self.min_snr_db, min(expected_db - PILOT_SHORTFALL_DB, AMPLE_PILOT_DB))

    def backoff_window(self, failures: int, was_sure: bool) -> int:
        """A doubtful request more likely failed for its pair than for a crowd."""
        window = min(1 << min(failures, 16), self.max_backoff_frames)
        return min(window, _UNSURE_BACKOFF_FRAMES) if self.refine and not was_sure else window

    def _expected_db(self, pair: BeamPair) -> float:
        """On a packet's subcarriers."""
        return -math.inf if pair.snr_db is None else pair.snr_db - 10 * math.log10(self.band_share)
