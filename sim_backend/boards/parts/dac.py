"""The transmit core: it plays a client's buffer, its own tone generators, or zeros."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from bahw.arrays import Complex, Real
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.iiod import values
from sim_backend.boards.iiod.tree import Attribute, IioChannel, IioError
from sim_backend.boards.iiod.values import Setting
from sim_backend.boards.parts.dma import Dma

FORMAT = "le:S16/16>>0"
_FULL_SCALE = 2**15
_TONE_PERIOD = 2**16  # the tone generators' phase has 16 bits


@dataclass(frozen=True)
class _Tone:
    chain: int
    axis: complex  # 1 for I, j for Q
    frequency_hz: Setting[float]
    phase_millideg: Setting[int]
    scale: Setting[float]


class Dac(Dma):
    """Converters that keep the top `bits` bits of each word."""

    def __init__(
        self,
        chassis: Chassis,
        chains: int,
        bits: int,
        rate_hz: Callable[[], float],
        memory_samples: int | None = None,
    ) -> None:
        super().__init__(chains, chassis.lock, memory_samples)
        self._words: Complex | None = None
        self._limits: Real = np.ones((chains, 1), np.float32)
        self.waveform: Complex | None = None  # [chain, sample], full scale at 1; None is silence
        self.rate_hz = rate_hz
        self._chassis = chassis
        self._dropped_bits = 16 - bits if chassis.settings.clipping else 0
        self._tones_enabled = False
        self._tones: list[_Tone] = []
        self.tone_channels = [
            self._add_tone(*key) for key in product(range(chains), "IQ", ("F1", "F2"))
        ]

    def open(self, samples: int, mask: int, cyclic: bool) -> "_Playback":
        playback = _Playback(self, samples, self.hold(samples, mask), cyclic)
        with self.lock:
            self._tones_enabled = False
            self.play(None)
        return playback

    def decode(self, data: bytes, indices: list[int]) -> Complex:
        if len(data) % (2 * len(indices)):
            raise IioError
        words = np.frombuffer(data, "<i2").reshape(-1, len(indices))[: self.memory_samples]
        iq = np.zeros((self.chains, len(words), 2), np.float32)
        for column, index in enumerate(indices):
            iq[index // 2, :, index % 2] = words[:, column] & -(1 << self._dropped_bits)
        return (iq / np.float32(_FULL_SCALE)).view(np.complex64)[..., 0]

    def play(self, waveform: Complex | None) -> None:
        with self.lock:
            if waveform is not self._words:
                self._words = waveform
                self._saturate()

    def amplify(self, gains: list[float]) -> None:
        """Digital gains follow it, so what they would lift above full scale is cut off."""
        limits = 1 / np.maximum(np.array(gains, np.float32)[:, None], 1)
        if not np.array_equal(limits, self._limits):
            self._limits = limits
            self._saturate()

    def _saturate(self) -> None:
        self.waveform = words = self._words
        if words is not None and self._limits.min() < 1:
            real, imag = (np.clip(x, -self._limits, self._limits) for x in (words.real, words.imag))
            self.waveform = real + 1j * imag
        self._chassis.changed()

    def finish(self, orderly: bool) -> None:
        """The client has closed its buffer or, if not `orderly`, its connection was lost."""
        if orderly or not self._chassis.settings.lingering_buffer:
            with self.lock:
                self.play(self._tone_waveform())
        self.release()

    def _add_tone(self, chain: int, axis: str, generator: str) -> IioChannel:
        limits = values.Limits(self._chassis.settings.range_checks)

        def frequency_hz(text: str) -> float:
            return limits.real(values.decimal(text), 0, self.rate_hz() / 2)

        tone = _Tone(
            chain,
            1 if axis == "I" else 1j,
            Setting(0.0, frequency_hz, self._tones_changed, "{:.0f}"),
            Setting(90_000 * (axis == "I"), limits.integers(0, 360_000), self._tones_changed),
            Setting(0.0, limits.reals(-1, 1), self._tones_changed, "{:.6f}"),
        )
        attributes = {
            "frequency": tone.frequency_hz.attribute,
            "phase": tone.phase_millideg.attribute,
            "scale": tone.scale.attribute,
            "raw": Attribute(lambda: int(self._tones_enabled), self._enable_tones),
            "sampling_frequency": Attribute(lambda: round(self.rate_hz())),
        }
        self._tones.append(tone)
        name = f"TX{chain + 1}_{axis}_{generator}"
        return IioChannel(f"altvoltage{len(self._tones) - 1}", True, attributes, name)

    def _enable_tones(self, text: str) -> None:
        """One switch for all generators. Either position takes the converters from a buffer."""
        self._tones_enabled = bool(values.whole_part(text))
        self.play(self._tone_waveform())

    def _tones_changed(self) -> None:
        if self._tones_enabled:
            self.play(self._tone_waveform())

    def _tone_waveform(self) -> Complex | None:
        sounding = [tone for tone in self._tones if self._tones_enabled and tone.scale.value]
        if not sounding:
            return None
        iq = np.zeros((self.chains, _TONE_PERIOD), np.complex64)
        for tone in sounding:
            cycles = round(tone.frequency_hz.value / self.rate_hz() * _TONE_PERIOD)
            turns = cycles * np.arange(_TONE_PERIOD) / _TONE_PERIOD
            turns += tone.phase_millideg.value / 360_000
            iq[tone.chain] += tone.axis * tone.scale.value * np.sin(2 * np.pi * turns)
        return iq


class _Playback:
    def __init__(self, dac: Dac, samples: int, indices: list[int], cyclic: bool) -> None:
        self.size_bytes = 2 * samples * len(indices)
        self._dac = dac
        self._indices = indices
        self._cyclic = cyclic

    def read(self, timeout_s: float) -> bytes:
        raise IioError

    def write(self, data: bytes) -> None:
        waveform = self._dac.decode(data, self._indices)
        self._dac.play(waveform)
        if not self._cyclic:
            time.sleep(waveform.shape[1] / self._dac.rate_hz())
            self._dac.play(None)

    def close(self, orderly: bool) -> None:
        self._dac.finish(orderly)
