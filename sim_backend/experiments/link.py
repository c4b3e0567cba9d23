"""What one trial draws: a channel and two codebooks between the scenario's radios."""

from dataclasses import dataclass, replace
from functools import cached_property

from bahw.beams.beamformer import Beamformer
from bahw.beams.custom import Patterns
from bahw.config.scenario import BS, Scenario
from bahw.config.trial import UE, node_codebook
from sim_backend.channels.build import make_channel
from sim_backend.channels.channel import Channel
from sim_backend.scoring.truth import Scorer
from sim_backend.shortcut import BeaconShortcut


@dataclass(frozen=True)
class TrialLink:
    """A BS's transmitter, a UE's receiver and what the scenario's seed draws between them."""

    scenario: Scenario
    transmitter: Beamformer
    receiver: Beamformer
    most_burst_pairs: int = 0

    @cached_property
    def channel(self) -> Channel:
        arrays = (self.transmitter.array, self.receiver.array)
        return make_channel(self.scenario, UE, *arrays)

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.channel, self.transmitter, self.receiver, self.scenario.seed)

    @cached_property
    def shortcut(self) -> BeaconShortcut:
        return self.other_shortcut(self.scenario.frame.beacon_symbols)

    def other_shortcut(self, symbols: int, repeat: int = 0) -> BeaconShortcut:
        """The short cut for slots of this many symbols. Frames keep their length."""
        scenario = self.scenario
        if symbols != scenario.phy.beacon_symbols:
            phy = replace(scenario.phy, beacon_symbols=symbols)
            scenario = scenario.model_copy(update={"phy": phy})
        ends = (self.transmitter, self.receiver)
        return BeaconShortcut(scenario, self.channel, *ends, scenario.seed, repeat)

    @cached_property
    def bs_codebook(self) -> Patterns:
        return node_codebook(self.scenario, BS, self.transmitter)

    @cached_property
    def ue_codebook(self) -> Patterns:
        return node_codebook(self.scenario, UE, self.receiver)
