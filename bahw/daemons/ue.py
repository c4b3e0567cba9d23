"""The UE loop: find the BS, follow its slots, and outlive the loss of the BS or the radio."""

import time
from collections.abc import Sequence
from dataclasses import replace

import msgspec

from bahw.antenna.uniform import LinearArray
from bahw.config.receiver import receiver_settings, refines
from bahw.daemons.events import Event, Observer
from bahw.daemons.paced_session import PacedSession
from bahw.daemons.radio_use import keep_open, prompt_threads, ue_receiver
from bahw.daemons.ue_control import BsLostError, UeControl
from bahw.daemons.ue_session import UeSession
from bahw.daemons.waveform import WaveformPort, open_waveform
from bahw.errors import NoBsError, RadioError, RunError
from bahw.protocol.messages import Poll, Welcome
from bahw.protocol.notes import Detail, Note
from bahw.protocol.pairs import Aperture
from bahw.protocol.ue_machine import State, UeMachine
from bahw.radio.interface import Radio
from bahw.transport.waiting import ABSENT_PEERS, Wait
from bahw.ue.outcome import INTERRUPTED, INTERRUPTED_LATER, Outcome, outcome_of, why_no_link
from bahw.ue.warm_up import warm_up

_STALLED_S, _STALLED_POLLS = 2.0, 40  # virtual time may stand still, but then nobody polls


