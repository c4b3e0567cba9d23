"""The part of a scenario that a UE's receiver may know."""

from bahw.config.node import MAX_MEMORY_SLOTS
from bahw.config.scenario import Scenario
from bahw.receiver.settings import ReceiverSettings
from bahw.seeds import derive_seed


def receiver_settings(scenario: Scenario, ue_id: str) -> ReceiverSettings:
    ue = scenario.ue_settings(ue_id)
    return ReceiverSettings(
        frame=scenario.phy,
        estimator=ue.estimator,
        adaptive=ue.adaptive,
        codebook=ue.codebook,
        fingers=ue.fingers,
        codebook_seed=scenario.codebook_seed(ue_id),
        pattern_seed=derive_seed(scenario.seed, "adaptive patterns", ue_id),
        search_memory_slots=min(max(ue.max_slots, ue.memory_slots), MAX_MEMORY_SLOTS),
        tracking_memory_slots=ue.memory_slots,
    )
