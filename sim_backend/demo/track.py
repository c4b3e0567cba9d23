"""The pairs that a UE held over time, which it leaves for the demo to score."""

from pathlib import Path

import msgspec

from bahw.daemons.events import BeaconHeard, Event, SlotCaptured
from bahw.protocol.notes import Note
from bahw.protocol.ue_machine import State
from bahw.radio.interface import Clock
from sim_backend.air.messages import Held, Track


class Tracer:
    """An observer. The track begins when the link is first refined."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._held: list[Held] = []
        self._heard_ns = 0

    def __call__(self, event: Event) -> None:
        if isinstance(event, BeaconHeard | SlotCaptured):
            self._heard_ns = self._clock.now_ns()
        if not (isinstance(event, Note) and "state" in event.details):
            return
        pair = event.pair if event.details["state"] == State.CONNECTED else None
        angles = None
        if pair:
            angles = pair.aod_deg, pair.aoa_deg, pair.aod_elevation_deg, pair.aoa_elevation_deg
        begins = event.details.get("tracking") == "holding"
        if angles != self._held[-1].angles_deg if self._held else begins:
            self._held.append(Held(self._clock.now_ns(), angles))

    @property
    def track(self) -> Track:
        return Track(tuple(self._held), self._heard_ns)

    def save(self, path: Path) -> None:
        path.write_bytes(msgspec.msgpack.encode(self.track))


def load_track(path: Path) -> Track | None:
    """None if the UE did not end in good order."""
    return msgspec.msgpack.decode(path.read_bytes(), type=Track) if path.is_file() else None
