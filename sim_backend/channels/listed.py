"""The `paths` model: the paths that the scenario lists, with what it leaves out drawn."""

from functools import lru_cache

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.directions import to_sines
from bahw.arrays import Integers, Real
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
    """Every path takes the same draws whatever is given, so fixing one value moves no other."""
    paths = settings.paths
    longest_s = prefix_s if settings.max_delay_s is None else settings.max_delay_s
    path_shares = shares(np.array([path.power_db for path in paths]))
    quantiles = rng.random((len(paths), 3))
    rows = [
        (aod_offset, aoa_offset, share * path_shares[index], steady, index)
        for index, path in enumerate(paths)
        for aod_offset, aoa_offset, share, steady in _split_into_rays(path, rng)
    ]
    aod_offset, aoa_offset, power, steady, owner = np.array(rows).reshape(-1, 5).T
    owners = owner.astype(int)
    phase_rad = 2 * np.pi * rng.random(len(rows))
    heights = rng.random((len(paths), 2))
    delays_s = [
        quantile * longest_s if path.delay_s is None else path.delay_s
        for path, quantile in zip(paths, quantiles[:, 2], strict=True)
    ]

    def directions(end: str, side: int, array: Array, offsets: Real) -> Directions:
        by_path = [
            _course(path, end, (quantiles[index, side], heights[index, side]), array, settings)
            for index, path in enumerate(paths)
        ]
        azimuth, elevation, spread, rise, rate, climb = np.reshape(by_path, (-1, 6))[owners].T
        if rise.any():
            elevation = elevation + rise * _shuffled_within_paths(offsets, owners, rng)
        return Directions(azimuth + spread * offsets, 90 - elevation, rate, climb)

    departure = directions("aod", 0, bs_array, aod_offset)
    arrival = directions("aoa", 1, ue_array, aoa_offset)
    rays = Rays(departure, arrival, power, np.array(delays_s)[owners], phase_rad, steady, owners)
    moving = any(
        path.aod_rate_deg_s
        or path.aoa_rate_deg_s
        or path.aod_elevation_rate_deg_s
        or path.aoa_elevation_rate_deg_s
        for path in paths
    )
    return Scene.of(rays, moving=moving)


def _course(
    path: PathSettings,
    end: str,
    quantiles: tuple[float, float],
    array: Array,
    settings: ChannelSettings,
) -> tuple[float, ...]:
    """Azimuth and elevation at the "aod" or "aoa" end, then their spreads, then their rates."""
    given_deg = getattr(path, f"{end}_deg"), getattr(path, f"{end}_elevation_deg")
    keys = "spread_deg", "elevation_spread_deg", "rate_deg_s", "elevation_rate_deg_s"
    direction = _direction_deg(given_deg, quantiles, array, settings)
    return (*direction, *(getattr(path, f"{end}_{key}") for key in keys))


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
    """Never empty: the cell nearest to the view always counts."""
    cells = np.stack(beamspace(array)[1:], axis=1)
    beyond_deg = np.maximum(np.abs(cells) - views_deg, 0).sum(axis=1)
    return [(az, el) for az, el in cells[beyond_deg <= beyond_deg.min() + 1e-9].tolist()]


def _split_into_rays(
    path: PathSettings, rng: np.random.Generator
) -> list[tuple[float, float, float, float]]:
    """Each ray's two offsets in spreads, its share of the path's power, and its steady share."""
    direct = 0.0 if path.k_factor_db is None else 1 / (1 + 10 ** (-path.k_factor_db / 10))
    rises = path.aod_elevation_spread_deg or path.aoa_elevation_spread_deg
    if not (path.aod_spread_deg or path.aoa_spread_deg or rises):
        return [(0.0, 0.0, 1.0, direct)]
    share = (1 - direct) / len(RAY_OFFSETS)
    scattered = [
        (leaving, arriving, share, 0.0)
        for leaving, arriving in zip(RAY_OFFSETS, rng.permutation(RAY_OFFSETS), strict=True)
    ]
    return [(0.0, 0.0, direct, 1.0), *scattered] if direct else scattered


def _shuffled_within_paths(offsets: Real, owners: Integers, rng: np.random.Generator) -> Real:
    """The same offsets, dealt anew among each path's scattered rays."""
    order = np.lexsort((rng.random(len(offsets)), offsets != 0, owners))
    return offsets[order]
