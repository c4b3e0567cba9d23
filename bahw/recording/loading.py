"""A whole recording as arrays."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bahw.arrays import Complex, Integers, Mask, Real
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.files.text import PathLike
from bahw.protocol.notes import Note
from bahw.recording import entries
from bahw.recording.entries import Captured, Header, Heard, HeardBurst, Pilot, Sent, Symbols, Values
from bahw.recording.reader import Reader, open_readers
from bahw.recording.truth import TruePair, load_truths
from bahw.recording.views import PowerMap

_log = logging.getLogger(__name__)

MAX_ARRAY_BYTES = 2**32


@dataclass(frozen=True, eq=False, repr=False)
class DaemonRecording:
    """What the BS and a UE both keep. `frames`, `times_s` and `bs_weights` have a row a beacon
    slot. Times count from when the daemon began to listen or send, and are NaN if none were kept.
    """

    name: str
    folder: Path
    header: Header
    scenario: Scenario
    events: tuple[Note, ...]
    captures: tuple[Captured, ...]
    frames: Integers  # [slot]
    times_s: Real  # [slot]
    bs_weights: Complex  # [slot, stream, element]

    def __repr__(self) -> str:
        return f"<recording of {self.name!r}: {len(self.frames)} beacon slots>"


@dataclass(frozen=True, eq=False, repr=False)
class UeRecording(DaemonRecording):
    """The estimates are those of the live run, and NaN while it had none.

    `symbols` is 0 and `noise_power` NaN where a slot was never `demodulated`. `bs_run` counts
    the times that the UE met a newly started BS, from 0.
    """

    bs_run: Integers  # [slot]
    ue_weights: Complex  # [slot, stream, element]
    symbols: Complex  # [slot, BS stream, UE stream, tooth, symbol]
    demodulated: Mask  # [slot]
    noise_power: Real
    state: NDArray[np.str_]
    aod_deg: Real
    aoa_deg: Real
    aod_elevation_deg: Real
    aoa_elevation_deg: Real
    confidence: Real
    carrier_offset_hz: Real
    level_dbfs: Real
    peak: Real
    has_iq: Mask
    capture_slots: Integers  # [capture]: how many beacons were heard before it
    bursts: tuple[HeardBurst, ...]
    pilots: tuple[Pilot, ...]
    pilot_slots: Integers  # [pilot]: as `capture_slots`
    power_map: PowerMap | None
    outcome: dict[str, Any] | None
    truth: TruePair | None
    beacons: tuple[Heard, ...]
    _reader: Reader

    def iq(self, slot: int) -> Complex:
        """One beacon slot's samples, [stream, sample], read from the disk."""
        iq = self._reader.iq(self.beacons[slot])
        if iq is None:
            why = "is damaged or missing" if self.header.keeps_iq else "was not recorded"
            raise InputError(f"the IQ of slot {slot} {why}; choose a slot where has_iq is true")
        return iq


@dataclass(frozen=True)
class Recording:
    """One entry for each start of a daemon. `problems` says what is not whole."""

    ues: tuple[UeRecording, ...]
    base_stations: tuple[DaemonRecording, ...]
    problems: tuple[str, ...]


def load_recording(folder: PathLike) -> Recording:
    """Everything whole in a folder that `--record` wrote, or in one daemon's folder in it."""
    root = Path(folder)
    readers, problems = open_readers(root)
    truths = {}
    try:
        truths = load_truths(readers[0].folder.resolve().parent)
    except InputError as error:
        problems.append(str(error))
    ues, base_stations = [], []
    for reader in readers:
        if reader.name == BS:
            base_stations.append(DaemonRecording(**_gather(reader).common(reader)))
        else:
            ues.append(_ue(reader, _gather(reader), truths.get(reader.folder.resolve().name)))
        problems += reader.problems
    for problem in problems:
        _log.warning("%s", problem)
    return Recording(tuple(ues), tuple(base_stations), tuple(problems))


