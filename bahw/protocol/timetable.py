"""How long each slot of a frame stays open."""

import math
from dataclasses import dataclass, replace

from bahw.errors import InputError
from bahw.phy.frame import Frame

MOST_PILOTS_PER_GRANT = 6
_PACED_STEP_NS = 10_000_000


@dataclass(frozen=True)
class Timetable:
    """Slot lengths on the BS's clock.

    A frame is a beacon slot and the slots that follow it, up to the next beacon. `frame_ns` is the
    step in which an emulated channel changes. In virtual time a frame lasts just that long.
    """

    beacon_ns: int
    access_ns: int
    packet_ns: int
    frame_ns: int
    grants: int
    poll_ns: int
    sample_rate_hz: float
    granted_ns: int

    def plan_grant(self, grants: int, pilots: int) -> tuple[bool, bool]:
        """Whether a pilot, and whether the uplink, still fits a grant that has had `pilots`.

        The frame's `grants` share `granted_ns` equally. The first two pilots always fit, since
        fewer compare nothing, and may lengthen a crowded frame.
        """
        left_ns = self.granted_ns // grants - self.packet_ns - pilots * self.beacon_ns
        pilot_fits = pilots < 2 or (pilots < MOST_PILOTS_PER_GRANT and left_ns >= self.beacon_ns)
        return pilot_fits, pilots == 0 or left_ns >= self.packet_ns

    def capture_ns(self, samples: int) -> int:
        return math.ceil(1e9 * samples / self.sample_rate_hz)


def symbol_timetable(frame: Frame, data_symbols: int, grants: int) -> Timetable:
    """Slots counted in symbols, for radios that change beams at once.

    Each slot outlasts its capture by one guard symbol, taken from the data symbols, so that
    a UE can ask whether the slot is still open.
    """
    packet_symbols = math.ceil(frame.packet_samples / frame.symbol_samples) + 1
    room = (data_symbols - 2) // (2 * packet_symbols)
    if room < 1:
        raise InputError(
            f"frame.data_symbols is {data_symbols}, but one packet each way takes "
            f"{2 * packet_symbols + 2}; raise it, or lower link.payload_symbols"
        )
    symbol_ns = 1e9 * frame.symbol_s
    return Timetable(
        beacon_ns=int((frame.beacon_symbols + 1) * symbol_ns),
        access_ns=int((frame.access_symbols + 1) * symbol_ns),
        packet_ns=int(packet_symbols * symbol_ns),
        frame_ns=round((frame.beacon_symbols + frame.access_symbols + data_symbols) * symbol_ns),
        grants=min(grants, room),
        poll_ns=math.ceil(symbol_ns),
        granted_ns=int((data_symbols - 2) * symbol_ns),
        sample_rate_hz=frame.sample_rate_hz,
    )


def dwell_timetable(frame: Frame, dwell_s: float, grants: int) -> Timetable:
    """Every slot held for one dwell, for radios without timestamps."""
    least_s = 2 * frame.longest_capture_samples / frame.sample_rate_hz
    if dwell_s < least_s:
        raise InputError(
            f"frame.dwell_s is {dwell_s:g}, too short to hold a capture; set it to at least "
            f"{least_s:.2g}, or to what `bahw doctor` suggests"
        )
    dwell_ns = round(1e9 * dwell_s)
    return Timetable(
        beacon_ns=dwell_ns,
        access_ns=dwell_ns,
        packet_ns=dwell_ns,
        frame_ns=2 * dwell_ns,
        grants=grants,
        granted_ns=(2 * grants + MOST_PILOTS_PER_GRANT) * dwell_ns,
        poll_ns=max(dwell_ns // 25, 200_000),
        sample_rate_hz=frame.sample_rate_hz,
    )


def paced_timetable(frame: Frame, fallback_dwell_s: float, grants: int) -> Timetable:
    """The slots have the length that a UE needs if it cannot say when it is done."""
    return replace(dwell_timetable(frame, fallback_dwell_s, grants), frame_ns=_PACED_STEP_NS)
