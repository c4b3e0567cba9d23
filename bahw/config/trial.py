"""The part of a scenario that a ready scheme may know."""

from collections.abc import Callable
from functools import cached_property

from bahw.beams.beamformer import Beamformer
from bahw.beams.custom import CodebookSource, Patterns, open_codebook
from bahw.config.receiver import receiver_settings
from bahw.config.scenario import BS, Scenario
from bahw.schemes.scheme import Trial
from bahw.schemes.sounder import Allowance, Sounder
from bahw.seeds import derive_seed
from bahw.ue.settings import ReceiverSettings

UE = "ue1"
"""The UE that simulations use."""


def trial_scenario(scenario: Scenario, trial: int) -> Scenario:
    """With the seed of the trial of that number."""
    return scenario.model_copy(update={"seed": derive_seed(scenario.seed, "trial", trial)})


def node_codebook(
    scenario: Scenario, name: str, beamformer: Beamformer, source: CodebookSource | None = None
) -> Patterns:
    """The node's own codebook, or another with its fingers and seed."""
    node = scenario.node(name)
    source = node.codebook if source is None else source
    return open_codebook(source, beamformer, node.fingers, scenario.codebook_seed(name))


class ScenarioTrial(Trial):
    """`source` gives the sounder of each search. The scenario's seed draws the codebooks."""

    def __init__(
        self,
        scenario: Scenario,
        bs: Beamformer,
        ue: Beamformer,
        source: Callable[[], Sounder],
        ue_id: str = UE,
    ) -> None:
        self.bs, self.ue, self.frame = bs, ue, scenario.phy
        self._scenario, self._source, self._ue_id = scenario, source, ue_id

    def sounder(self, slots: int) -> Sounder:
        return Allowance(self._source(), slots, self._scenario.seed, self._scenario.turn_round_s)

    @cached_property
    def burst_pairs(self) -> int:
        pairs = self._scenario.frame.burst_pairs
        return pairs if pairs and self._source().most_burst_pairs else 0

    @property
    def receiver_settings(self) -> ReceiverSettings:
        return receiver_settings(self._scenario, self._ue_id)

    @property
    def stop_confidence(self) -> float:
        return self._scenario.ue_settings(self._ue_id).confidence

    def codebooks(
        self, bs_source: CodebookSource | None = None, ue_source: CodebookSource | None = None
    ) -> tuple[Patterns, Patterns]:
        bs, ue = self._own_codebooks
        return (
            bs if bs_source is None else node_codebook(self._scenario, BS, self.bs, bs_source),
            ue
            if ue_source is None
            else node_codebook(self._scenario, self._ue_id, self.ue, ue_source),
        )

    @cached_property
    def _own_codebooks(self) -> tuple[Patterns, Patterns]:
        scenario = self._scenario
        return node_codebook(scenario, BS, self.bs), node_codebook(scenario, self._ue_id, self.ue)
