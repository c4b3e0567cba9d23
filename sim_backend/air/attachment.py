"""One emulated radio, as the air sees it."""

import math

from bahw.config.scenario import MAX_CAPTURE_SAMPLES
from bahw.protocol.wire import MalformedError, Matrix
from bahw.radio.interface import Direction
from bahw.transport.server import Incoming
from sim_backend.air.messages import AirRequest, Antennas, Attach, Done, Step, Sweep
from sim_backend.medium.medium import Medium


class Attachment:
    """Carries out a radio's steps on its port, and keeps the last answer for a repeated ask."""

    def __init__(
        self, request: Incoming[AirRequest], attach: Attach, medium: Medium, sample_rate_hz: float
    ) -> None:
        self.name = attach.name
        self.request = request
        self.answer: Done | None = None
        self.last_capture_ns: int | None = None
        self._attach = attach
        self._sample_rate_hz = sample_rate_hz
        self._capture: tuple[int, int] | None = None  # start_ns, samples
        self._late = False
        transmit, receive = attach.transmit, attach.receive
        self._port = medium.join(
            attach.name,
            transmit.beamformer() if transmit else None,
            receive.beamformer() if receive else None,
        )

    def begin(self, request: Incoming[AirRequest], step: Step, now_ns: int) -> int:
        """Make the step's changes, and return the instant at which it ends."""
        self._check(step)
        self.request, self.answer = request, None
        if step.transmit_weights:
            self._port.set_weights(now_ns, "transmit", step.transmit_weights.values)
        if step.receive_weights:
            self._port.set_weights(now_ns, "receive", step.receive_weights.values)
        if step.transmit:
            iq = step.transmit.values if isinstance(step.transmit, Matrix) else None
            self._port.transmit(now_ns, iq)
        start_ns = step.sweep.steps[0][0] if step.sweep else now_ns
        self._late = start_ns < now_ns
        if step.sweep and not self._late:
            self._plan(step.sweep)
        if self._late or not step.capture_samples:
            return step.until_ns
        self.last_capture_ns = start_ns
        self._capture = start_ns, step.capture_samples
        return start_ns + math.ceil(1e9 * step.capture_samples / self._sample_rate_hz)

    def finish(self, now_ns: int) -> Done:
        capture, self._capture = self._capture, None
        self.answer = Done(now_ns, capture and Matrix.of(self._port.capture(*capture)), self._late)
        return self.answer

    def leave(self) -> None:
        self._port.leave()

    def _plan(self, sweep: Sweep) -> None:
        direction: Direction = "transmit" if sweep.transmit else "receive"
        for index, (time_ns, weights) in enumerate(sweep.steps):
            settling_ns = sweep.settling_ns if index else 0
            self._port.set_weights(time_ns, direction, weights.values, settling_ns)
        if sweep.transmit:
            self._port.transmit(sweep.steps[0][0], sweep.transmit.values, once=True)

    def _check(self, step: Step) -> None:
        transmit, receive = self._attach.transmit, self._attach.receive
        if (sweep := step.sweep) and not all(
            _fits(weights, transmit if sweep.transmit else receive) for _, weights in sweep.steps
        ):
            raise MalformedError("a sweep of the wrong shape")
        if not (_fits(step.transmit_weights, transmit) and _fits(step.receive_weights, receive)):
            raise MalformedError("weights of the wrong shape")
        if isinstance(step.transmit, Matrix) and step.transmit.rows != (
            transmit and transmit.chains
        ):
            raise MalformedError("samples of the wrong shape")
        if step.capture_samples and not (
            receive and receive.chains * step.capture_samples <= MAX_CAPTURE_SAMPLES
        ):
            raise MalformedError("a capture that this radio cannot make")


def _fits(weights: Matrix | None, antennas: Antennas | None) -> bool:
    if weights is None:
        return True
    return antennas is not None and weights.values.shape == (antennas.chains, antennas.elements)
