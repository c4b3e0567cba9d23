"""The rules of a UE's access: what is worth asking for, and which ACK counts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from bahw.protocol.pairs import Apertures, BeamPair, Belief
from bahw.protocol.tracker_parameters import TrackerParameters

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

HANDOVER_GAIN_DB, FOLLOW_CONFIDENCE = 3.0, 0.5
"""Without pilots, a UE asks for a path that is so much better, and follows its own when so sure."""

_UNSURE_BACKOFF_FRAMES = 4
_PAPERS_FRAME = TrackerParameters.at(1e-3)


@dataclass(frozen=True)
class UeRules:
    """`resources` is 0 if no tone can be sent or heard. `band_share` is as in `LinkMeter`."""

    confidence: float
    resources: int
    timeout_frames: int
    max_backoff_frames: int
    min_snr_db: float
    report_packets: int
    band_share: float
    refine: bool = False
    subcarriers: tuple[int, int] = (1, 1)  # of a usual packet, and of a narrowed one
    tracking: TrackerParameters = _PAPERS_FRAME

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


def next_best(
    apertures: Apertures, blocked: BeamPair, paths: Iterable[BeamPair]
) -> BeamPair | None:
    return next((path for path in paths if not apertures.same_path(path, blocked)), None)


def worth_handover(apertures: Apertures, current: BeamPair, belief: Belief) -> bool:
    """Whether the best pair beats the current path by enough to ask for access again."""
    held = next((path for path in belief.paths if apertures.same_path(path, current)), None)
    if held is None or held.snr_db is None or belief.best.snr_db is None:
        return True
    return belief.best.snr_db - held.snr_db > HANDOVER_GAIN_DB
