"""What a recording's journal holds. docs/recording.md describes the format."""

import math
from typing import Annotated, Any, Literal, Self, TypeAlias

import msgspec
import numpy as np
from msgspec import Meta

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer, PowerLimit, Wiring
from bahw.beams.description import ArrayDescription
from bahw.estimation.alignment import Alignment
from bahw.phy.beacon import Beacon
from bahw.phy.burst import BurstReadings
from bahw.phy.packet import Packet
from bahw.phy.sync import Offsets
from bahw.protocol.messages import (
    AzimuthElevation,
    Decibels,
    Degrees,
    DownlinkSlot,
    Elements,
    Name,
    Spacing,
)
from bahw.protocol.notes import Detail, Note
from bahw.protocol.pairs import BeamPair, aperture_fields, aperture_of
from bahw.protocol.ue_machine import State
from bahw.recording.views import PowerMap

VERSION = 1
HEADER_FILE = "recording.json"
JOURNAL_FILE = "journal.jsonl"
LARGEST_VALUE = 1e12

Number: TypeAlias = Annotated[int, Meta(ge=0, le=2**48)]
Elapsed: TypeAlias = Annotated[float, Meta(ge=0, le=1e10)] | None
"""Seconds since the daemon began to listen or send. The first two releases kept none."""


class Values(msgspec.Struct, frozen=True):
    """A finite complex array, little-endian, in row-major order."""

    dtype: Literal["<c8", "<c16"]
    shape: Annotated[tuple[Number, ...], Meta(max_length=4)]
    data: bytes

    def __post_init__(self) -> None:
        if len(self.data) != math.prod(self.shape) * np.dtype(self.dtype).itemsize:
            raise ValueError("the data does not fit the shape")

    @classmethod
    def of(cls, array: Complex) -> Self:
        dtype: Literal["<c8", "<c16"] = "<c8" if array.dtype == np.complex64 else "<c16"
        return cls(dtype, array.shape, array.astype(dtype, copy=False).tobytes())

    @property
    def array(self) -> Complex:
        """A copy, since a kernel would be compiled anew for a read-only array."""
        return np.frombuffer(self.data, self.dtype).reshape(self.shape).copy()

    def is_sound(self, shape: tuple[int, ...]) -> bool:
        return self.shape == shape and bool((np.abs(self.array) <= LARGEST_VALUE).all())


class StoredBeamformer(msgspec.Struct, frozen=True):
    """A `Beamformer`, kept so that a replay needs neither the radio nor its profile."""

    elements: Elements
    spacing: Spacing
    chains: Annotated[int, Meta(ge=1, le=32)]
    wiring: Wiring
    phase_bits: Annotated[int, Meta(ge=1, le=16)] | None
    power_limit: PowerLimit
    array: ArrayDescription | None = None  # unless it is a plain line

    def __post_init__(self) -> None:
        self.beamformer()

    @classmethod
    def of(cls, given: Beamformer) -> Self:
        elements, spacing, array = aperture_fields(given.array, given.table)
        limits = given.phase_bits, given.power_limit
        return cls(elements, spacing, given.chains, given.wiring, *limits, array)

    def beamformer(self) -> Beamformer:
        own = aperture_of(self.elements, self.spacing, self.array)
        if own.array.elements != self.elements:
            raise ValueError("the array does not have that many elements")
        return Beamformer(
            own.array, self.chains, self.wiring, self.phase_bits, self.power_limit, own.table
        )


class Place(msgspec.Struct, frozen=True):
    """Where a capture lies among the SigMF files, and the CRC-32 of its bytes."""

    segment: Number
    start: Number
    crc32: Number


class Estimate(msgspec.Struct, frozen=True):
    aod_deg: Degrees
    aoa_deg: Degrees
    confidence: Annotated[float, Meta(ge=0, le=1)]
    aod_elevation_deg: Degrees = 0.0
    aoa_elevation_deg: Degrees = 0.0

    @classmethod
    def of(cls, found: Alignment) -> Self:
        """Held to its ranges: an estimator's slip must not make the slot unreadable."""
        elevations = found.aod_elevation_deg, found.aoa_elevation_deg
        values = np.nan_to_num([found.aod_deg, found.aoa_deg, found.confidence, *elevations])
        return cls(*values.clip([-90, -90, 0, -90, -90], [90, 90, 1, 90, 90]).tolist())


class StoredPacket(msgspec.Struct, frozen=True):
    """A `Packet`."""

    snr_db: Decibels
    evm: Annotated[float, Meta(ge=0, le=1e9)]
    bit_errors: Number
    bits: Number
    constellation: Values
    band_share: Annotated[float, Meta(gt=0, le=1)] | None = None

    @classmethod
    def of(cls, packet: Packet) -> Self:
        points = Values.of(packet.constellation.astype(np.complex64))
        figures = float(packet.snr_db), float(packet.evm), int(packet.bit_errors), int(packet.bits)
        return cls(*figures, points, packet.band_share)

    def packet(self) -> Packet:
        return Packet(
            self.snr_db,
            self.evm,
            self.bit_errors,
            self.bits,
            self.constellation.array,
            self.band_share,
        )


