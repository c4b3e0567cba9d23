"""The part of a scenario that a UE's receiver and state machine may know."""

from bahw.config.node import MAX_MEMORY_SLOTS
from bahw.config.scenario import Scenario
from bahw.phy.frame import LEAST_LINK_SUBCARRIERS
from bahw.protocol.access import UeRules
from bahw.protocol.notes import Notify
from bahw.protocol.pairs import Apertures, BeamPair
from bahw.protocol.tracker_parameters import TrackerParameters
from bahw.protocol.ue_machine import UeMachine
from bahw.seeds import derive_seed, generator
from bahw.ue.settings import ReceiverSettings

_SLOTS_OF_A_FRAME = 4  # beacon, access, downlink and uplink


def receiver_settings(scenario: Scenario, ue_id: str) -> ReceiverSettings:
    ue = scenario.ue_settings(ue_id)
    return ReceiverSettings(
        frame=scenario.phy,
        estimator=ue.method,
        adaptive=ue.adaptive,
        codebook=ue.codebook,
        fingers=ue.fingers,
        codebook_seed=scenario.codebook_seed(ue_id),
        pattern_seed=derive_seed(scenario.seed, "adaptive patterns", ue_id),
        search_memory_slots=min(max(ue.max_slots, ue.memory_slots), MAX_MEMORY_SLOTS),
        tracking_memory_slots=ue.memory_slots,
        burst_pairs=scenario.frame.burst_pairs,
    )


def refines(scenario: Scenario, ue_id: str) -> bool:
    """`ue.refine`. Left out, it is on, except in the paper's scheme and the exhaustive sweep."""
    ue = scenario.ue_settings(ue_id)
    baseline = (
        isinstance(ue.codebook, str) and ue.codebook == "paper"
    ) or ue.estimator == "exhaustive"
    return not baseline if ue.refine is None else ue.refine


def grant_interval_s(scenario: Scenario) -> float:
    """From one packet to the next, for a UE that is alone and asks for no pilot."""
    if (dwell_s := scenario.frame.dwell_s) is None:
        return scenario.frame_ns / 1e9
    return scenario.link.packet_interval_s if dwell_s == "auto" else _SLOTS_OF_A_FRAME * dwell_s


def new_machine(
    scenario: Scenario,
    ue_id: str,
    apertures: Apertures,
    notify: Notify,
    *,
    two_way: bool,
    refine: bool,
) -> UeMachine:
    settings = scenario.ue_settings(ue_id)
    wide = scenario.link.subcarriers
    rules = UeRules(
        confidence=settings.confidence,
        resources=scenario.access.resources if two_way else 0,
        timeout_frames=scenario.access.timeout_frames,
        max_backoff_frames=scenario.access.max_backoff_frames,
        min_snr_db=scenario.link.min_snr_db,
        report_packets=scenario.link.report_packets,
        band_share=scenario.band_share,
        refine=refine,
        subcarriers=(wide, max(wide // scenario.link.narrowing, LEAST_LINK_SUBCARRIERS)),
        tracking=TrackerParameters.at(grant_interval_s(scenario)),
    )
    guess = settings.first_guess_deg and BeamPair(*settings.first_guess_deg)
    rng = generator(scenario.seed, "random access", ue_id)
    return UeMachine(rules, apertures, rng, notify, guess)
