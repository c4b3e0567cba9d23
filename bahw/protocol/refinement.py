"""Which pair a connected UE has a pilot sent through next, and which pair it holds.

docs/protocol.md gives the rules in words. benchmarks/link_quality.py measures them.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

from bahw.protocol.climb import Climb, climb
from bahw.protocol.link_monitor import BLOCKED_DROP_DB, LinkMonitor
from bahw.protocol.measured_pair import MOST_PILOTS, Advantage, MeasuredPair
from bahw.protocol.pairs import Apertures, BeamPair, Belief
from bahw.protocol.sidelobes import main_lobe_sweep
from bahw.protocol.timetable import MOST_PILOTS_PER_GRANT

UNSURE_GRANTS = 80
"""After so many grants a UE that is still not sure takes its link as refined."""

VERY_SURE, VERY_SURE_GRANTS = 0.99, 20
"""In a still room a wrong link is nearly always a stronger path that no beacon has met yet, and
waiting for more costs a linked UE nothing. So it waits for a fifth of the misses that its
confidence allows, up to this confidence and for at most so many grants."""

RECHECK_BLOCKED_FRAMES = 8
RECHECK_RUNNER_UP_FRAMES = 32

_POSSIBLE, _LIKELY = 0.1, 0.2  # the probability that earns a pilot, while refining and after
_POSSIBLE_DB = 6.0  # under the best, for an estimator that gives no probabilities
_MOST_CANDIDATES = 4
_DUD = 0.1  # each suggestion this weak doubles the wait before the next is measured
_SAME_BEAMS, _SAME_LOBE = 0.85, 0.5  # overlaps at which one pair's pilot speaks for another
_FRESH_FRAMES = 128
_WAIT_TO_BE_SURE_GRANTS = 12  # before it climbs, or changes a path that works
_SURE_GRANTS = 3  # one look at a sampled confidence may be lucky
_CLIMB_RIVAL_DB = 1.5  # a path this close may be ahead at its peak
_LEAST_CLIMB_DB, _LEAST_FADING_CLIMB_DB = 0.2, 0.6
_SAME_PATH_MARGIN_DB, _PATH_MARGIN_DB, _REFINED_PATH_MARGIN_DB = 0.1, 0.5, 1.5
_STANDARD_ERRORS = 1.5
_REMEMBERED_PATHS = 3
_MOST_PAIRS = 32


class Refiner:
    """Keeps `pair` on the best beam pair that pilots have measured.

    Tell it of each packet and each pilot, and after each ask it for the `next_pilot`.
    It is `sure` once the estimator has reached `confidence` and its choice has been measured,
    and `finished` once no pilot is worth a slot any more, or it has given up on getting sure.
    """

    sure: bool
    finished: bool
    _weakened: bool
    _beacons_sufficed: bool
    _very_sure: bool
    _grants: int
    _sure_grants: int
    _duds: int
    _next_candidate_frame: int
    _climb: Climb | None
    _climb_step: MeasuredPair | None
    _sweep: list[BeamPair] | None  # the pairs still to measure; None until one is called for

    def __init__(self, apertures: Apertures, confidence: float, pair: BeamPair) -> None:
        self._apertures, self._confidence = apertures, confidence
        self._monitor = LinkMonitor()
        self._pairs: list[MeasuredPair] = []
        self._belief: Belief | None = None
        self._frame = 0
        self.start(pair)

    @property
    def pair(self) -> BeamPair:
        return self._held.pair

    def start(self, pair: BeamPair, weak: bool = False) -> None:
        """A new link, through `pair`. The paths of earlier links stay known.

        One that is too `weak` to use takes any better pair at once.
        """
        self._held = self._entry(pair)
        self._monitor.start_pair()
        self._forget_pilots()
        self._start_search()
        self._weakened = weak

    def hear_packet(self, frame: int, snr_db: float | None, belief: Belief | None) -> float:
        """A packet came through `pair`, or was lost. Returns the link's shift in dB, or 0."""
        self._frame, self._belief = frame, belief
        self._grants += 1
        shift_db = self._monitor.add(snr_db)
        if shift_db:
            self._forget_pilots()
        if shift_db <= -BLOCKED_DROP_DB:  # the estimator starts afresh, so keep what it saw
            for pair in self._listed():
                if not self._stands_for(pair, _SAME_LOBE, fresh=False):
                    self._entry(pair)
        if abs(shift_db) >= BLOCKED_DROP_DB:
            self._belief = None
            self._start_search()
        self._weakened = shift_db < 0 or (self._weakened and not self.finished)
        self._choose(new_grant=True)
        return shift_db

    def hear_pilot(self, frame: int, pair: BeamPair, power: float) -> None:
        """`power` is on any scale that stays the same, and above 0."""
        self._frame = frame
        measured = self._entry(pair)
        is_new = not (measured.powers or measured.former_power or measured is self._climb_step)
        measured.add(frame, power)
        if self.finished and is_new and power < _DUD * self._held.power(self.fading_db):
            self._duds += 1
            self._next_candidate_frame = frame + min(1 << self._duds, RECHECK_RUNNER_UP_FRAMES)
        if self._climb and measured is self._climb_step and (ahead := self._advantage(measured)):
            self._climb_step = None
            with suppress(StopIteration):
                self._climb_step = self._entry(self._climb.send(ahead.gain_db))
        if self._sweep is not None:
            self._sweep = [each for each in self._sweep if each != pair]
        elif self._monitor.fading_db == 0 and not self.finished:
            powers = {each.pair: each.power(0.0) for each in self._pairs if each.powers}
            self._sweep = main_lobe_sweep(powers, self._apertures) or None
        self._choose(new_grant=False)

    def next_pilot(self) -> BeamPair | None:
        """The pair that is worth a slot now, if any is."""
        wanted = next(self._wanted(), None)
        waiting = wanted or self._climb_step or self._is_in_doubt() or self._wants_beacons
        self.finished |= (self.sure and not waiting) or self._grants >= UNSURE_GRANTS
        if not self.finished:
            self._rechecked_frame = self._frame
        if (wanted := wanted or self._recheck()) is None:
            return None
        # The held pair is the yardstick, so it must have met the same fade.
        held = self._held
        is_current = held.last_frame == self._frame or (
            self._monitor.fading_db == 0 and self._is_fresh(held)
        )
        return wanted if held.powers and is_current else held.pair

    @property
    def fading_db(self) -> float:
        """The spread of the link's power from frame to frame; 0 until it is known."""
        return self._monitor.fading_db or 0.0

    @property
    def _waits_to_be_sure(self) -> bool:
        return not self.sure and self._grants < _WAIT_TO_BE_SURE_GRANTS

    @property
    def _is_blocked(self) -> bool:
        """It is still looking, and holds a pair far weaker than one that it has had."""
        if self.finished or not self._weakened:
            return False
        former = max(each.former_power for each in self._pairs)
        return former > 10 ** (BLOCKED_DROP_DB / 10) * self._held.power(self.fading_db)

    @property
    def _wants_beacons(self) -> bool:
        if self._monitor.fading_db == 0 and not self._very_sure:
            return self._sure_grants < VERY_SURE_GRANTS
        return self._sure_grants < min(self._grants, _SURE_GRANTS)

    def _start_search(self) -> None:
        self.sure = self.finished = self._weakened = False
        self._beacons_sufficed = self._very_sure = False
        self._grants = self._sure_grants = self._duds = self._next_candidate_frame = 0
        self._rechecked_frame = self._frame

    def _forget_pilots(self) -> None:
        """The scene has changed. Of each path, only the pair that was best is kept."""
        self._pairs = [self._held, *self._other_paths()]
        for measured in self._pairs:
            measured.forget(self.fading_db)
        self._climbed: list[BeamPair] = []
        self._climb = self._climb_step = self._sweep = None

    def _wanted(self) -> Iterator[BeamPair]:
        """The pairs that are worth a pilot, the most pressing first."""
        yield from self._unmeasured()
        doubts = [each for each in self._doubts() if each[1].last_frame < self._frame]
        if doubts:
            yield max(doubts, key=lambda each: each[0])[1].pair
        if self._climb_step is None:
            self._start_climb()
        if self._climb_step and not self._monitor.in_a_fade:
            yield self._climb_step.pair

    def _unmeasured(self) -> Iterator[BeamPair]:
        for measured in self._pairs:
            if not measured.powers and measured not in (self._held, self._climb_step):
                yield measured.pair
        for pair in self._candidates() if self._frame >= self._next_candidate_frame else ():
            if not self._is_measured(pair):
                yield pair
        yield from self._sweep or ()

    def _listed(self) -> list[BeamPair]:
        if self._belief is None:
            return []
        return [self._apertures.nearest(each) for each in (self._belief.best, *self._belief.paths)]

    def _candidates(self) -> list[BeamPair]:
        """The pairs that the estimator still holds possible, its best first.

        A blocked link has little to lose, and measures every guess: even a miss narrows the search.
        """
        if not (listed := self._listed()) or self._is_blocked:
            return listed[:MOST_PILOTS_PER_GRANT]
        best, least = listed[0], _LIKELY if self.finished else _POSSIBLE

        def is_possible(pair: BeamPair) -> bool:
            if self._apertures.overlap(pair, best) > _SAME_LOBE:
                return False
            if pair.probability is not None:
                return pair.probability >= least
            return (pair.snr_db or 0.0) > (best.snr_db or 0.0) - _POSSIBLE_DB

        return [best, *filter(is_possible, listed[1:])][:_MOST_CANDIDATES]

    def _is_measured(self, pair: BeamPair) -> bool:
        """On the held path a fraction of a dB counts. On another, the climb sees to that."""
        on_held_path = self._apertures.same_path(pair, self.pair)
        return self._stands_for(pair, _SAME_BEAMS if on_held_path else _SAME_LOBE)

    def _stands_for(self, pair: BeamPair, overlap: float, fresh: bool = True) -> bool:
        return any(
            (not fresh or each is self._held or self._is_fresh(each))
            and self._apertures.overlap(each.pair, pair) > overlap
            for each in self._pairs
        )

    def _is_fresh(self, measured: MeasuredPair) -> bool:
        return bool(measured.powers) and self._frame - measured.last_frame < _FRESH_FRAMES

    def _doubts(self) -> Iterator[tuple[float, MeasuredPair]]:
        """The pairs that fading may hide a gain of, each with the most that it could be."""
        for measured, (gain_db, error_db, pilots) in self._advantages():
            hope_db = gain_db + _STANDARD_ERRORS * error_db
            if math.isinf(error_db):
                hope_db = gain_db
            if error_db and pilots < MOST_PILOTS and hope_db > 0.5 + self._margin_db(measured):
                yield hope_db, measured

    def _is_in_doubt(self) -> bool:
        return self._monitor.fading_db is None or any(self._doubts())

    def _start_climb(self) -> None:
        """On the held path; in a still channel also on any that comes close."""
        if self._waits_to_be_sure:
            return
        if self._beacons_sufficed and self._monitor.fading_db != 0:
            return  # a posterior that fading beacons have made sure is already at the peak
        starts = [(self._held, 0.0)]
        if self._monitor.fading_db == 0:
            starts += [(each, ahead.gain_db) for each, ahead in self._advantages()]
        for start, gain_db in sorted(starts, key=lambda each: -each[1]):
            done = any(self._apertures.same_path(start.pair, peak) for peak in self._climbed)
            if gain_db > -_CLIMB_RIVAL_DB and not done:
                self._climbed.append(start.pair)
                least_db = _LEAST_FADING_CLIMB_DB if self.fading_db else _LEAST_CLIMB_DB
                self._climb = climb(start.pair, gain_db, self._apertures, least_db)
                first = next(self._climb, None)
                self._climb_step = self._entry(first) if first else None
                return

    def _recheck(self) -> BeamPair | None:
        """With nothing else to do: a path whose blocker may have left, or the runner-up."""
        if not self.finished and not self._weakened:
            return None
        others, power = self._other_paths(), self._held.power(self.fading_db)
        for other in others:
            due = self._frame - other.last_frame >= RECHECK_BLOCKED_FRAMES
            if due and other.former_power > 10 ** (_REFINED_PATH_MARGIN_DB / 10) * power:
                return other.pair
        last_frame = max([self._rechecked_frame, *(other.last_frame for other in others)])
        if self._frame - last_frame < RECHECK_RUNNER_UP_FRAMES:
            return None
        unseen = (pair for pair in self._listed() if not self._stands_for(pair, 0.2, fresh=False))
        return next(unseen, others[0].pair if others else None)

    def _choose(self, new_grant: bool) -> None:
        """Move to the pair that measures best, if it beats the held one beyond doubt."""
        belief = self._belief
        if belief and belief.confidence >= self._confidence:
            self.sure |= self._is_measured(self._apertures.nearest(belief.best))
            self._sure_grants += new_grant
            self._very_sure = belief.confidence >= min(1 - (1 - self._confidence) / 5, VERY_SURE)
            is_posterior = any(path.probability is not None for path in belief.paths)
            self._beacons_sufficed |= self.sure and is_posterior and self._grants == 1
        if self._climb_step or (self._monitor.fading_db is None and not self._weakened):
            return
        if not (new_grant or self._weakened) and any(self._unmeasured()):
            return
        may_switch = self._weakened or not self._waits_to_be_sure
        winners = [
            (ahead.gain_db, measured)
            for measured, ahead in self._advantages()
            if self._is_clear(ahead, self._margin_db(measured))
            and (may_switch or self._apertures.same_path(measured.pair, self.pair))
        ]
        if winners:
            self._held = max(winners, key=lambda each: each[0])[1]
            self._monitor.start_pair()

    def _is_clear(self, ahead: Advantage, margin_db: float) -> bool:
        """Once no more pilots are to come, the mean decides."""
        last_word = ahead.pilots >= MOST_PILOTS and not self.finished
        return ahead.gain_db - (0 if last_word else _STANDARD_ERRORS * ahead.error_db) > margin_db

    def _margin_db(self, measured: MeasuredPair) -> float:
        if self._apertures.same_path(measured.pair, self.pair):
            return _SAME_PATH_MARGIN_DB
        return _REFINED_PATH_MARGIN_DB if self.finished else _PATH_MARGIN_DB

    def _advantage(self, measured: MeasuredPair) -> Advantage | None:
        same_path = self._apertures.same_path(measured.pair, self.pair)
        return measured.against(self._held, self.fading_db, same_path)

    def _advantages(self) -> list[tuple[MeasuredPair, Advantage]]:
        rivals = [each for each in self._pairs if each is not self._held and self._is_fresh(each)]
        return [(each, ahead) for each in rivals if (ahead := self._advantage(each))]

    def _other_paths(self) -> list[MeasuredPair]:
        """The best pair on each path but the held one, by the most power that it has had."""
        best = [self._held]
        for each in sorted(self._pairs, key=lambda each: -each.best_power(self.fading_db)):
            if not any(self._apertures.same_path(each.pair, kept.pair) for kept in best):
                best.append(each)
        return best[1 : 1 + _REMEMBERED_PATHS]

    def _entry(self, pair: BeamPair) -> MeasuredPair:
        """What is known of `pair`. A new entry may push out the one measured longest ago."""
        for measured in self._pairs:
            if (measured.pair.departure, measured.pair.arrival) == (pair.departure, pair.arrival):
                return measured
        if len(self._pairs) >= _MOST_PAIRS:
            kept = [self._held, self._climb_step, *self._other_paths()]
            spare = [each for each in self._pairs if each not in kept]
            self._pairs.remove(min(spare, key=lambda each: each.last_frame))
        self._pairs.append(MeasuredPair(pair))
        return self._pairs[-1]
