"""What one trial draws: a channel and two codebooks between the scenario's radios."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.beams.codebook import Codebook
from bahw.config.scenario import BS, Scenario
from bahw.estimation.alignment import Alignment
from sim_backend.channels.build import make_channel
from sim_backend.channels.channel import Channel
from sim_backend.scoring.truth import Scorer
from sim_backend.shortcut import BeaconShortcut

UE = "ue1"
"""The UE that trials simulate."""


class Choice(NamedTuple):
    """The beam pair that a scheme would use. Only the beacon scheme has a confidence."""

    aod_deg: float
    aoa_deg: float
    confidence: float = float("nan")

    @classmethod
    def of(cls, alignment: Alignment) -> "Choice":
        return cls(alignment.aod_deg, alignment.aoa_deg, alignment.confidence)


@dataclass(frozen=True)
class Link:
    """A BS's transmitter, a UE's receiver and what the scenario's seed draws between them.

    Schemes learn of the channel only through the symbols that they receive.
    """

    scenario: Scenario
    transmitter: Beamformer
    receiver: Beamformer

    @property
    def values_per_slot(self) -> int:
        """How many symbols and weights one slot takes to hold."""
        frame, bs, ue = self.scenario.frame, self.transmitter, self.receiver
        symbols = bs.chains * ue.chains * frame.comb_size * frame.beacon_symbols
        return symbols + bs.reach.size + ue.reach.size

    @cached_property
    def channel(self) -> Channel:
        arrays = (self.transmitter.array, self.receiver.array)
        return make_channel(self.scenario, UE, *arrays)

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.channel, self.transmitter, self.receiver, self.scenario.seed)

    @cached_property
    def shortcut(self) -> BeaconShortcut:
        return self.shortcut_of_length(self.scenario.frame.beacon_symbols)

    def shortcut_of_length(self, symbols: int) -> BeaconShortcut:
        """The short cut for slots of this many symbols. Frames keep their length."""
        scenario = self.scenario
        if symbols != scenario.phy.beacon_symbols:
            phy = replace(scenario.phy, beacon_symbols=symbols)
            scenario = scenario.model_copy(update={"phy": phy})
        ends = (self.transmitter, self.receiver)
        return BeaconShortcut(scenario, self.channel, *ends, scenario.seed)

    @cached_property
    def bs_codebook(self) -> Codebook:
        return self._codebook(BS, self.transmitter)

    @cached_property
    def ue_codebook(self) -> Codebook:
        return self._codebook(UE, self.receiver)

    def codebook_streams(self, first_slot: int, slots: int) -> tuple[Complex, Complex]:
        """The patterns [slot, stream, element] that the two codebooks really give."""
        bs, ue = self.bs_codebook, self.ue_codebook
        return _streams(bs, first_slot, slots), _streams(ue, first_slot, slots)

    def _codebook(self, name: str, beamformer: Beamformer) -> Codebook:
        node = self.scenario.node(name)
        return Codebook(node.codebook, beamformer, node.fingers, self.scenario.codebook_seed(name))


def _streams(codebook: Codebook, first_slot: int, slots: int) -> Complex:
    beamformer, weights = codebook.beamformer, codebook.block(first_slot, slots)
    # A codebook's rows have unit norm, which is all that ideal hardware asks.
    ideal = beamformer.phase_bits is None and beamformer.power_limit == "total"
    return beamformer.streams(weights if ideal else beamformer.realise(weights))
