"""A Sounder on two radios that this process drives."""

import logging
import math
import statistics
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import asdict
from itertools import count, islice
from typing import NamedTuple, cast

import numpy as np

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.beams.custom import open_codebook
from bahw.bench.bursts import BurstLink
from bahw.bench.comb import Comb, Signal
from bahw.bench.remote import RemoteBs, bs_is_running
from bahw.bench.tone import SteadyTone
from bahw.config.loading import load_scenario
from bahw.config.scenario import BS, Scenario, check_node
from bahw.errors import InputError, RadioError, RunError
from bahw.faults.watcher import Watcher
from bahw.files.text import PathLike
from bahw.phy.burst import MARKER_SHARE
from bahw.phy.frame import Frame
from bahw.plugins import load_object
from bahw.radio.backends import make_radio
from bahw.radio.interface import Direction, Radio
from bahw.radio.steady import SteadySource
from bahw.schemes.sounder import Readings, Sounder

_log = logging.getLogger(__name__)

_ATTEMPTS = 10  # at a capture without a gap in the source's signal
_NOISE_READINGS = 32  # whose median is the unit of power, so that its error is under 1 %
_SETTLING_READINGS = 4  # of the loudest pair, which refine the offsets after a search
_UNSEEN_READINGS = 128  # after which the loudest pair is read again, to follow any drift


class SignalLostError(RadioError):
    """The source went quiet though nothing moved, so the last `readings` may hold only noise."""

    readings = _UNSEEN_READINGS


class Reading(NamedTuple):
    """One capture, with the weights [chain, element] that the two radios say they applied."""

    symbols: Complex  # [BS stream, UE stream, tone, symbol], with a noise power of 1
    bs_weights: Complex
    ue_weights: Complex
    noise_power: float  # the symbols' unit of power, with full scale at 1
    seconds: float
    own_noise_power: float  # of this capture alone


class _Capture(NamedTuple):
    iq: Complex  # [chain, sample]
    wanted: tuple[Complex, Complex]  # the weights of the BS and the UE
    applied: tuple[Complex, Complex]
    seconds: float


