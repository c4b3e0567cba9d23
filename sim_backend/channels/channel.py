"""The channel of one UE over time: a scene, with fading, motion and blockage."""

import copy
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.directions import SPEED_OF_LIGHT_M_S, ahead
from bahw.antenna.element import element_gain
from bahw.arrays import Complex, Integers, Real
from bahw.config.channel import ChannelSettings
from bahw.config.scenario import Scenario
from bahw.seeds import derive_seed, generator
from sim_backend.channels.fading import GaussMarkov
from sim_backend.channels.rays import Paths, Rays, Scene
from sim_backend.channels.recent import Recent
from sim_backend.phasors import phasors


@dataclass(frozen=True)
class _Geometry:
    """What holds from one change of the scene to the next."""

    paths: Paths
    steady: Complex  # [ray]: the part of rho that does not fade
    fading_rms: Real  # [ray]: the size of the rest


class Channel:
    """H(f) = sum over rays of rho b(phi) a(theta)^H exp(-j 2 pi f tau), frame by frame.

    The mean of |rho|^2, summed over the rays, is the SNR before beamforming: all the power sent
    from one antenna, received on one antenna and one chain, over the noise in the whole band.
    Every answer depends on the seed and the frame alone, in whatever order frames are asked for.
    """

    def __init__(
        self,
        scenario: Scenario,
        ue_id: str,
        settings: ChannelSettings,
        scene: Scene,
        arrays: tuple[Array, Array],
        seed: int,
    ) -> None:
        self.ue_id = ue_id
        self.settings = settings
        self.bs_array, self.ue_array = arrays
        self.impairments = scenario.bs.impairments, scenario.ue_settings(ue_id).impairments
        self._scene = scene
        self._seed = derive_seed(seed, "channel", ue_id)
        self.frame_ns = scenario.frame_ns
        self.band_hz = scenario.phy.subcarriers * scenario.phy.spacing_hz
        self._most_doppler_hz = settings.speed_m_s * scenario.carrier_hz / SPEED_OF_LIGHT_M_S
        independent = settings.fading == "independent"
        self.band_edges_hz = _band_edges_hz(scenario) if independent else np.empty(0)
        shape = (len(self.band_edges_hz) + 1, scene.most_rays)
        self.fading_values = math.prod(shape)  # a frame
        self._fading = GaussMarkov(self._seed, settings.correlation, shape)
        self._blocked_frames = [
            (self._first_frame_at(blockage.start_s), self._first_frame_at(blockage.stop_s))
            for blockage in settings.blockages
        ]
        self._geometries: Recent[_Geometry] = Recent(4)

    def turned(self, bs_deg: float, ue_deg: float) -> "Channel":
        """The same room, with each array's broadside pointing at this azimuth of its present."""
        turned, scene = copy.copy(self), self._scene
        turned._scene = replace(scene, rays=lambda step: scene.rays(step).facing(bs_deg, ue_deg))
        turned._geometries = Recent(4)
        return turned

    def paths(self, frame: int) -> Paths:
        """The truth, which no estimator may see."""
        return self._geometry(frame).paths

    def last_change(self, frame: int) -> int:
        """The frame since which `paths` has been what it is in `frame`."""
        return self._span(frame)[0]

    def amplitudes(self, frame: int) -> tuple[Complex, Real]:
        """The part of each ray's rho that does not fade, and the RMS size of the rest."""
        geometry = self._geometry(frame)
        return geometry.steady, geometry.fading_rms

    def fades(self, first_frame: int, frames: int) -> Complex:
        """The fading at unit power, [frame, band, ray], for as many rays as any step has."""
        return self._fading.read(first_frame, frames)

    def bands(self, frequencies_hz: Real) -> Integers:
        """The band in which each frequency fades."""
        return self.band_edges_hz.searchsorted(frequencies_hz)

    def gains(self, first_frame: int, frames: int) -> Complex:
        """rho at the start of frames that lie in one of `spans`: [frame, band, ray]."""
        geometry = self._geometry(first_frame)
        gains = geometry.steady
        if self.settings.fading == "none":
            gains = np.broadcast_to(gains, (frames, 1, len(gains)))
        else:
            faded = self.fades(first_frame, frames)[..., : len(gains)]
            gains = gains + geometry.fading_rms * faded
        if self._most_doppler_hz:
            times_s = (first_frame + np.arange(frames)) * (self.frame_ns / 1e9)
            gains = gains * phasors(times_s[:, None, None] * geometry.paths.doppler_hz)
        return gains

    def spans(self, first_frame: int, frames: int) -> Iterator[tuple[int, int]]:
        """Cut a run of frames where `paths` changes: the first frame and length of each part."""
        stop = first_frame + frames
        while first_frame < stop:
            end = int(min(stop, self._span(first_frame)[1]))
            yield first_frame, end - first_frame
            first_frame = end

    def steady_spans(self, first_frame: int, frames: int) -> Iterator[tuple[int, int]]:
        """Like `spans`, but also cut wherever the gains fade to another value."""
        if self.settings.fading == "none" or self.settings.correlation == 1:
            return self.spans(first_frame, frames)
        return zip(range(first_frame, first_frame + frames), itertools.repeat(1))

    def _first_frame_at(self, time_s: float | None) -> float:
        return math.inf if time_s is None else -(-round(time_s * 1e9) // self.frame_ns)

    def _span(self, frame: int) -> tuple[int, float]:
        """The frame of the last change of geometry, and that of the next."""
        scene = self._scene
        if scene.moving:
            return frame, frame + 1
        step = min(frame // scene.frames_per_step, scene.steps - 1)
        last: float = step * scene.frames_per_step
        following = last + scene.frames_per_step if step + 1 < scene.steps else math.inf
        for start_and_stop in self._blocked_frames:
            for change in start_and_stop:
                if change <= frame:
                    last = max(last, change)
                else:
                    following = min(following, change)
        return int(last), following

    def _geometry(self, frame: int) -> _Geometry:
        return self._geometries.get(self._span(max(0, int(frame)))[0], self._make_geometry)

    def _make_geometry(self, frame: int) -> _Geometry:
        rays = self._scene.rays(min(frame // self._scene.frames_per_step, self._scene.steps - 1))
        time_s = frame * self.frame_ns / 1e9
        ends = rays.departure.at(time_s), rays.arrival.at(time_s)
        power = 10 ** (self.settings.snr_db / 10) * self._unblocked_power(rays, frame)
        for flaws, angles in zip(self.impairments, ends, strict=True):
            if flaws.element_pattern_exponent:
                power *= element_gain(flaws.element_pattern_exponent, *angles)
        arrays = self.bs_array, self.ue_array
        steady = 1.0 if self.settings.fading == "none" else rays.steady
        amplitude = (np.sqrt(steady * power) * np.exp(1j * rays.phase_rad)).astype(np.complex64)
        return _Geometry(
            Paths(arrays, *ends, power, rays.delay_s, self._doppler_hz(rays)),
            amplitude,
            np.sqrt((1 - steady) * power).astype(np.float32),
        )

    def _unblocked_power(self, rays: Rays, frame: int) -> Real:
        power = rays.power.copy()
        blockages = zip(self.settings.blockages, self._blocked_frames, strict=True)
        for blockage, (start, stop) in blockages:
            if start <= frame < stop:
                blocked = slice(None) if blockage.path is None else rays.path == blockage.path
                power[blocked] *= 10 ** (-blockage.loss_db / 10)
        return power

    def _doppler_hz(self, rays: Rays) -> Real:
        if not self._most_doppler_hz:
            return np.zeros(len(rays.power))
        return self._most_doppler_hz * ahead(*rays.arrival.facing(self._heading_deg).at(0))

    @cached_property
    def _heading_deg(self) -> float:
        given_deg = self.settings.heading_deg
        return generator(self._seed, "heading").uniform(0, 360) if given_deg is None else given_deg


def _band_edges_hz(scenario: Scenario) -> Real:
    """Halfway between the beacon's teeth as they lie on the air, but clear of the packets.

    A step in the channel smears in time, so one among a packet's subcarriers would garble them.
    """
    frame = scenario.phy
    teeth = np.sort(-frame.combs if scenario.bs.impairments.mirrored else frame.combs, axis=None)
    edges = (teeth[:-1] + teeth[1:]) / 2
    reach = np.abs(frame.link_tones).max()
    for beyond in ((teeth[1:] + reach) / 2, (teeth[:-1] - reach) / 2):
        edges = np.where((np.abs(edges) <= reach + 1) & (np.abs(beyond) > reach), beyond, edges)
    return edges * frame.spacing_hz
