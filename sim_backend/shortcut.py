"""Demodulated beacons straight from the channel's frequency response, for Monte Carlo runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bahw.antenna.directions import SPEED_OF_LIGHT_M_S
from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.impairments import ImpairmentSettings
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.phy.burst import MARKER_SHARE
from bahw.seeds import derive_seed, generator
from sim_backend.channels.channel import Channel
from sim_backend.channels.fading import GaussMarkov
from sim_backend.channels.gaussian import complex_normal
from sim_backend.channels.rays import Paths
from sim_backend.impairments.array import effective_weights, flawed_array, leakage_gain
from sim_backend.impairments.front_end import phase_walk
from sim_backend.phasors import phasors
from sim_backend.shortcut_noise import add_noise, fill_with_noise

_ARRAY_FLAWS = ("gain_error_db", "phase_error_deg", "dead_elements", "coupling_db")
_FAULTS = ("turned_deg", "turned_elements", "leakage_db")
_MODELLED = frozenset((*_ARRAY_FLAWS, *_FAULTS, "element_pattern_exponent", "shared_reference"))
# A shift of 0.05 subcarriers takes 0.04 dB from a tone, which the short cut leaves in.
_MOST_DOPPLER_SUBCARRIERS = 0.05
_VALUES_AT_ONCE = 2**18


def unmodelled(scenario: Scenario, ue_id: str) -> list[str]:
    """The keys set for this link whose effect only time-domain samples show."""
    keys = [
        f"{section}.impairments.{key}"
        for section, node in (("bs", scenario.bs), ("ue", scenario.ue_settings(ue_id)))
        for key, value in node.impairments
        if key not in _MODELLED and value != ImpairmentSettings.model_fields[key].default
    ]
    speed_m_s = scenario.channel_settings(ue_id).speed_m_s
    doppler_hz = speed_m_s * scenario.carrier_hz / SPEED_OF_LIGHT_M_S
    if doppler_hz > _MOST_DOPPLER_SUBCARRIERS * scenario.phy.spacing_hz:
        keys.append("channel.speed_m_s")
    return keys


def check_streams(
    bs_streams: Complex, ue_streams: Complex, transmitter: Beamformer, receiver: Beamformer
) -> None:
    """Refuse patterns that are not finite [slot, stream, element] for the two arrays."""
    slots = len(bs_streams)
    for side, streams, beamformer in (
        ("BS", bs_streams, transmitter),
        ("UE", ue_streams, receiver),
    ):
        shape = (slots, beamformer.chains, beamformer.array.elements)
        if streams.shape != shape:
            raise InputError(
                f"the {side} patterns have shape {streams.shape}; "
                f"give [slot, stream, element] = {shape}"
            )
        if not math.isfinite(np.vdot(streams, streams).real):
            raise InputError(f"the {side} patterns hold NaN or infinity; give finite weights")


@dataclass(frozen=True)
class _Responses:
    """What each ray does to elements, teeth and symbols, for as long as `paths` holds."""

    paths: Paths
    departing: Complex  # conj(a): [ray, element]
    arriving: Complex  # b: [ray, element]
    delayed: Complex  # [stream, tooth, ray]
    turning: Complex | None  # [symbol, ray]


class BeaconShortcut:
    """What a synchronised UE demodulates, without a single time-domain sample.

    It covers every channel model, the flaws of the arrays and, between radios that share no
    reference, a random phase in each slot. `unmodelled` names the rest.
    """

    def __init__(
        self,
        scenario: Scenario,
        channel: Channel,
        transmitter: Beamformer,
        receiver: Beamformer,
        seed: int,
        repeat: int = 0,
    ) -> None:
        """Another `repeat` hears the same frames with other noise and slot phases."""
        noise_seed = derive_seed(seed, "repeat", repeat) if repeat else seed
        frame = scenario.phy
        bs_flaws, ue_flaws = channel.impairments
        self._channel, self._noise_seed, self._symbol_s = channel, noise_seed, frame.symbol_s
        self._transmitter, self._receiver = transmitter, receiver
        self._bs_flawed = flawed_array(bs_flaws, transmitter.array, seed, BS, "transmit")
        self._ue_flawed = flawed_array(ue_flaws, receiver.array, seed, channel.ue_id, "receive")
        self._teeth_hz = frame.combs * frame.spacing_hz  # [stream, tooth]
        self._bands = channel.bands(self._teeth_hz)
        self._times_s = (np.arange(frame.beacon_symbols) + 0.5) * frame.symbol_s
        # The whole power goes into the teeth, while the noise fills every subcarrier.
        self._amplitude = (frame.subcarriers / frame.combs.size / receiver.split) ** 0.5
        arrays = transmitter.array, receiver.array
        leakage = self._amplitude * leakage_gain(ue_flaws, channel.settings.snr_db, arrays)
        into_streams = np.outer(transmitter.mixer.sum(axis=1), receiver.mixer.sum(axis=1))
        self._leakage = leakage * into_streams[..., None, None] if leakage else None
        shape = (frame.streams, receiver.chains, frame.comb_size, frame.beacon_symbols)
        self._noise = GaussMarkov(
            derive_seed(noise_seed, "noise", channel.ue_id), 0, shape, fill_with_noise
        )
        self._rays = self._responses(channel.paths(0))
        self._phases = None
        if not (bs_flaws.holds_phase and ue_flaws.holds_phase):
            self._phases = GaussMarkov(
                derive_seed(noise_seed, "slot phase", channel.ue_id), 0, (1,)
            )

    def symbols(self, first_frame: int, bs_streams: Complex, ue_streams: Complex) -> Complex:
        """The beacons of successive frames, [slot, m, n, F', S], with a noise power of 1.

        The patterns are [slot, m, M] and [slot, n, N]. A frame gives the same symbols however
        the frames are shared out among calls.
        """
        check_streams(bs_streams, ue_streams, self._transmitter, self._receiver)
        sending = effective_weights(bs_streams, self._bs_flawed)
        hearing = effective_weights(ue_streams, self._ue_flawed)
        noise = self._noise.read(first_frame, len(sending))
        symbols = np.empty(noise.shape, complex)
        for frame, frames in self._batches(first_frame, len(sending)):
            slots = slice(frame - first_frame, frame - first_frame + frames)
            signal = self._signal(frame, sending[slots], hearing[slots])
            if self._leakage is not None:
                signal = signal + self._leakage
            add_noise(np.ascontiguousarray(signal, np.complex64), noise[slots], symbols[slots])
        if self._phases is not None:  # the noise is circular, so it may turn with the signal
            draws = self._phases.read(first_frame, len(symbols))
            symbols *= np.exp(1j * np.angle(draws.astype(complex))).reshape(-1, 1, 1, 1, 1)
        return symbols

    def burst(
        self, frame: int, first_symbol: int, bs_streams: Complex, ue_streams: Complex
    ) -> Complex:
        """One symbol through each pair, from that symbol of the frame on: [pair, m, n, F', 1].

        The noise power is 1, and the markers take their share of the signal. The phase wanders
        with the oscillators' linewidths. The carrier offset is taken as removed.
        """
        check_streams(bs_streams, ue_streams, self._transmitter, self._receiver)
        rays = self._responses(self._channel.paths(frame))
        leaving = _through(effective_weights(bs_streams, self._bs_flawed), rays.departing)
        arriving = _through(effective_weights(ue_streams, self._ue_flawed).conj(), rays.arriving)
        times_s = (first_symbol + np.arange(len(leaving)) + 0.5) * self._symbol_s
        arriving = arriving * phasors(times_s[:, None] * rays.paths.doppler_hz)[:, None]
        teeth = self._channel.gains(frame, 1)[0, self._bands] * rays.delayed
        signal = np.einsum("pmr,pnr,mfr->pmnf", leaving, arriving, teeth)[..., None]
        if self._leakage is not None:
            signal = signal + self._leakage
        rng = generator(self._noise_seed, "burst", self._channel.ue_id, frame, first_symbol)
        linewidth_hz = sum(flaws.phase_noise_linewidth_hz for flaws in self._channel.impairments)
        phases = phase_walk(linewidth_hz, 1 / self._symbol_s, len(signal), rng)
        if self._phases is None:
            phases -= phases[0]
        turns = math.sqrt(1 - MARKER_SHARE) * np.exp(1j * phases).reshape(-1, 1, 1, 1, 1)
        return np.asarray(signal * turns + complex_normal(rng, signal.shape))

    def _batches(self, first_frame: int, frames: int) -> Iterator[tuple[int, int]]:
        """The channel's spans, cut again so that many rays do not fill the memory."""
        for first, count in self._channel.spans(first_frame, frames):
            rays = len(self._channel.paths(first).power)
            most = 1 + _VALUES_AT_ONCE // (1 + rays * self._teeth_hz.size * self._receiver.chains)
            for start in range(0, count, most):
                yield first + start, min(most, count - start)

    def _signal(self, frame: int, sending: Complex, hearing: Complex) -> Complex:
        """[slot, m, n, F', S], or a last axis of 1 if nothing changes within a slot."""
        rays, paths = self._rays, self._channel.paths(frame)
        if rays.paths is not paths:
            rays = self._rays = self._responses(paths)
        leaving = _through(sending, rays.departing)
        arriving = _through(hearing.conj(), rays.arriving)
        gains = self._channel.gains(frame, len(sending))
        gains = gains[:, :, None] if gains.shape[1] == 1 else gains[:, self._bands]
        teeth = gains * leaving[:, :, None] * rays.delayed  # [slot, m, F', ray]
        if rays.turning is None:
            slots, streams, tones, count = teeth.shape
            heard = teeth.reshape(slots, streams * tones, count) @ arriving.swapaxes(1, 2)
            return np.asarray(heard).reshape(slots, streams, tones, -1, 1).swapaxes(2, 3)
        return _through(teeth[:, :, None] * arriving[:, None, :, None], rays.turning)

    def _responses(self, paths: Paths) -> _Responses:
        shifted = np.count_nonzero(paths.doppler_hz)
        return _Responses(
            paths,
            departing=paths.departures(self._transmitter.array).conj(),
            arriving=paths.arrivals(self._receiver.array),
            delayed=self._amplitude * phasors(-self._teeth_hz[..., None] * paths.delay_s),
            turning=phasors(self._times_s[:, None] * paths.doppler_hz) if shifted else None,
        )


def _through(rows: Complex, columns: Complex) -> Complex:
    """Products of [..., k] with each of [column, k], as one matrix product: [..., column]."""
    product = rows.reshape(math.prod(rows.shape[:-1]), rows.shape[-1]) @ columns.T
    return np.asarray(product.reshape(*rows.shape[:-1], len(columns)))
