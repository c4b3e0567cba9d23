"""The shared air: radios join it, steer, transmit and capture, each act with its time."""

import math
import threading
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.phy.frame import NOMINAL_POWER
from bahw.radio.interface import Direction
from bahw.seeds import generator
from sim_backend.channels.build import make_channel
from sim_backend.channels.channel import Channel
from sim_backend.channels.gaussian import complex_normal
from sim_backend.impairments.front_end import clip, level, mirror, phase_walk, quantise, unbalance
from sim_backend.medium.ends import LinkEnd, Sender
from sim_backend.medium.link import Reception
from sim_backend.medium.station import MAX_SAMPLES, Side, Transmitter
from sim_backend.phasors import phasors

NOISE_POWER = 1e-8
"""Of one sample at the scenario's sample rate; it grows in proportion to a radio's rate.

It leaves 80 dB below full scale for the SNR and the gain of the arrays.
"""

_SIGNAL_SCALE = (NOISE_POWER / NOMINAL_POWER) ** 0.5
_CHANNELS_KEPT = 256
_NAMES_KEPT = 4096


class Medium:
    """Carries IQ between the BS and each UE, through that UE's channel. UEs do not hear each other.

    It has no clock: a capture may lie anywhere in the recent past, and frame k starts at
    k x `scenario.frame_ns`. Any thread may call it, and a long capture holds up no other call.
    `seed` stands in for the scenario's, and `channels` for those that their UEs would be given.
    """

    def __init__(
        self, scenario: Scenario, seed: int | None = None, channels: Iterable[Channel] = ()
    ) -> None:
        self.scenario = scenario
        self.seed = scenario.seed if seed is None else seed
        self.lock = threading.RLock()
        self.board_gains: dict[str, Real] = {}
        """Of a board's elements on the downlink. They are in its weights, and here for scoring."""
        self._given = {channel.ue_id: channel for channel in channels}
        self._ports: dict[str, Port] = {}
        self._bs_array: Array | None = None
        self._ue_arrays: dict[str, Array] = {}
        self._turns_deg: dict[str, float] = {}
        self._channel = lru_cache(maxsize=_CHANNELS_KEPT)(self._make_channel)

    def join(self, name: str, transmit: Beamformer | None, receive: Beamformer | None) -> "Port":
        """A silent radio with the impairments of its node. It replaces any other of that name."""
        downlink = (transmit or receive) if name == BS else (receive or transmit)
        if downlink is None:
            raise InputError(f"{name} can neither transmit nor receive; give it an array")
        port = Port(self, name, transmit, receive)
        with self.lock:
            self._ports[name] = port
            if name == BS:
                self._bs_array = downlink.array
            else:
                self._remember(name, downlink.array)
        return port

    def channel(self, ue_id: str) -> Channel | None:
        """The truth for one UE; None until both it and the BS have joined once."""
        with self.lock:
            if self._bs_array is None or ue_id not in self._ue_arrays:
                return None
            turns_deg = self._turns_deg.get(BS, 0.0), self._turns_deg.get(ue_id, 0.0)
            return self._channel(ue_id, self._bs_array, self._ue_arrays[ue_id], turns_deg)

    def turn(self, name: str, azimuth_deg: float) -> None:
        """Point a radio's broadside at this azimuth of its first. It holds for all times."""
        with self.lock:
            if name == BS or name in self._ue_arrays or len(self._turns_deg) < _NAMES_KEPT:
                self._turns_deg[name] = azimuth_deg

    def remove(self, port: "Port") -> None:
        with self.lock:
            if self._ports.get(port.name) is port:
                del self._ports[port.name]

    def links(self, receiver: LinkEnd, start_ns: int, stop_ns: int) -> list[Reception]:
        """Everything that reaches `receiver` in that time, in an order that the names fix."""
        with self.lock:
            peers = sorted(self._ports.keys() - {BS}) if receiver.name == BS else [BS]
            links = []
            for name in peers:
                sender = name in self._ports and self._ports[name].sender(start_ns, stop_ns)
                if sender and (channel := self.channel(receiver.name if name == BS else name)):
                    links.append(Reception(channel, sender, receiver, start_ns, _SIGNAL_SCALE))
            return links

    def _make_channel(
        self, ue_id: str, bs_array: Array, ue_array: Array, turns_deg: tuple[float, float]
    ) -> Channel:
        channel = self._given.get(ue_id) or make_channel(
            self.scenario, ue_id, bs_array, ue_array, self.seed
        )
        return channel.turned(*turns_deg) if any(turns_deg) else channel

    def _remember(self, ue_id: str, array: Array) -> None:
        self._ue_arrays[ue_id] = array
        if len(self._ue_arrays) > _NAMES_KEPT + len(self._ports):
            del self._ue_arrays[next(name for name in self._ue_arrays if name not in self._ports)]


