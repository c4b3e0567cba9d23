"""Which pair a connected UE holds, and which it has a pilot sent through next.

    REFINING ---- nothing is left to measure ----> HOLDING
        |                                          |     ^
        +---- the level falls by 1.5 dB or more ---+     | nothing is left to measure
        v                                          v     |
     WEAKENED <-- the pair is within 10 dB of the best that it had -- BLOCKED

From any state a fall of 10 dB leads to BLOCKED, and a rise of 10 dB to REFINING. A link whose ACK
was too weak starts WEAKENED. docs/protocol.md gives the rules in words.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from bahw.protocol.climb import Climber
from bahw.protocol.link_monitor import LinkMonitor
from bahw.protocol.measured_pair import MOST_PILOTS, Advantage, MeasuredPair, MeasuredPairs
from bahw.protocol.pairs import SAME_PATH_OVERLAP, Apertures, BeamPair, Belief
from bahw.protocol.sidelobes import main_lobe_sweep
from bahw.protocol.timetable import MOST_PILOTS_PER_GRANT
from bahw.protocol.tracker_parameters import TrackerParameters

_SAME_BEAMS, _SAME_LOBE = 0.85, 0.5  # overlaps at which one pair's pilot speaks for another


class Tracking(StrEnum):
    REFINING = "refining"
    """It measures the pairs that may be better, and leaves a working path only when sure."""
    HOLDING = "holding"
    """It follows its path, and now and then measures another."""
    WEAKENED = "weakened"
    """It measures the known paths again, and takes any better pair at once."""
    BLOCKED = "blocked"
    """As when weakened, but the estimator has started afresh, and every guess is measured."""


@dataclass(frozen=True)
class Grant:
    """When a packet came, how many beacons had been heard by then, what they suggest, and
    the packet's SNR if it was found."""

    time_s: float
    beacons: int
    belief: Belief | None
    snr_db: float | None = None


@dataclass
class _BestLink:
    """The strongest packets so far: through which pair, and when they last came."""

    pair: BeamPair
    snr_db: float
    time_s: float
    checked_s: float


@dataclass
class _Search:
    """From a new link, or a blocker's coming or leaving, until the link is `refined`, and after."""

    first_beacon: int | None = None
    grants: int = 0
    sure: bool = False  # the estimator has been, and its choice was measured
    sure_looks: int = 0
    first_sure_beacon: int | None = None
    very_sure: bool = False
    sure_at_once: bool = False  # a posterior was, before any pilot
    refined: bool = False
    false_leads: int = 0
    next_lead_s: float = -math.inf
    busy_s: float = -math.inf  # when it last was not refined


