"""The UE's decisions: when it knows enough, when to ask again, and when its link holds."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from bahw.phy.packet import Packet
from bahw.protocol.access import (
    FOLLOW_CONFIDENCE,
    WITHIN_REACH_DB,
    UeRules,
    next_best,
    worth_handover,
)
from bahw.protocol.link_monitor import LinkMonitor, Narrowing
from bahw.protocol.messages import AccessRequest, DownlinkSlot, LinkFigures, PilotSlot, Report
from bahw.protocol.meter import LinkMeter
from bahw.protocol.notes import PAIR_DETAILS, Detail, Note, Notify
from bahw.protocol.pairs import Apertures, BeamPair, Belief
from bahw.protocol.tracker import Grant, Tracker, Tracking

LOST_GRANTS = 12
"""A UE gives its link up after so many hopeless packets in a row."""


class State(StrEnum):
    SEARCHING = "searching"
    AWAITING_ACK = "awaiting ACK"
    BACKING_OFF = "backing off"
    CONNECTED = "connected"


@dataclass
class Access:
    """The requests for one path. `slots` and `frame` are those of the first."""

    slots: int
    frame: int
    delay_frames: int | None = None


@dataclass
class _Attempt:
    """The latest request, and what came of it."""

    was_sure: bool = False
    due_frame: int = 0  # of its time-out, and then of the next request
    on_trial: bool = False
    hopeless_packets: int = 0  # in a row
    in_outage: bool = False
    meter_is_stale: bool = False
    said: tuple[Tracking | None, bool] = (None, False)  # the tracking, and whether refined


@dataclass
class LinkHistory:
    """The counts that a UE's outcome gives. docs/protocol.md defines them."""

    first_link_slots: int | None = None
    refined_after_slots: int | None = None
    refinement_slots: int = 0
    switches: int = 0
    outage_frames: int = 0
    lost_packets: int = 0
    first_link_s: float | None = None
    refined_after_s: float | None = None
    bursts: int = 0


