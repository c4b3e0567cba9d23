"""The burst slot: how the BS fills it, and when and how a UE listens to it."""

import logging
from dataclasses import replace

import numpy as np

from bahw.arrays import Complex
from bahw.beams.custom import Patterns, for_bursts, open_codebook
from bahw.config.receiver import receiver_settings
from bahw.daemons.events import BurstHeard, Observer
from bahw.daemons.radio_use import bs_transmitter, ue_receiver
from bahw.errors import RadioError
from bahw.phy.burst import Burst
from bahw.protocol.messages import MAX_NOTICE_NS, Announcement, BurstSlot, Welcome
from bahw.protocol.notes import Note
from bahw.protocol.wire import Matrix
from bahw.radio.bursts import BurstCatcher, Due, check_bursts, send_burst, why_no_bursts
from bahw.radio.interface import Radio
from bahw.ue.core import UeCore

_log = logging.getLogger(__name__)

_MARGIN_SYMBOLS = 2  # either side of a burst, for a UE's capture
_CABLE_NS = 2_000_000  # the usual limit on an announcement's way to a UE, on the wall clock
_DROPS_TO_WARN = 8
_MOST_REST_FRAMES = 64
_MOST_AWAITING = 16  # beacons


class _Slack:
    """Time to spare on the wall clock. It doubles when it was too little, and then shrinks."""

    def __init__(self, least_ns: int) -> None:
        self.ns = self._least_ns = least_ns

    def update(self, *, late: bool) -> None:
        wanted_ns = 2 * self.ns + _CABLE_NS if late else 7 * self.ns // 8
        self.ns = min(max(wanted_ns, self._least_ns), MAX_NOTICE_NS)


class BurstSender:
    """The BS's part. Each burst goes on through its codebook."""

    def __init__(self, radio: Radio, codebook: Patterns) -> None:
        check_bursts(radio)
        self._radio, self._patterns = radio, for_bursts(codebook)
        self._slack = _Slack(0)
        self._pairs_sent = self._late = 0

    def send(self, key: int, notice_ns: int) -> tuple[BurstSlot, int] | None:
        """Queue a burst. Returns its slot and when that ends, or None if the radio was late."""
        radio, scenario = self._radio, self._radio.scenario
        burst = Burst(scenario.phy, scenario.frame.burst_pairs, key)
        weights = self._patterns.block(self._pairs_sent, burst.pairs)
        sent = send_burst(radio, burst, weights, notice_ns + self._slack.ns)
        self._slack.update(late=sent is None)
        self._late = 0 if sent else self._late + 1
        if sent is None:
            if self._late == _DROPS_TO_WARN:
                _log.warning("%d bursts in a row were late; run `bahw doctor`", self._late)
            return None
        self._pairs_sent += burst.pairs
        applied, due = sent
        ends_ns = due.latest_ns + round(
            1e9 * (burst.pairs + _MARGIN_SYMBOLS) * burst.frame.symbol_s
        )
        side_by_side = Matrix.of(np.hstack(list(bs_transmitter(radio).streams(applied))))
        before_end_ns = ends_ns - due.earliest_ns, ends_ns - due.latest_ns
        return BurstSlot(key, due.sample_ns, before_end_ns, side_by_side), ends_ns


