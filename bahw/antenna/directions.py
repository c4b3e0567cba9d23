"""Directions as angles and as direction sines.

Azimuth counts from broadside and elevation up from the horizon. The direction sines are
u = sin az cos el and v = sin el; the directions in front of an array fill the disc u^2 + v^2 <= 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from bahw.arrays import Real

SPEED_OF_LIGHT_M_S = 299_792_458.0


def to_sines(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Real:
    """(u, v) of each direction: [..., 2]."""
    elevation = np.radians(elevation_deg)
    across = np.sin(np.radians(azimuth_deg)) * np.cos(elevation)
    sines = np.empty((*across.shape, 2))
    sines[..., 0], sines[..., 1] = across, np.sin(elevation)
    return sines


def to_angles(sines: Real) -> tuple[Real, Real]:
    """Azimuth and elevation in degrees of sines [..., 2]. A point beyond the disc is on its rim."""
    up = np.clip(sines[..., 1], -1, 1)
    across = np.clip(sines[..., 0] / np.sqrt(np.maximum(1 - up**2, 1e-300)), -1, 1)
    return np.degrees(np.arcsin(across)), np.degrees(np.arcsin(up))


def ahead(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Real:
    """The cosine of each direction's angle from broadside; negative behind the array."""
    return np.asarray(np.cos(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg)))
