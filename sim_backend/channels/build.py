"""From a scenario to the channel of one UE."""

import logging

from bahw.antenna.array import Array
from bahw.antenna.uniform import LinearArray
from bahw.config.channel import ChannelSettings
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.seeds import generator
from sim_backend.channels.budget import snr_before_db
from sim_backend.channels.cdl import cdl_scene
from sim_backend.channels.channel import Channel
from sim_backend.channels.listed import listed_scene
from sim_backend.channels.rays import Rays, Scene
from sim_backend.channels.traces import traced_scene
from sim_backend.impairments.array import check_dead_elements

_MOST_FADING_COEFFICIENTS = 100_000
# Outdoor traces have faint, far echoes, which a real link suffers and survives.
_MOST_LATE_SHARE = 0.2
_SHORTER_DELAYS = {
    "paths": "lower channel.max_delay_s or delay_s in channel.paths",
    "cdl": "lower channel.cdl.delay_spread_s",
    "nist-qd": "choose another link",
    "csv": "check that the file's delay_s is in seconds",
}

_log = logging.getLogger(__name__)


def make_channel(
    scenario: Scenario,
    ue_id: str,
    bs_array: Array,
    ue_array: Array,
    seed: int | None = None,
) -> Channel:
    """The channel between the BS and one UE, drawn from `seed` (the scenario's) and the id."""
    seed = scenario.seed if seed is None else seed
    settings = scenario.channel_settings(ue_id)
    if settings.budget:
        settings = settings.model_copy(update={"snr_db": snr_before_db(scenario, ue_id)})
    scene = _make_scene(scenario, settings, ue_id, (bs_array, ue_array), seed)
    return Channel(scenario, ue_id, settings, scene, (bs_array, ue_array), seed)


def check_channel(scenario: Scenario, ue_id: str) -> None:
    """Raise InputError if the emulator cannot give this UE the channel that the scenario asks."""
    bs, ue = scenario.bs, scenario.ue_settings(ue_id)
    check_dead_elements(bs.impairments, bs.elements, BS)
    check_dead_elements(ue.impairments, ue.elements, ue_id)
    settings = scenario.channel_settings(ue_id)
    arrays = LinearArray(1), LinearArray(1)  # delays and blockages do not depend on them
    scene = _make_scene(scenario, settings, ue_id, arrays, scenario.seed)
    steps = [scene.rays(step) for step in range(scene.steps)]
    _check_delays(settings, steps, scenario.phy.prefix_s, ue_id)
    _check_blockages(settings, steps, ue_id)
    snr_before_db(scenario, ue_id)


def _make_scene(
    scenario: Scenario,
    settings: ChannelSettings,
    ue_id: str,
    arrays: tuple[Array, Array],
    seed: int,
) -> Scene:
    rng = generator(seed, "scene", ue_id)
    if settings.model == "paths":
        scene = listed_scene(settings, *arrays, scenario.phy.prefix_s, rng)
    elif settings.model == "cdl":
        scene = cdl_scene(settings, rng)
    else:
        scene = traced_scene(settings, ue_id, scenario.carrier_hz, rng)
    bands = scenario.phy.combs.size if settings.fading == "independent" else 1
    if bands * scene.most_rays > _MOST_FADING_COEFFICIENTS:
        raise InputError(
            f"{scene.most_rays} rays fading in {bands} bands are more than the "
            f"{_MOST_FADING_COEFFICIENTS} coefficients a frame that the emulator holds; "
            "use fewer paths, or set channel.fading to common"
        )
    return scene


def _check_delays(
    settings: ChannelSettings, steps: list[Rays], prefix_s: float, ue_id: str
) -> None:
    longest_s = max(rays.delay_s.max(initial=0) for rays in steps)
    if longest_s <= prefix_s:
        return
    late = (
        f"the channel of {ue_id} has a delay of {longest_s * 1e9:.6g} ns, "
        f"beyond the cyclic prefix of {prefix_s * 1e9:.6g} ns"
    )
    share = max(
        rays.power[rays.delay_s > prefix_s].sum() / rays.power.sum()
        for rays in steps
        if len(rays.power)
    )
    if settings.model in ("paths", "cdl") or share > _MOST_LATE_SHARE:
        raise InputError(
            f"{late}; {_SHORTER_DELAYS[settings.model]}, raise frame.prefix or lower "
            "frame.subcarrier_spacing_hz"
        )
    _log.warning("%s; up to %.2g %% of its power will disturb packets", late, 100 * share)


def _check_blockages(settings: ChannelSettings, steps: list[Rays], ue_id: str) -> None:
    paths = 1 + max(int(rays.path.max(initial=-1)) for rays in steps)
    for blockage in settings.blockages:
        if blockage.path is not None and blockage.path >= paths:
            raise InputError(
                f"channel.blockages names path {blockage.path}, but the channel of {ue_id} has "
                f"only {paths}; count paths from 0, or leave `path` out to block them all"
            )