@dataclass
class _Gathered:
    sent: list[Sent] = field(default_factory=list)
    heard: list[Heard] = field(default_factory=list)
    bs_run: list[int] = field(default_factory=list)
    has_iq: list[bool] = field(default_factory=list)
    symbols: dict[tuple[int, int], Symbols] = field(default_factory=dict)  # by BS run and frame
    events: list[Note] = field(default_factory=list)
    captures: list[Captured] = field(default_factory=list)
    bursts: list[HeardBurst] = field(default_factory=list)
    pilots: list[Pilot] = field(default_factory=list)
    pilot_slots: list[int] = field(default_factory=list)
    capture_slots: list[int] = field(default_factory=list)
    power_map: PowerMap | None = None
    outcome: dict[str, Any] | None = None

    def common(self, reader: Reader) -> dict[str, Any]:
        bs = reader.scenario.bs
        weights = [slot.weights for slot in self.sent] + [slot.bs_weights for slot in self.heard]
        slots: list[Sent | Heard] = [*self.sent, *self.heard]
        return {
            "name": reader.name,
            "folder": reader.folder,
            "header": reader.header,
            "scenario": reader.scenario,
            "events": tuple(self.events),
            "captures": tuple(self.captures),
            "frames": np.array([slot.frame for slot in slots], dtype=np.int64),
            "times_s": _column(slots, "time_s"),
            "bs_weights": _stack(weights, (bs.chains, bs.elements)),
        }


def _gather(reader: Reader) -> _Gathered:
    found, bs_run = _Gathered(), 0
    for entry in reader.entries():
        if isinstance(entry, entries.Event):
            found.events.append(entry.note)
            bs_run += entry.kind == "joined" and bs_run in found.bs_run[-1:]
        elif isinstance(entry, Sent):
            found.sent.append(entry)
        elif isinstance(entry, Symbols):
            found.symbols[bs_run, entry.frame] = entry
        elif isinstance(entry, Heard):
            found.heard.append(entry)
            found.bs_run.append(bs_run)
            found.has_iq.append(reader.iq(entry) is not None)
        elif isinstance(entry, Captured):
            found.captures.append(entry)
            found.capture_slots.append(len(found.heard))
            reader.iq(entry)  # to count it if it is damaged
        elif isinstance(entry, HeardBurst):
            found.bursts.append(entry)
            reader.iq(entry)
        elif isinstance(entry, Pilot):
            found.pilots.append(entry)
            found.pilot_slots.append(len(found.heard))
            reader.iq(entry)
        elif isinstance(entry, entries.Map):
            found.power_map = entry.power
        elif isinstance(entry, entries.End):
            found.outcome = entry.outcome
    return found


def _ue(reader: Reader, found: _Gathered, truth: TruePair | None) -> UeRecording:
    heard, antennas = found.heard, reader.header.antennas
    beacons = [
        found.symbols.get((run, slot.frame)) for run, slot in zip(found.bs_run, heard, strict=True)
    ]
    estimates = [slot.estimate for slot in heard]
    return UeRecording(
        **found.common(reader),
        bs_run=np.array(found.bs_run, dtype=np.int64),
        ue_weights=_stack(
            [slot.ue_weights for slot in heard], (antennas.chains, antennas.elements)
        ),
        symbols=_stack([each.symbols if each else None for each in beacons], reader.symbols_shape),
        demodulated=np.array([each is not None for each in beacons], dtype=bool),
        noise_power=_column(beacons, "noise_power"),
        state=np.array([slot.state.value for slot in heard], dtype=str),
        aod_deg=_column(estimates, "aod_deg"),
        aoa_deg=_column(estimates, "aoa_deg"),
        aod_elevation_deg=_column(estimates, "aod_elevation_deg"),
        aoa_elevation_deg=_column(estimates, "aoa_elevation_deg"),
        bursts=tuple(found.bursts),
        pilots=tuple(found.pilots),
        pilot_slots=np.array(found.pilot_slots, dtype=np.int64),
        confidence=_column(estimates, "confidence"),
        carrier_offset_hz=_column((slot.offsets for slot in heard), "carrier_hz"),
        level_dbfs=_column(heard, "level_dbfs"),
        peak=_column(heard, "peak"),
        has_iq=np.array(found.has_iq, dtype=bool),
        capture_slots=np.array(found.capture_slots, dtype=np.int64),
        power_map=found.power_map,
        outcome=found.outcome,
        truth=truth,
        beacons=tuple(heard),
        _reader=reader,
    )


def _column(rows: Iterable[object], name: str) -> Real:
    return np.array([math.nan if row is None else getattr(row, name) for row in rows], dtype=float)


def _stack(rows: Sequence[Values | None], shape: tuple[int, ...]) -> Complex:
    dtype = np.result_type(np.complex64, *{row.dtype for row in rows if row})
    size = len(rows) * math.prod(shape) * dtype.itemsize
    if size > MAX_ARRAY_BYTES:
        raise InputError(
            f"the recording needs an array of {size / 2**30:.0f} GiB, over the limit of "
            f"{MAX_ARRAY_BYTES >> 30}; `bahw replay` reads it slot by slot"
        )
    stacked = np.zeros((len(rows), *shape), dtype)
    for index, row in enumerate(rows):
        if row:
            stacked[index] = row.array
    return stacked
