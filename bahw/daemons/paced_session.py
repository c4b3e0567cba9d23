"""A UE's part with `frame.dwell_s: auto`: it says when it is done, and what it wants next."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from bahw.arrays import Complex
from bahw.daemons.events import Observer
from bahw.daemons.ue_control import UeControl
from bahw.daemons.ue_session import UeSession
from bahw.protocol.messages import Announcement, BeaconSlot, Ready, Report, Welcome
from bahw.protocol.tracker import Tracking
from bahw.radio.interface import Radio
from bahw.ue.core import Batch, Reading

_MOST_BACKLOG = 64  # readings; an estimator that falls further behind is left to catch up
_CATCH_UP_NS = 10_000_000
_LONGEST_REST_S = 0.5
_SPARE_PLANS = 2
_PACKETS_TO_AN_UPLINK = 4


class PacedSession(UeSession):
    """The estimator works in a thread of its own, on all the readings that have gathered.

    After each batch it chooses the patterns for the next few beacons, which the BS has foretold.
    A beacon that it has not come to is heard through the codebook.
    """

    def __init__(self, radio: Radio, control: UeControl, welcome: Welcome, show: Observer) -> None:
        super().__init__(radio, control, welcome, show)
        scenario = radio.scenario
        self._interval_s = scenario.link.packet_interval_s
        self._report_packets = scenario.link.report_packets
        # A sweep cannot use a pattern that it did not choose.
        self._overlaps = scenario.ue_settings(radio.name).estimator != "exhaustive"
        self._worker = ThreadPoolExecutor(1, "estimator")
        self._running: tuple[Batch, Future[None]] | None = None
        self._planning: Future[None] | None = None
        self._foretold: dict[int, Complex] = {}  # the BS's patterns, by frame
        self._plans: dict[int, Complex] = {}  # this UE's, which the worker writes
        self._steered: tuple[int, Complex] | None = None  # a frame, and what is in force for it
        self._unconfirmed: Reading | None = None
        self._unsent: Report | None = None
        self._packet_s = 0.0
        self._refined_packets = 0

    def close(self) -> None:
        self._worker.shutdown()

    def interrupt(self, reason: str) -> None:
        self._steered = self._unconfirmed = self._unsent = None
        super().interrupt(reason)

    @property
    def is_measured(self) -> bool:
        return super().is_measured and not self._measures_uplink

    def await_slot(self, announcement: Announcement) -> None:
        self._collect()
        if (rest_ns := self._rest_ns()) > 0:
            self._say_ready(rests=True)
            self.fall_silent()
            self._radio.clock.sleep_until(self._radio.clock.now_ns() + rest_ns)
            self._collect()
        elif self._running and self._bursts and self._bursts.is_being_weighed:
            self._say_ready(rests=True)  # more beacons would only take the estimator's time
            wait([self._running[1]], _LONGEST_REST_S)
            self._collect()
        self._say_ready()

    def _say_ready(self, rests: bool = False) -> None:
        machine, report, reading = self.machine, self._unsent, self._unconfirmed
        self._unsent = self._unconfirmed = None
        awaits_second_packet = machine.is_served and machine.fading_db is None
        is_ready_to_sweep = self._bursts is not None and self._bursts.is_ready_to_sweep
        ready = Ready(
            done=self._served_serial or 0,
            access=self.core.wants_access,
            packet=machine.is_served and self._packet_due_in_s() <= 0,
            uplink=self._wants_uplink,
            beacons=not (machine.refined or awaits_second_packet),
            rests=rests,
            report=report,
            hurries=self.core.wants_access or awaits_second_packet or is_ready_to_sweep,
        )
        expects_beacon = reading and self._overlaps and not (ready.access or ready.packet or rests)
        meanwhile = self._steering_for(machine.frame + 1) if expects_beacon else None
        kept = self._control.ask(ready, meanwhile).kept
        if reading and self._counts(kept == reading.serial, reading.frame, reading.serial):
            self.core.take(reading)
        self._collect()

    def _rest_ns(self) -> int:
        """A UE that holds its link needs only one beacon with each packet."""
        machine = self.machine
        if machine.wanted_pilot and self._unsent:
            return 0
        if self.core.backlog >= _MOST_BACKLOG and not (self.core.wants_access or machine.is_served):
            return _CATCH_UP_NS
        idle = machine.tracking is Tracking.HOLDING and not (self._unsent or self._transmitting)
        return round(1e9 * self._packet_due_in_s()) if idle else 0

    def _packet_due_in_s(self) -> float:
        if self.waveform or not self.is_measured or self.machine.tracking is not Tracking.HOLDING:
            return 0.0
        return self._packet_s + self._interval_s - self.now_s()

    @property
    def _measures_uplink(self) -> bool:
        """The BS tells the uplink's figures with the packet after it."""
        return self._transmitter is not None and self._refined_packets <= self._report_packets

    @property
    def _wants_uplink(self) -> bool:
        due = self._measures_uplink or self._refined_packets % _PACKETS_TO_AN_UPLINK == 0
        return self.machine.refined and due

    def _hear_beacon(self, announcement: Announcement, bs_weights: Complex) -> None:
        frame, steered = announcement.frame, self._steered
        if ahead := announcement.ahead:
            patterns = ahead.values.reshape(len(bs_weights), -1, bs_weights.shape[1])
            self._foretold = dict(enumerate(patterns.swapaxes(0, 1), frame + 1))
        if self.core.backlog >= _MOST_BACKLOG:
            return
        if not self._overlaps:
            applied = self._listen_through(self.core.next_weights(bs_weights))
        else:
            applied = steered[1] if steered and steered[0] == frame else self._steer(frame)
        self._unconfirmed = self._read(announcement, bs_weights, applied)

    def _steering_for(self, frame: int) -> Callable[[], None]:
        """So that both ends change their beams at the same time."""

        def steer() -> None:
            self._steered = frame, self._steer(frame)

        return steer

    def _steer(self, frame: int) -> Complex:
        planned = self._plans.pop(frame, None)
        weights = self.core.receiver.next_pattern() if planned is None else planned
        return self._listen_through(weights)

    def _begin(self, announcement: Announcement) -> None:
        if self._steered and not announcement.ahead:  # another slot came in between
            self._steered = None

    def _report(self, report: Report | None, of_packet: bool) -> None:
        self._unsent = report
        if of_packet:
            self._packet_s = self.machine.time_s
            self._refined_packets = self._refined_packets + 1 if self.machine.refined else 0

    def _collect(self) -> None:
        """Take the estimator's result if it has one, and give it what has gathered since."""
        if self._running and self._running[1].done():
            (batch, outcome), self._running = self._running, None
            outcome.result()
            self._finish(batch)
        if self._planning and self._planning.done():
            planning, self._planning = self._planning, None
            planning.result()
        if self._planning or (self._bursts and self._bursts.is_worth_awaiting):
            return
        if self._running is None and self._overlaps and self.machine.belief:
            self._plan_open_beacon()
        if self._running is None and (batch_due := self.core.next_batch()):
            if self._overlaps:
                self._running = batch_due, self._worker.submit(batch_due.run)
                self._planning = self._worker.submit(self._plan, batch_due)
            else:
                batch_due.run()
                self._finish(batch_due)

    def _plan_open_beacon(self) -> None:
        """While the estimator is free. A slow UE cannot know which frame it will be served next."""
        latest = self._control.latest
        slot, frame = latest.slot, latest.frame
        is_settled = frame in self._plans or (self._steered and self._steered[0] == frame)
        if is_settled or latest.serial == self._served_serial or not isinstance(slot, BeaconSlot):
            return
        if (proposal := self.core.receiver.propose(slot.weights.values)) is not None:
            self._plans[frame] = proposal

    def _finish(self, batch: Batch) -> None:
        self.machine.time_s = self.now_s()
        self.core.finish(batch)
        self._show_batch(batch, batched=self._overlaps)

    def _plan(self, batch: Batch) -> None:
        """For as many beacons as passed during that batch, and a few more."""
        if batch.only_locked:
            return
        foretold = self._foretold
        for frame in [each for each in list(self._plans) if each < min(foretold, default=0)]:
            self._plans.pop(frame, None)
        for frame in list(foretold)[: len(batch.digests) + _SPARE_PLANS]:
            if (proposal := self.core.receiver.propose(foretold[frame].copy())) is None:
                return
            self._plans[frame] = proposal
