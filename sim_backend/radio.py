"""The emulated radio: the `Radio` whose antennas are in the air server."""

from collections.abc import Sequence
from typing import Any

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.node import EmulatedRadioSettings
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError, RadioError
from bahw.protocol.wire import Matrix
from bahw.radio.checks import check_capture, check_samples, check_sweep, check_weights
from bahw.radio.interface import Capabilities, Direction, Radio, TimedSweep
from bahw.seeds import derive_seed
from sim_backend.air.connection import AirConnection
from sim_backend.air.messages import Antennas, Attach, Done, Step, Sweep
from sim_backend.air.one_thread import enter_lock_step, leave_lock_step, serves_one_thread
from sim_backend.medium.station import WEIGHTS_KEPT

_WALL_CLOCK_LEAD_S = 2e-3  # for a sweep to reach the air


class EmulatedRadio(Radio):
    """Without a dwell it is its own clock, and reads the air's virtual time.

    In lock-step no time passes between two of its waits, so changes travel with the next wait.
    Its sample clock has an origin of its own, and runs `clock_offset_ppm` fast.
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
        self._now_ns = self._sweep_ends_ns = 0
        self._origin_ns = derive_seed(scenario.seed, "sample clock", name) % 10**12
        self._clock_rate = 1 + scenario.node(name).impairments.clock_offset_ppm / 1e6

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
        self._sweep_ends_ns = 0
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
        iq = self._capture(samples).iq
        if iq is None:
            raise RadioError("the air sent no samples; restart it")
        return iq.values

    def sample_time_ns(self) -> int:
        if self.capabilities.timed_sweep is None:
            return super().sample_time_ns()
        return self._origin_ns + round(self.now_ns() * self._clock_rate)

    def transmit_sweep(
        self, weights: Complex, changes: Sequence[int], start_ns: int, iq: Complex
    ) -> Complex | None:
        iq = check_samples(self, iq)
        applied = check_sweep(self, "transmit", weights, changes, iq.shape[1]).realise(weights)
        self._change("transmit", "silence")
        *times_ns, ends_ns = self._air_times_ns(start_ns, [0, *changes, iq.shape[1]])
        if times_ns[0] < self._now_ns:
            return None
        self._changes["sweep"] = self._sweep(applied, times_ns, Matrix.of(iq))
        if not (self._lock_step and self._air) and self._step().late:
            return None
        self._sweep_ends_ns = ends_ns
        return applied

    def capture_sweep(
        self, weights: Complex, changes: Sequence[int], start_ns: int, samples: int
    ) -> tuple[Complex, Complex] | None:
        check_capture(self, samples)
        applied = check_sweep(self, "receive", weights, changes, samples).realise(weights)
        times_ns = self._air_times_ns(start_ns, [0, *changes])
        iq = self._capture(samples, self._sweep(applied, times_ns)).iq
        return (applied, iq.values) if iq else None

    def now_ns(self) -> int:
        return self._step().now_ns if self._air and not self._lock_step else self._now_ns

    def sleep_until(self, time_ns: int) -> None:
        if time_ns > self._now_ns:
            self._step(until_ns=time_ns)

    def _air_times_ns(self, start_ns: int, samples: Sequence[int]) -> list[int]:
        """When the air sees these samples, counted from `start_ns` on the sample clock."""
        first_ns, sample_ns = start_ns - self._origin_ns, 1e9 / self.scenario.phy.sample_rate_hz
        return [max(0, round((first_ns + n * sample_ns) / self._clock_rate)) for n in samples]

    def _sweep(self, applied: Complex, times_ns: list[int], iq: Matrix | None = None) -> Sweep:
        limits = self.capabilities.timed_sweep
        settling_ns = round(1e9 * limits.settling_s) if limits else 0
        return Sweep(list(zip(times_ns, map(Matrix.of, applied), strict=True)), settling_ns, iq)

    def _capture(self, samples: int, sweep: Sweep | None = None) -> Done:
        self.sleep_until(self._sweep_ends_ns)
        self._changes |= {"transmit": "silence", "sweep": sweep}
        return self._step(capture_samples=int(samples))

    def _change(self, field: str, value: Matrix | str) -> None:
        self.sleep_until(self._sweep_ends_ns)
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
    limits = None
    if sweep := radio.timed_sweep:
        # The air must remember two sweeps, and two sets of weights for each of their steps.
        steps = min(sweep.most_steps, WEIGHTS_KEPT // (4 * receive.reach.size))
        lead_s = 0 if scenario.frame.dwell_s is None else _WALL_CLOCK_LEAD_S
        limits = TimedSweep(steps, sweep.settling_s, lead_s)
    return Capabilities(
        transmit if radio.duplex or name == BS else None,
        receive if radio.duplex or name != BS else None,
        timed_sweep=limits,
    )
