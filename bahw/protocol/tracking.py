"""Tracking by beacons alone, for a UE that asks for no pilots: the paper's, or one of an old BS."""

from collections import deque
from collections.abc import Iterable

from bahw.protocol.link_monitor import BLOCKED_DROP_DB, BLOCKED_PACKETS
from bahw.protocol.pairs import Apertures, BeamPair, Belief

HANDOVER_GAIN_DB = 3.0
FOLLOW_CONFIDENCE = 0.5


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


class BlockageDetector:
    """Compares the latest packets with the link's usual SNR."""

    def __init__(self, first_snr_db: float) -> None:
        self._usual = deque([10 ** (first_snr_db / 10)], maxlen=32)
        self._weak_in_a_row = 0

    def blocked(self, snr_db: float | None) -> bool:
        """Take in one packet's SNR, None if it was not found."""
        snr = 0 if snr_db is None else 10 ** (snr_db / 10)
        if snr * 10 ** (BLOCKED_DROP_DB / 10) < sum(self._usual) / len(self._usual):
            self._weak_in_a_row += 1
        else:
            self._weak_in_a_row = 0
            self._usual.append(snr)
        return self._weak_in_a_row >= BLOCKED_PACKETS
