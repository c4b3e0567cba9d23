"""A trial on the emulator's short cut."""

import math
from functools import cached_property, partial

import numpy as np

from bahw.arrays import Complex
from bahw.beams.custom import Patterns
from bahw.config.receiver import grant_interval_s, new_machine, refines
from bahw.config.scenario import BS
from bahw.config.trial import UE, ScenarioTrial
from bahw.phy.beacon import beacon_waveform
from bahw.phy.burst import Burst, BurstReadings, SweptCapture
from bahw.protocol.pairs import Aperture, Apertures
from bahw.protocol.timetable import Timetable
from bahw.protocol.ue_machine import UeMachine
from bahw.radio.backends import make_radio
from bahw.radio.interface import Direction
from bahw.schemes.scheme import SimulatedTrial
from bahw.schemes.sounder import Readings, Sounder
from sim_backend.experiments.link import TrialLink
from sim_backend.medium.medium import Medium, Port
from sim_backend.shortcut import BeaconShortcut


class ShortcutSounder(Sounder):
    """One reading in each frame, from the trial's first, at the scenario's stated cost."""

    def __init__(self, link: TrialLink) -> None:
        super().__init__(link.transmitter, link.receiver, link.scenario.phy)
        self._shortcut, self._reading_s = link.shortcut, link.scenario.reading_s
        self.most_burst_pairs = link.most_burst_pairs
        self._symbols_heard = 0

    def _read(self, bs_weights: Complex, ue_weights: Complex) -> Readings:
        streams = self.bs.streams(bs_weights), self.ue.streams(ue_weights)
        frame = math.ceil(self._symbols_heard / self.frame.beacon_symbols)
        symbols = self._shortcut.symbols(frame, *streams)
        self._symbols_heard = (frame + len(symbols)) * self.frame.beacon_symbols
        return Readings(symbols, len(symbols) * self._reading_s)

    def _read_burst(self, bs_weights: Complex, ue_weights: Complex) -> Readings:
        streams = self.bs.streams(bs_weights), self.ue.streams(ue_weights)
        frame, first_symbol = divmod(self._symbols_heard, self.frame.beacon_symbols)
        symbols = self._shortcut.burst(frame, first_symbol, *streams)
        self._symbols_heard += len(symbols)
        slots = max(1, len(symbols) / self.frame.beacon_symbols)
        return Readings(symbols, slots * self._reading_s)


class EmulatedTrial(ScenarioTrial, SimulatedTrial):
    def __init__(self, link: TrialLink) -> None:
        ends = link.transmitter, link.receiver
        super().__init__(link.scenario, *ends, partial(ShortcutSounder, link))
        self._link = link
        self._shortcuts: dict[tuple[int, int], BeaconShortcut] = {}

    @property
    def frame_s(self) -> float:
        return self._link.channel.frame_ns / 1e9

    @property
    def listed_paths(self) -> int | None:
        settings = self._link.channel.settings
        return len(settings.paths) if settings.model == "paths" else None

    @property
    def timetable(self) -> Timetable:
        return self._scenario.timetable

    @property
    def grant_interval_s(self) -> float:
        return grant_interval_s(self._scenario)

    @property
    def costs_s(self) -> tuple[float, float]:
        """Of a reading, and of a turn-round."""
        return self._scenario.reading_s, self._scenario.turn_round_s

    def ue_machine(self) -> UeMachine:
        apertures = Apertures(*(Aperture(end.array, end.table) for end in (self.bs, self.ue)))
        refine = refines(self._scenario, UE)
        return new_machine(
            self._scenario, UE, apertures, lambda _: None, two_way=True, refine=refine
        )

    def symbols(
        self, first_frame: int, bs_streams: Complex, ue_streams: Complex, *, repeat: int = 0
    ) -> Complex:
        """Beacons of any successive frames. Another `repeat` has other noise and slot phases."""
        shortcut = self._shortcut(self._scenario.frame.beacon_symbols, repeat)
        return shortcut.symbols(first_frame, bs_streams, ue_streams)

    def burst(self, frame: int, bs_streams: Complex, ue_streams: Complex) -> BurstReadings:
        return BurstReadings.of_unit_noise(
            self._link.shortcut.burst(frame, 0, bs_streams, ue_streams)
        )

    def blocks(self, frame: int, bs_weights: Complex, ue_weights: Complex, symbols: int) -> Complex:
        bs_streams, ue_streams = self.bs.streams(bs_weights), self.ue.streams(ue_weights)
        shortcut, heard = self._shortcut(len(bs_streams) * symbols, 0), []
        for block in range(len(bs_streams)):
            (whole,) = shortcut.symbols(frame, bs_streams[[block]], ue_streams[[block]])
            heard.append(whole[..., block * symbols : (block + 1) * symbols].copy())
        return np.array(heard)

    def capture(self, frame: int, bs_weights: Complex, ue_weights: Complex) -> Complex:
        (bs_port, ue_port), start_ns = self._ports, frame * self._link.channel.frame_ns
        bs_port.set_weights(start_ns, "transmit", bs_weights)
        ue_port.set_weights(start_ns, "receive", ue_weights)
        return ue_port.capture(start_ns, self.frame.beacon_samples)

    def capture_burst(
        self, frame: int, burst: Burst, bs_weights: Complex, ue_weights: Complex
    ) -> SweptCapture:
        margin, begins_ns = self.frame.symbol_samples, frame * self._link.channel.frame_ns
        samples = np.array([margin, *burst.changes(margin), burst.samples + 2 * margin])
        start_ns, *changes_ns, ends_ns = begins_ns + samples * 1e9 / self.frame.sample_rate_hz
        bs_port, ue_port = self._ports
        sweeps: tuple[tuple[Port, Direction, Complex], ...] = (
            (bs_port, "transmit", bs_weights),
            (ue_port, "receive", ue_weights),
        )
        for port, direction, weights in sweeps:
            limits = make_radio(self._scenario, port.name).capabilities.timed_sweep
            settling_s = limits.settling_s if limits else 0.0
            port.set_weights(begins_ns, direction, weights[0])
            for time_ns, step in zip(changes_ns, weights[1:], strict=True):
                port.set_weights(time_ns, direction, step, round(1e9 * settling_s))
        bs_port.transmit(begins_ns, None)
        bs_port.transmit(start_ns, self.bs.mixer.T @ burst.waveform(), once=True)
        bs_port.transmit(ends_ns, self.bs.mixer.T @ beacon_waveform(self.frame))
        return SweptCapture(ue_port.capture(begins_ns, int(samples[-1])), margin, settling_s)

    def _shortcut(self, symbols: int, repeat: int) -> BeaconShortcut:
        if symbols == self._scenario.frame.beacon_symbols and not repeat:
            return self._link.shortcut
        if (symbols, repeat) not in self._shortcuts:
            self._shortcuts[symbols, repeat] = self._link.other_shortcut(symbols, repeat)
        return self._shortcuts[symbols, repeat]

    @cached_property
    def _own_codebooks(self) -> tuple[Patterns, Patterns]:
        return self._link.bs_codebook, self._link.ue_codebook

    @cached_property
    def _ports(self) -> tuple[Port, Port]:
        medium = Medium(self._scenario, channels=[self._link.channel])
        bs_port, ue_port = medium.join(BS, self.bs, None), medium.join(UE, None, self.ue)
        bs_port.transmit(0, self.bs.mixer.T @ beacon_waveform(self.frame))
        return bs_port, ue_port
