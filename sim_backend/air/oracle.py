"""The truth for the dashboard, where there is one."""

from functools import partial

from bahw.config.composed import ComposedRadioSettings
from bahw.config.scenario import Scenario
from bahw.dashboard.board import Oracle
from bahw.errors import BahwError
from bahw.recording.truth import TruePair
from sim_backend.air.connection import ask_truth
from sim_backend.boards.addresses import is_virtual


def oracle_for(scenario: Scenario) -> Oracle | None:
    """None if the BS is a real radio: then no air is there to ask."""
    radio = scenario.bs.radio
    virtual = isinstance(radio, ComposedRadioSettings) and is_virtual(radio)
    return partial(_ask, scenario) if virtual or radio.backend == "emulated" else None


def _ask(scenario: Scenario, ue_id: str, *angles_deg: float) -> TruePair | None:
    try:
        truth = ask_truth(scenario, ue_id, *angles_deg, timeout_s=1.0)
    except BahwError:
        return None
    elevations = truth.aod_elevation_deg, truth.aoa_elevation_deg
    return TruePair(truth.aod_deg, truth.aoa_deg, truth.loss_db, *elevations)
