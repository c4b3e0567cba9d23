"""The observer that writes a daemon's run to disk as it goes."""

import logging
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from bahw.arrays import Complex
from bahw.daemons.events import BeaconHeard, BeaconSent, BurstHeard, Event, PilotHeard, SlotCaptured
from bahw.errors import InputError
from bahw.estimation.alignment import Alignment
from bahw.files.text import reason
from bahw.protocol.notes import Note
from bahw.radio.interface import Radio
from bahw.recording import entries
from bahw.recording.entries import Estimate, Place, StoredPacket, Values
from bahw.recording.folders import claim_folder
from bahw.recording.header import describe
from bahw.recording.journal import JournalWriter
from bahw.recording.segments import SegmentWriter
from bahw.recording.views import PowerMap, level_and_peak
from bahw.ue.outcome import Outcome

_log = logging.getLogger(__name__)

_MAP_SLOTS = 128  # a power map is kept this often, and more often at first


class Recorder:
    """Records into a new folder in `root`. If the disk fails it says so once, and stops."""

    def __init__(self, root: Path, radio: Radio, keeps_iq: bool = True) -> None:
        header, files = describe(radio, keeps_iq)
        try:
            self.folder = claim_folder(root, radio.name)
            for name, content in files.items():
                (self.folder / name).write_bytes(content)
            self._journal = JournalWriter(self.folder / entries.JOURNAL_FILE)
            self._journal.append(header)
        except OSError as error:
            raise InputError(
                f"cannot record into {root}: {reason(error)}; give --record another folder"
            ) from None
        self._segments: SegmentWriter | None = None
        if keeps_iq and (receiver := radio.capabilities.receive):
            self._segments = SegmentWriter(self.folder, radio.scenario, radio.name, receiver.chains)
        self._begun = self._stopped = False
        self._outcome: dict[str, Any] | None = None
        self._unmapped: tuple[int, Alignment] | None = None
        self._estimates = 0

    def __call__(self, event: Event) -> None:
        if self._stopped:
            return
        self._begun = True
        try:
            self._record(event)
        except OSError as error:
            self._give_up(error)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._stopped:
            return
        if not self._begun:  # the daemon did not start, so there was no run
            self._close()
            shutil.rmtree(self.folder, ignore_errors=True)
            return
        try:
            self._keep_map()
            self._journal.append(entries.End(self._outcome))
            self._close()
        except OSError as error:
            self._give_up(error)

    def _record(self, event: Event) -> None:
        append = self._journal.append
        if isinstance(event, Note):
            append(entries.Event(event.frame, event.kind, event.text, event.details, event.time_s))
        elif isinstance(event, BeaconSent):
            append(entries.Sent(event.frame, event.serial, Values.of(event.weights), event.time_s))
        elif isinstance(event, BeaconHeard):
            self._record_beacon(event)
        elif isinstance(event, BurstHeard):
            self._record_burst(event)
        elif isinstance(event, PilotHeard):
            self._record_pilot(event)
        elif isinstance(event, SlotCaptured):
            self._record_capture(event)
        elif isinstance(event, Outcome):
            self._outcome = event.as_json()

    def _record_beacon(self, heard: BeaconHeard) -> None:
        place = self._keep_iq(heard.iq, "beacon", heard.frame, heard.serial)
        for frame, beacon in heard.beacons:
            symbols = Values.of(beacon.symbols)
            self._journal.append(entries.Symbols(frame, symbols, beacon.noise_power))
        found = heard.alignment
        self._journal.append(
            entries.Heard(
                heard.frame,
                heard.serial,
                heard.state,
                Values.of(heard.bs_weights),
                Values.of(heard.ue_weights),
                *level_and_peak(heard.iq),
                heard.offsets,
                Estimate.of(found) if found else None,
                place,
                heard.time_s,
                heard.left_in_batch,
            )
        )
        if found and not heard.left_in_batch:
            self._unmapped = heard.frame, found
            self._estimates += 1
            if self._estimates % _MAP_SLOTS == 0 or self._estimates in (1, 8, 32):
                self._keep_map()

    def _record_burst(self, heard: BurstHeard) -> None:
        capture, readings = heard.capture, heard.readings
        self._journal.append(
            entries.HeardBurst(
                heard.frame,
                heard.serial,
                heard.key,
                Values.of(heard.bs_weights),
                Values.of(heard.ue_weights),
                capture.iq.shape[1],
                capture.swept_from,
                capture.settling_s,
                Values.of(readings.symbols[..., 0]) if readings else None,
                readings.noise_power if readings else None,
                self._keep_iq(capture.iq, "burst", heard.frame, heard.serial),
                heard.time_s,
                heard.ahead_of,
            )
        )

    def _record_pilot(self, heard: PilotHeard) -> None:
        self._journal.append(
            entries.Pilot(
                heard.frame,
                heard.serial,
                heard.pair.departure,
                heard.pair.arrival,
                Values.of(heard.bs_weights),
                Values.of(heard.ue_weights),
                Values.of(heard.pilot.symbols),
                heard.pilot.noise_power,
                self._keep_iq(heard.iq, "pilot", heard.frame, heard.serial),
                heard.time_s,
            )
        )

    def _record_capture(self, slot: SlotCaptured) -> None:
        self._journal.append(
            entries.Captured(
                slot.frame,
                slot.serial,
                slot.kind,
                Values.of(slot.weights),
                slot.ue_id,
                slot.key,
                slot.announced,
                StoredPacket.of(slot.packet) if slot.packet else None,
                self._keep_iq(slot.iq, slot.kind, slot.frame, slot.serial),
                slot.time_s,
            )
        )

    def _keep_iq(self, iq: Complex, kind: str, frame: int, serial: int) -> Place | None:
        return self._segments.append(iq, kind, frame, serial) if self._segments else None

    def _keep_map(self) -> None:
        if self._unmapped:
            (frame, found), self._unmapped = self._unmapped, None
            if (power := found.power_map) is not None:
                self._journal.append(entries.Map(frame, PowerMap.of(power, found.paths)))

    def _give_up(self, error: OSError) -> None:
        _log.warning(
            "stopped recording into %s: %s; the slots so far are kept, and the run goes on",
            self.folder,
            reason(error),
        )
        with suppress(OSError):
            self._close()

    def _close(self) -> None:
        self._stopped = True
        self._journal.close()
        if self._segments:
            self._segments.close()
