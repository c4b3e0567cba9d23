"""Scoring a pair of beams against the best pair that the same radios can form."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bahw.antenna.directions import to_angles, to_sines
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import BS
from bahw.schemes.accuracy import PairAngles
from sim_backend.channels.channel import Channel
from sim_backend.impairments.array import FlawedArray, flawed_array
from sim_backend.scoring.covariance import RayCovariance, depends_on_time, ray_covariance
from sim_backend.scoring.pencils import Pencils
from sim_backend.scoring.search import ScoredEnd, best_beams

_DEEPEST_NULL = 1e-7  # in amplitude: what single precision leaves of one


class _Best(NamedTuple):
    pair: PairAngles
    path: PairAngles
    least_snr: float  # what the search found: two rows of a table may share a direction


class GroundTruth:
    """The mean power that pairs of pencil beams gather, over the band and over `frames`."""

    def __init__(self, channel: Channel, bs: Pencils, ue: Pencils, frames: range) -> None:
        self.paths = paths = channel.paths(frames[-1])
        self._channel, self._frames = channel, frames
        self._is_one_plane_wave = len(paths.power) == 1 and bs.perfect and ue.perfect
        self.bs = ScoredEnd(bs, paths.departures(bs.beamformer.array), receives=False)
        self.ue = ScoredEnd(ue, paths.arrivals(ue.beamformer.array), receives=True)

    @cached_property
    def rays(self) -> RayCovariance:
        return ray_covariance(self._channel, self._frames)

    @property
    def beamformers(self) -> tuple[Beamformer, Beamformer]:
        return self.bs.pencils.beamformer, self.ue.pencils.beamformer

    @property
    def codebooks(self) -> tuple[Complex, Complex]:
        return self.bs.pencils.codebook.weights, self.ue.pencils.codebook.weights

    @property
    def best_pair(self) -> PairAngles | None:
        """None if no path reaches the UE."""
        return self._best and self._best.pair

    @property
    def strongest_path(self) -> PairAngles | None:
        """The ray that gives the best pair most of its power."""
        return self._best and self._best.path

    def snrs(self, pairs: Sequence[Sequence[float]]) -> Real:
        """The linear SNR over the whole band through each pair, given as in `PairAngles`."""
        aod, aoa, aod_elevation, aoa_elevation = np.array([PairAngles(*p) for p in pairs]).T
        leaving = self.bs.gains_toward(aod, aod_elevation)
        arriving = self.ue.gains_toward(aoa, aoa_elevation)
        return np.asarray(self.rays.unit * self.rays.pair_powers(leaving, arriving).astype(float))

    def snr_db(self, *pair: float) -> float:
        """-inf with no path."""
        (snr,) = self.snrs([pair])
        return 10 * math.log10(snr) if snr > 0 else -math.inf

    def loss_db(self, *pair: float) -> float:
        """How far a pair falls short of the best one: 0 or more, and inf with no path."""
        return self.losses_db([pair])[0]

    def losses_db(self, pairs: Sequence[Sequence[float]]) -> list[float]:
        """`loss_db` of several pairs, in little more time than one takes."""
        bs, ue = self.bs.pencils.beamformer.array, self.ue.pencils.beamformer.array
        path = self.best_pair if self._is_one_plane_wave else None
        if path and isinstance(bs, LinearArray) and isinstance(ue, LinearArray):  # the paper's case
            return [
                _line_loss_db(bs, path.aod_deg, *pair[0::2])
                + _line_loss_db(ue, path.aoa_deg, *pair[1::2])
                for pair in pairs
            ]
        best, *snrs = self.snrs([self.best_pair or (0.0, 0.0), *pairs]).tolist()
        best = max(best, self._best.least_snr if self._best else 0)
        return [10 * math.log10(max(1, best / snr)) if snr > 0 else math.inf for snr in snrs]

    @cached_property
    def best_codebook_pair(self) -> tuple[int, int] | None:
        """The best beams of the two `Pencils.codebook`s, by number."""
        if not np.count_nonzero(self.paths.power):
            return None
        ends = self.bs, self.ue
        gains = (end.gains(end.pencils.effective(end.pencils.codebook.weights)) for end in ends)
        power = self.rays.power_map(*gains)
        return divmod(int(power.argmax()), len(power.T))

    @cached_property
    def _best(self) -> _Best | None:
        if not np.count_nonzero(self.paths.power):
            return None
        if self._is_one_plane_wave:
            path = self._ray_angles(0)
            return _Best(path, path, 0.0)
        leaving, arriving = best_beams(self.rays, self.bs, self.ue)
        through = np.square(np.abs(leaving.gains * arriving.gains))
        path = self._ray_angles(int((self.rays.power * through).argmax()))
        aod, aod_elevation = _nearest_alias(self.bs.pencils, leaving.sines, *path[0::2])
        aoa, aoa_elevation = _nearest_alias(self.ue.pencils, arriving.sines, *path[1::2])
        snr = self.rays.unit * float(self.rays.pair_powers(leaving.gains, arriving.gains))
        return _Best(PairAngles(aod, aoa, aod_elevation, aoa_elevation), path, snr)

    def _ray_angles(self, ray: int) -> PairAngles:
        """A single antenna cannot tell directions apart, so for it every ray is at broadside."""
        paths, steers = self.paths, [end.responses.shape[1] > 1 for end in (self.bs, self.ue)] * 2
        aod, aod_elevation, aoa, aoa_elevation = (
            each.item(ray) for each in (*paths.departure, *paths.arrival)
        )
        angles = [aod, aoa, aod_elevation, aoa_elevation]
        if aod_elevation or aoa_elevation or max(abs(aod), abs(aoa)) > 90:  # else seen as it is
            angles = [getattr(paths, name).item(ray) for name in PairAngles._fields]
        return PairAngles(*(angle if on else 0.0 for angle, on in zip(angles, steers, strict=True)))


class Scorer:
    """The truth of one UE's downlink at any time.

    With a `seed` the arrays have the element errors that it draws. Without one their phases
    are right, as after a calibration, and the elements have the `gains` of the BS and the UE.
    """

    def __init__(
        self,
        channel: Channel,
        transmitter: Beamformer,
        receiver: Beamformer,
        seed: int | None,
        gains: tuple[Real | None, Real | None] = (None, None),
    ) -> None:
        self._channel = channel
        bs_flawed, ue_flawed = (None if each is None else FlawedArray(each) for each in gains)
        if seed is not None:
            bs_flaws, ue_flaws = channel.impairments
            bs_flawed = flawed_array(bs_flaws, transmitter.array, seed, BS, "transmit")
            ue_flawed = flawed_array(ue_flaws, receiver.array, seed, channel.ue_id, "receive")
        self._ends = Pencils(transmitter, bs_flawed), Pencils(receiver, ue_flawed)
        self._last: tuple[range | int, GroundTruth] | None = None

    def over(self, frames: range) -> GroundTruth:
        """For a UE that heard these frames, in the scene as it stands in the last of them."""
        channel = self._channel
        key = frames if depends_on_time(channel) else channel.last_change(frames[-1])
        if self._last is None or self._last[0] != key:
            self._last = key, GroundTruth(channel, *self._ends, frames)
        return self._last[1]


def _line_loss_db(
    line: LinearArray, path_deg: float, azimuth_deg: float, elevation_deg: float = 0.0
) -> float:
    """-20 log |sin(M x) / (M sin x)| of a perfect beam, with x = pi d (u - sin theta)."""
    sine = math.sin(math.radians(azimuth_deg)) * math.cos(math.radians(elevation_deg))
    x = math.pi * math.remainder(line.spacing * (sine - math.sin(math.radians(path_deg))), 1)
    kept = abs(math.sin(line.elements * x) / (line.elements * math.sin(x))) if x else 1.0
    return 20 * math.log10(1 / min(max(kept, _DEEPEST_NULL), 1))


def _nearest_alias(
    pencils: Pencils, sines: Real, azimuth_deg: float, elevation_deg: float
) -> tuple[float, float]:
    """Among the directions with the same beam as `sines`, the one nearest to the given angles."""
    azimuth, elevation = map(float, to_angles(sines))
    if pencils.beamformer.table is not None:  # a row is known by its own direction
        return azimuth, elevation
    alike = [(azimuth, elevation), *pencils.beamformer.array.aliases(azimuth, elevation)]
    wanted = to_sines(azimuth_deg, elevation_deg)
    return min(alike, key=lambda direction: float(np.hypot(*to_sines(*direction) - wanted)))