class Tracker:
    """Keeps `pair` on the best beam pair that pilots have measured.

    Tell it of each packet and each pilot, and after each ask it for the `next_pilot`.
    """

    state: Tracking
    _search: _Search
    _climber: Climber
    _sweep: list[BeamPair] | None  # the pairs still to measure; None until one is called for

    def __init__(
        self,
        apertures: Apertures,
        confidence: float,
        parameters: TrackerParameters,
        monitor: LinkMonitor,
        pair: BeamPair,
    ) -> None:
        self._apertures, self._confidence = apertures, confidence
        self._parameters, self._monitor = parameters, monitor
        self._pairs = MeasuredPairs(apertures, pair)
        self._grant, self._grant_number = Grant(0.0, 0, None), 0
        self._best: _BestLink | None = None
        self._follows_until_s = -math.inf
        self._last_move_deg = np.zeros((2, 2))  # [end, azimuth or elevation]
        self.start(pair)

    @property
    def pair(self) -> BeamPair:
        return self._pairs.held.pair

    @property
    def sure(self) -> bool:
        """Whether the estimator has reached its confidence, and its choice has been measured."""
        return self._search.sure

    @property
    def refined(self) -> bool:
        """Whether no pilot has been worth a slot any more, or it has given up on getting sure."""
        return self._search.refined

    @property
    def follows(self) -> bool:
        """Whether its path is on the move."""
        return self._grant.time_s <= self._follows_until_s

    def start(self, pair: BeamPair, weak: bool = False) -> None:
        """A new link, through `pair`. The paths of earlier links stay known."""
        self._pairs.held = self._entry(pair)
        self._monitor.start_pair()
        self._forget_pilots()
        self._search = _Search()
        self.state = Tracking.WEAKENED if weak else Tracking.REFINING

    def hear_packet(self, grant: Grant, shift_db: float) -> None:
        """A packet came through `pair`, or was lost. `shift_db` is the monitor's answer to it."""
        self._grant, self._grant_number = grant, self._grant_number + 1
        if self._search.refined:
            self.state = Tracking.HOLDING
        self._remember_best(grant)
        if shift_db:
            self._meet_shift(shift_db)
        elif self._monitor.has_slipped() or self.follows:
            self._follow()
        search = self._search
        search.grants += 1
        search.first_beacon = grant.beacons if search.first_beacon is None else search.first_beacon
        self._weigh_belief(new_grant=True)
        self._choose(new_grant=True)

    def hear_pilot(self, pair: BeamPair, power: float) -> None:
        """`power` is on any scale that stays the same, and above 0."""
        measured, search, step = self._entry(pair), self._search, self._climber.step
        is_step = step is not None and step.points_like(pair)
        is_lead = not (measured.powers or measured.former_power or is_step)
        if self._best and self._best.pair.points_like(pair):
            self._best.checked_s, is_lead = self._grant.time_s, False
        measured.add(self._grant_number, self._grant.time_s, power)
        if search.refined and is_lead and self._under_held(power, self._parameters.false_lead_db):
            search.false_leads += 1
            wait_s = (2 ** min(search.false_leads, 16) - 0.5) * self._parameters.grant_interval_s
            wait_s = min(wait_s, self._parameters.recheck_runner_up_s)
            search.next_lead_s = self._grant.time_s + wait_s
        if is_step and (ahead := self._advantage(measured)):
            self._climber.hear(ahead.gain_db)
        if self._sweep is not None:
            self._sweep = [each for each in self._sweep if each != pair]
        elif self._is_still and not search.refined:
            powers = {each.pair: each.power(0.0) for each in self._pairs if each.powers}
            self._sweep = main_lobe_sweep(powers, self._apertures) or None
        self._weigh_belief(new_grant=False)
        self._choose(new_grant=False)

    def next_pilot(self) -> BeamPair | None:
        """The pair that is worth a slot now, if any is."""
        wanted, search = next(self._wanted(), None), self._search
        if not search.refined:
            search.busy_s = self._grant.time_s
            in_doubt = self._monitor.fading_db is None or any(self._doubts())
            measures = wanted or self._climber.step or in_doubt
            # A path on the move smears the beacons, so more of them would not make it sure.
            is_moving = self._follows_until_s > self._grant.time_s
            knows = (search.sure and not (self._wants_beacons or self._awaits_return)) or is_moving
            if (knows and not measures) or search.grants >= self._parameters.unsure_grants:
                search.refined, self.state = True, Tracking.HOLDING
        if (wanted := wanted or self._recheck()) is None:
            return None
        # The held pair is the yardstick, so it must have met the same fade.
        held = self._pairs.held
        is_current = held.last_grant == self._grant_number or (
            self._is_still and self._is_fresh(held)
        )
        return wanted if held.powers and is_current else held.pair

    # What changes the state.

    def _meet_shift(self, shift_db: float) -> None:
        self._forget_pilots()
        is_blocker = abs(shift_db) >= self._parameters.blocked_db
        if is_blocker and shift_db < 0:  # the estimator starts afresh, so keep what it saw
            for pair in self._listed():
                if not self._stands_for(pair, _SAME_LOBE, fresh=False):
                    self._entry(pair)
        if is_blocker:
            self._grant, self._search = replace(self._grant, belief=None), _Search()
            self.state = Tracking.BLOCKED if shift_db < 0 else Tracking.REFINING
        elif shift_db < 0 and self.state is not Tracking.BLOCKED:
            self.state = Tracking.WEAKENED

    def _remember_best(self, grant: Grant) -> None:
        """It follows its path for as long as that stays within `least_shift_db`."""
        if grant.snr_db is None:
            return
        best, least_db = self._best, self._parameters.least_shift_db
        if best is None or grant.snr_db > best.snr_db - least_db:
            snr_db = max(grant.snr_db, best.snr_db) if best else grant.snr_db
            self._best = _BestLink(self.pair, snr_db, grant.time_s, grant.time_s)

    def _forget_pilots(self) -> None:
        self._pairs.forget(self._fading_db)
        self._climber, self._sweep = Climber(self._apertures), None

    def _follow(self) -> None:
        """Climb the held path again, since it may have moved."""
        if self._climber.step is None and self._is_still:
            self._pairs.forget_held_path(self._fading_db)
            self._climber.forget(self.pair)
            self._follows_until_s = max(self._follows_until_s, self._grant.time_s)

    def _weigh_belief(self, new_grant: bool) -> None:
        belief, search = self._grant.belief, self._search
        if belief is None or belief.confidence < self._confidence:
            return
        search.sure |= self._is_measured(self._apertures.nearest(belief.best))
        search.sure_looks += new_grant
        search.first_sure_beacon = search.first_sure_beacon or self._beacons
        very_sure = min(1 - (1 - self._confidence) / 5, self._parameters.very_sure)
        search.very_sure = belief.confidence >= very_sure
        is_posterior = any(path.probability is not None for path in belief.paths)
        search.sure_at_once |= search.sure and is_posterior and search.grants == 1

    def _choose(self, new_grant: bool) -> None:
        """Move to the pair that measures best, if it beats the held one beyond doubt."""
        hurries = self._hurries
        undecided = self._climber.step or (self._monitor.fading_db is None and not hurries)
        if undecided or (not (new_grant or hurries) and any(self._unmeasured())):
            return
        may_switch = hurries or not self._waits_to_be_sure
        winners = [
            (ahead.gain_db, measured)
            for measured, ahead in self._advantages()
            if self._is_clear(ahead, self._margin_db(measured))
            and (may_switch or self._pairs.on_held_path(measured.pair))
        ]
        if winners:
            self._move(*max(winners, key=lambda each: each[0]))
        if hurries and not self._search.refined and self._pairs.held.powers:
            self._tell_blocked_from_weakened(moved=bool(winners))

    def _move(self, gain_db: float, measured: MeasuredPair) -> None:
        """Noise moves a pair to and fro by little. A moving path gains more, or goes on."""
        old, new = self.pair, measured.pair
        if self.follows and self._pairs.on_held_path(new):
            move_deg = np.subtract([new.departure, new.arrival], [old.departure, old.arrival])
            if gain_db >= self._parameters.moved_db or np.vdot(move_deg, self._last_move_deg) > 0:
                self._follows_until_s = self._grant.time_s + self._parameters.follow_s
            self._last_move_deg = move_deg
        self._pairs.held = measured
        self._monitor.start_pair()

    def _tell_blocked_from_weakened(self, moved: bool) -> None:
        """By the best pilot before the fall. Without one, any better pair ends a blockage."""
        former = max(each.former_power for each in self._pairs)
        held = self._pairs.held.power(self._fading_db)
        if former > 10 ** (self._parameters.blocked_db / 10) * held:
            self.state = Tracking.BLOCKED
        elif former or moved:
            self.state = Tracking.WEAKENED

    # What it waits for.

    @property
    def _beacons(self) -> int:
        return self._grant.beacons

    @property
    def _hurries(self) -> bool:
        return self.state in (Tracking.WEAKENED, Tracking.BLOCKED)

    @property
    def _waits_to_be_sure(self) -> bool:
        heard = 1 + self._beacons - (self._search.first_beacon or self._beacons)
        return not self._search.sure and heard < self._parameters.unsure_beacons

    @property
    def _dark_link(self) -> _BestLink | None:
        """In a still room, other beams that have carried stronger packets than the held ones."""
        best = self._best
        if best is None or best.time_s == self._grant.time_s or not self._is_still:
            return None
        return None if self._apertures.overlap(best.pair, self.pair) > _SAME_LOBE else best

    @property
    def _awaits_return(self) -> bool:
        dark = self._dark_link
        return dark is not None and self._grant.time_s - dark.time_s < self._parameters.blocker_s

    @property
    def _wants_beacons(self) -> bool:
        search, parameters = self._search, self._parameters
        if self._is_still and not search.very_sure:
            heard = 1 + self._beacons - (search.first_sure_beacon or self._beacons)
            few_looks = search.sure_looks < parameters.sure_looks
            return few_looks or heard < parameters.very_sure_beacons
        return search.sure_looks < min(search.grants, parameters.sure_looks)

    # Which pairs are worth a pilot.

    def _wanted(self) -> Iterator[BeamPair]:
        """The most pressing first."""
        yield from self._unmeasured()
        doubts = [each for each in self._doubts() if each[1].last_grant < self._grant_number]
        if doubts:
            yield max(doubts, key=lambda each: each[0])[1].pair
        if self._climber.step is None:
            self._start_climb()
        if self._climber.step and not self._monitor.in_a_fade:
            yield self._climber.step

    def _unmeasured(self) -> Iterator[BeamPair]:
        step = self._climber.step
        for measured in self._pairs:
            is_step = step and step.points_like(measured.pair)
            if not (measured.powers or measured is self._pairs.held or is_step):
                yield measured.pair
        for pair in self._candidates() if self._grant.time_s >= self._search.next_lead_s else ():
            if not self._is_measured(pair):
                yield pair
        yield from self._sweep or ()

    def _listed(self) -> list[BeamPair]:
        if (belief := self._grant.belief) is None:
            return []
        return [self._apertures.nearest(each) for each in (belief.best, *belief.paths)]

    def _candidates(self) -> list[BeamPair]:
        """The pairs that the estimator still holds possible, its best first.

        A blocked link has little to lose, and measures every guess: even a miss narrows the search.
        """
        if not (listed := self._listed()) or self.state is Tracking.BLOCKED:
            return listed[:MOST_PILOTS_PER_GRANT]
        best, parameters = listed[0], self._parameters
        least = parameters.likely if self._search.refined else parameters.possible

        def is_possible(pair: BeamPair) -> bool:
            if self._apertures.overlap(pair, best) > _SAME_LOBE:
                return False
            if pair.probability is not None:
                return pair.probability >= least
            return (pair.snr_db or 0.0) > (best.snr_db or 0.0) - parameters.possible_db

        return [best, *filter(is_possible, listed[1:])][: parameters.most_candidates]

    def _doubts(self) -> Iterator[tuple[float, MeasuredPair]]:
        """The pairs that fading may hide a gain of, each with the most that it could be."""
        for measured, (gain_db, error_db, pilots) in self._advantages():
            hope_db = gain_db + self._parameters.standard_errors * error_db
            if math.isinf(error_db):
                hope_db = gain_db
            if error_db and pilots < MOST_PILOTS and hope_db > 0.5 + self._margin_db(measured):
                yield hope_db, measured

    def _start_climb(self) -> None:
        """On the held path; in a still channel also on any that comes close."""
        if self._waits_to_be_sure and not self.follows:
            return
        if self._search.sure_at_once and not self._is_still:
            return  # a posterior that fading beacons have made sure is already at the peak
        parameters, starts = self._parameters, [(self._pairs.held, 0.0)]
        if self._is_still:
            starts += [(each, ahead.gain_db) for each, ahead in self._advantages()]
        least_db = parameters.least_climb_db
        least_db = parameters.least_fading_climb_db if self._fading_db else least_db
        for start, gain_db in sorted(starts, key=lambda each: -each[1]):
            if gain_db > -parameters.climb_rival_db and not self._climber.has_climbed(start.pair):
                at_bs, at_ue = np.abs(self._last_move_deg).sum(axis=1)
                ue_first = self.follows and at_ue >= at_bs
                self._climber.start(start.pair, gain_db, least_db, "ue" if ue_first else "bs")
                return

    def _recheck(self) -> BeamPair | None:
        """With nothing else to do: a path whose blocker may have left, or the runner-up."""
        parameters, now_s = self._parameters, self._grant.time_s
        if (dark := self._dark_link) and now_s - dark.checked_s >= parameters.recheck_blocked_s:
            return dark.pair
        if self.state is Tracking.REFINING:
            return None
        others, held = self._pairs.other_paths(self._fading_db), self._pairs.held
        least = 10 ** (parameters.refined_path_margin_db / 10) * held.power(self._fading_db)
        for other in others:
            if now_s - other.last_s >= parameters.recheck_blocked_s and other.former_power > least:
                return other.pair
        last_s = max([self._search.busy_s, *(other.last_s for other in others)])
        if now_s - last_s < parameters.recheck_runner_up_s:
            return None
        listed = self._listed()
        unseen = (each for each in listed if not self._stands_for(each, SAME_PATH_OVERLAP, False))
        return next(unseen, others[0].pair if others else None)

    # What the pilots say.

    @property
    def _fading_db(self) -> float:
        return self._monitor.fading_db or 0.0

    @property
    def _is_still(self) -> bool:
        return self._monitor.fading_db == 0

    def _entry(self, pair: BeamPair) -> MeasuredPair:
        return self._pairs.entry(pair, self._fading_db)

    def _under_held(self, power: float, by_db: float) -> bool:
        return bool(power * 10 ** (by_db / 10) < self._pairs.held.power(self._fading_db))

    def _is_measured(self, pair: BeamPair) -> bool:
        """On the held path a fraction of a dB counts, unless a climb is to see to that."""
        exactly = self._pairs.on_held_path(pair) and not self.follows
        return self._stands_for(pair, _SAME_BEAMS if exactly else _SAME_LOBE)

    def _stands_for(self, pair: BeamPair, overlap: float, fresh: bool = True) -> bool:
        return any(
            (not fresh or each is self._pairs.held or self._is_fresh(each))
            and self._apertures.overlap(each.pair, pair) > overlap
            for each in self._pairs
        )

    def _is_fresh(self, measured: MeasuredPair) -> bool:
        age_s = self._grant.time_s - measured.last_s
        return bool(measured.powers) and age_s < self._parameters.fresh_s

    def _is_clear(self, ahead: Advantage, margin_db: float) -> bool:
        """Once no more pilots are to come, the mean decides."""
        last_word = ahead.pilots >= MOST_PILOTS and not self._search.refined
        doubt_db = 0 if last_word else self._parameters.standard_errors * ahead.error_db
        return ahead.gain_db - doubt_db > margin_db

    def _margin_db(self, measured: MeasuredPair) -> float:
        parameters = self._parameters
        if self._pairs.on_held_path(measured.pair):
            return parameters.same_path_margin_db
        return parameters.refined_path_margin_db if self.refined else parameters.path_margin_db

    def _advantage(self, measured: MeasuredPair) -> Advantage | None:
        same_path = self._pairs.on_held_path(measured.pair)
        return measured.against(self._pairs.held, self._fading_db, same_path)

    def _advantages(self) -> list[tuple[MeasuredPair, Advantage]]:
        held = self._pairs.held
        rivals = [each for each in self._pairs if each is not held and self._is_fresh(each)]
        return [(each, ahead) for each in rivals if (ahead := self._advantage(each))]
