"""The UE loop: find the BS, follow its slots, and outlive the loss of the BS or the radio."""

from collections.abc import Sequence

import msgspec

from bahw.config.receiver import receiver_settings, refines
from bahw.daemons.events import Event, Observer
from bahw.daemons.outcome import INTERRUPTED, Outcome, outcome_of, why_no_link
from bahw.daemons.reopening import keep_open
from bahw.daemons.roles import ue_receiver
from bahw.daemons.ue_control import BsLostError, UeControl
from bahw.daemons.ue_session import UeSession
from bahw.errors import RunError
from bahw.protocol.messages import Poll
from bahw.protocol.notes import Detail, Note
from bahw.protocol.ue_machine import State, UeMachine
from bahw.radio.interface import Radio
from bahw.transport.waiting import Wait
from bahw.ue.warm_up import warm_up

_STALLED_POLLS = 500


class UeDaemon:
    """Joins the UE's state machine, the PHY and a radio.

    `run` returns when interrupted, when `ue.max_slots` pass without a first link, with `once`
    when the link has been measured, and with `frames` after that many.
    """

    def __init__(
        self,
        radio: Radio,
        observers: Sequence[Observer] = (),
        once: bool = False,
        frames: int | None = None,
    ) -> None:
        self._radio = radio
        self._observers = observers
        self._once = once
        self._frames_left = frames
        self._max_slots = radio.scenario.ue_settings(radio.name).max_slots
        self._session: UeSession | None = None
        self._had_link = False
        self._radio_failures = 0
        self._control = UeControl(radio.scenario, radio.name, radio.clock)

    def run(self) -> Outcome:
        try:
            scenario = self._radio.scenario
            settings = receiver_settings(scenario, self._radio.name)
            warm_up(settings, scenario.bs.elements, ue_receiver(self._radio))
            reason = keep_open(
                self._radio, self._follow_any_bs, self._slots_heard, self._radio_lost
            )
        except KeyboardInterrupt:
            reason = INTERRUPTED
        except RunError as error:
            self._lose_link(str(error))
            reason = str(error)
        finally:
            self._control.close()
        machine = self._session.machine if self._session else None
        outcome = outcome_of(self._radio.name, machine, reason)
        self._show(outcome)
        return outcome

    def _follow_any_bs(self) -> str:
        while True:
            try:
                reason = self._follow(self._greet())
            except BsLostError as error:
                self._radio.silence()
                self._note("bs-lost", str(error))
                self._lose_link(str(error))
            else:
                # Said while the radio is open: in virtual time it then falls in a fixed frame.
                self._control.say_goodbye()
                return reason

    def _greet(self) -> UeSession:
        welcome = self._control.greet()
        frame = self._control.ask(Poll()).frame
        if self._session is None or self._session.run != welcome.run:
            self._session = UeSession(self._radio, self._control, welcome, self._show)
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
            self._show(Note(frame, "joined", "listens to the BS's beacons", details))
        return self._session

    def _follow(self, session: UeSession) -> str:
        """Serve slot after slot; returns why there is no link, in case there is none."""
        control, machine = self._control, session.machine
        announcement = control.latest
        stall, polls = Wait(self._radio.scenario.network.wait_s), 0
        while True:
            session.serve(announcement)
            self._had_link |= machine.state is State.CONNECTED
            if session.dropped_in_a_row >= self._max_slots:
                raise RunError(
                    "every capture outlasts its slot; set frame.dwell_s as `bahw doctor` suggests"
                )
            if self._is_done(machine):
                return self._why_no_link(machine)
            if control.latest.serial == announcement.serial:
                control.sleep(through_frame=machine.needs_only_beacons)
                control.ask(Poll())
            if self._frames_left is not None:
                self._frames_left -= control.latest.frame - announcement.frame
                if self._frames_left <= 0:
                    return f"--frames ran out first; {self._why_no_link(machine)}"
            if control.latest.serial != announcement.serial:
                stall, polls = Wait(self._radio.scenario.network.wait_s), 0
            elif (polls := polls + 1) > _STALLED_POLLS:
                session.fall_silent()
                stall.go_on("the BS's next slot", "see what bahw-bs says about its radio")
            announcement = control.latest

    def _is_done(self, machine: UeMachine) -> bool:
        if machine.state in (State.CONNECTED, State.AWAITING_ACK) and not machine.on_trial:
            return self._once and machine.settled
        persists = self._had_link and not self._once
        return not persists and machine.slots_without_link >= self._max_slots

    def _why_no_link(self, machine: UeMachine) -> str:
        failures = self._radio_failures
        aside = f"its radio failed {failures} times, as logged; " if failures else ""
        return aside + why_no_link(machine)

    def _slots_heard(self) -> int:
        return self._session.machine.slots if self._session else 0

    def _radio_lost(self, reason: str) -> None:
        self._radio_failures += 1
        self._note("radio-lost", f"reopens its radio: {reason}")
        self._lose_link("the radio failed")

    def _lose_link(self, reason: str) -> None:
        if self._session:
            self._session.machine.lose_link(reason)

    def _note(self, kind: str, text: str) -> None:
        self._show(Note(self._session.machine.frame if self._session else 0, kind, text))

    def _show(self, event: Event) -> None:
        for observer in self._observers:
            observer(event)
