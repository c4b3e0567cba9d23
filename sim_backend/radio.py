"""The emulated radio: the `Radio` whose antennas are in the air server."""

from typing import Any

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.node import EmulatedRadioSettings
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError, RadioError
from bahw.protocol.wire import Matrix
from bahw.radio.checks import check_capture, check_samples, check_weights
from bahw.radio.interface import Capabilities, Direction, Radio
from sim_backend.air.connection import AirConnection
from sim_backend.air.messages import Antennas, Attach, Done, Step
from sim_backend.air.one_thread import enter_lock_step, leave_lock_step, serves_one_thread


class EmulatedRadio(Radio):
    """Without a dwell it is its own clock, and reads the air's virtual time.

    In lock-step no time passes between two of its waits, so changes travel with the next wait.
    """

    def __init__(self, scenario: Scenario, name: str) -> None:
        super().__init__(scenario, name)
        self.capabilities = _capabilities(scenario, name)
        self._virtual_time = scenario.frame.dwell_s is None
        if self._virtual_time:
            self.clock = self
        self._lock_step = self._virtual_time
        self._air: AirConnection | None = None
        self._changes: dict[str, Any] = {}
        self._now_ns = 0

    def open(self) -> None:
        transmit, receive = self.capabilities.transmit, self.capabilities.receive
        attach = Attach(
            self.name,
            Antennas.of(transmit) if transmit else None,
            Antennas.of(receive) if receive else None,
            self.shares_thread,
        )
        self.close()
        stepped = self.shares_thread or serves_one_thread(self.scenario.network.air_port)
        self._lock_step = self._virtual_time and not stepped
        if self._lock_step:
            enter_lock_step(self)
        try:
            self._air = AirConnection(self.scenario, self.name)
            self._now_ns = self._air.attach(attach).now_ns
        except BaseException:
            leave_lock_step(self)
            raise

    def close(self) -> None:
        air, self._air, self._changes = self._air, None, {}
        leave_lock_step(self)
        if air:
            air.close()

    def set_weights(self, direction: Direction, weights: Complex) -> Complex:
        applied = check_weights(self, direction, weights).realise(weights)
        self._change(f"{direction}_weights", Matrix.of(applied))
        return applied

    def transmit(self, iq: Complex) -> None:
        self._change("transmit", Matrix.of(check_samples(self, iq)))

    def silence(self) -> None:
        if self._air:
            self._change("transmit", "silence")

    def capture(self, samples: int) -> Complex:
        check_capture(self, samples)
        self._changes["transmit"] = "silence"
        iq = self._step(capture_samples=int(samples)).iq
        if iq is None:
            raise RadioError("the air sent no samples; restart it")
        return iq.values

    def now_ns(self) -> int:
        return self._step().now_ns if self._air and not self._lock_step else self._now_ns

    def sleep_until(self, time_ns: int) -> None:
        if time_ns > self._now_ns:
            self._step(until_ns=time_ns)

    def _change(self, field: str, value: Matrix | str) -> None:
        self._changes[field] = value
        if not (self._lock_step and self._air):
            self._step()

    def _step(self, capture_samples: int = 0, until_ns: int = 0) -> Done:
        changes, self._changes = self._changes, {}
        if self._air is None:
            raise RadioError(f"the radio of {self.name} is closed; open it first")
        done = self._air.step(Step(**changes, capture_samples=capture_samples, until_ns=until_ns))
        self._now_ns = done.now_ns
        return done


def _capabilities(scenario: Scenario, name: str) -> Capabilities:
    node = scenario.node(name)
    radio = node.radio
    if not isinstance(radio, EmulatedRadioSettings):
        raise InputError(f"the radio of {name} is not emulated; open it with make_radio")
    array = radio.array(node.elements, scenario.carrier_hz)
    transmit = Beamformer(array, node.chains, radio.wiring, radio.phase_bits, radio.power_limit)
    receive = Beamformer(array, node.chains, radio.wiring, radio.phase_bits)
    if radio.table:
        transmit, receive = (radio.table.apply(end, node.fingers) for end in (transmit, receive))
    return Capabilities(
        transmit if radio.duplex or name == BS else None,
        receive if radio.duplex or name != BS else None,
    )
