"""The pattern of one element."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bahw.antenna.directions import ahead
from bahw.arrays import Real
from bahw.errors import InputError

ElementPattern: TypeAlias = float | Literal["3gpp"]
"""The exponent q of a power pattern cos^q, where 0 is isotropic, or "3gpp"."""

BACK_LOBE = 1e-3
"""The least power gain of an element that is not isotropic."""

_3GPP_BEAMWIDTH_DEG = 65.0


def element_gain(
    pattern: ElementPattern, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
) -> Real:
    """Power gain: 1 at broadside, and never under -30 dB, which is also the gain behind.

    A number q gives cos(psi)^q at the angle psi from broadside. "3gpp" gives
    -12 ((az / 65)^2 + (el / 65)^2) dB, from Table 7.3-1 of 3GPP TR 38.901 less its 8 dBi.
    """
    if pattern == "3gpp":
        azimuth = (np.asarray(azimuth_deg, dtype=float) + 180) % 360 - 180
        gain_db = -12 * (azimuth**2 + np.square(elevation_deg)) / _3GPP_BEAMWIDTH_DEG**2
        return np.asarray(np.maximum(10 ** (gain_db / 10), BACK_LOBE))
    gain = np.maximum(ahead(azimuth_deg, elevation_deg), 0) ** pattern
    return np.asarray(np.maximum(gain, BACK_LOBE))


def check_element_pattern(pattern: object) -> None:
    number = isinstance(pattern, (int, float, np.integer, np.floating)) and 0 <= pattern <= 100
    if not (number or (isinstance(pattern, str) and pattern == "3gpp")):
        raise InputError(
            f"element_pattern is {pattern!r}; give the exponent q of cos^q, from 0 to 100, "
            "or '3gpp'"
        )
