"""Calibrating virtual boards before a demo, as a lab would calibrate real ones."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bahw.beams.calibration import save_calibration
from bahw.bench.calibration import measure_calibration
from bahw.bench.radios import bench_radio
from bahw.config.channel import ChannelSettings, PathSettings
from bahw.config.scenario import BS, Scenario, merge
from sim_backend.air.background import running_air

_BORESIGHT = PathSettings(aod_deg=0, aoa_deg=0, aod_elevation_deg=0, aoa_elevation_deg=0)
FACING = ChannelSettings(snr_db=10, fading="none", paths=(_BORESIGHT,))
"""The two arrays face each other, close by, in a still room."""


def calibrated(
    scenario: Scenario, ue_ids: Sequence[str], folder: Path, progress: Callable[[str, str], None]
) -> Scenario:
    """The scenario with a fresh calibration in `folder` for each ADI array that has none."""
    names = [name for name in (BS, *ue_ids) if _needs_calibration(scenario, name)]
    if not names:
        return scenario
    values = scenario.model_dump(mode="json")
    ues = {
        name: {key: value for key, value in values["ues"].get(name, {}).items() if key != "channel"}
        for name in ue_ids
    }
    facing = Scenario.model_validate(values | {"channel": FACING, "ues": ues})
    with running_air(facing, ue_ids):
        for index, name in enumerate(names):
            progress(name, "calibrates its array, facing the other end")
            path = folder / f"calibration-{index}.yaml"
            save_calibration(path, measure_calibration(facing, name, 0.0))
            change: dict[str, Any] = {"radio": {"calibration": str(path)}}
            values = merge(values, {BS: change} if name == BS else {"ues": {name: change}})
    return Scenario.model_validate(values)


def _needs_calibration(scenario: Scenario, name: str) -> bool:
    radio = bench_radio(scenario, name, calibrated=False)
    return bool(radio and radio.front_end.needs_calibration and not radio.settings.calibration)
