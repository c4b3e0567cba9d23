"""The protocol's account of itself."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from bahw.protocol.pairs import BeamPair

PAIR_DETAILS = ("aod_deg", "aoa_deg", "aod_elevation_deg", "aoa_elevation_deg")

Detail: TypeAlias = str | int | float | bool | None


@dataclass(frozen=True)
class Note:
    """One protocol event: a `kind` and `details` for programs, a `text` for people.

    `time_s` counts from when the daemon began to listen or send. Older recordings have none.
    """

    frame: int
    kind: str
    text: str
    details: dict[str, Detail] = field(default_factory=dict)
    time_s: float | None = None

    @property
    def pair(self) -> BeamPair | None:
        """The beam pair that the details name, if they name one."""
        angles = {
            key: value for key in PAIR_DETAILS if isinstance(value := self.details.get(key), float)
        }
        return BeamPair(**angles) if {"aod_deg", "aoa_deg"} <= angles.keys() else None


Notify: TypeAlias = Callable[[Note], None]
