"""What one receiver picks up of one transmitter."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.config.scenario import BS
from bahw.errors import InputError
from sim_backend.channels.channel import Channel
from sim_backend.impairments.array import leakage_gain
from sim_backend.medium.doppler import doppler_lines, longest_stretch_s
from sim_backend.medium.ends import LinkEnd, Playing, Sender
from sim_backend.medium.waveform import Series

_MOST_CHANNEL_CHANGES = 100_000
_ECHO_SAMPLES = 4  # a timed sweep's changes arrive together over rays that are this close


@dataclass(frozen=True)
class _Piece:
    """Samples over which the waveform, the weights and the channel all hold."""

    since_ns: int
    frame: int
    first: int
    count: int


@dataclass(frozen=True)
class Reception:
    """One capture, starting at `start_ns`, of one sender through its channel and `scale`.

    With an `echo`, it holds only the rays that take that many times `_ECHO_SAMPLES` to arrive.
    """

    channel: Channel
    sender: Sender
    receiver: LinkEnd
    start_ns: int
    scale: float
    echo: int | None = None

    def add_to(self, iq: Complex) -> None:
        """Add the signal to iq[chain, sample]."""
        pieces = list(self._pieces(iq.shape[1]))
        if self.echo is None and any(each and each.once for each in self.sender.playing.values):
            for echo in self._echoes(pieces):
                echo.add_to(iq)
            return
        for piece in pieces:
            playing = self.sender.playing.at(piece.since_ns)
            if playing is not None and self.channel.paths(piece.frame).power.any():
                for signal in self._signals(piece, playing):
                    iq[:, piece.first : piece.first + piece.count] += signal
            if playing is not None and self.receiver.flaws.leakage_db is not None and not self.echo:
                iq[:, piece.first : piece.first + piece.count] += self._leakage(piece, playing)

    @property
    def _shift_hz(self) -> float:
        return self.sender.end.centre_hz - self.receiver.centre_hz

    def _echoes(self, pieces: list[_Piece]) -> Iterator["Reception"]:
        """The rays by their delay, each group hearing the sender's changes that much later.

        Only a timed sweep changes beams so fast that this matters.
        """
        frames = {piece.frame for piece in pieces}
        for echo in sorted({0}.union(*(self._echo_of_rays(frame).tolist() for frame in frames))):
            delay_ns = round(1e9 * echo * _ECHO_SAMPLES / self.receiver.sample_rate_hz)
            end = replace(self.sender.end, weights=self.sender.end.weights.delayed(delay_ns))
            sender = replace(self.sender, end=end, playing=self.sender.playing.delayed(delay_ns))
            yield replace(self, sender=sender, echo=echo)

    def _echo_of_rays(self, frame: int) -> Integers:
        delays = self.channel.paths(frame).delay_s * self.receiver.sample_rate_hz
        return np.rint(delays / _ECHO_SAMPLES).astype(int)

    def _pieces(self, samples: int) -> Iterator[_Piece]:
        rate_hz = self.receiver.sample_rate_hz
        last_ns = self.start_ns + math.floor((samples - 1) * 1e9 / rate_hz)
        changes_ns = {self.start_ns, *self._channel_changes_ns(last_ns)}
        for setting in (self.sender.playing, self.sender.end.weights, self.receiver.weights):
            changes_ns.update(setting.changes_ns)
        times_ns = sorted(changes_ns)
        edges = [min(samples, math.ceil((t - self.start_ns) * rate_hz / 1e9)) for t in times_ns]
        for time_ns, first, stop in zip(times_ns, edges, [*edges[1:], samples], strict=True):
            frame = max(0, time_ns // self.channel.frame_ns)
            stretch = longest_stretch_s(self.channel.paths(frame).doppler_hz) * rate_hz
            length = max(1, int(min(stretch, samples)))
            for start in range(first, stop, length):
                yield _Piece(time_ns, frame, start, min(length, stop - start))

    def _channel_changes_ns(self, last_ns: int) -> list[int]:
        frame_ns = self.channel.frame_ns
        first_frame, last_frame = (max(0, t // frame_ns) for t in (self.start_ns, last_ns))
        spans = self.channel.steady_spans(first_frame, last_frame - first_frame + 1)
        changes = list(itertools.islice(spans, 1, _MOST_CHANNEL_CHANGES + 2))
        if len(changes) > _MOST_CHANNEL_CHANGES:
            raise InputError(
                f"the channel changes over {_MOST_CHANNEL_CHANGES} times in one capture of "
                f"{self.receiver.name}; capture fewer samples, or hold the channel still"
            )
        return [frame * frame_ns for frame, _ in changes]

    def _signals(self, piece: _Piece, playing: Playing) -> Iterator[Complex]:
        """The piece's samples [chain, sample], one Doppler line at a time."""
        sending, hearing = self.sender.end, self.receiver
        series, weights = self.sender.radiate(playing.waveform, sending.weights.at(piece.since_ns))
        series = self._in_band(series)
        if not len(series.bins):
            return
        lines_hz, gains = self._gains(piece)
        delays_s, taps = self._taps(piece, weights, gains)
        played = _cycles(sending.sample_rate_hz, self.start_ns - playing.start_ns, series.period)
        into_s = piece.first / hearing.sample_rate_hz + self._lead_s(playing) - delays_s
        advances = (played + into_s * sending.sample_rate_hz) % series.period
        stride = sending.sample_rate_hz / hearing.sample_rate_hz
        for line_hz, amplitudes in zip(lines_hz, self._filter(series, taps, advances), strict=True):
            shift_turns = float(self._shift_hz + line_hz) / hearing.sample_rate_hz
            yield replace(series, amplitudes=amplitudes).sample(stride, shift_turns, piece.count)

    def _leakage(self, piece: _Piece, playing: Playing) -> Complex:
        """The sum of the sender's chains, which every chain hears alike: [1, sample]."""
        sending, hearing, channel = self.sender.end, self.receiver, self.channel
        series = self._in_band(playing.waveform.series)
        if not len(series.bins):
            return np.zeros((1, piece.count), np.complex64)
        arrays = channel.bs_array, channel.ue_array
        gain = self.scale * leakage_gain(hearing.flaws, channel.settings.snr_db, arrays)
        first_s = piece.first / hearing.sample_rate_hz
        carrier = _cycles(self._shift_hz, self.start_ns, 1) + self._shift_hz * first_s
        tap = gain * np.exp(2j * np.pi * carrier) / hearing.beamformer.split**0.5
        played = _cycles(sending.sample_rate_hz, self.start_ns - playing.start_ns, series.period)
        into_s = first_s + self._lead_s(playing)
        advance = (played + into_s * sending.sample_rate_hz) % series.period
        taps = np.full((1, 1, sending.beamformer.chains, 1), tap)
        leaked = replace(series, amplitudes=series.filtered(taps, np.array([advance]))[0])
        stride = sending.sample_rate_hz / hearing.sample_rate_hz
        return leaked.sample(stride, self._shift_hz / hearing.sample_rate_hz, piece.count)

    def _lead_s(self, playing: Playing) -> float:
        """A timing offset shifts what repeats. What is sent once has its time on the air."""
        if playing.once:
            return 0.0
        return self.sender.end.flaws.timing_offset_s - self.receiver.flaws.timing_offset_s

    def _in_band(self, series: Series) -> Series:
        """What passes the receiver's filter, which is ideal and as wide as its sample rate."""
        bin_hz = self.sender.end.sample_rate_hz / series.period
        edges_hz = self.receiver.sample_rate_hz * np.array([-0.5, 0.5]) - self._shift_hz
        return series.part(*np.searchsorted(series.bins, edges_hz / bin_hz - 1e-6))

    def _gains(self, piece: _Piece) -> tuple[Real, Complex]:
        """The Doppler lines, and the gains [line, band, ray] at the piece's first sample."""
        doppler_hz = self.channel.paths(piece.frame).doppler_hz
        first_s = piece.first / self.receiver.sample_rate_hz
        duration_s = piece.count / self.receiver.sample_rate_hz
        into_frame_ns = self.start_ns - piece.frame * self.channel.frame_ns
        middle_s = into_frame_ns / 1e9 + first_s + duration_s / 2
        lines_hz, shares = doppler_lines(doppler_hz, duration_s)
        carrier = _cycles(self._shift_hz, self.start_ns, 1) + self._shift_hz * first_s
        turns = carrier + doppler_hz * middle_s - lines_hz[:, None] * duration_s / 2
        turned = self.scale * shares * np.exp(2j * np.pi * turns)
        if self.echo is not None:
            turned = turned * (self._echo_of_rays(piece.frame) == self.echo)
        return lines_hz, turned[:, None] * self.channel.gains(piece.frame, 1)[0]

    def _taps(self, piece: _Piece, weights: Complex, gains: Complex) -> tuple[Real, Complex]:
        """Rays of one delay joined: the delays, and the taps [line, band, chain, source, tap]."""
        paths = self.channel.paths(piece.frame)
        sending_array, hearing_array = (
            end.beamformer.array for end in (self.sender.end, self.receiver)
        )
        if self.sender.end.name == BS:
            departing, arriving = paths.departures(sending_array), paths.arrivals(hearing_array)
        else:
            departing, arriving = paths.arrivals(sending_array), paths.departures(hearing_array)
            # Swapping roles conjugates each ray's array gain. Referred to the arrays' centres
            # that gain is real for symmetric beams, which then meet the downlink's channel.
            gains = gains * paths.to_centres(hearing_array, sending_array)
        hearing = self.receiver.array.effective(self.receiver.weights.at(piece.since_ns))
        heard = hearing.conj() @ arriving.T / self.receiver.beamformer.split**0.5
        by_ray = gains[:, :, None, None] * (heard[:, None] * (weights @ departing.conj().T))
        starts = np.flatnonzero(np.diff(paths.delay_s, prepend=-1.0))
        return paths.delay_s[starts], np.add.reduceat(by_ray, starts, axis=-1)

    def _filter(self, series: Series, taps: Complex, advances: Real) -> Complex:
        """The received amplitudes [line, chain, bin], each band through its own taps."""
        bin_hz = self.sender.end.sample_rate_hz / series.period
        edges = np.searchsorted(series.bins, self.channel.band_edges_hz / bin_hz, side="right")
        bands = enumerate(itertools.pairwise([0, *edges, len(series.bins)]))
        parts = [
            series.part(first, stop).filtered(taps[:, band], advances)
            for band, (first, stop) in bands
            if first < stop
        ]
        return np.concatenate(parts, axis=-1)


def _cycles(rate_hz: float, time_ns: int, modulus: int) -> float:
    """rate x time modulo `modulus`, exact however long the clock has run."""
    return float(Fraction(rate_hz) * time_ns / 10**9 % modulus) if rate_hz else 0.0
