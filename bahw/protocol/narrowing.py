"""When a weak link should put its power on fewer subcarriers, to stay usable at a lower rate."""

import math
from collections import deque
from statistics import fmean

_PACKETS = 8
_WIDEN_MARGIN_DB = 3.0


class Narrowing:
    """Chooses between packets on `wide` and on `narrow` subcarriers, by their mean SNR."""

    def __init__(self, wide: int, narrow: int, min_snr_db: float) -> None:
        self.subcarriers: int | None = None
        """What to ask for. None is the wide packet."""
        self._wide, self._narrow, self._min_snr_db = wide, narrow, min_snr_db
        self._snrs: deque[float] = deque(maxlen=_PACKETS)

    def add(self, snr_db: float | None, subcarriers: int | None) -> float | None:
        """Take in a packet, None if lost. Returns the SNR that a wide one would have had."""
        if snr_db is not None and subcarriers:
            snr_db -= 10 * math.log10(self._wide / subcarriers)
        self._snrs.append(0.0 if snr_db is None else 10 ** ((snr_db - self._min_snr_db) / 10))
        if len(self._snrs) == _PACKETS and self._narrow < self._wide:
            if 0 < fmean(self._snrs) < 1:
                self.subcarriers = self._narrow
            elif fmean(self._snrs) > 10 ** (_WIDEN_MARGIN_DB / 10):
                self.subcarriers = None
        return snr_db
