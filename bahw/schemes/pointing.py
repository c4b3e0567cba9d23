"""What the rivals share: pointing chosen beams at both ends, and reading the power."""

from functools import lru_cache

import numpy as np

from bahw.antenna.directions import to_angles, to_sines
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.beams.beamspace import beamspace
from bahw.beams.row_order import probe_rows
from bahw.errors import InputError
from bahw.schemes.scheme import Choice, Plan, Scheme, Trial

MAX_VALUES = 2**23

_SIDE_LOBE = 0.1  # of the peak gain: above every side lobe


class Rival(Scheme):
    """A scheme that holds all its slots at once."""

    def check(self, trial: Trial, plan: Plan) -> None:
        most = MAX_VALUES // trial.values_per_slot
        if plan.slots[-1] > most:
            raise InputError(f"with these arrays and frames, give a rival at most {most} slots")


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


def pencils(beamformer: Beamformer, sines: Real) -> Complex:
    """The weights [..., chain, element] that point at sines [..., beams at once, 2]."""
    return beamformer.realise(beamformer.pencils(*to_angles(sines)))


def as_applied(beamformer: Beamformer, sines: Real) -> Real:
    """Sines [2] as they are or, with a table, those of the row that serves them."""
    if (table := beamformer.table) is None:
        return sines
    row = beamformer.row(*map(float, to_angles(sines)))
    return to_sines(table.azimuth_deg[row], table.elevation_deg[row])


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
