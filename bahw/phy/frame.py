"""The OFDM numerology, and which subcarriers the beacon, access and the packets use."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bahw.arrays import Integers
from bahw.errors import InputError
from bahw.phy.combs import SUBCARRIERS_PER_TOOTH, place_teeth

NOMINAL_POWER = 1 / 16
"""Mean power of every waveform, summed over streams (the paper's P_tot). Full scale is 1."""

PASSBAND = 0.4
"""Nothing lies further from DC than this share of the sample rate, where filters roll off."""

PILOT_SYMBOLS = 4
"""Symbols at the head of every packet."""

LEAST_LINK_SUBCARRIERS = 8

LEAST_PAIRS, MOST_PAIRS = 8, 128
"""In one burst. Fewer symbols have too few markers to tell one burst from another."""

_MAX_CHAIN_SAMPLES = 2**22  # of one capture
MAX_TEETH = 1024
_MAX_FILTER_TAPS = 2**22  # teeth x subcarriers: the matrix that demodulates a beacon
_SUBCARRIERS_PER_RESOURCE = 3
_LEAST_MARKER_TONES = 16


@dataclass(frozen=True)
class Frame:
    """What both ends must agree on. Subcarriers are numbered from DC, with a sign.

    In the paper's symbols `subcarriers` is F, `streams` m, `comb_size` F' and `beacon_symbols` S.
    """

    subcarriers: int
    spacing_hz: float
    prefix_samples: int
    streams: int
    comb_size: int
    beacon_symbols: int
    access_symbols: int
    access_resources: int
    link_subcarriers: int
    payload_symbols: int
    max_offset_subcarriers: float

    def __post_init__(self) -> None:
        self._check_ranges()
        self._check_band()
        self._check_captures()

    @property
    def sample_rate_hz(self) -> float:
        return self.subcarriers * self.spacing_hz

    @property
    def symbol_samples(self) -> int:
        return self.subcarriers + self.prefix_samples

    @property
    def symbol_s(self) -> float:
        return self.symbol_samples / self.sample_rate_hz

    @property
    def prefix_s(self) -> float:
        return self.prefix_samples / self.sample_rate_hz

    @property
    def packet_symbols(self) -> int:
        return PILOT_SYMBOLS + self.payload_symbols

    @property
    def beacon_samples(self) -> int:
        return self.beacon_symbols * self.symbol_samples

    @property
    def access_samples(self) -> int:
        return self.access_symbols * self.symbol_samples

    @property
    def packet_samples(self) -> int:
        """Two periods, which hold one unbroken packet wherever the capture starts."""
        return 2 * self.packet_symbols * self.symbol_samples

    @property
    def longest_capture_samples(self) -> int:
        return max(self.beacon_samples, self.access_samples, self.packet_samples)

    @cached_property
    def combs(self) -> Integers:
        """The beacon's subcarriers, [stream, tooth]. The streams' teeth take turns."""
        reach = 2 * math.ceil(self.max_offset_subcarriers) + 1
        teeth = place_teeth(self._usable, self.streams * self.comb_size, reach)
        return _read_only(teeth.reshape(self.comb_size, self.streams).T.copy())

    @cached_property
    def marker_tones(self) -> Integers:
        """The subcarriers for a burst's markers: clear of the teeth and of their images."""
        teeth = self.combs.ravel()
        taken = np.concatenate([teeth - 1, teeth, teeth + 1, -teeth])
        return _read_only(np.setdiff1d(self._usable, taken))

    @cached_property
    def access_tones(self) -> Integers:
        """One subcarrier for each access resource; all above DC, so none is another's image."""
        shares = np.array_split(self._usable[self._usable > 0], self.access_resources)
        return _read_only(np.array([share[len(share) // 2] for share in shares]))

    @cached_property
    def link_tones(self) -> Integers:
        """A packet's subcarriers: the usable ones nearest to DC, ascending."""
        first = (len(self._usable) - self.link_subcarriers) // 2
        return _read_only(self._usable[first : first + self.link_subcarriers])

    def narrowed(self, link_subcarriers: int | None) -> "Frame":
        """The frame for packets on fewer subcarriers. None, or more than now, changes nothing."""
        if link_subcarriers is None or link_subcarriers >= self.link_subcarriers:
            return self
        return replace(self, link_subcarriers=link_subcarriers)

    @property
    def has_room_for_markers(self) -> bool:
        return len(self.marker_tones) >= _LEAST_MARKER_TONES

    def check_burst(self, pairs: int) -> None:
        """Refuse a burst of so many pairs if a UE could not find it."""
        if not LEAST_PAIRS <= pairs <= MOST_PAIRS:
            raise InputError(
                f"frame.burst_pairs is {pairs}; make it {LEAST_PAIRS} to {MOST_PAIRS}, or 0 for no "
                "bursts"
            )
        if not self.has_room_for_markers:
            raise InputError(
                f"the beacon's teeth leave {len(self.marker_tones)} subcarriers for a burst's "
                f"markers, which need {_LEAST_MARKER_TONES}; lower frame.comb_size or raise "
                "frame.subcarriers"
            )

    @property
    def _usable(self) -> Integers:
        """The subcarriers that stay clear of DC and inside the passband at the largest offset."""
        offset = math.ceil(self.max_offset_subcarriers)
        upper = np.arange(offset + 2, int(PASSBAND * self.subcarriers) - offset + 1)
        return np.concatenate([-upper[::-1], upper])

    def _check_ranges(self) -> None:
        for key, value, least in (
            ("frame.subcarriers", self.subcarriers, 32),
            ("frame.subcarrier_spacing_hz", self.spacing_hz, 1),
            ("frame.prefix, in samples,", self.prefix_samples, 0),
            ("bs.chains", self.streams, 1),
            ("frame.comb_size", self.comb_size, 1),
            ("frame.beacon_symbols", self.beacon_symbols, 1),
            ("frame.access_symbols", self.access_symbols, 1),
            ("access.resources", self.access_resources, 1),
            ("link.subcarriers", self.link_subcarriers, LEAST_LINK_SUBCARRIERS),
            ("link.payload_symbols", self.payload_symbols, 0),
            ("frame.max_offset_subcarriers", self.max_offset_subcarriers, 0),
        ):
            if not least <= value < math.inf:
                raise InputError(f"{key} is {value}; make it a finite number of {least} or more")
        if not self.prefix_samples <= self.subcarriers <= _MAX_CHAIN_SAMPLES:
            raise InputError(
                f"a symbol of {self.subcarriers} samples and a prefix of {self.prefix_samples} is "
                f"too long; keep frame.prefix within 1 and frame.subcarriers within "
                f"{_MAX_CHAIN_SAMPLES}"
            )

    def _check_band(self) -> None:
        usable, teeth = len(self._usable), self.streams * self.comb_size
        most_teeth = min(MAX_TEETH, _MAX_FILTER_TAPS // self.subcarriers)
        if teeth > most_teeth:
            raise InputError(
                f"bs.chains x frame.comb_size is {teeth}, but a beacon of {self.subcarriers} "
                f"subcarriers has at most {most_teeth} teeth; lower one of them"
            )
        needs = (
            ("bs.chains x frame.comb_size", teeth, usable // SUBCARRIERS_PER_TOOTH),
            ("access.resources", self.access_resources, usable // 2 // _SUBCARRIERS_PER_RESOURCE),
            ("link.subcarriers", self.link_subcarriers, usable),
        )
        if excess := [
            f"{key} is {wanted}, but only {room} fit"
            for key, wanted, room in needs
            if wanted > room
        ]:
            raise InputError(
                f"{', and '.join(excess)} into {self.subcarriers} subcarriers clear of DC and the "
                f"band edges; lower {'each' if excess[1:] else 'it'}, raise frame.subcarriers or "
                "lower frame.max_offset_subcarriers"
            )

    def _check_captures(self) -> None:
        for key, samples in (
            ("frame.beacon_symbols", self.beacon_samples),
            ("frame.access_symbols", self.access_samples),
            ("link.payload_symbols", self.packet_samples),
        ):
            if samples > _MAX_CHAIN_SAMPLES:
                raise InputError(
                    f"{key} asks for captures of {samples} samples, and the limit is "
                    f"{_MAX_CHAIN_SAMPLES}; lower it or frame.subcarriers"
                )


def _read_only(subcarriers: Integers) -> Integers:
    subcarriers.setflags(write=False)
    return subcarriers
