"""How pilots tell that they have met only a path's sidelobes, and where its main lobe may be.

Through the right beam at one end, a strong path shows at every angle of the other, 10 to 20 dB
under its peak. Paths of their own seldom share a beam, and three of like power almost never do.
"""

from collections.abc import Mapping
from dataclasses import replace

from bahw.protocol.pairs import Apertures, BeamPair, End

_ALIKE = 10 ** (-8 / 10)  # of the strongest pilot; a path's own sidelobes lie further under it
_SAME_BEAM, _OTHER_LOBE = 0.3, 0.1  # overlaps at one end
_LOBES = 3
_SHARED_AND_SWEPT: tuple[tuple[End, End], ...] = (("bs", "ue"), ("ue", "bs"))


def main_lobe_sweep(powers: Mapping[BeamPair, float], apertures: Apertures) -> list[BeamPair]:
    """The pairs to measure if the strongest of `powers` look like sidelobes; otherwise none."""
    ranked = sorted(powers, key=powers.__getitem__, reverse=True)
    strong = [pair for pair in ranked if powers[pair] > _ALIKE * powers[ranked[0]]]
    for first in strong:
        for shared, swept in _SHARED_AND_SWEPT:
            lobes = [first]
            for pair in strong:
                if apertures.overlap_at(shared, pair, first) > _SAME_BEAM and all(
                    apertures.overlap_at(swept, pair, lobe) < _OTHER_LOBE for lobe in lobes
                ):
                    lobes.append(pair)
            if len(lobes) >= _LOBES:
                return _sweep(first, swept, apertures)
    return []


def _sweep(pair: BeamPair, end: End, apertures: Apertures) -> list[BeamPair]:
    """`pair` with that end turned to each of its beams, a beamwidth apart."""
    aperture = apertures.at(end)
    grid, unrated = aperture.array.grid(), replace(pair, snr_db=None, probability=None)
    directions = zip(grid.azimuth_deg.tolist(), grid.elevation_deg.tolist(), strict=True)
    return [unrated.turned(end, beam) for beam in dict.fromkeys(map(aperture.nearest, directions))]
