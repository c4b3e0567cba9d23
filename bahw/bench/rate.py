"""Measuring one radio's true sample rate against another's.

The source sends two tones a known fraction of its rate apart. An offset between the carriers
moves both alike, so the listener hears them apart by that fraction times the ratio of the rates.
"""

import numpy as np

from bahw.bench.tone import find_tone, listen, send_tone
from bahw.radio.interface import Radio

_CYCLES = (-1 / 64, 3 / 128)  # so near the centre that both pass a decimator by 8
_SAMPLES = 8192
_LOBE_BINS = 6


def rate_ratio(source: Radio, listener: Radio, amplitude: float) -> float | None:
    """The listener's sample rate over the source's, or None if it does not hear both tones."""
    for sign in (1, -1):  # the carriers' offset may put one of a pair onto the spur at DC
        send_tone(source, amplitude, [sign * cycles for cycles in _CYCLES])
        pieces = listen(listener, _SAMPLES, source)[:, 0]
        source.silence()
        first = find_tone(pieces)
        second = find_tone(pieces, avoiding=(first.cycles, _LOBE_BINS / pieces.shape[1]))
        if second.detected and second.power > first.power / 10:
            return float(np.ptp(_CYCLES) / abs(first.cycles - second.cycles))
    return None
