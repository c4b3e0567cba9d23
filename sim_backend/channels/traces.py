"""The `nist-qd` and `csv` models: one link of a ray tracer's file, played step by step."""

import math
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from bahw.arrays import Real
from bahw.config.channel import ChannelSettings
from bahw.errors import InputError
from bahw.files.binary import file_stamp
from bahw.files.paths.links import Ends
from bahw.files.paths.nist_qd import NistQdFile
from bahw.files.paths.path_table import PathTable
from sim_backend.channels.rays import Directions, Rays, Scene, draw_facing_deg


def traced_scene(
    settings: ChannelSettings, ue_id: str, carrier_hz: float, rng: np.random.Generator
) -> Scene:
    """The first step played that has a path sets the power and where the arrays face."""
    steps = _steps_played(settings, ue_id, carrier_hz)
    reference = next((rays for rays in steps if len(rays.power)), None)
    if reference is None:
        return Scene.of(steps[0])
    facings_deg = _facings_deg(settings, reference, rng)

    def rays_at(step: int) -> Rays:
        rays = steps[step]
        total = (reference if settings.trace.power == "follow" else rays).power.sum()
        return replace(rays, power=rays.power / total).facing(*facings_deg)

    most_rays = max(len(rays.power) for rays in steps)
    return Scene(rays_at, most_rays, len(steps), settings.trace.frames_per_step)


def traced_loss_db(settings: ChannelSettings, ue_id: str, carrier_hz: float) -> float:
    """The loss of all paths together in the first step played that has any; else infinity."""
    powers = (rays.power.sum() for rays in _steps_played(settings, ue_id, carrier_hz))
    return next((-10 * math.log10(power) for power in powers if power), math.inf)


def traced_rays(columns: Real) -> Rays:
    """One step of a file, [column, path], with delays counted from the first arrival."""
    aod, aoa, zod, zoa, gain_db, delay_s, phase_deg = columns
    return Rays(
        departure=Directions(aod, zod),
        arrival=Directions(aoa, zoa),
        power=10 ** (gain_db / 10),
        delay_s=delay_s - delay_s.min(initial=np.inf),
        phase_rad=np.radians(phase_deg),
        steady=np.zeros(len(aod)),
        path=np.arange(len(aod)),
    )


def _facings_deg(
    settings: ChannelSettings, reference: Rays, rng: np.random.Generator
) -> tuple[float, float]:
    """A table's azimuths count from broadside; a NIST trace's count from the scene's x axis."""
    if settings.model == "csv":
        return settings.bs_facing_deg or 0.0, settings.ue_facing_deg or 0.0
    strongest, view_deg = reference.power.argmax(), settings.field_of_view_deg
    leaving, arriving = reference.departure.azimuth_deg, reference.arrival.azimuth_deg
    return (
        draw_facing_deg(settings.bs_facing_deg, leaving[strongest], view_deg, rng),
        draw_facing_deg(settings.ue_facing_deg, arriving[strongest], view_deg, rng),
    )


def _steps_played(settings: ChannelSettings, ue_id: str, carrier_hz: float) -> tuple[Rays, ...]:
    trace = settings.trace
    assert trace.file is not None  # the settings see to that
    ends = Ends(trace.bs_node, trace.ue_node, ue_id)
    steps = _read_link(settings.model, trace.file, file_stamp(trace.file), ends, carrier_hz)
    if trace.start_step >= len(steps):
        raise InputError(
            f"channel.trace.start_step is {trace.start_step}, past the end of {trace.file}; "
            f"use 0 to {len(steps) - 1}"
        )
    return steps[trace.start_step :]


@lru_cache(maxsize=64)
def _read_link(
    model: str, path: Path, stamp: object, ends: Ends, carrier_hz: float
) -> tuple[Rays, ...]:
    return tuple(map(traced_rays, _read_file(model, path, stamp).steps(ends, carrier_hz)))


@lru_cache(maxsize=2)
def _read_file(model: str, path: Path, stamp: object) -> NistQdFile | PathTable:
    return PathTable(path) if model == "csv" else NistQdFile(path)
