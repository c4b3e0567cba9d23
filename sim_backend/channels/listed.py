"""The `paths` model: the paths that the scenario lists, with what it leaves out drawn."""

from functools import lru_cache

import numpy as np

from bahw.beams.geometry import LinearArray
from bahw.config.channel import ChannelSettings, PathSettings
from sim_backend.channels.cdl_tables import RAY_OFFSETS
from sim_backend.channels.rays import Directions, Rays, Scene, draw_angle_deg, shares


def listed_scene(
    settings: ChannelSettings,
    bs_array: LinearArray,
    ue_array: LinearArray,
    prefix_s: float,
    rng: np.random.Generator,
) -> Scene:
    """Every path takes the same draws whatever is given, so fixing one value moves no other."""
    rows = []
    longest_s = prefix_s if settings.max_delay_s is None else settings.max_delay_s
    path_shares = shares(np.array([path.power_db for path in settings.paths]))
    quantiles = rng.random((len(settings.paths), 3)).tolist()
    for index, path in enumerate(settings.paths):
        aod_deg = _angle_deg(path.aod_deg, quantiles[index][0], bs_array, settings)
        aoa_deg = _angle_deg(path.aoa_deg, quantiles[index][1], ue_array, settings)
        delay_s = quantiles[index][2] * longest_s if path.delay_s is None else path.delay_s
        rows += [
            (aod_deg + aod_offset, aoa_deg + aoa_offset, share * path_shares[index], steady,
             delay_s, path.aod_rate_deg_s, path.aoa_rate_deg_s, index)
            for aod_offset, aoa_offset, share, steady in _split_into_rays(path, rng)
        ]  # fmt: skip
    aod, aoa, power, steady, delay, aod_rate, aoa_rate, owner = np.array(rows).reshape(-1, 8).T
    rays = Rays(
        departure=Directions(aod, rate_deg_s=aod_rate),
        arrival=Directions(aoa, rate_deg_s=aoa_rate),
        power=power,
        delay_s=delay,
        phase_rad=2 * np.pi * rng.random(len(rows)),
        steady=steady,
        path=owner.astype(int),
    )
    moving = any(path.aod_rate_deg_s or path.aoa_rate_deg_s for path in settings.paths)
    return Scene.of(rays, moving=moving)


def _angle_deg(
    given_deg: float | None, quantile: float, array: LinearArray, settings: ChannelSettings
) -> float:
    if not settings.on_grid:
        drawn_deg = draw_angle_deg(quantile, settings.field_of_view_deg)
        return drawn_deg if given_deg is None else given_deg
    if given_deg is None:
        cells_deg = _cells_in_view_deg(array, settings.field_of_view_deg)
        return cells_deg[int(quantile * len(cells_deg))]
    nearest = np.abs(array.grid_sines() - np.sin(np.radians(given_deg))).argmin()
    return float(array.grid_deg()[nearest])


@lru_cache(maxsize=8)
def _cells_in_view_deg(array: LinearArray, field_of_view_deg: float) -> tuple[float, ...]:
    """Never empty: the cell nearest to broadside always counts."""
    sines = np.abs(array.grid_sines())
    reach = max(np.sin(np.radians(field_of_view_deg)), sines.min())
    return tuple(array.grid_deg()[sines <= reach + 1e-12].tolist())


def _split_into_rays(
    path: PathSettings, rng: np.random.Generator
) -> list[tuple[float, float, float, float]]:
    """Each ray's two angle offsets, its share of the path's power, and how much of it is steady."""
    direct = 0.0 if path.k_factor_db is None else 1 / (1 + 10 ** (-path.k_factor_db / 10))
    if not (path.aod_spread_deg or path.aoa_spread_deg):
        return [(0.0, 0.0, 1.0, direct)]
    share = (1 - direct) / len(RAY_OFFSETS)
    scattered = [
        (path.aod_spread_deg * leaving, path.aoa_spread_deg * arriving, share, 0.0)
        for leaving, arriving in zip(RAY_OFFSETS, rng.permutation(RAY_OFFSETS), strict=True)
    ]
    return [(0.0, 0.0, direct, 1.0), *scattered] if direct else scattered
