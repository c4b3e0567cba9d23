"""A running bahw-bs, perhaps on another host, as the transmitting radio of a Sounder."""

import logging
import socket
import time
from contextlib import suppress
from dataclasses import replace

from bahw.arrays import Complex
from bahw.config.scenario import BS, Scenario
from bahw.daemons.bs_control import LEASE_S
from bahw.daemons.ue_control import BsLostError, UeControl
from bahw.errors import BahwError, InputError, RadioError
from bahw.protocol.messages import Announcement, HeldSlot, Hold, Ready
from bahw.protocol.wire import Matrix
from bahw.radio.backends import make_radio
from bahw.radio.checks import check_weights
from bahw.radio.interface import Capabilities, Direction, Radio

_KNOCK_S = 0.5
_HOLD_WITHIN_S = 10.0

_log = logging.getLogger(__name__)


def bs_is_running(scenario: Scenario) -> bool:
    """Whether a program listens where the scenario's BS would."""
    network = scenario.network
    with (
        suppress(OSError),
        socket.create_connection((network.bs_host, network.control_port), _KNOCK_S),
    ):
        return True
    return False


def refuse_running_bs(scenario: Scenario) -> None:
    """Opening an ADI board would mute the program that has it, which would never notice."""
    if bs_is_running(scenario):
        network = scenario.network
        raise RadioError(
            f"a bahw-bs seems to run at {network.bs_host}:{network.control_port}, so its radio "
            "was left alone; stop it, or change network.base_port if that is another program"
        )


class RemoteBs(Radio):
    """The BS holds its beacon in the weights asked for, and says afterwards whether it still does.

    It sends the scenario's beacon, or one comb of `comb_size` tones, whatever `transmit` is given.
    `silence` only lets it go back to its own beacons.
    """

    def __init__(self, scenario: Scenario, ue_id: str) -> None:
        super().__init__(scenario, BS)
        if scenario.frame.dwell_s != "auto":
            raise InputError(
                "a running bahw-bs can be steered only with frame.dwell_s: auto; set that for both "
                "programs, or stop it so that this one can drive its radio"
            )
        if scenario.frame.burst_pairs:
            _log.warning(
                "frame.burst_pairs has no effect on readings through a running bahw-bs; for "
                "bursts, stop it so that this program can drive its radio"
            )
        self.capabilities = Capabilities(make_radio(scenario, BS).capabilities.transmit, None)
        self.comb_size: int | None = None
        self._ue_id = ue_id
        self._control: UeControl | None = None
        self._weights: Complex | None = None
        self._held: Announcement | None = None
        self._serial, self._spoke_at = 0, 0.0

    def open(self) -> None:
        self.close()
        self._control = UeControl(self.scenario, self._ue_id, self.clock)
        antennas, transmit = self._control.greet().antennas, self.capabilities.transmit
        self._spoke_at = time.monotonic()
        if antennas and transmit:  # as the BS's own calibration leaves them
            transmit = replace(transmit, array=antennas.array, table=antennas.table)
            self.capabilities = Capabilities(transmit, None)

    def close(self) -> None:
        control, self._control, self._held = self._control, None, None
        if control:
            control.close()

    def set_weights(self, direction: Direction, weights: Complex) -> Complex:
        check_weights(self, direction, weights)
        self._weights = weights
        return self._hold(weights)

    def transmit(self, iq: Complex) -> None:
        if self._held is None and self._weights is not None:
            self._hold(self._weights)

    def silence(self) -> None:
        if self._control and self._held:
            self._held = None
            with suppress(BsLostError, BahwError):
                self._control.ask(Ready(done=self._serial, rests=True))

    def capture(self, samples: int) -> Complex:
        raise InputError("a running BS hands over no samples; capture at the UE")

    def had_gap(self) -> bool:
        """It waits for the BS's answer, which proves that the last capture lay inside the hold."""
        with suppress(BsLostError):  # the next hold will say so
            if self._control and self._held and self._control.still_open(self._held):
                self._spoke_at = time.monotonic()
                return False
        self._held = None
        return True

    def _hold(self, weights: Complex) -> Complex:
        if (control := self._control) is None:
            raise RadioError("the line to the BS is closed; open it first")
        if time.monotonic() - self._spoke_at > LEASE_S / 2:  # it may have forgotten this UE
            control.greet()
            self._serial = 0  # and may have started again
        hold, asked = Hold(Matrix.of(weights), self.comb_size), False
        self._held, deadline = None, time.monotonic() + _HOLD_WITHIN_S
        while (now := time.monotonic()) < deadline:
            try:
                answer = control.ask(Ready(done=self._serial, hold=hold))
            except BsLostError as error:
                raise RadioError(f"{error}; start bahw-bs again") from None
            if isinstance(answer.slot, HeldSlot) and answer.serial > self._serial:
                # Unless the last slot was still open, this one may repeat the last weights.
                is_new = asked or answer.kept == self._serial
                self._serial, self._spoke_at, asked = answer.serial, now, True
                if is_new:
                    self._held = answer
                    return answer.slot.weights.values.astype(complex)
        raise RadioError(f"the BS has held no beam for {_HOLD_WITHIN_S:g} s; see what bahw-bs says")
