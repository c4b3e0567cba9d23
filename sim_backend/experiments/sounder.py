"""The emulator behind a scheme's `Sounder`."""

from functools import cached_property

import numpy as np

from bahw.arrays import Complex
from bahw.beams.custom import CodebookSource, Patterns
from bahw.config.receiver import new_machine, receiver_settings, refines
from bahw.config.scenario import BS
from bahw.phy.beacon import beacon_waveform
from bahw.phy.frame import Frame
from bahw.protocol.pairs import Aperture, Apertures
from bahw.protocol.timetable import Timetable
from bahw.protocol.ue_machine import UeMachine
from bahw.seeds import generator
from bahw.ue.settings import ReceiverSettings
from sim_backend.experiments.link import UE, TrialLink
from sim_backend.experiments.schemes.interface import Sounder
from sim_backend.medium.medium import Medium, Port
from sim_backend.shortcut import BeaconShortcut


class EmulatedSounder(Sounder):
    def __init__(self, link: TrialLink) -> None:
        self.bs, self.ue = link.transmitter, link.receiver
        self._link, self._scenario = link, link.scenario
        self._shortcuts: dict[tuple[int, int], BeaconShortcut] = {}

    @cached_property
    def rng(self) -> np.random.Generator:
        return generator(self._scenario.seed, "scheme")

    def restart(self, most_slots: float) -> None:
        """Each search draws the same random numbers, whatever ran before it."""
        super().restart(most_slots)
        vars(self).pop("rng", None)

    @property
    def frame(self) -> Frame:
        return self._scenario.phy

    @property
    def frame_s(self) -> float:
        return self._link.channel.frame_ns / 1e9

    @property
    def listed_paths(self) -> int | None:
        settings = self._link.channel.settings
        return len(settings.paths) if settings.model == "paths" else None

    @property
    def stop_confidence(self) -> float:
        return self._scenario.ue_settings(UE).confidence

    @property
    def receiver_settings(self) -> ReceiverSettings:
        return receiver_settings(self._scenario, UE)

    @property
    def values_per_slot(self) -> int:
        frame, bs, ue = self._scenario.frame, self.bs, self.ue
        symbols = bs.chains * ue.chains * frame.comb_size * frame.beacon_symbols
        return symbols + bs.reach.size + ue.reach.size

    @property
    def timetable(self) -> Timetable:
        return self._scenario.timetable

    def ue_machine(self) -> UeMachine:
        apertures = Apertures(*(Aperture(end.array, end.table) for end in (self.bs, self.ue)))
        refine = refines(self._scenario, UE)
        return new_machine(
            self._scenario, UE, apertures, lambda _: None, two_way=True, refine=refine
        )

    def codebooks(
        self, bs_source: CodebookSource | None = None, ue_source: CodebookSource | None = None
    ) -> tuple[Patterns, Patterns]:
        link = self._link
        return (
            link.bs_codebook if bs_source is None else link.codebook(BS, bs_source),
            link.ue_codebook if ue_source is None else link.codebook(UE, ue_source),
        )

    def symbols(
        self, first_frame: int, bs_streams: Complex, ue_streams: Complex, *, repeat: int = 0
    ) -> Complex:
        shortcut = self._shortcut(self._scenario.frame.beacon_symbols, repeat)
        return shortcut.symbols(first_frame, bs_streams, ue_streams)

    def burst(self, frame: int, bs_streams: Complex, ue_streams: Complex, symbols: int) -> Complex:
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

    def _shortcut(self, symbols: int, repeat: int) -> BeaconShortcut:
        if symbols == self._scenario.frame.beacon_symbols and not repeat:
            return self._link.shortcut
        if (symbols, repeat) not in self._shortcuts:
            self._shortcuts[symbols, repeat] = self._link.other_shortcut(symbols, repeat)
        return self._shortcuts[symbols, repeat]

    @cached_property
    def _ports(self) -> tuple[Port, Port]:
        medium = Medium(self._scenario, channels=[self._link.channel])
        bs_port, ue_port = medium.join(BS, self.bs, None), medium.join(UE, None, self.ue)
        bs_port.transmit(0, self.bs.mixer.T @ beacon_waveform(self.frame))
        return bs_port, ue_port
