"""A confidence holds only among the directions searched, so say when those look too few."""

import logging

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Real
from bahw.estimation.powerlog.ends import LoggedEnd

_log = logging.getLogger(__name__)


def advise_on_view(end: LoggedEnd, array: Array | None, found_deg: Real, option: str) -> None:
    """`found_deg` [row, (azimuth, elevation)] are the answers at this end."""
    low, high = end.view.low[0], end.view.high[0]
    if array is not None and end.view != end.asked:
        beams = "transmitter's beams" if option.startswith("--tx") else "beams"
        _log.info("the %s sweep %.0f to %.0f degrees, so the answers lie there", beams, low, high)
    middle = np.clip(0, low, high), 0.0
    if array is not None and len(found_deg):
        edges = [(low, 0.0), middle, (high, 0.0)]
        inside = [
            alias
            for edge in edges
            for alias in array.aliases(*edge)
            if low + 1 < alias[0] < high - 1
        ]
        if inside:
            _log.warning(
                "grating lobes make some directions in view look alike, and the one nearest "
                "broadside is given; check the spacing, or narrow %s",
                option,
            )
            return
    azimuths_deg = np.unique(end.angles_deg[:, 0].round(1))
    margin_deg = min(np.median(np.diff(azimuths_deg, prepend=-90)) * end.oversampling / 2, 5)
    edges_deg = [edge for edge in (end.asked.low[0], end.asked.high[0]) if abs(edge) < 90]
    at_edge = np.abs(found_deg[:, :1] - edges_deg).min(axis=1, initial=90) < margin_deg
    if 2 * np.count_nonzero(at_edge) > len(found_deg):
        _log.warning("most answers lie at the edge of %s; widen it", option)