class RadioSounder(Sounder):
    """`source` leaves its signal on, and `listener` captures it after each change of beams.

    Both are open. A capture during which the source had a gap is taken again. Finding the
    signal's frequency, and keeping it while the readings are weak, is not charged for.
    """

    def __init__(self, source: Radio, listener: Radio, signal: Signal) -> None:
        self.scenario, self.source, self.listener = listener.scenario, source, listener
        self.signal = signal
        ends = beamformer_of(source, "transmit"), beamformer_of(listener, "receive")
        seed, turn_round_s = self.scenario.seed, self.scenario.turn_round_s
        super().__init__(*ends, signal.frame, seed=seed, turn_round_s=turn_round_s)
        self._steered: dict[Direction, tuple[bytes, Complex]] = {}
        self._on = False
        self._noise_powers: deque[float] = deque(maxlen=_NOISE_READINGS)
        self._loudest: tuple[float, Complex, Complex] | None = None
        self.watcher = Watcher(self.bs.array, self.ue)
        self._found = False
        self._unseen = 0
        self._next_frame_ns: int | None = None
        self._bursts = BurstLink(source, listener)
        self.most_burst_pairs = self._bursts.most_pairs if signal.frame == self.scenario.phy else 0

    @property
    def warnings(self) -> list[dict[str, str]]:
        """`{cause, message}` of any clipping so far, and of the faults that a probe found."""
        return [asdict(warning) for warning in self.watcher.warnings()]

    def take(self, bs_weights: Complex, ue_weights: Complex) -> Reading:
        """One reading through weights [chain, element], which is not charged for."""
        return self._demodulate(self.capture(bs_weights, ue_weights))

    def take_each(
        self, pairs: Iterable[tuple[Complex, Complex]], keep: Callable[[Reading], None]
    ) -> None:
        """As `take`, but a second thread demodulates each capture while the radios make the next.

        It gives `keep` the readings in order, and all that were captured, however this ends.
        """
        with ThreadPoolExecutor(1, "demodulator") as worker:
            last: Future[None] | None = None
            for pair in pairs:
                if last and self._unseen + 1 >= _UNSEEN_READINGS:  # it may have to synchronise
                    last.result()
                capture = self.capture(*pair)
                if last:
                    last.result()
                last = worker.submit(lambda each: keep(self._demodulate(each)), capture)
            if last:
                last.result()

    def capture(self, bs_weights: Complex, ue_weights: Complex) -> _Capture:
        """The radios' part of a reading, once the signal's frequency is known."""
        if not self._found or self._unseen >= _UNSEEN_READINGS:
            self.synchronise()
        return self._capture(bs_weights, ue_weights)

    def synchronise(self) -> None:
        """Make sure of the signal's frequency, through the loudest pair so far or by a search."""
        if self._loudest:
            self._take(*self._loudest[1:])
            if not self._unseen:
                return
        if self._search():
            self._found = True
        elif self._loudest:
            raise SignalLostError(
                f"{self.listener.name} no longer hears {self.source.name}, through any beams; "
                "check that it has power, and that nothing stands between them"
            )
        elif self._found:
            _log.warning("%s hears nothing of %s here", self.listener.name, self.source.name)
            self._loudest, self._unseen = None, -(2**62)  # until it is seen, or a radio moves
        else:
            raise RunError(
                f"{self.listener.name} heard nothing of {self.source.name} in "
                f"{self._most_searches} captures; face the arrays toward each other, and run "
                "`bahw doctor`"
            )

    def silence(self) -> None:
        """Stop the source until the next reading, as while a radio is moved."""
        self._on, self._loudest = False, None
        self._unseen = _UNSEEN_READINGS
        self.source.silence()

    def send(self, signal: Signal) -> None:
        """Change to another signal of the same frame."""
        self.signal, self._on, self._found = signal, False, False

    def steer(self, direction: Direction, weights: Complex) -> Complex:
        """The weights in force at the source or the listener. Unchanged ones cost nothing."""
        wanted, last = weights.tobytes(), self._steered.pop(direction, None)
        if last is None or last[0] != wanted:
            radio = self.source if direction == "transmit" else self.listener
            last = wanted, radio.set_weights(direction, weights)
        self._steered[direction] = last
        return last[1]

    def listen(self, samples: int) -> Complex:
        """At least so many samples, throughout which the source was on: [piece, chain, sample].

        There are as few pieces as the listener's buffer allows.
        """
        for _ in range(_ATTEMPTS):
            if not self._on:
                if not isinstance(self.source, SteadySource):
                    self.source.transmit(self.signal.waveform(self.bs))
                self._on = True
            iq = capture_pieces(self.listener, samples)
            if not self.source.had_gap():
                return iq
            self._on = False
        raise RadioError(
            f"{self.source.name} left a gap in its signal {_ATTEMPTS} times in a row; raise its "
            "radio.lead_s, lower the sample rate, or free the host"
        )

    def _read(self, bs_weights: Complex, ue_weights: Complex) -> Readings:
        taken = [self.take(*pair) for pair in zip(bs_weights, ue_weights, strict=True)]
        return Readings(np.array([each.symbols for each in taken]), sum(r.seconds for r in taken))

    def _read_burst(self, bs_weights: Complex, ue_weights: Complex) -> Readings:
        assert isinstance(self.signal, Comb)
        self.synchronise()
        if self._loudest is None:
            raise RunError(f"{self.listener.name} hears too little for a burst; see `bahw doctor`")
        frame_s = self._await_frame()
        self._on, self._steered = False, {}
        pairs = bs_weights, ue_weights
        symbols, seconds = self._bursts.take(pairs, self._loudest[1:], self.signal.offsets)
        if frame_s:
            seconds = frame_s * max(1, len(symbols) / self.frame.beacon_symbols)
        scale = math.sqrt((1 - MARKER_SHARE) / statistics.median(self._noise_powers))
        return Readings(scale * symbols, seconds)

    def _take(self, bs_weights: Complex, ue_weights: Complex) -> Reading:
        return self._demodulate(self._capture(bs_weights, ue_weights))

    def _demodulate(self, capture: _Capture) -> Reading:
        symbols, own_noise_power, seen = self.signal.read(self._streams(capture))
        self._noise_powers.append(own_noise_power)
        noise_power = statistics.median(self._noise_powers)
        self._unseen = 0 if seen else self._unseen + 1
        energy = float(np.vdot(symbols, symbols).real)
        if seen and (self._loudest is None or energy > self._loudest[0]):
            self._loudest = energy, *capture.wanted
        symbols = symbols / math.sqrt(noise_power)
        return Reading(symbols, *capture.applied, noise_power, capture.seconds, own_noise_power)

    def _streams(self, capture: _Capture) -> Complex:
        self.watcher.see_samples(capture.iq)
        return self.ue.streams(capture.iq)

    def _capture(self, bs_weights: Complex, ue_weights: Complex) -> _Capture:
        clock, frame_s = self.listener.clock, self._await_frame()
        began_ns = 0 if frame_s else clock.now_ns()
        applied = self.steer("transmit", bs_weights), self.steer("receive", ue_weights)
        iq = self.listen(self.frame.beacon_samples)[0]
        seconds = frame_s or (clock.now_ns() - began_ns) / 1e9
        return _Capture(iq, (bs_weights, ue_weights), applied, seconds)

    def _await_frame(self) -> float | None:
        """On virtual time a capture takes a frame, as a beacon slot does. Returns its seconds."""
        if self.scenario.frame.dwell_s is not None:
            return None
        clock, frame_ns = self.listener.clock, self.scenario.frame_ns
        if self._next_frame_ns is None:
            self._next_frame_ns = -(-clock.now_ns() // frame_ns) * frame_ns
        clock.sleep_until(self._next_frame_ns)
        self._next_frame_ns += frame_ns
        return frame_ns / 1e9

    @property
    def _most_searches(self) -> int:
        names = {self.source.name, self.listener.name} - {BS}
        return self.scenario.ue_settings(min(names)).max_slots

    def _varied_pairs(self) -> Iterator[list[Complex]]:
        """The beacon scheme's patterns of many lobes, without end."""
        codebooks = [
            open_codebook("constant-modulus", end, self.scenario.node(radio.name).fingers, 0)
            for end, radio in ((self.bs, self.source), (self.ue, self.listener))
        ]
        return ([codebook.weights(slot) for codebook in codebooks] for slot in count())

    def _search(self) -> bool:
        loudest: tuple[float, list[Complex]] = (-1.0, [])
        for slot, pair in enumerate(islice(self._varied_pairs(), self._most_searches)):
            iq = self._streams(self._capture(*pair))
            loudest = max(loudest, (float(np.var(iq)), pair), key=lambda each: each[0])
            if self.signal.search(iq, afresh=not slot):
                self._loudest = None
                for _ in range(_SETTLING_READINGS):
                    self._take(*loudest[1])
                self._unseen = 0
                return True
        return False


def capture_pieces(radio: Radio, samples: int) -> Complex:
    """As `RadioSounder.listen`, whatever the source does."""
    pieces = math.ceil(samples / (radio.capabilities.longest_capture or samples))
    return np.array([radio.capture(math.ceil(samples / pieces)) for _ in range(pieces)])


def beamformer_of(radio: Radio, direction: Direction) -> Beamformer:
    beamformer: Beamformer | None = getattr(radio.capabilities, direction)
    if beamformer is None:
        raise InputError(f"the radio of {radio.name} cannot {direction}; give it one that can")
    return beamformer


@contextmanager
def open_sounder(
    scenario: Scenario | PathLike,
    *,
    ue: str | None = None,
    virtual: bool = False,
    remote_bs: bool = False,
) -> Iterator[RadioSounder]:
    """A `Sounder` on the radios of the scenario's BS and its first UE, or the UE with the id `ue`.

    With `virtual`, it starts an air of its own, with virtual boards in place of real ones.
    If a `bahw-bs` is running at `network.bs_host`, it steers that, and with `remote_bs` it waits
    for one. However the block ends, the radios that it opened are left silent.

    >>> with open_sounder("bench", virtual=True) as sounder:
    ...     sounder.measure(sounder.bs.pencil(10), sounder.ue.pencil(-20)).shape
    (1, 1, 3, 14)
    """
    with open_radios(scenario, ue, virtual, remote_bs) as (source, listener):
        yield make_sounder(source, listener, listener.scenario.phy)


def make_sounder(source: Radio, listener: Radio, frame: Frame) -> RadioSounder:
    """With the beacon of `frame` as the signal, unless the source is a steady tone."""
    if isinstance(source, RemoteBs):
        source.comb_size = None if frame == source.scenario.phy else frame.comb_size
    signal = SteadyTone(frame) if isinstance(source, SteadySource) else Comb(frame)
    return RadioSounder(source, listener, signal)


@contextmanager
def open_radios(
    scenario: Scenario | PathLike, ue: str | None, virtual: bool, remote_bs: bool
) -> Iterator[tuple[Radio, Radio]]:
    """The BS's radio and a UE's, both for this thread to drive."""
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    if (ue := ue or scenario.ue_ids[0]) == BS:
        raise InputError(f"{BS} is not a UE; choose from {', '.join(scenario.ue_ids)}")
    check_node(scenario, ue)
    if virtual and remote_bs:
        raise InputError("--virtual starts a BS of its own, so --remote-bs has no effect; drop one")
    remote_bs = remote_bs or (not virtual and bs_is_running(scenario))
    with ExitStack() as opened:
        if virtual:
            scenario = opened.enter_context(virtual_radios(scenario, [ue]))
        source = RemoteBs(scenario, ue) if remote_bs else make_radio(scenario, BS)
        listener = make_radio(scenario, ue)
        beamformer_of(source, "transmit"), beamformer_of(listener, "receive")
        for radio in (source, listener):
            radio.shares_thread = True
            opened.enter_context(radio)
        opened.callback(source.close)  # silence comes first
        yield source, listener


def virtual_radios(scenario: Scenario, ue_ids: list[str]) -> AbstractContextManager[Scenario]:
    """The emulator is a plug-in here, as its radios are."""
    start = load_object("emulator", "sim_backend:virtual_radios")
    assert callable(start)
    return cast(AbstractContextManager[Scenario], start(scenario, ue_ids))
