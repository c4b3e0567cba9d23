"""A lab's own waveform in the data slots of a tracked link."""

import traceback
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import BS, MAX_CAPTURE_SAMPLES, Scenario, WaveformSettings
from bahw.errors import BahwError, InputError
from bahw.phy.block import FRAMING_SAMPLES, block_capture_samples, block_waveform, find_block
from bahw.phy.sync import NO_OFFSETS, Offsets
from bahw.plugins import load_class
from bahw.radio.interface import Radio


@dataclass(frozen=True, eq=False)
class DataSlot:
    """One slot of a `Waveform`, as one end knows it.

    `number` counts the slots of this UE and direction from 0, alike at both ends, so a gap at the
    receiver is a block that it missed. `time_s` counts from this program's start, on its radio's
    clock. `departure` and `arrival` are the beams' azimuth and elevation in degrees, and the
    weights are [chain, element] as applied. The BS knows neither the `arrival` nor `ue_weights`.

    The receiver also gets its whole `capture`, [chain, sample], untouched. If the block was found,
    `gain` is the link's complex gain and `snr_db` its SNR over the full band, both of the preamble.
    """

    ue_id: str
    uplink: bool
    number: int
    time_s: float
    departure: tuple[float, float]
    bs_weights: Complex
    arrival: tuple[float, float] | None = None
    ue_weights: Complex | None = None
    capture: Complex | None = None
    gain: complex | None = None
    snr_db: float | None = None


class Waveform:
    """Supplies the samples of a link's data slots, and gets what was received.

    Name a subclass in `link.waveform.plugin`. The BS and each UE make one, with `name` "bs" or
    the UE's id, before the run. `samples` and `options` are those of `link.waveform`. Its methods
    run between slots, so slow ones slow the tracking.

    >>> import bahw, numpy as np
    >>> class Tone(bahw.Waveform):
    ...     def send(self, slot):
    ...         return 0.25 * np.exp(0.1j * np.arange(self.samples))
    ...
    ...     def receive(self, slot, iq):
    ...         print(slot.time_s, slot.arrival, slot.snr_db)
    """

    def __init__(self, scenario: Scenario, name: str) -> None:
        self.scenario = scenario
        self.name = name
        if (settings := scenario.link.waveform) is None:
            raise InputError("the scenario has no link.waveform; set link.waveform.plugin")
        self.samples, self.options = settings.samples, settings.options

    def send(self, slot: DataSlot) -> ArrayLike | None:
        """Up to `samples` complex values at the scenario's sample rate, or None to send nothing.

        Full scale is 1, and bahw's own waveforms have an RMS of 0.25. Zeros fill a short block.
        """
        return None

    def receive(self, slot: DataSlot, iq: Complex | None) -> None:
        """`iq` is about `slot.gain` times the block that was sent, or None if it was not found.

        It is combined over the chains, on the sender's sample times, and free of the carrier
        offset and of any mirroring. Echoes, phase noise and the sample clocks' drift remain.
        """

    def close(self) -> None:
        """The run has ended."""


def waveform_class(radio: Radio, settings: WaveformSettings) -> type[Waveform]:
    """The plug-in, if this radio can do its part."""
    capabilities, needed = radio.capabilities, block_capture_samples(settings.samples)
    if settings.uplink_blocks and not capabilities.transmit_beamforming:
        raise InputError(
            f"the radio of {radio.name} works in one direction only; set "
            "link.waveform.uplink_blocks to 0"
        )
    receives = settings.uplink_blocks if radio.name == BS else settings.downlink_blocks
    if receives and capabilities.receive:
        most = MAX_CAPTURE_SAMPLES // capabilities.receive.chains
        if needed > (most := min(most, capabilities.longest_capture or most)):
            raise InputError(
                f"a block needs a capture of {needed} samples, and the radio of {radio.name} takes "
                f"{most}; lower link.waveform.samples to {most // 2 - FRAMING_SAMPLES}"
            )
    return load_class("waveform", settings.plugin, Waveform)


@contextmanager
def open_waveform(radio: Radio) -> Iterator["WaveformPort | None"]:
    """None if the scenario has none."""
    if (settings := radio.scenario.link.waveform) is None:
        yield None
        return
    with closing(WaveformPort(radio, settings)) as port:
        yield port


class WaveformPort:
    """A daemon's side of its `Waveform`: it frames what goes out, and finds what comes in."""

    def __init__(self, radio: Radio, settings: WaveformSettings) -> None:
        self.settings = settings
        self.capture_samples = block_capture_samples(settings.samples)
        self._phy = radio.scenario.phy
        self._samples, self._plugin = settings.samples, settings.plugin
        kind = waveform_class(radio, settings)
        with self._blaming("__init__"):
            self._waveform = kind(radio.scenario, radio.name)

    def period(self, slot: DataSlot, key: int, offsets: Offsets = NO_OFFSETS) -> Complex | None:
        """What to transmit in `slot`, [sample], if anything."""
        with self._blaming("send"):
            if (given := self._waveform.send(slot)) is None:
                return None
            iq = np.asarray(given, np.complex64)
        if iq.ndim != 1 or len(iq) > self._samples:
            raise InputError(
                f"the waveform {self._plugin!r} gave samples shaped {list(iq.shape)}; return one "
                f"row of at most link.waveform.samples, {self._samples}, or raise that"
            )
        if not (peak := np.abs(iq).max(initial=0)) <= 1 + 1e-6:
            raise InputError(
                f"the waveform {self._plugin!r} gave a sample of magnitude {peak:.3g}; keep them "
                "finite and within full scale, 1"
            )
        return block_waveform(self._phy, key, np.pad(iq, (0, self._samples - len(iq))), offsets)

    def deliver(
        self,
        slot: DataSlot,
        key: int,
        capture: Complex,
        receiver: Beamformer,
        offsets: Offsets = NO_OFFSETS,
    ) -> None:
        block = find_block(self._phy, key, receiver.combine(capture), self._samples, offsets)
        slot = replace(slot, capture=capture)
        if block:
            slot = replace(slot, gain=block.gain, snr_db=block.snr_db)
        with self._blaming("receive"):
            self._waveform.receive(slot, block.iq if block else None)

    def close(self) -> None:
        with self._blaming("close"):
            self._waveform.close()

    @contextmanager
    def _blaming(self, method: str) -> Iterator[None]:
        try:
            yield
        except BahwError:
            raise
        except Exception as error:  # it is the lab's code
            frames = traceback.extract_tb(error.__traceback__)
            own = next((frame for frame in frames if frame.name == method), None)
            place = f"{own.filename}, line {own.lineno}" if own else "what it takes or returns"
            raise InputError(
                f"the waveform {self._plugin!r} failed in {method}: {type(error).__name__}: "
                f"{error}; mend {place}"
            ) from error
