"""The state of one radio in the medium: its tuning, its weights and what it plays."""

import math

import numpy as np

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.phy.frame import NOMINAL_POWER
from bahw.radio.interface import Direction
from bahw.seeds import generator
from sim_backend.impairments.array import FlawedArray
from sim_backend.impairments.front_end import compress, mirror, unbalance
from sim_backend.impairments.steering import FlawedSteering
from sim_backend.medium.ends import LinkEnd, Playing, Sender
from sim_backend.medium.history import SettingHistory
from sim_backend.medium.waveform import Series, Waveform

MAX_SAMPLES = 2**26
"""In one buffer or one capture, over all its chains."""

WEIGHTS_KEPT = 2**20
"""The weights that one direction of a radio remembers, past and planned."""

_MAX_MAGNITUDE = 1e6
_BS_SAMPLES_KEPT = 2**22
_UE_SAMPLES_KEPT = 2**18
_WAVEFORMS_REUSED = 16


class Side:
    """One direction of a radio. Until it is told otherwise, it points at broadside."""

    def __init__(
        self, scenario: Scenario, name: str, direction: Direction, beamformer: Beamformer, seed: int
    ) -> None:
        self.name = name
        self.beamformer = beamformer
        self.flaws = scenario.node(name).impairments
        self.array = FlawedArray.drawn(self.flaws, beamformer.array, seed, name, direction)
        self.sample_rate_hz = scenario.phy.sample_rate_hz
        self.centre_hz = scenario.carrier_hz
        self._weights = SettingHistory(beamformer.pencil(0.0), WEIGHTS_KEPT)
        rng = generator(seed, "steering", name, direction)
        self._steering = FlawedSteering(self.flaws, beamformer.pencil(0.0), rng)

    def tune(self, sample_rate_hz: float, centre_hz: float) -> None:
        if not (1 <= sample_rate_hz < math.inf and math.isfinite(centre_hz)):
            raise InputError(
                f"{self.name} cannot tune to {centre_hz} Hz at {sample_rate_hz} samples a second; "
                "give a finite centre and a rate of 1 or more"
            )
        self.sample_rate_hz, self.centre_hz = float(sample_rate_hz), float(centre_hz)

    def set_weights(self, time_ns: int, weights: Complex, settling_ns: int = 0) -> None:
        shape = (self.beamformer.chains, self.beamformer.array.elements)
        if np.shape(weights) != shape:
            raise InputError(
                f"the weights of {self.name} have shape {np.shape(weights)}; "
                f"give [chain, element] = {shape}"
            )
        _check_values(weights, f"the weights of {self.name}")
        time_ns, new = self._steering.obey(time_ns, np.array(weights, dtype=np.complex64))
        if settling_ns:
            self._weights.set(time_ns, (self._weights.at(time_ns) + new) / 2, new.size)
        self._weights.set(time_ns + settling_ns, new, new.size)

    @property
    def true_rate_hz(self) -> float:
        return self.sample_rate_hz * (1 + self.flaws.clock_offset_ppm / 1e6)

    def end(self, start_ns: int, stop_ns: int) -> LinkEnd:
        return LinkEnd(
            self.name,
            self.beamformer,
            self.array,
            self.flaws,
            self.true_rate_hz,
            self.centre_hz + self.flaws.carrier_offset_hz,
            self._weights.excerpt(start_ns, stop_ns),
        )


class Transmitter:
    """The buffers that a radio has played, and the amplifiers that they pass."""

    def __init__(self, side: Side) -> None:
        self._side = side
        kept = _BS_SAMPLES_KEPT if side.name == BS else _UE_SAMPLES_KEPT
        self._playing: SettingHistory[Playing | None] = SettingHistory(None, kept)
        self._amplified: tuple[Waveform, Complex, Series] | None = None

    def play(self, time_ns: int, iq: Complex | None, once: bool = False) -> None:
        if iq is None:
            self._playing.set(time_ns, None, 0)
            return
        self._check(iq)
        flaws = self._side.flaws
        mixed = mirror(flaws, unbalance(flaws, np.array(iq, dtype=np.complex64)))
        self._playing.set(time_ns, Playing(self._waveform(mixed), time_ns, once), mixed.size)
        if once:
            self.play(time_ns + round(1e9 * mixed.shape[1] / self._side.true_rate_hz), None)

    def sender(self, start_ns: int, stop_ns: int) -> Sender | None:
        """None if it is silent throughout."""
        playing = self._playing.excerpt(start_ns, stop_ns)
        if not any(playing.values):
            return None
        return Sender(self._side.end(start_ns, stop_ns), playing, self._radiate)

    def _check(self, iq: Complex) -> None:
        name, beamformer, shape = self._side.name, self._side.beamformer, np.shape(iq)
        if len(shape) != 2 or shape[0] != beamformer.chains:
            raise InputError(
                f"the samples of {name} have shape {shape}; "
                f"give [chain, sample] for its {beamformer.chains} chains"
            )
        linear = self._side.flaws.amplifier_backoff_db is None
        most = MAX_SAMPLES // (beamformer.chains if linear else beamformer.array.elements)
        if not 1 <= shape[1] <= most:
            raise InputError(f"{name} cannot repeat {shape[1]} samples; give 1 to {most}")
        _check_values(iq, f"the samples of {name}")

    def _waveform(self, iq: Complex) -> Waveform:
        """A buffer that comes round again, as the beacon does, keeps its transform."""
        for playing in self._playing.latest(_WAVEFORMS_REUSED):
            if playing is not None and np.array_equal(playing.waveform.iq, iq):
                return playing.waveform
        return Waveform(iq)

    def _radiate(self, waveform: Waveform, weights: Complex) -> tuple[Series, Complex]:
        """The sources are the chains, or the elements once each amplifier distorts on its own."""
        backoff_db, array = self._side.flaws.amplifier_backoff_db, self._side.array
        if backoff_db is None:
            return waveform.series, array.effective(weights)
        elements = weights.shape[1]
        last = self._amplified
        if last is None or last[0] is not waveform or last[1] is not weights:
            saturation_power = NOMINAL_POWER / elements * 10 ** (backoff_db / 10)
            driven = weights.T.astype(np.complex64) @ waveform.iq
            last = waveform, weights, Waveform(compress(driven, saturation_power)).series
            self._amplified = last
        return last[2], array.effective(np.eye(elements, dtype=complex))


def _check_values(values: Complex, what: str) -> None:
    if not np.abs(values).max() <= _MAX_MAGNITUDE:
        raise InputError(
            f"{what} hold NaN, infinity or a magnitude over {_MAX_MAGNITUDE:g}; "
            "give finite values, with full scale at 1"
        )
