"""The latest word from every daemon, and the document that the page draws from it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bahw.config.scenario import BS, Scenario
from bahw.dashboard.telemetry import Status
from bahw.protocol.messages import MAX_UES
from bahw.recording.folders import natural_order
from bahw.recording.truth import TruePair
from bahw.recording.views import MAP_RANGE_DB, radio_kind

Oracle: TypeAlias = Callable[[str, float, float, float, float], TruePair | None]
"""A UE's best pair and the loss of a given AoD, AoA and their elevations.

None if the air does not answer.
"""

SILENT_AFTER_S = 3.0
_LOG_LINES = 100
_SPARKLINE_SLOTS = 100


@dataclass
class _Daemon:
    status: Status
    heard_s: float
    truth: TruePair | None = None
    shown_s: float = -np.inf

    @property
    def presence(self) -> str:
        if self.status.ended:
            return "stopped"
        return "silent" if time.monotonic() - self.heard_s > SILENT_AFTER_S else "running"

    @property
    def pair(self) -> tuple[float, float, float, float] | None:
        """The link's AoD and AoA and their elevations, or else the estimate's."""
        if self.status.pair:
            return *self.status.pair, *self.status.elevations
        if not (found := self.status.beacon and self.status.beacon.estimate):
            return None
        return found.aod_deg, found.aoa_deg, found.aod_elevation_deg, found.aoa_elevation_deg


class Board:
    def __init__(self, scenario: Scenario) -> None:
        self.malformed = 0
        self._scenario = scenario
        self._daemons: dict[str, _Daemon] = {}

    def take(self, status: Status) -> None:
        known = self._daemons.get(status.name)
        if known and known.status.run == status.run:
            known.status, known.heard_s = status, time.monotonic()
        elif not known or known.presence != "running":  # a second UE of one id gets no link either
            self._daemons[status.name] = _Daemon(status, time.monotonic())
        if len(self._daemons) > MAX_UES + 1:
            del self._daemons[min(self._daemons, key=lambda name: self._daemons[name].heard_s)]

    def questions(self) -> list[tuple[str, float, float, float, float]]:
        """What to ask the oracle: about the UEs that a page shows now."""
        return [
            (name, *(daemon.pair or (0.0, 0.0, 0.0, 0.0)))
            for name, daemon in self._daemons.items()
            if time.monotonic() - daemon.shown_s < SILENT_AFTER_S
        ]

    def answer(self, ue_id: str, truth: TruePair | None) -> None:
        if truth and (daemon := self._daemons.get(ue_id)):
            daemon.truth = truth

    def document(self, chosen: str | None) -> dict[str, Any]:
        """Every UE in brief, and the `chosen` one, or else the first, in full."""
        names = sorted(self._daemons.keys() - {BS}, key=natural_order)
        shown = chosen if chosen in names else next(iter(names), None)
        bs = self._daemons.get(BS)
        return {
            "carrier_hz": self._scenario.carrier_hz,
            "radio": radio_kind(self._scenario.bs),
            "bs": {"presence": bs.presence, "frame": bs.status.frame} if bs else None,
            "ues": [_brief(self._daemons[name]) for name in names],
            "shown": None if shown is None else _in_full(self._daemons[shown]),
            "log": self._log(),
            "malformed": self.malformed,
        }

    def _log(self) -> list[dict[str, Any]]:
        lines = [(line, name) for name, each in self._daemons.items() for line in each.status.log]
        lines.sort(key=lambda pair: pair[0].time_s, reverse=True)
        return [
            {"name": name, "frame": line.frame, "kind": line.kind, "text": line.text}
            for line, name in lines[:_LOG_LINES]
        ]


def _brief(daemon: _Daemon) -> dict[str, Any]:
    status = daemon.status
    state = status.state or "waiting"
    return {
        "name": status.name,
        "state": state if daemon.presence == "running" else daemon.presence,
        "history": status.history[-_SPARKLINE_SLOTS:],
    }


def _in_full(daemon: _Daemon) -> dict[str, Any]:
    daemon.shown_s = time.monotonic()
    status, beacon = daemon.status, daemon.status.beacon
    shown = _brief(daemon) | {
        "history": status.history,
        "slots": status.slots,
        "asked_after": status.asked_after,
        "wanted_confidence": status.wanted_confidence,
        "pair": daemon.pair and daemon.pair[:2],
        "elevations": daemon.pair and daemon.pair[2:],
        "counts": status.counts,
        "truth": daemon.truth,
        "power_map": status.power_map,
        "map_range_db": MAP_RANGE_DB,
        "downlink": status.downlink,
        "hint": status.hint,
    }
    if beacon is None:
        return shown
    return shown | {
        "confidence": beacon.estimate.confidence if beacon.estimate else None,
        "carrier_offset_hz": beacon.carrier_offset_hz,
        "spectrum": beacon.spectrum,
        "bs_patterns": beacon.bs_patterns,
        "ue_patterns": beacon.ue_patterns,
    }