class BurstListener:
    """A UE's part. It wants bursts until it is very sure, each once it has weighed the last.

    After k drops in a row it leaves out 2^k / 4 frames, so a signal that is too weak for bursts
    costs the beacons little.
    """

    def __init__(self, radio: Radio, welcome: Welcome, core: UeCore, show: Observer) -> None:
        scenario = radio.scenario
        self._radio, self._core, self._show = radio, core, show
        self._catcher, self._beamformer = BurstCatcher(radio), ue_receiver(radio)
        settings = receiver_settings(scenario, radio.name)
        self._patterns = for_bursts(
            open_codebook(
                settings.codebook, self._beamformer, settings.fingers, settings.codebook_seed
            )
        )
        self._pairs = welcome.burst_pairs
        self._confidence = scenario.ue_settings(radio.name).confidence
        self._cable_ns = _CABLE_NS if scenario.frame.dwell_s else 0
        self._slack = _Slack(self._cable_ns)
        self._margin_ns = round(1e9 * _MARGIN_SYMBOLS * scenario.phy.symbol_s)
        self._margin_ns += 0 if welcome.paced else scenario.timetable.poll_ns
        self._loudest: tuple[float, Complex] | None = None
        self._pairs_heard = self._drops = self._next_frame = self._held_in_a_row = 0
        self._swept_serial = 0  # it is weighed with the first beacon from that slot on

    @staticmethod
    def suits(radio: Radio, welcome: Welcome) -> bool:
        """Whether this UE can take that BS's bursts. It says why not, if it expected them."""
        scenario, reason = radio.scenario, why_no_bursts(radio, welcome.burst_pairs)
        if not welcome.burst_pairs:
            reason = "the BS sends no bursts; give it the same frame.burst_pairs"
        elif not receiver_settings(scenario, radio.name).takes_bursts:
            reason = "the exhaustive estimator cannot use bursts"
        if reason and scenario.frame.burst_pairs:
            _log.warning("hears only beacons: %s", reason)
        return reason is None

    def notice_ns(self) -> int | None:
        """How far ahead it must hear of a burst, if it wants one."""
        core, machine = self._core, self._core.machine
        waits = core.weighed_serial < self._swept_serial or machine.frame < self._next_frame
        if waits or not core.wants_burst(self._confidence):
            return None
        lead_ns = self._catcher.lead_ns(self._pairs) + self._margin_ns
        return min(lead_ns + self._cable_ns + self._slack.ns, MAX_NOTICE_NS)

    @property
    def is_worth_awaiting(self) -> bool:
        """Whether a swept burst is about to join the few beacons that wait for the estimator.

        A batch of those alone would tell little, and keep the estimator busy when the burst comes.
        """
        core = self._core
        if self._drops > 1 or core.backlog >= _MOST_AWAITING or core.machine.is_served:
            return False
        if core.weighed_serial < self._swept_serial:
            return core.taken_serial < self._swept_serial
        return core.wants_burst(self._confidence)

    @property
    def is_being_weighed(self) -> bool:
        """Whether a UE that is searching has given the estimator a swept burst, and awaits it."""
        core = self._core
        is_given = (
            core.weighed_serial < self._swept_serial <= core.taken_serial and not core.backlog
        )
        return is_given and not (core.wants_access or core.machine.is_served)

    @property
    def is_ready_to_sweep(self) -> bool:
        """Whether it has just found its first burst, and needs no beacon before the next."""
        return self._held_in_a_row == 1 and self.is_worth_awaiting

    def note_beacon(self, weights: Complex, iq: Complex) -> None:
        """Keep the pattern that heard the loudest beacon, to hold when it cannot yet sweep."""
        if self._core.machine.refined:
            self._loudest = None
        elif (power := float(np.var(iq))) > (self._loudest[0] if self._loudest else 0):
            self._loudest = power, weights

    def hear(
        self, announcement: Announcement, slot: BurstSlot, ends_ns: int, time_s: float
    ) -> None:
        """Catch the burst of a slot that ends at `ends_ns` on the radio's clock, if it wants it."""
        core, beamformer = self._core, self._beamformer
        if self.notice_ns() is None or core.offsets is None:
            return
        burst = Burst(self._radio.scenario.phy, self._pairs, slot.key)
        earliest_ns, latest_ns = (ends_ns - each for each in slot.before_end_ns)
        due = Due(slot.sample_ns, earliest_ns - self._cable_ns, latest_ns)
        patterns = self._patterns.block(self._pairs_heard, burst.pairs)
        catch = self._catcher.catch(
            burst, due, patterns, self._loudest[1] if self._loudest else patterns[0]
        )
        self._slack.update(late=catch is None)
        if catch is None:
            self._drop(announcement, "its radio was too late for", time_s)
            return
        iq = catch.capture.iq
        if len(iq) != beamformer.chains or not np.isfinite(iq).all():
            raise RadioError("the radio's sweep returned unsound samples; check its backend")
        capture = replace(catch.capture, iq=beamformer.streams(iq))
        bs_weights = np.array(np.hsplit(slot.weights.values, burst.pairs))
        weights = bs_weights, beamformer.streams(catch.weights)
        readings = burst.read(capture, core.offsets)
        self._catcher.learn(due, catch, readings.start if readings else None)
        self._pairs_heard += burst.pairs
        when = announcement.frame, announcement.serial
        # A held burst costs the estimator as much as a swept one, and tells less: it can wait.
        is_swept = capture.swept_from is not None
        ahead_of = core.taken_serial if is_swept and core.backlog else None
        self._show(BurstHeard(*when, slot.key, capture, *weights, readings, time_s, ahead_of))
        if readings is None:
            self._loudest = None
            self._drop(announcement, "it could not read", time_s)
            return
        core.hear_burst(*weights, readings, ahead_of, capture.iq)
        self._drops, self._held_in_a_row = 0, self._held_in_a_row + 1
        if is_swept:
            self._swept_serial, self._held_in_a_row = ahead_of or announcement.serial, 0

    def _drop(self, announcement: Announcement, why: str, time_s: float) -> None:
        self._drops, self._held_in_a_row = self._drops + 1, 0
        rest = min(2 ** min(self._drops, 32) // 4, _MOST_REST_FRAMES)
        self._next_frame = announcement.frame + 1 + rest
        text, details = f"dropped a burst that {why}", {"serial": announcement.serial}
        self._show(Note(announcement.frame, "burst-dropped", text, dict(details), time_s))
        if self._drops == _DROPS_TO_WARN:
            _log.warning(
                "dropped %d bursts in a row, the last of which %s; it goes on with beacons. "
                "`bahw doctor` says whether bursts will work",
                self._drops,
                why,
            )
