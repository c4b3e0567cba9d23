"""What the rivals share: pointing chosen beams at both ends, and reading the power."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bahw.antenna.directions import to_angles, to_sines
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.beams.beamspace import beamspace
from bahw.beams.row_order import probe_rows
from bahw.errors import InputError
from bahw.schemes.scheme import Choice, Plan, Scheme, Trial

MAX_VALUES = 2**23

_SIDE_LOBE = 0.1  # of the peak gain: above every side lobe
_LARGE_PANEL = 256  # elements
_EDGE_GAIN = 0.4  # of a pencil beam, half a cell off its axis


class Rival(Scheme):
    """A scheme that holds all its slots at once."""

    def check(self, trial: Trial, plan: Plan) -> None:
        most = MAX_VALUES // trial.values_per_slot
        if plan.slots[-1] > most:
            raise InputError(f"with these arrays and frames, give a rival at most {most} slots")


class Candidates(NamedTuple):
    """The directions among which one end chooses."""

    sines: Real  # [direction, 2]
    responses: Complex  # [direction, element]

    def gains(self, patterns: Complex) -> Real:
        """Of patterns [..., element]: [..., direction]."""
        return np.asarray(np.abs(patterns @ self.responses.conj().T) ** 2)


@lru_cache(maxsize=16)
def candidates(beamformer: Beamformer) -> Candidates:
    """A grid four times finer than the beams (twice, on a large panel)."""
    array = beamformer.array
    if isinstance(array, LinearArray):
        sines = to_sines(array.grid_deg(4))
    else:
        sines = array.grid(
            2 if array.steers_elevation and array.elements > _LARGE_PANEL else 4
        ).sines
    return Candidates(sines, array.steering(*to_angles(sines)))


@lru_cache(maxsize=16)
def sectors(beamformer: Beamformer) -> Real:
    """The sines [sector, 2] of beams about a beamwidth apart. Of a table, so many pencils."""
    cells = beamspace(beamformer.array)
    if (table := beamformer.table) is None:
        return to_sines(cells.azimuth_deg, cells.elevation_deg)
    pencils = np.flatnonzero(~probe_rows(beamformer.array, table))
    gains = beamformer.array.gain(table.weights[pencils], cells.azimuth_deg, cells.elevation_deg)
    in_main_lobe = gains.max(axis=0) >= _SIDE_LOBE * gains.max()
    rows = np.unique(pencils[gains.argmax(axis=0)][in_main_lobe])
    return to_sines(table.azimuth_deg[rows], table.elevation_deg[rows])


def beam_steps(beamformer: Beamformer) -> Real:
    """A beamwidth in each sine, [2]; 0 along an axis on which the beam cannot move."""
    return np.asarray(np.nan_to_num(beamformer.array.beamwidths, posinf=0))


def corner_gain(beamformer: Beamformer) -> float:
    """The share of its gain that a pencil beam has in a corner of its sector."""
    return _EDGE_GAIN**2 if beam_steps(beamformer).all() else _EDGE_GAIN


def pencils(beamformer: Beamformer, sines: Real) -> Complex:
    """The weights [..., chain, element] that point at sines [..., beams at once, 2]."""
    return beamformer.realise(beamformer.pencils(*to_angles(sines)))


def choice_at(bs_sines: Real, ue_sines: Real) -> Choice:
    (aod, aod_elevation), (aoa, aoa_elevation) = to_angles(bs_sines), to_angles(ue_sines)
    return Choice(float(aod), float(aoa), float(aod_elevation), float(aoa_elevation))


def beams_of(beamformer: Beamformer, weights: Complex) -> Complex:
    """The patterns [..., beam, element] of the streams that weights [..., chain, element] aim.

    Subarrays together make one beam, which is stream 0.
    """
    return beamformer.streams(weights)[..., : beams_at_once(beamformer), :]


def beam_powers(transmitter: Beamformer, receiver: Beamformer, symbols: Complex) -> Real:
    """Power over the noise, [..., BS beam, UE beam], from symbols [..., m, n, F', S].

    The symbols of a subcarrier add in amplitude, which is the matched filter.
    """
    aimed = symbols[..., : beams_at_once(transmitter), : beams_at_once(receiver), :, :]
    return np.asarray((np.abs(aimed.sum(axis=-1)) ** 2).mean(axis=-1) / symbols.shape[-1] - 1)
