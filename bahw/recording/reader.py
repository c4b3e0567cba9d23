"""One daemon's folder, read entry by entry, with whatever is not whole left out and counted."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
from pydantic import ValidationError

from bahw.arrays import Complex
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.files.text import read_text, reason
from bahw.phy.frame import LEAST_PAIRS
from bahw.recording import entries
from bahw.recording.entries import AnyEntry, Captured, Header, Heard, HeardBurst, Pilot
from bahw.recording.folders import daemon_folders
from bahw.recording.journal import read_journal
from bahw.recording.segments import read_capture

_MAX_HEADER_BYTES = 2**24
_UNREADABLE = (ValueError, RecursionError, msgspec.DecodeError)


class _NewerError(InputError):
    pass


class _Versioned(msgspec.Struct):
    version: int


class Reader:
    """`problems` is complete once `entries` has been run through."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.header = _read_header(folder)
        self.scenario = _scenario(folder, self.header)
        self.name = self.header.name
        self._node = self.scenario.node(self.name)
        antennas, responses = self.header.antennas, self.header.responses
        if (antennas.elements, antennas.chains) != (self._node.elements, self._node.chains) or (
            responses and not responses.is_sound((antennas.elements * self.header.rows,))
        ):
            raise InputError(f"{folder} describes an array that does not fit its scenario")
        self._lost_entries = self._lost_captures = 0
        self._ended = False

    @property
    def problems(self) -> list[str]:
        found = []
        if self._lost_entries:
            found.append(f"journal entries damaged or missing: {self._lost_entries}")
        if self._lost_captures:
            found.append(f"IQ captures damaged or missing: {self._lost_captures}")
        if not self._ended:
            found.append(
                "it stops short: the daemon is still running, was killed or ran out of disk, "
                "or the copy is incomplete"
            )
        return [f"{self.folder.name}: {problem}" for problem in found]

    def entries(self) -> Iterator[AnyEntry]:
        self._lost_entries = self._lost_captures = 0
        for entry in _journal(self.folder, self._lose):
            if self._fits(entry):
                self._ended = isinstance(entry, entries.End)
                yield entry
            else:
                self._lose(1)

    def iq(self, entry: Heard | HeardBurst | Pilot | Captured) -> Complex | None:
        """The entry's capture, [chain, sample]; None if none was kept, or it is not whole."""
        if entry.iq is None:
            return None
        phy = self.scenario.phy
        samples = entry.samples if isinstance(entry, HeardBurst) else phy.beacon_samples
        if isinstance(entry, Captured):
            samples = phy.access_samples if entry.kind == "access" else phy.packet_samples
        iq = read_capture(self.folder, entry.iq, self._node.chains, samples)
        self._lost_captures += iq is None
        return iq

    @property
    def symbols_shape(self) -> tuple[int, ...]:
        phy = self.scenario.phy
        return phy.streams, self._node.chains, phy.comb_size, phy.beacon_symbols

    def _lose(self, count: int) -> None:
        self._lost_entries += count

    def _fits(self, entry: AnyEntry) -> bool:
        bs, own = self.scenario.bs, (self._node.chains, self._node.elements)
        if isinstance(entry, HeardBurst):
            return self._burst_fits(entry)
        if isinstance(entry, Pilot) and not entry.symbols.is_sound(self.symbols_shape):
            return False
        if isinstance(entry, Heard | Pilot):
            sound = entry.bs_weights.is_sound((bs.chains, bs.elements))
            return self.name != BS and sound and entry.ue_weights.is_sound(own)
        if isinstance(entry, entries.Symbols):
            return entry.symbols.is_sound(self.symbols_shape)
        if isinstance(entry, entries.Sent):
            return self.name == BS and entry.weights.is_sound(own)
        if isinstance(entry, Captured) and entry.packet:
            points = entry.packet.constellation
            return entry.weights.is_sound(own) and points.is_sound((points.array.size,))
        return not isinstance(entry, Captured) or entry.weights.is_sound(own)

    def _burst_fits(self, burst: HeardBurst) -> bool:
        pairs, bs, phy = burst.pairs, self.scenario.bs, self.scenario.phy
        return (
            self.name != BS
            and LEAST_PAIRS <= pairs <= burst.samples // phy.symbol_samples
            and phy.has_room_for_markers
            and burst.bs_weights.is_sound((pairs, bs.chains, bs.elements))
            and burst.ue_weights.is_sound((pairs, self._node.chains, self._node.elements))
            and (not burst.symbols or burst.symbols.is_sound((pairs, *self.symbols_shape[:3])))
        )


def open_readers(root: Path) -> tuple[list[Reader], list[str]]:
    """A reader for each daemon in `root`, and why any other folder could not be read."""
    readers, problems = [], []
    for folder in daemon_folders(root):
        try:
            readers.append(Reader(folder))
        except _NewerError:
            raise
        except InputError as error:
            problems.append(str(error))
    if not readers:
        raise InputError(f"{problems[0]}; copy the recording again")
    return readers, problems


def _journal(folder: Path, lost: Callable[[int], None]) -> Iterator[AnyEntry]:
    path = folder / entries.JOURNAL_FILE
    try:
        if path.is_file():
            yield from read_journal(path, lost)
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None


def _read_header(folder: Path) -> Header:
    """The journal's first entry has a checksum, so the readable copy only stands in for it."""
    path, copy = folder / entries.HEADER_FILE, ""
    with suppress(InputError):
        copy = read_text(path, _MAX_HEADER_BYTES) if path.is_file() else ""
    versions = []
    with suppress(*_UNREADABLE):
        versions.append(msgspec.json.decode(copy, type=_Versioned).version)
    first = next(_journal(folder, lambda count: None), None)
    if isinstance(first, Header):
        versions.append(first.version)
    if (version := max(versions, default=0)) > entries.VERSION:
        raise _NewerError(
            f"{folder} is a recording of format {version}, and this bahw reads up to "
            f"{entries.VERSION}; upgrade bahw"
        )
    if isinstance(first, Header):
        return first
    try:
        return msgspec.json.decode(copy, type=Header)
    except _UNREADABLE:
        raise InputError(f"{folder} has lost both copies of its header") from None


def _scenario(folder: Path, header: Header) -> Scenario:
    try:
        scenario = Scenario.model_validate(header.scenario)
        scenario.channel_settings(header.name)
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        raise InputError(f"{folder} holds a scenario that does not load ({cause[:200]})") from None
    except (AttributeError, RecursionError):
        raise InputError(f"{folder} holds a scenario that does not load") from None
    return scenario
