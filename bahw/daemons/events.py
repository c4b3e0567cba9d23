"""What a daemon shows to its observers: the log, a recorder, the dashboard.

An event's `time_s` counts from when the daemon began to listen or send.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from bahw.arrays import Complex
from bahw.estimation.alignment import Alignment
from bahw.phy.beacon import Beacon
from bahw.phy.burst import BurstReadings, SweptCapture
from bahw.phy.packet import Packet
from bahw.phy.sync import Offsets
from bahw.protocol.messages import DownlinkSlot
from bahw.protocol.notes import Note
from bahw.protocol.pairs import BeamPair
from bahw.protocol.ue_machine import LinkHistory, State
from bahw.ue.outcome import Outcome

_log = logging.getLogger(__name__)

FREQUENT_NOTES = {"burst-dropped", "dropped", "followed", "steered", "tracking"}
_PROGRESS_SLOTS = 10


@dataclass(frozen=True)
class BeaconSent:
    """The BS opened a beacon slot."""

    frame: int
    serial: int
    weights: Complex  # [stream, element]
    time_s: float | None = None


@dataclass(frozen=True)
class BeaconHeard:
    """A UE kept a beacon capture and took it in.

    `beacons` are the slots that it released to the estimator, each with its frame: none
    before synchronisation, then all that were held back, then one each time. If the estimator
    took several captures at once, `left_in_batch` counts down to the one that has its `alignment`.
    The others have the one before.
    """

    frame: int
    serial: int
    slots: int
    state: State
    iq: Complex  # [stream, sample]
    bs_weights: Complex  # [stream, element]
    ue_weights: Complex  # [stream, element]
    offsets: Offsets | None
    beacons: tuple[tuple[int, Beacon], ...]
    alignment: Alignment | None
    history: LinkHistory = field(default_factory=LinkHistory)
    time_s: float | None = None
    left_in_batch: int | None = None


@dataclass(frozen=True)
class BurstHeard:
    """A UE captured a burst, as streams. `readings` is None if it could not be read."""

    frame: int
    serial: int
    key: int
    capture: SweptCapture
    bs_weights: Complex  # [pair, stream, element]
    ue_weights: Complex  # [pair, stream, element]
    readings: BurstReadings | None
    time_s: float
    ahead_of: int | None = None  # the serial of an earlier beacon that it is weighed with


@dataclass(frozen=True)
class PilotHeard:
    """A UE measured a pilot that it had asked for, through `pair`."""

    frame: int
    serial: int
    pair: BeamPair
    iq: Complex  # [stream, sample]
    bs_weights: Complex  # [stream, element]
    ue_weights: Complex  # [stream, element]
    pilot: Beacon
    time_s: float | None = None


@dataclass(frozen=True)
class SlotCaptured:
    """A capture of any other slot. `packet` is None if none was found, or none was due."""

    frame: int
    serial: int
    kind: Literal["access", "downlink", "uplink"]
    iq: Complex  # [chain, sample]
    weights: Complex  # [chain, element]
    ue_id: str | None = None
    key: int | None = None
    packet: Packet | None = None
    announced: DownlinkSlot | None = None
    time_s: float | None = None


Event: TypeAlias = (
    Note | BeaconSent | BeaconHeard | BurstHeard | PilotHeard | SlotCaptured | Outcome
)
Observer: TypeAlias = Callable[[Event], None]


def log_event(event: Event) -> None:
    """The observer that tells a person how the run goes."""
    if isinstance(event, Note) and event.kind == "warning":
        _say(logging.WARNING, event, f"{event.details['cause']}: {event.text}")
    elif isinstance(event, Note):
        _say(logging.DEBUG if event.kind in FREQUENT_NOTES else logging.INFO, event, event.text)
    elif isinstance(event, BeaconHeard) and event.state is State.SEARCHING:
        every = _PROGRESS_SLOTS if event.slots <= 100 else 10 * _PROGRESS_SLOTS
        if event.slots % every == 0:
            found = event.alignment
            progress = f"confidence {found.confidence:.2f}" if found else "no beacon found yet"
            _say(logging.INFO, event, f"searching, {event.slots} slots, {progress}")


def _say(level: int, event: Note | BeaconHeard, text: str) -> None:
    _log.log(level, "frame %d: %s (at %.3f s)", event.frame, text, event.time_s or 0)
