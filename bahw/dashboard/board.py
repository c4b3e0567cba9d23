"""The latest word from every daemon, and the document that the page draws from it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from bahw.config.scenario import BS, Scenario
from bahw.dashboard.telemetry import Status
from bahw.protocol.messages import MAX_UES
from bahw.recording.folders import natural_order
from bahw.recording.timeline import Series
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
    heard_s: float = field(default_factory=time.monotonic)
    heard_at: float = field(default_factory=time.time)
    truth: TruePair | None = None
    shown_s: float = -np.inf

    @property
    def presence(self) -> str:
        if self.status.ended:
            return "stopped"
        return "silent" if time.monotonic() - self.heard_s > SILENT_AFTER_S else "running"

    @property
    def ending(self) -> dict[str, Any] | None:
        """When and why it stopped or fell silent. `at` is Unix time."""
        if self.presence == "running":
            return None
        return {"at": self.heard_at, "time_s": self.status.time_s, "why": self.status.ending}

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
        self.closed = False
        self._scenario = scenario
        self._daemons: dict[str, _Daemon] = {}

    def take(self, status: Status) -> None:
        known = self._daemons.get(status.name)
        if known and known.status.run == status.run:
            known.status, known.heard_s, known.heard_at = status, time.monotonic(), time.time()
        elif not known or known.presence != "running":  # a second UE of one id gets no link either
            self._daemons[status.name] = _Daemon(status)
        if len(self._daemons) > MAX_UES + 1:
            del self._daemons[min(self._daemons, key=lambda name: self._daemons[name].heard_s)]

    def questions(self) -> list[tuple[str, float, float, float, float]]:
        """What to ask the oracle: about the running UEs that a page shows now."""
        questions = []
        for name, daemon in self._daemons.items():
            if daemon.presence != "running":
                continue
            if time.monotonic() - daemon.shown_s < SILENT_AFTER_S:
                questions.append((name, *(daemon.pair or (0.0, 0.0, 0.0, 0.0))))
            else:
                daemon.truth = None  # it would go stale
        return questions

    def answer(self, ue_id: str, truth: TruePair | None) -> None:
        if truth and (daemon := self._daemons.get(ue_id)):
            daemon.truth = truth

    def document(self, chosen: str | None) -> dict[str, Any]:
        """Every UE in brief, and the `chosen` one, or else the first, in full.

        Once `closed` it has `all` in full, since the page cannot ask again.
        """
        names = sorted(self._daemons.keys() - {BS}, key=natural_order)
        shown = chosen if chosen in names else next(iter(names), None)
        bs = self._daemons.get(BS)
        return {
            "carrier_hz": self._scenario.carrier_hz,
            "radio": radio_kind(self._scenario.bs),
            "bs": bs and {"presence": bs.presence, "frame": bs.status.frame, "ending": bs.ending},
            "ues": [_brief(self._daemons[name]) for name in names],
            "shown": None if shown is None else _in_full(self._daemons[shown]),
            "log": self._log(),
            "malformed": self.malformed,
            "all": [_in_full(self._daemons[name]) for name in names] if self.closed else None,
        }

    def _log(self) -> list[dict[str, Any]]:
        lines = [(line, name) for name, each in self._daemons.items() for line in each.status.log]
        lines.sort(key=lambda pair: pair[0].time_s, reverse=True)
        return [
            {
                "name": name,
                "frame": line.frame,
                "time_s": line.run_s,
                "kind": line.kind,
                "text": line.text,
            }
            for line, name in lines[:_LOG_LINES]
        ]


def _brief(daemon: _Daemon) -> dict[str, Any]:
    status = daemon.status
    condition = status.timeline.condition if status.timeline else status.state or "waiting"
    state = condition if condition == "outage" else status.state or "waiting"
    running = daemon.presence == "running"
    return {
        "name": status.name,
        "state": state if running else daemon.presence,
        "condition": condition if running else daemon.presence,
        "ending": daemon.ending,
        "warnings": status.warnings,
        "sparkline": _sparkline(status),
        "history": status.history[-_SPARKLINE_SLOTS:],
    }


def _sparkline(status: Status) -> list[tuple[float, float | None, str]]:
    """The time, the confidence and the condition. An older release counts in frames."""
    if status.timeline is None:
        return list(status.history[-_SPARKLINE_SLOTS:])
    series = Series(_SPARKLINE_SLOTS)
    for moment in status.timeline.whole:
        series.add(moment)
    return [(moment.time_s, moment.confidence, moment.condition) for moment in series.moments]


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
        "time_s": status.time_s,
        "timeline": status.timeline,
        "bs_row": status.rows[0],
        "ue_row": status.rows[1],
        "skies": status.skies,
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
