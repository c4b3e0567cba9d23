"""What a link's packets say of its channel: how it fades, how its level moves, and its width."""

import math
from collections import deque
from statistics import fmean, median

from bahw.protocol.tracker_parameters import TrackerParameters

_LOST_PACKET_DB = -11.0  # a little under what the packet detector finds
_KNOWN_AFTER_STEPS = 4
_USUAL_PACKETS = 32
_NOISE_MARGIN = 4  # times the median step, which is about one standard deviation
_NARROWING_PACKETS = 8
_WIDEN_MARGIN_DB = 3.0


class LinkMonitor:
    """Follows the SNR of the packets through one beam pair after another."""

    def __init__(self, parameters: TrackerParameters) -> None:
        self._parameters = parameters
        self._steps_db: deque[float] = deque(maxlen=24)
        self.start_pair()

    def start_pair(self) -> None:
        """The beams have changed, so the level is new. The fading is taken to stay."""
        self._latest_db: deque[float] = deque(maxlen=2)
        self._best_db = -math.inf
        self._usual: list[float] = []
        self._unusual: list[float] = []

    @property
    def fading_db(self) -> float | None:
        """The spread of the power from packet to packet: 0 if it is still, None if not yet known.

        The median step between packets is within a tenth of the standard deviation, both for
        small changes and for Rayleigh fading (4.3 dB), and a blockage does not move it.
        """
        if not self._steps_db:
            return None
        few = len(self._steps_db) < _KNOWN_AFTER_STEPS
        step_db = max(self._steps_db) if few else median(self._steps_db)
        return 0.0 if step_db < self._parameters.still_db else step_db

    @property
    def in_a_fade(self) -> bool:
        """Whether the last packet had under a quarter of the usual power."""
        return bool(self._latest_db) and 10 ** (self._latest_db[-1] / 10) < fmean(self._usual) / 4

    def has_slipped(self) -> bool:
        """Whether a still link has sunk a little under its best, as on a moving path. Said once."""
        if self.fading_db != 0 or not self._latest_db or self._latest_db[-1] == _LOST_PACKET_DB:
            return False
        least_db = max(self._parameters.slip_db, _NOISE_MARGIN * min(median(self._steps_db), 0.3))
        if not least_db <= self._best_db - self._latest_db[-1] < self._parameters.blocked_db:
            return False
        self._best_db = self._latest_db[-1]
        return True

    def add(self, snr_db: float | None) -> float:
        """Take in a packet's SNR, None if it was lost.

        Returns by how many dB the level has moved, once fading cannot explain it; otherwise 0.
        """
        level_db = _LOST_PACKET_DB if snr_db is None else snr_db
        self._add_step(level_db)
        snr, fading_db, parameters = 10 ** (level_db / 10), self.fading_db or 0.0, self._parameters
        shift_db = self._shift_db([snr])
        limit_db = max(parameters.least_shift_db, _NOISE_MARGIN * fading_db)
        first_were_faded = fading_db and shift_db > 0 and len(self._usual) < _KNOWN_AFTER_STEPS
        if abs(shift_db) < min(limit_db, parameters.blocked_db) or first_were_faded:
            self._unusual = []
            if len(self._usual) < _USUAL_PACKETS:
                self._usual.append(snr)
            return 0.0
        on_the_same_side = shift_db * self._shift_db(self._unusual) > 0
        self._unusual = [*self._unusual, snr] if on_the_same_side else [snr]
        if len(self._unusual) < self._packets_needed(shift_db, lost=snr_db is None):
            return 0.0
        shift_db = self._shift_db(self._unusual)
        self._usual, self._unusual, self._best_db = self._unusual, [], level_db
        return shift_db

    def _add_step(self, level_db: float) -> None:
        """A step that goes on as the last one went is motion, and only the difference is fading."""
        latest = self._latest_db
        if latest and not level_db == latest[-1] == _LOST_PACKET_DB:
            step_db = level_db - latest[-1]
            bend_db = abs(step_db - (latest[-1] - latest[0]))
            smooth = bend_db < min(abs(step_db), 2 * self._parameters.still_db)
            self._steps_db.append(bend_db / 2 if smooth else abs(step_db))
        latest.append(level_db)
        self._best_db = max(self._best_db, min(latest))

    def _shift_db(self, snrs: list[float]) -> float:
        return 10 * math.log10(fmean(snrs) / fmean(self._usual)) if snrs and self._usual else 0.0

    def _packets_needed(self, shift_db: float, lost: bool) -> int:
        """A lost packet has no level, and may be a hiccup of the radio. So one never suffices."""
        if self.fading_db:
            return self._parameters.fading_packets
        surely_still = len(self._steps_db) > 2 * _KNOWN_AFTER_STEPS
        plain = surely_still and not lost and abs(shift_db) >= self._parameters.blocked_db
        return 1 if plain else 2


class Narrowing:
    """Chooses between packets on `wide` and on `narrow` subcarriers, by their mean SNR.

    A weak link that puts its power on fewer subcarriers stays usable, at a lower rate.
    """

    def __init__(self, wide: int, narrow: int, min_snr_db: float) -> None:
        self.subcarriers: int | None = None
        """What to ask for. None is the wide packet."""
        self._wide, self._narrow, self._min_snr_db = wide, narrow, min_snr_db
        self._snrs: deque[float] = deque(maxlen=_NARROWING_PACKETS)

    def add(self, snr_db: float | None, subcarriers: int | None) -> float | None:
        """Take in a packet, None if lost. Returns the SNR that a wide one would have had."""
        if snr_db is not None and subcarriers:
            snr_db -= 10 * math.log10(self._wide / subcarriers)
        self._snrs.append(0.0 if snr_db is None else 10 ** ((snr_db - self._min_snr_db) / 10))
        if len(self._snrs) == _NARROWING_PACKETS and self._narrow < self._wide:
            if 0 < fmean(self._snrs) < 1:
                self.subcarriers = self._narrow
            elif fmean(self._snrs) > 10 ** (_WIDEN_MARGIN_DB / 10):
                self.subcarriers = None
        return snr_db