class Entry(msgspec.Struct, frozen=True, tag=str.lower):
    """One line of the journal. The class name, in lower case, is its `type`."""


class Header(Entry, frozen=True):
    """`antennas` faces the other end: a UE's receive array, or the BS's transmit array.

    `responses` are the calibration's for it, one for each antenna, `rows` to an element.
    """

    version: int
    name: Name
    started: str
    keeps_iq: bool
    versions: dict[str, str]
    seeds: dict[str, int]
    antennas: StoredBeamformer
    transmit_beamforming: bool
    rows: Annotated[int, Meta(ge=1, le=1024)]
    responses: Values | None
    scenario: dict[str, Any]


class Event(Entry, frozen=True):
    """A `Note` of the protocol."""

    frame: Number
    kind: str
    text: str
    details: dict[str, Detail]
    time_s: Elapsed = None

    @property
    def note(self) -> Note:
        return Note(self.frame, self.kind, self.text, self.details, self.time_s)


class Sent(Entry, frozen=True):
    """The BS opened a beacon slot."""

    frame: Number
    serial: Number
    weights: Values  # [stream, element]
    time_s: Elapsed = None


class Symbols(Entry, frozen=True):
    """The beacon of `frame`, as it reached the estimator when the next `Heard` was taken in."""

    frame: Number
    symbols: Values  # [BS stream, UE stream, tooth, symbol]
    noise_power: Annotated[float, Meta(gt=0, le=1e24)]


class Heard(Entry, frozen=True):
    """A UE kept a beacon capture. `state`, `offsets` and `estimate` are those after it.

    If the estimator worked beside the radio, `left_in_batch` more were taken in with this one.
    """

    frame: Number
    serial: Number
    state: State
    bs_weights: Values  # [stream, element]
    ue_weights: Values  # [stream, element]
    level_dbfs: float
    peak: float
    offsets: Offsets | None
    estimate: Estimate | None
    iq: Place | None
    time_s: Elapsed = None
    left_in_batch: Number | None = None


class Pilot(Entry, frozen=True):
    """A UE measured a pilot through the pair that it had asked for."""

    frame: Number
    serial: Number
    departure: AzimuthElevation
    arrival: AzimuthElevation
    bs_weights: Values  # [stream, element]
    ue_weights: Values  # [stream, element]
    symbols: Values  # [BS stream, UE stream, tooth, symbol]
    noise_power: Annotated[float, Meta(gt=0, le=1e24)]
    iq: Place | None
    time_s: Elapsed = None

    @property
    def pair(self) -> BeamPair:
        return BeamPair(0, 0).turned("bs", self.departure).turned("ue", self.arrival)

    @property
    def beacon(self) -> Beacon:
        return Beacon(self.symbols.array, self.noise_power)

    @property
    def snr_db(self) -> float:
        """On a tooth of the first stream, and -20 at the least."""
        power = float(np.mean(np.abs(self.symbols.array[0, 0]) ** 2))
        return 10 * math.log10(max(power / self.noise_power - 1, 0.01))


class HeardBurst(Entry, frozen=True, tag="burst"):
    """A UE captured so many `samples` of a burst, which it could read if there are `symbols`.

    `swept_from` and `settling_s` are as in `SweptCapture`. It was weighed with the next beacon, or
    with the earlier one whose serial is `ahead_of`.
    """

    frame: Number
    serial: Number
    key: Annotated[int, Meta(ge=0)]
    bs_weights: Values  # [pair, stream, element]
    ue_weights: Values  # [pair, stream, element]
    samples: Annotated[int, Meta(ge=1, le=2**23)]
    swept_from: Number | None
    settling_s: Annotated[float, Meta(ge=0, le=1)]
    symbols: Values | None  # [pair, BS stream, UE stream, tooth]
    noise_power: Annotated[float, Meta(gt=0, le=1e24)] | None
    iq: Place | None
    time_s: Elapsed = None
    ahead_of: Number | None = None

    @property
    def pairs(self) -> int:
        return self.bs_weights.shape[0] if self.bs_weights.shape else 0

    @property
    def readings(self) -> BurstReadings | None:
        if self.symbols is None or self.noise_power is None:
            return None
        return BurstReadings(self.symbols.array[..., None], self.noise_power)


class Captured(Entry, frozen=True):
    """A capture of another slot. `announced` is what the BS said of a downlink slot."""

    frame: Number
    serial: Number
    kind: Literal["access", "downlink", "uplink"]
    weights: Values  # [chain, element]
    ue_id: str | None
    key: int | None
    announced: DownlinkSlot | None
    packet: StoredPacket | None
    iq: Place | None
    time_s: Elapsed = None


class Map(Entry, frozen=True):
    """The estimator's power map, kept now and then."""

    frame: Number
    power: PowerMap


class End(Entry, frozen=True):
    """The daemon stopped in good order. A UE's `outcome` is what `--json` printed."""

    outcome: dict[str, Any] | None


AnyEntry: TypeAlias = (
    Header | Event | Sent | Symbols | Heard | HeardBurst | Pilot | Captured | Map | End
)
