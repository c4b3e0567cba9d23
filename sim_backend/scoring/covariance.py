"""How the rays' amplitudes go together, over the band and over the frames that a UE heard.

With x_r(f, t) = rho_r(t) exp(-j 2 pi f tau_r), a pair of beams with gains g_r toward the rays
gathers the mean power sum_rs g_r C_rs conj(g_s), where C_rs is the mean of x_r conj(x_s):

    C_rs = sinc(B (tau_r - tau_s)) mean_t(rho_r conj(rho_s))

So two rays interfere as far as their relative phase holds across the band B and over time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bahw.arrays import Complex, Real
from sim_backend.channels.channel import Channel

MOST_MODES = 64
"""What so many modes leave unexplained adds in power."""
_NEGLIGIBLE = 1e-7  # of the strongest ray's power
_MOST_FRAMES = 256  # at which slow fading is sampled


@dataclass(frozen=True)
class RayCovariance:
    """C = modes^T conj(modes) + diag(rest), in units of `unit`, the strongest ray's power."""

    modes: Complex  # [mode, ray]: amplitudes that add within a mode
    rest: Real  # [ray]: powers that add
    unit: float

    @property
    def power(self) -> Real:
        """Each ray's own: [ray]."""
        return np.asarray(self.rest + np.square(np.abs(self.modes)).sum(axis=0))

    def pair_powers(self, leaving: Complex, arriving: Complex) -> Real:
        """Through matching rows of the two ends' gains [pair, ray]: [pair]."""
        through = leaving * arriving
        power = np.square(np.abs(through)) @ self.rest
        if len(self.modes):
            power += np.square(np.abs(through @ self.modes.T)).sum(axis=-1)
        return np.asarray(power)

    def power_map(self, leaving: Complex, arriving: Complex) -> Real:
        """Through all pairs of rows of gains [..., beam, ray]: [..., BS beam, UE beam]."""
        arriving = np.swapaxes(arriving, -1, -2)
        power = (np.square(np.abs(leaving)) * self.rest) @ np.square(np.abs(arriving))
        for mode in self.modes:
            power += np.square(np.abs((leaving * mode) @ arriving))
        return np.asarray(power)

    def energies(self, gains: Complex, far_responses: Complex) -> Real:
        """What each beam [beam, ray] brings to all the far end's elements [ray, element].

        No unit-norm beam at the far end can gather more.
        """
        matrix = self.modes.T @ self.modes.conj() + np.diag(self.rest)
        matrix *= far_responses @ far_responses.conj().T
        return np.asarray(np.sum((gains @ matrix) * gains.conj(), axis=-1).real)


def depends_on_time(channel: Channel) -> bool:
    """Whether the covariance within one scene depends on which frames were heard."""
    return _fades_slowly(channel) or channel.settings.speed_m_s > 0


def ray_covariance(channel: Channel, frames: range) -> RayCovariance:
    """Of the rays as they lie in the last of `frames`.

    Fading that is new in each frame counts with its long-run mean. Under slower fading nobody
    could know that mean, so the values of these frames count.
    """
    paths = channel.paths(frames[-1])
    unit = float(paths.power.max(initial=0)) or 1.0
    steady, fading_rms = channel.amplitudes(frames[-1])
    if _fades_slowly(channel):
        power, over_time = _as_faded(channel, frames, steady, fading_rms)
        fast = np.zeros(len(power))
    elif np.count_nonzero(steady) > 1:
        power, over_time = _steady_parts(channel, frames, steady)
        fast = np.square(fading_rms)
    else:
        nothing = np.empty((0, len(steady)), np.complex64)
        return RayCovariance(nothing, (paths.power / unit).astype(np.float32), unit)
    delays = paths.delay_s * channel.band_hz
    modes, rest = _pivoted_cholesky(
        power / unit, lambda ray: over_time(ray) * np.sinc(delays - delays[ray]) / unit
    )
    return RayCovariance(modes.astype(np.complex64), (rest + fast / unit).astype(np.float32), unit)


def _fades_slowly(channel: Channel) -> bool:
    return channel.settings.fading != "none" and channel.settings.correlation > 0


def _steady_parts(
    channel: Channel, frames: range, steady: Complex
) -> tuple[Real, Callable[[int], Complex]]:
    """The diagonal and the columns of mean_t(rho rho^H), for amplitudes that only turn."""
    doppler_hz, frame_s = channel.paths(frames[-1]).doppler_hz, channel.frame_ns / 1e9
    middle_s, duration_s = (frames[0] + frames[-1]) / 2 * frame_s, len(frames) * frame_s
    turned = steady * np.exp(2j * np.pi * doppler_hz * middle_s)
    return (
        np.square(np.abs(turned)),
        lambda ray: (
            turned * turned[ray].conj() * np.sinc((doppler_hz - doppler_hz[ray]) * duration_s)
        ),
    )


def _as_faded(
    channel: Channel, frames: range, steady: Complex, fading_rms: Real
) -> tuple[Real, Callable[[int], Complex]]:
    """The same, from the values that the fading took."""
    taken = frames[:: math.ceil(len(frames) / _MOST_FRAMES)]
    if taken.step == 1:
        fades = channel.fades(taken.start, len(taken))
    else:
        fades = np.concatenate([channel.fades(frame, 1) for frame in taken])
    times_s = np.array(taken)[:, None, None] * (channel.frame_ns / 1e9)
    turning = np.exp(2j * np.pi * channel.paths(frames[-1]).doppler_hz * times_s)
    gains = (steady + fading_rms * fades[..., : len(steady)]) * turning  # [frame, band, ray]
    samples = np.concatenate(gains) / math.sqrt(gains.shape[0] * gains.shape[1])
    return np.square(np.abs(samples)).sum(axis=0), lambda ray: samples[:, ray].conj() @ samples


def _pivoted_cholesky(diagonal: Real, column: Callable[[int], Complex]) -> tuple[Complex, Real]:
    """Factor a covariance, strongest ray first: the modes, and the diagonal that they leave."""
    rest = np.array(diagonal, float)
    modes = np.zeros((min(len(rest), MOST_MODES), len(rest)), complex)
    for count in range(len(modes)):
        ray = int(rest.argmax())
        if rest[ray] <= _NEGLIGIBLE:
            return modes[:count], rest
        modes[count] = (column(ray) - modes[:count, ray].conj() @ modes[:count]) / rest[ray] ** 0.5
        rest = np.maximum(rest - np.square(np.abs(modes[count])), 0)
    return modes, rest