class UeMachine:
    """SEARCHING -> AWAITING_ACK -> CONNECTED, with BACKING_OFF after a time-out.

    It listens to beacons in every state. Only a pilot measured through its own beam makes it
    CONNECTED. From then on a `Tracker` chooses its pair, or without `refine` the estimator does.
    Whoever drives it keeps `time_s`, the seconds since the UE began to listen.
    """

    def __init__(
        self,
        rules: UeRules,
        apertures: Apertures,
        rng: np.random.Generator,
        notify: Notify,
        first_guess: BeamPair | None = None,
    ) -> None:
        self.state = State.SEARCHING
        self.frame = 0
        self.time_s = 0.0
        self.slots = 0
        self.slots_without_link = 0
        self.attempts = 0
        self.belief: Belief | None = None
        self.pair: BeamPair | None = None
        self.access: Access | None = None
        self.downlink = LinkMeter(rules.report_packets, rules.band_share)
        self.uplink: LinkFigures | None = None
        self.evidence_is_stale = False
        self.history = LinkHistory()
        self.apertures = apertures
        self._wanted_pilot: BeamPair | None = None
        self.narrowing = Narrowing(*rules.subcarriers, rules.min_snr_db)
        self.best_ack_db: float | None = None
        self._rules = rules
        self._rng = rng
        self._notify = notify
        self._guess = first_guess
        self._left_behind: BeamPair | None = None  # the pair to go back to if a handover fails
        self._failures = 0
        self._attempt = _Attempt()
        self._monitor = LinkMonitor(rules.tracking)
        self._tracker: Tracker | None = None
        self._last_linked: BeamPair | None = None
        self._last_usable: BeamPair | None = None

    @property
    def on_trial(self) -> bool:
        """Its ACK was too weak for a link, and it is asking for pilots to find a better pair."""
        return self.state is State.AWAITING_ACK and self._attempt.on_trial

    @property
    def is_served(self) -> bool:
        """Whether the BS sends it packets and pilots."""
        return self.state is State.CONNECTED or self.on_trial

    @property
    def tracking(self) -> Tracking | None:
        if not self.is_served:
            return None
        return self._tracker.state if self._tracker else Tracking.HOLDING

    @property
    def follows(self) -> bool:
        """Whether its path is on the move."""
        return self._tracker is not None and self._tracker.follows

    @property
    def fading_db(self) -> float | None:
        """The spread of its packets' power: 0 in a still channel, None if not yet known."""
        return self._monitor.fading_db

    @property
    def wanted_pilot(self) -> BeamPair | None:
        return self._wanted_pilot if self.is_served else None

    @property
    def wants_access(self) -> bool:
        return self.state is State.SEARCHING and self._candidate() is not None

    @property
    def refined(self) -> bool:
        """Connected, with no pilot left that is worth a slot."""
        return self.state is State.CONNECTED and (not self._tracker or self._tracker.refined)

    @property
    def sure(self) -> bool:
        """Whether the estimator reached the confidence wanted, for this link or a worse pair."""
        return self._tracker.sure if self._tracker else self._attempt.was_sure or self._is_confident

    @property
    def settled(self) -> bool:
        """Connected and refined, with the link measured."""
        return self.refined and self.downlink.full and not self._attempt.meter_is_stale

    @property
    def needs_only_beacons(self) -> bool:
        return self.state in (State.SEARCHING, State.BACKING_OFF) and not self.wants_access

    def tick(self, frame: int, linked: bool) -> None:
        """The BS is at `frame`, and says whether it holds a link for this UE."""
        attempt, refines = self._attempt, self._rules.refine
        if self._last_linked and (self.state is not State.CONNECTED or attempt.in_outage):
            self.history.outage_frames += max(0, frame - self.frame)
        # A doubtful request that the BS did not admit is not worth the whole time-out.
        unheard = refines and not (linked or attempt.was_sure) and frame > self.frame
        self.frame = frame
        timed_out = not linked if self.on_trial else unheard or frame >= attempt.due_frame
        if self.state is State.AWAITING_ACK and timed_out:
            self._back_off()
        found_since = refines and self._is_confident and not attempt.was_sure
        if self.state is State.BACKING_OFF and (found_since or frame >= attempt.due_frame):
            self.state = State.SEARCHING
        if self.state is State.CONNECTED and not linked:
            self.lose_link("the BS dropped the link")

    def hear_beacon(self, belief: Belief | None, slots: int = 1) -> None:
        """So many more were measured. `belief` is None until the UE is synchronised."""
        self.slots += slots
        self.slots_without_link += slots * (self.state is not State.CONNECTED)
        self.belief = belief
        if belief and self.pair and self.settled and not self._tracker:
            self._follow_estimator(self.pair, belief)

    def request(self, serial: int) -> AccessRequest | None:
        """What to ask in the access slot `serial`, if anything. The tone goes through `pair`."""
        pair = self._candidate()
        if self.state is not State.SEARCHING or pair is None:
            return None
        retry = self._failures and self.pair and self.apertures.same_path(pair, self.pair)
        if not retry:
            self.access = Access(self.slots, self.frame)
        self.state, self.pair, self._guess = State.AWAITING_ACK, pair, None
        self.attempts += 1
        self._attempt = _Attempt(self._is_confident, self.frame + self._rules.timeout_frames)
        resources = self._rules.resources
        resource = int(self._rng.integers(resources)) if resources else None
        text = f"asks for {pair} after {self.slots} slots"
        if self.belief and not self._is_confident:
            text += f", not yet sure (confidence {self.belief.confidence:.2f})"
        self._note("request", text, resource=resource)
        return AccessRequest(
            serial, self.attempts, pair.aod_deg, pair.snr_db, resource, pair.aod_elevation_deg
        )

    def expects(self, slot: DownlinkSlot) -> bool:
        return self.state in (State.AWAITING_ACK, State.CONNECTED) and slot.attempt == self.attempts

    def hear_packet(self, slot: DownlinkSlot, packet: Packet | None) -> Report | None:
        """Judge an expected packet, measured through `pair`; the report if the link holds."""
        if self.state is State.AWAITING_ACK and self.pair and packet:
            self._judge_ack(self.pair, packet)
        if not (self.is_served and self.pair):
            return None
        snr_db = packet.snr_db if packet else None
        if self.state is State.CONNECTED:
            self._count_packet(self.pair, slot, packet)
        wide_snr_db = self._choose_width(snr_db, slot.subcarriers) if self._tracker else snr_db
        # A packet through an AoD that the BS has yet to change says nothing about the pair.
        if (slot.aod_deg, slot.aod_elevation_deg) == self.pair.departure:
            self._track(self.pair, wide_snr_db)
        if not self.is_served or self._gives_up(snr_db):
            return None
        return self._report(self.pair)

    def pilot_pair(self, slot: PilotSlot) -> BeamPair | None:
        """The pair through which to measure `slot`, if it is the pilot that was asked for."""
        wanted = self.wanted_pilot
        return wanted if wanted and wanted.departure == slot.departure else None

    def hear_pilot(self, pair: BeamPair, power: float) -> Report | None:
        """Take in the power of a pilot through `pair`; the report, which may ask for another."""
        if not (self._tracker and self.is_served and self.pair):
            return None
        self.history.refinement_slots += 1
        self._tracker.hear_pilot(pair, power)
        return self._report(self.pair)

    def lose_link(self, reason: str) -> None:
        """Go back to searching, with the evidence kept."""
        was_connected = self.state is State.CONNECTED
        self.state = State.SEARCHING
        if was_connected:
            self._note("lost", f"lost the link: {reason}")

    @property
    def _is_confident(self) -> bool:
        return self.belief is not None and self.belief.confidence >= self._rules.confidence

    def _candidate(self) -> BeamPair | None:
        if self._guess:
            return self._guess
        if self.belief and self._is_confident:
            return self.belief.best
        if not self._rules.refine:
            return None
        unsure = self._unsure_candidate(self.belief) if self.belief else None
        # The pair that last carried a packet takes every other turn: its blocker may have left.
        first, second = (self._last_usable, unsure)[:: 1 if self._failures % 2 else -1]
        return first or second

    def _unsure_candidate(self, belief: Belief) -> BeamPair | None:
        """A pair worth asking for although the estimator is not sure. Its ACK will tell."""
        best, same_path = belief.best, self.apertures.same_path
        failed = self._failures and self.pair and same_path(best, self.pair)
        early = self._rules.is_likely_early(belief) and not failed
        if not early and self.slots_without_link < self._rules.unsure_slots(best):
            return None
        others = [each for each in belief.paths if not same_path(each, best)]
        return others[0] if others and self._failures % 3 == 2 else best

    def _judge_ack(self, pair: BeamPair, packet: Packet) -> None:
        """An ACK that is found but too weak starts a trial, in which pilots may mend the pair."""
        rules, was_on_trial = self._rules, self.on_trial
        self.best_ack_db = max(packet.snr_db, self.best_ack_db or packet.snr_db)
        if not rules.refine:
            self._monitor.start_pair()
        elif not was_on_trial:
            self._tracker = self._tracker or Tracker(
                self.apertures, rules.confidence, rules.tracking, self._monitor, pair
            )
            self._tracker.start(pair, weak=packet.snr_db < rules.needed_snr_db(pair))
            self._attempt.on_trial = True
        if packet.snr_db >= (rules.min_snr_db if was_on_trial else rules.needed_snr_db(pair)):
            self._connect(pair, packet)
        elif rules.refine and not was_on_trial:
            self._note("weak", f"measured a weak ACK, {packet.snr_db:.1f} dB, and asks for pilots")

    def _count_packet(self, pair: BeamPair, slot: DownlinkSlot, packet: Packet | None) -> None:
        if self._attempt.meter_is_stale:
            self.downlink.clear()
            self._attempt.meter_is_stale = False
        self.downlink.add(packet)
        self.uplink = slot.uplink
        self.history.lost_packets += packet is None
        self._attempt.in_outage = packet is None or packet.snr_db < self._rules.min_snr_db
        if not self._attempt.in_outage:
            self._last_usable = pair

    def _choose_width(self, snr_db: float | None, subcarriers: int | None) -> float | None:
        """Returns the SNR that the packet would have had at the usual width."""
        before = self.narrowing.subcarriers
        wide_snr_db = self.narrowing.add(snr_db, subcarriers)
        if (now := self.narrowing.subcarriers) != before:
            self._attempt.meter_is_stale = True
            text = (
                f"is too weak, and asks for {now} subcarriers" if now else "widens its link again"
            )
            self._note("narrowed" if now else "widened", text, subcarriers=now)
        return wide_snr_db

    def _gives_up(self, snr_db: float | None) -> bool:
        """A packet is hopeless if neither pilots nor a luckier fade can make it usable."""
        may_improve = bool(self.fading_db) or not self.refined
        least_db = self._rules.min_snr_db - WITHIN_REACH_DB * may_improve
        hopeless = snr_db is None or snr_db < least_db
        self._attempt.hopeless_packets = self._attempt.hopeless_packets + 1 if hopeless else 0
        if self._attempt.hopeless_packets < LOST_GRANTS:
            return False
        if self.on_trial:
            self._back_off()
        else:
            self.lose_link(f"{LOST_GRANTS} packets in a row were lost or too weak")
        return True

    def _report(self, pair: BeamPair) -> Report:
        if tracker := self._tracker:
            if tracker.pair != pair:
                self._move(pair, tracker.pair)
            pair, self._wanted_pilot = tracker.pair, tracker.next_pilot()
            self._note_tracking()
        pilot = self.wanted_pilot.departure if self.wanted_pilot else None
        return Report(
            self.attempts, *pair.departure, pilot, self.on_trial, self.narrowing.subcarriers
        )

    def _move(self, old: BeamPair, new: BeamPair) -> None:
        """The link's figures start afresh, unless a refined link only follows its path."""
        self.pair = new
        if self.on_trial:
            self._note("followed", f"tries {new}")
            return
        self._last_linked = new
        same_path = self.apertures.same_path(old, new)
        if not (same_path and self.refined):
            self._attempt.meter_is_stale = True
        if same_path:
            self._note("followed", f"follows the path to {new}")
        else:
            self.history.switches += 1
            self._note("switched", f"measured a better path, and switches to {new}")

    def _note_tracking(self) -> None:
        (tracking, was_refined), history = self._attempt.said, self.history
        if self.refined and not was_refined:
            if history.refined_after_slots is None:
                history.refined_after_slots, history.refined_after_s = self.slots, self.time_s
            text = f"holds {self.pair} after {history.refinement_slots} pilots"
            doubt = "" if self.sure else "; it is the best measured, but the estimator is not sure"
            self._note("refined", text + doubt, sure=self.sure)
        elif tracking and tracking is not self.tracking:
            self._note("tracking", f"finds its link {self.tracking}")
        self._attempt.said = self.tracking, self.refined

    def _track(self, pair: BeamPair, snr_db: float | None) -> None:
        """A blocker that comes or leaves voids all that the estimator knows."""
        shift_db = self._monitor.add(snr_db)
        is_blocker = abs(shift_db) >= self._rules.tracking.blocked_db
        if not self._tracker:
            if is_blocker and shift_db < 0:
                self._leave_blocked_path(pair)
            return
        self._tracker.hear_packet(Grant(self.time_s, self.slots, self.belief, snr_db), shift_db)
        if not is_blocker:
            return
        self.belief, self.evidence_is_stale, self._attempt.meter_is_stale = None, True, True
        if shift_db < 0:
            text = f"finds its path blocked by {-shift_db:.0f} dB, and keeps it while it looks"
            self._note("blocked", text, shift_db=shift_db)
        else:
            self._note("cleared", f"finds its path {shift_db:.0f} dB stronger", shift_db=shift_db)

    def _back_off(self) -> None:
        self._failures += 1
        window = self._rules.backoff_window(self._failures, self._attempt.was_sure)
        frames = 1 + int(self._rng.integers(window))
        self.state, self._attempt.due_frame = State.BACKING_OFF, self.frame + frames
        self._guess, self._left_behind = self._left_behind, None
        self._note("timeout", f"measured no ACK: backs off {frames} frames", backoff_frames=frames)

    def _connect(self, pair: BeamPair, packet: Packet) -> None:
        self.state, self._failures, self.slots_without_link = State.CONNECTED, 0, 0
        self._left_behind = None
        self._attempt.meter_is_stale = True
        if self._last_linked is None:
            self.history.first_link_slots, self.history.first_link_s = self.slots, self.time_s
        elif not self.apertures.same_path(pair, self._last_linked):
            self.history.switches += 1
        self._last_linked = pair
        if self.access:
            self.access.delay_frames = self.frame - self.access.frame
        text = f"connected on {self.pair}: ACK pilot at {packet.snr_db:.1f} dB"
        self._note("connected", text, pilot_snr_db=packet.snr_db)

    def _follow_estimator(self, pair: BeamPair, belief: Belief) -> None:
        if self.apertures.same_path(belief.best, pair):
            moved = self.apertures.overlap(belief.best, pair) < 0.95
            if moved and belief.confidence >= FOLLOW_CONFIDENCE:
                self.pair = self._last_linked = belief.best
                self._monitor.start_pair()
                self._note("followed", f"follows the path to {self.pair}")
        elif self._candidate() and worth_handover(self.apertures, pair, belief):
            self.state, self._guess, self._left_behind = State.SEARCHING, belief.best, pair
            self._note("handover", f"found a better path at {belief.best}")

    def _leave_blocked_path(self, pair: BeamPair) -> None:
        self._guess = next_best(self.apertures, pair, self.belief.paths if self.belief else ())
        self.state, self.belief, self.evidence_is_stale = State.SEARCHING, None, True
        plan = f"tries the next-best path, {self._guess}" if self._guess else "starts again"
        self._note("blocked", f"finds its path blocked and {plan}")

    def _note(self, kind: str, text: str, **details: Detail) -> None:
        details.update(state=self.state.value, slots=self.slots, attempt=self.attempts)
        details["tracking"] = self.tracking and self.tracking.value
        if self.pair:
            details.update({key: getattr(self.pair, key) for key in PAIR_DETAILS})
        self._notify(Note(self.frame, kind, text, details, self.time_s))
