"""What a scenario asks of an SDR, worked out without touching it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from bahw.config.mixer import Mixer
from bahw.errors import InputError
from bahw.files.numbers import in_hertz

MAX_OVERSAMPLING = 500
ALIGNMENT = 4
"""Buffers are a multiple of this many samples, which suits every ADI part's DMA."""


@dataclass(frozen=True)
class RadioPlan:
    """The settings of one radio. `section` is the scenario key that messages name."""

    section: str
    mixers: tuple[Mixer, ...]  # from the antennas inward
    lo_hz: tuple[float, ...]  # [mixer]
    centre_hz: float  # where the SDR tunes
    mirrored: bool
    sample_rate_hz: float  # the SDR's, which is the scenario's times `oversampling`
    oversampling: int
    rx_gain_db: float
    tx_gain_db: float
    longest_buffer: int | None  # in samples at the SDR's rate
    skip_samples: int
    settle_s: float


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Say whose settings an `InputError` is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def require_within(what: str, value_hz: float, allowed_hz: Sequence[float], remedy: str) -> None:
    if not allowed_hz[0] <= value_hz <= allowed_hz[1]:
        low, high = map(in_hertz, allowed_hz)
        raise InputError(f"{what} is {in_hertz(value_hz)}, outside {low} to {high}; {remedy}")


def convert(carrier_hz: float, mixers: Sequence[Mixer]) -> tuple[tuple[float, ...], float, bool]:
    """Each mixer's LO, the frequency behind the last, and whether the spectrum is mirrored."""
    centre_hz, mirrored, los_hz = carrier_hz, False, []
    for mixer in mixers:
        lo_hz = _lo_hz(mixer, centre_hz)
        remedy = "change carrier_hz, or the mixers"
        require_within("a mixer's LO", lo_hz, mixer.lo_range_hz or (1, 1e13), remedy)
        los_hz.append(lo_hz)
        mirrored ^= lo_hz > centre_hz
        centre_hz = abs(lo_hz - centre_hz)
    return tuple(los_hz), centre_hz, mirrored


def oversampling(rate_hz: float, allowed_hz: tuple[float, float]) -> int:
    """The whole factor from the scenario's rate to the SDR's. Equal ends are a fixed rate."""
    what = "the sample rate (frame.subcarriers x frame.subcarrier_spacing_hz)"
    lowest_hz, highest_hz = allowed_hz
    if lowest_hz < highest_hz:
        require_within(what, rate_hz, allowed_hz, "change one of the two")
        return 1
    factor = min(max(round(highest_hz / rate_hz), 1), MAX_OVERSAMPLING)
    if not math.isclose(factor * rate_hz, highest_hz, rel_tol=1e-7):
        raise InputError(
            f"{what} is {in_hertz(rate_hz)}, but the board runs at {in_hertz(highest_hz)}; "
            f"make it a whole fraction of that, such as {in_hertz(highest_hz / factor)}"
        )
    return factor


def _lo_hz(mixer: Mixer, rf_hz: float) -> float:
    if mixer.if_hz is None:
        assert mixer.lo_hz is not None
        return mixer.lo_hz
    return rf_hz + mixer.if_hz if mixer.side == "high" else rf_hz - mixer.if_hz