class Port:
    """One radio's hold on the medium."""

    def __init__(
        self, medium: Medium, name: str, transmit: Beamformer | None, receive: Beamformer | None
    ) -> None:
        self.name = name
        self._medium = medium
        directions: dict[Direction, Beamformer | None] = {"transmit": transmit, "receive": receive}
        self._sides = {
            direction: Side(medium.scenario, name, direction, beamformer, medium.seed)
            for direction, beamformer in directions.items()
            if beamformer is not None
        }
        self._transmitter = Transmitter(self._sides["transmit"]) if transmit else None

    def tune(self, direction: Direction, sample_rate_hz: float, centre_hz: float) -> None:
        """Leave the scenario's rate and carrier. Tuning has no history: it holds for all times."""
        with self._medium.lock:
            self._side(direction).tune(sample_rate_hz, centre_hz)

    def set_weights(
        self, time_ns: int, direction: Direction, weights: Complex, settling_ns: int = 0
    ) -> None:
        """Apply weights [chain, element] from then on, as they are.

        For `settling_ns` the array is first halfway between the old weights and the new.
        """
        with self._medium.lock:
            self._side(direction).set_weights(int(time_ns), weights, int(settling_ns))

    def transmit(self, time_ns: int, iq: Complex | None, *, once: bool = False) -> None:
        """Repeat iq[chain, sample] from then on, or send it `once`, or with None fall silent."""
        if self._transmitter is not None:
            with self._medium.lock:
                self._transmitter.play(int(time_ns), iq, once)
        elif iq is not None:
            raise self._lacks("transmit")

    def capture(self, start_ns: int, samples: int, *, clips: bool = True) -> Complex:
        """complex64 [chain, sample]. The seed, the name and `start_ns` fix the noise.

        A virtual board has a full scale of its own, so it `clips` there and not here.
        """
        side, start_ns = self._side("receive"), int(start_ns)
        most = MAX_SAMPLES // side.beamformer.chains
        if not 1 <= samples <= most:
            raise InputError(f"{self.name} cannot capture {samples} samples; ask for 1 to {most}")
        with self._medium.lock:
            stop_ns = start_ns + math.ceil(1e9 * samples / side.true_rate_hz)
            receiver = side.end(start_ns, stop_ns)
            links = self._medium.links(receiver, start_ns, stop_ns)
        band = side.sample_rate_hz / self._medium.scenario.phy.sample_rate_hz
        rng = generator(self._medium.seed, "noise", self.name, start_ns)
        iq = complex_normal(rng, (side.beamformer.chains, samples))
        iq *= np.float32((NOISE_POWER * band) ** 0.5)
        for link in links:
            self._hear(link, iq)
        return _digitise(receiver, iq, clips)

    def leave(self) -> None:
        """Take the radio off the air, with all that it ever sent."""
        self._medium.remove(self)

    def sender(self, start_ns: int, stop_ns: int) -> Sender | None:
        """What it sends in that time, if anything."""
        return self._transmitter.sender(start_ns, stop_ns) if self._transmitter else None

    def _side(self, direction: Direction) -> Side:
        if direction not in self._sides:
            raise self._lacks(direction)
        return self._sides[direction]

    def _lacks(self, direction: Direction) -> InputError:
        return InputError(f"{self.name} cannot {direction}; join with an array for that direction")

    def _hear(self, link: Reception, iq: Complex) -> None:
        """Add one link's signal, turned by the phases of its free-running oscillators."""
        ends = ((link.sender.end, 1), (link.receiver, -1))
        walks = [
            sign * self._phase_rad(end, link, iq.shape[1])
            for end, sign in ends
            if end.flaws.phase_noise_linewidth_hz or end.flaws.shared_reference is False
        ]
        signal = np.zeros_like(iq) if walks else iq
        link.add_to(signal)
        if walks:
            iq += signal * phasors(np.sum(walks, axis=0) / (2 * np.pi))

    def _phase_rad(self, end: LinkEnd, link: Reception, samples: int) -> Real:
        rng = generator(self._medium.seed, "phase", end.name, link.start_ns)
        linewidth_hz = end.flaws.phase_noise_linewidth_hz
        return phase_walk(linewidth_hz, link.receiver.sample_rate_hz, samples, rng)


def _digitise(receiver: LinkEnd, iq: Complex, clips: bool) -> Complex:
    flaws = receiver.flaws
    iq = unbalance(flaws, mirror(flaws, iq))
    if flaws.dc_offset_db is not None:
        iq = iq + (NOISE_POWER * 10 ** (flaws.dc_offset_db / 10)) ** 0.5
    iq = clip(flaws.clip_dbfs if clips else None, level(flaws, iq, NOISE_POWER))
    return iq if flaws.adc_bits is None else quantise(iq, flaws.adc_bits)
