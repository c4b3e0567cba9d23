"""How long a radio takes over the steps of a slot, and the dwell that this calls for."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bahw.radio.interface import Direction, Radio
from bahw.seeds import generator

_REPEATS = 7
_MARGIN = 2.0
_MESSAGES_S = 5e-3  # a UE asks the BS for the slot before its capture and after it


@dataclass(frozen=True)
class Timing:
    """Median times. A step that the radio lacks takes none."""

    beam_change_s: float
    capture_s: float
    transmit_s: float  # a new waveform, after a capture if it can capture

    @property
    def slot_s(self) -> float:
        """The least dwell that a UE with this radio could work in."""
        return self.beam_change_s + max(self.capture_s, self.transmit_s) + _MESSAGES_S

    @property
    def dwell_s(self) -> float:
        """A dwell with room for delays, in whole tens of milliseconds."""
        return math.ceil(100 * _MARGIN * self.slot_s) / 100


def measure_timing(radio: Radio) -> Timing:
    """Take the radio through its steps. What it transmits meanwhile is all but silent."""
    rng, frame = generator(0, "timing"), radio.scenario.phy
    transmit, receive = radio.capabilities.transmit, radio.capabilities.receive
    direction: Direction = "receive" if receive else "transmit"
    shape = getattr(radio.capabilities, direction).reach.shape
    times_s = np.zeros((_REPEATS, 3))
    for row in times_s:
        weights = np.exp(2j * np.pi * rng.random(shape))
        if receive and transmit:  # an array may wait with a beam until it faces that way
            radio.capture(1)
        row[0] = _timed(partial(radio.set_weights, direction, weights))
        if receive:
            row[1] = _timed(partial(radio.capture, frame.longest_capture_samples))
        if transmit:
            whisper = 1e-6 * rng.random((transmit.chains, frame.packet_samples // 2)) + 0j
            row[2] = _timed(partial(radio.transmit, whisper))
    radio.silence()
    return Timing(*map(float, np.median(times_s, axis=0)))


def _timed(step: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    step()
    return time.perf_counter() - start_s
