"""The demo of a UE that finds a steady source, which has no BS to run and makes no link."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bahw.beams.custom import open_codebook
from bahw.bench.sounder import open_sounder
from bahw.config.scenario import Scenario
from bahw.estimation.aligner import Aligner
from bahw.ue.outcome import Outcome
from sim_backend.air.connection import ask_truth
from sim_backend.channels.budget import snr_before_db


def find_source(scenario: Scenario, progress: Callable[[str, str], None]) -> dict[str, Any]:
    """The first UE's outcome beside the truth. `connected` says that it hears the source there."""
    name = scenario.ue_ids[0]
    settings = scenario.ue_settings(name)
    with open_sounder(scenario, virtual=True) as sounder:
        bs, ue = sounder.bs.pencil(0.0), sounder.ue
        codebook = open_codebook(
            settings.codebook, ue, settings.fingers, scenario.codebook_seed(name)
        )
        aligner = Aligner(1, ue.array, noise_power=1, method=settings.method, ue_table=ue.table)
        for slots in range(1, settings.max_slots + 1):
            reading = sounder.take(bs, ue.realise(codebook.weights(slots - 1)))
            found = aligner.update(bs, ue.streams(reading.ue_weights), reading.symbols)
            if found.confidence >= settings.confidence:
                break
        direction = found.aoa_deg, found.aoa_elevation_deg
        symbols = sounder.measure(bs, ue.pencil(*direction))[0, :, 0]
        snr = float(np.mean(np.abs(ue.combine(ue.mixer.T @ symbols)) ** 2)) - 1
        truth = ask_truth(sounder.scenario, name, 0.0, direction[0], 0.0, direction[1])
    if heard := found.confidence >= settings.confidence and snr > 1:
        progress(name, f"hears the source at {found.aoa_deg:.1f} degrees; a tone carries no link")
        pair = {"aod_deg": 0.0, "aod_elevation_deg": 0.0, "aoa_deg": direction[0]}
        pair |= {"aoa_elevation_deg": direction[1], "snr_db": 10 * math.log10(snr)}
        entry = Outcome(name, connected=True, slots=slots, sure=True).as_json() | pair
    else:
        reason = f"no direction stands out after {slots} readings; strengthen the source"
        entry = Outcome(name, slots=slots, reason=reason).as_json()
    return entry | {
        "warnings": sounder.warnings,
        "snr_before_db": snr_before_db(scenario, name),
        "true_aod_deg": truth.aod_deg,
        "true_aoa_deg": truth.aoa_deg,
        "true_aod_elevation_deg": truth.aod_elevation_deg,
        "true_aoa_elevation_deg": truth.aoa_elevation_deg,
        "loss_db": truth.loss_db if heard else None,
    }
