"""The `paths` model: the paths that the scenario lists, with what it leaves out drawn."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bahw.antenna.array import Array
from bahw.antenna.directions import to_sines
from bahw.beams.beamspace import beamspace
from bahw.config.channel import ChannelSettings, PathSettings
from sim_backend.channels.cdl_tables import RAY_OFFSETS
from sim_backend.channels.rays import Directions, Rays, Scene, draw_angle_deg, shares


def listed_scene(
    settings: ChannelSettings,
    bs_array: Array,
    ue_array: Array,
    prefix_s: float,
    rng: np.random.Generator,
) -> Scene:
    """The listed paths. Each uses the same random numbers, so fixing one value moves no other."""
    paths = settings.paths
    longest_s = prefix_s if settings.max_delay_s is None else settings.max_delay_s
    path_shares = shares(np.array([path.power_db for path in paths]))
    quantiles = rng.random((len(paths), 3)).tolist()
    parts = [_split_into_rays(path, rng) for path in paths]
    phase_rad = 2 * np.pi * rng.random(sum(map(len, parts)))
    heights = rng.random((len(paths), 2)).tolist()
    rows = []
    for index, path in enumerate(paths):
        (leaving, arriving, late), (up, down) = quantiles[index], heights[index]
        aod = _direction_deg(
            (path.aod_deg, path.aod_elevation_deg), (leaving, up), bs_array, settings
        )
        aoa = _direction_deg(
            (path.aoa_deg, path.aoa_elevation_deg), (arriving, down), ue_array, settings
        )
        delay_s = late * longest_s if path.delay_s is None else path.delay_s
        rows += [
            (aod[0] + offsets[0], 90 - aod[1] - offsets[2],
             path.aod_rate_deg_s, path.aod_elevation_rate_deg_s,
             aoa[0] + offsets[1], 90 - aoa[1] - offsets[3],
             path.aoa_rate_deg_s, path.aoa_elevation_rate_deg_s,
             share * path_shares[index], delay_s, steady, index)
            for offsets, share, steady in parts[index]
        ]  # fmt: skip
    columns = np.array(rows).reshape(-1, 12).T
    power, delays_s, steady, owner = columns[8:]
    departure, arrival = Directions(*columns[:4]), Directions(*columns[4:8])
    rays = Rays(departure, arrival, power, delays_s, phase_rad, steady, owner.astype(int))
    return Scene.of(rays, moving=any(path.moves for path in paths))


def _direction_deg(
    given_deg: tuple[float | None, float | None],
    quantiles: tuple[float, float],
    array: Array,
    settings: ChannelSettings,
) -> tuple[float, float]:
    """An elevation is drawn only for an array that steers in it."""
    views_deg = settings.field_of_view_deg, settings.elevation_view_deg * array.steers_elevation
    if settings.on_grid and given_deg[0] is None and not given_deg[1]:
        cells = _cells_in_view(array, views_deg if given_deg[1] is None else (views_deg[0], 0.0))
        return cells[int(quantiles[0] * len(cells))]
    azimuth_deg, elevation_deg = (
        draw_angle_deg(quantile, view_deg) + 0.0 if given is None else given
        for given, quantile, view_deg in zip(given_deg, quantiles, views_deg, strict=True)
    )
    if not settings.on_grid:
        return azimuth_deg, elevation_deg
    _, azimuths, elevations = beamspace(array)
    apart = to_sines(azimuths, elevations) - to_sines(azimuth_deg, elevation_deg)
    nearest = np.sum(apart**2, axis=1).argmin()
    return float(azimuths[nearest]), float(elevations[nearest])


@lru_cache(maxsize=8)
def _cells_in_view(array: Array, views_deg: tuple[float, float]) -> list[tuple[float, float]]:
    """The cells within the field of view or, if there are none, the nearest one."""
    cells = np.stack(beamspace(array)[1:], axis=1)
    beyond_deg = np.maximum(np.abs(cells) - views_deg, 0).sum(axis=1)
    return [(az, el) for az, el in cells[beyond_deg <= beyond_deg.min() + 1e-9].tolist()]


def _split_into_rays(
    path: PathSettings, rng: np.random.Generator
) -> list[tuple[Sequence[float], float, float]]:
    """Each ray's offsets from the path, its share of the path's power, and its steady share.

    The offsets are in the AoD, the AoA and their two elevations.
    """
    direct = 0.0 if path.k_factor_db is None else 1 / (1 + 10 ** (-path.k_factor_db / 10))
    rises_deg = path.aod_elevation_spread_deg, path.aoa_elevation_spread_deg
    centre = (0.0,) * 4
    if not (path.aod_spread_deg or path.aoa_spread_deg or any(rises_deg)):
        return [(centre, 1.0, direct)]
    orders: list[ArrayLike] = [RAY_OFFSETS, rng.permutation(RAY_OFFSETS)]
    orders += [rng.permutation(RAY_OFFSETS) if rise else RAY_OFFSETS for rise in rises_deg]
    offsets = np.array(orders).T * (path.aod_spread_deg, path.aoa_spread_deg, *rises_deg)
    scattered = [(ray, (1 - direct) / len(RAY_OFFSETS), 0.0) for ray in offsets.tolist()]
    return [(centre, direct, 1.0), *scattered] if direct else scattered