class UeDaemon:
    """Joins the UE's state machine, the PHY and a radio.

    `run` returns when interrupted, when `ue.max_slots` pass without a first link, with `once`
    when the link has been measured, and with `frames` or `seconds` after that many.
    """

    def __init__(
        self,
        radio: Radio,
        observers: Sequence[Observer] = (),
        once: bool = False,
        frames: int | None = None,
        seconds: float | None = None,
    ) -> None:
        self._radio = radio
        self._observers = observers
        self._once = once
        self._frames_left, self._seconds = frames, seconds
        self._ended = "it gave up"
        self._max_slots = radio.scenario.ue_settings(radio.name).max_slots
        self._session: UeSession | None = None
        self._waveform: WaveformPort | None = None
        self._had_link = False
        self._radio_failures = 0
        self._control = UeControl(radio.scenario, radio.name, radio.clock)

    def run(self) -> Outcome:
        scenario, kept = self._radio.scenario, None
        try:
            settings = receiver_settings(scenario, self._radio.name)
            warm_up(settings, Aperture(LinearArray(scenario.bs.elements)), ue_receiver(self._radio))
            with (
                open_waveform(self._radio) as self._waveform,
                prompt_threads(scenario.frame.dwell_s is not None),
            ):
                reason = keep_open(
                    self._radio, self._follow_any_bs, self._slots_heard, self._radio_lost
                )
        except KeyboardInterrupt:
            reason, self._ended = INTERRUPTED_LATER if self._had_link else INTERRUPTED, "stopped"
            kept = self._session.core.interrupted_link if self._session else None
        except RunError as error:
            self._lose_link(str(error))
            reason = str(error)
        finally:
            self._control.close()
            if self._session:
                self._session.close()
        machine = self._session.machine if self._session else None
        outcome = kept or replace(outcome_of(self._radio.name, machine, reason), ended=self._ended)
        outcome = self._session.conclude(outcome) if self._session else outcome
        self._show(outcome)
        return outcome

    def _follow_any_bs(self) -> str:
        while True:
            try:
                reason = self._follow(self._greet())
            except BsLostError as error:
                self._radio.silence()
                self._note("bs-lost", str(error))
                self._lose_link("the BS stopped")
            else:
                # Said while the radio is open: in virtual time it then falls in a fixed frame.
                self._control.say_goodbye()
                return reason

    def _greet(self) -> UeSession:
        welcome = self._control.greet()
        is_new = self._session is None or self._session.run != welcome.run
        if is_new and welcome.paced:  # what is built once for the BS's array would cost beacons
            settings = receiver_settings(self._radio.scenario, self._radio.name)
            warm_up(settings, welcome.aperture, ue_receiver(self._radio), again=True)
        frame = self._control.ask(Poll()).frame
        if is_new or self._session is None:
            self._session = self._new_session(welcome)
            details: dict[str, Detail] = {
                "bs_elements": welcome.elements,
                "bs_spacing": welcome.spacing,
                "codebook": welcome.codebook,
                "codebook_seed": welcome.codebook_seed,
                "listens": welcome.listens,
                "refines": self._session.refines,
            }
            if welcome.antennas:
                details["bs_antennas"] = msgspec.json.encode(welcome.antennas).decode()
            if refines(self._radio.scenario, self._radio.name) and not self._session.refines:
                self._note("old-bs", "cannot refine its link: the BS runs an older bahw")
            self._show(Note(frame, "joined", "listens to the BS's beacons", details, 0.0))
        return self._session

    def _new_session(self, welcome: Welcome) -> UeSession:
        if self._session:
            self._session.close()
            self._seconds = self._seconds and max(self._seconds - self._session.now_s(), 1e-9)
        kind = PacedSession if welcome.paced else UeSession
        session = kind(self._radio, self._control, welcome, self._show)
        session.waveform = self._waveform
        return session

    def _follow(self, session: UeSession) -> str:
        """Serve slot after slot; returns why there is no link, in case there is none."""
        control, machine = self._control, session.machine
        announcement = control.latest
        stall, changed_at, polls = self._new_stall()
        while True:
            session.serve(announcement)
            self._had_link |= machine.state is State.CONNECTED
            if session.dropped_in_a_row >= self._max_slots:
                raise RunError(f"every capture outlasts its slot; {session.late_remedy}")
            if self._is_done(session):
                return self._why_no_link(machine)
            session.await_slot(announcement)
            if announcement.serial == 0:  # the BS had not begun
                session.begin_to_listen()
            if limit := self._limit_reached(session, control.latest.frame - announcement.frame):
                self._ended = f"{limit} ran out"
                return f"{limit} ran out first; {self._why_no_link(machine)}"
            if control.latest.serial != announcement.serial:
                stall, changed_at, polls = self._new_stall()
            elif announcement.serial == 0:
                stall.go_on("the BS's first beacon", "start the UEs that it awaits", ABSENT_PEERS)
            elif (
                polls := polls + 1
            ) > _STALLED_POLLS and time.monotonic() - changed_at > _STALLED_S:
                session.fall_silent()
                stall.go_on("the BS's next slot", "see what bahw-bs says about its radio")
            announcement = control.latest

    def _new_stall(self) -> tuple[Wait, float, int]:
        return Wait(self._radio.scenario.network.wait_s), time.monotonic(), 0

    def _limit_reached(self, session: UeSession, frames: int) -> str | None:
        if self._frames_left is not None:
            self._frames_left -= frames
            if self._frames_left <= 0:
                return "--frames"
        return "--seconds" if self._seconds and session.now_s() >= self._seconds else None

    def _is_done(self, session: UeSession) -> bool:
        machine = session.machine
        if machine.state in (State.CONNECTED, State.AWAITING_ACK) and not machine.on_trial:
            done = self._once and session.is_measured
            self._ended = "its link was measured" if done else self._ended
            return done
        persists = self._had_link and not self._once
        return not persists and machine.slots_without_link >= self._max_slots

    def _why_no_link(self, machine: UeMachine) -> str:
        failures = self._radio_failures
        aside = f"its radio failed {failures} times, as logged; " if failures else ""
        return aside + why_no_link(machine)

    def _slots_heard(self) -> int:
        return self._session.machine.slots if self._session else 0

    def _radio_lost(self, error: RadioError) -> None:
        if isinstance(error, NoBsError):
            self._note("bs-lost", f"reopens its radio: {error}")
            self._lose_link("the BS stopped")
            return
        self._radio_failures += 1
        self._note("radio-lost", f"reopens its radio: {error}")
        self._lose_link("the radio failed")

    def _lose_link(self, reason: str) -> None:
        if self._session:
            self._session.interrupt(reason)

    def _note(self, kind: str, text: str) -> None:
        session = self._session
        frame, time_s = (session.machine.frame, session.now_s()) if session else (0, 0.0)
        self._show(Note(frame, kind, text, time_s=time_s))

    def _show(self, event: Event) -> None:
        for observer in self._observers:
            observer(event)
