"""The two ends of a link, frozen for the length of one capture."""

from collections.abc import Callable
from dataclasses import dataclass

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.impairments import ImpairmentSettings
from sim_backend.impairments.array import FlawedArray
from sim_backend.medium.history import Excerpt
from sim_backend.medium.waveform import Series, Waveform


@dataclass(frozen=True)
class Playing:
    """A waveform whose first sample left at `start_ns`. It repeats unless it is sent `once`."""

    waveform: Waveform
    start_ns: int
    once: bool = False


@dataclass(frozen=True)
class LinkEnd:
    """One direction of a radio, with the rate and the centre that its oscillators really make."""

    name: str
    beamformer: Beamformer
    array: FlawedArray
    flaws: ImpairmentSettings
    sample_rate_hz: float
    centre_hz: float
    weights: Excerpt[Complex]


@dataclass(frozen=True)
class Sender:
    """`radiate` turns a waveform and weights into sources and their weights [source, element]."""

    end: LinkEnd
    playing: Excerpt[Playing | None]
    radiate: Callable[[Waveform, Complex], tuple[Series, Complex]]
