"""The BS's decisions: whom to admit, whom to serve and whom to forget."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import msgspec

from bahw.phy.packet import Packet
from bahw.protocol.messages import AccessRequest, Report
from bahw.protocol.meter import LinkMeter, describe
from bahw.protocol.notes import Detail, Note, Notify
from bahw.protocol.pairs import Angles, in_degrees

SILENT_GRANTS = 12
"""A connected UE that lets so many packets in a row go unanswered has left."""


@dataclass
class ServedUe:
    """A UE's link as the BS holds it. `pilot` is where it wants one sent, if anywhere."""

    ue_id: str
    attempt: int
    departure: Angles
    two_way: bool
    admitted_frame: int
    uplink: LinkMeter
    answered: bool = False
    confirmed: bool = False
    served_frame: int = -1
    unanswered: int = 0
    uplink_reported: bool = False
    pilot: Angles | None = None
    subcarriers: int | None = None
    takes_blocks: bool = False


class BsMachine:
    """Holds the links. `frame` counts the beacons sent, and selects the codebook's slot."""

    def __init__(
        self, timeout_frames: int, new_meter: Callable[[], LinkMeter], notify: Notify
    ) -> None:
        self.frame = 0
        self.links: dict[str, ServedUe] = {}
        self._timeout_frames = timeout_frames
        self._new_meter = new_meter
        self._notify = notify

    def admit(self, requests: Mapping[str, AccessRequest], heard: Collection[int]) -> None:
        """Judge one access slot's requests by the resources on which a tone was `heard`."""
        claims = Counter(request.resource for request in requests.values())
        for ue_id, request in sorted(requests.items()):
            resource, departure = request.resource, (request.aod_deg, request.aod_elevation_deg)
            if resource is not None and claims[resource] > 1:
                kind, text = "collision", f"collided on resource {resource}"
            elif resource is not None and resource not in heard:
                kind, text = "unheard", "asked for access, but its tone did not arrive"
            else:
                kind, text = "admitted", f"asked for AoD {in_degrees(departure)}: sending the ACK"
                self.links[ue_id] = ServedUe(
                    ue_id,
                    request.attempt,
                    departure,
                    two_way=resource is not None,
                    admitted_frame=self.frame,
                    uplink=self._new_meter(),
                )
            self._note(kind, ue_id, text, **msgspec.structs.asdict(request))

    def grant(self, count: int, among: Collection[str] | None = None) -> list[ServedUe]:
        """The links to serve in this frame: ACKs first, then whoever waited longest."""
        links = [link for link in self.links.values() if among is None or link.ue_id in among]
        queue = sorted(links, key=lambda link: (link.answered, link.served_frame, link.ue_id))
        for link in queue[:count]:
            link.served_frame = self.frame
            link.unanswered += 1
        return queue[:count]

    def report(self, ue_id: str, report: Report) -> None:
        link = self.links.get(ue_id)
        if link is None or link.attempt != report.attempt:
            return
        departure = report.aod_deg, report.aod_elevation_deg
        angles = {"aod_deg": report.aod_deg, "aod_elevation_deg": report.aod_elevation_deg}
        if not (link.confirmed or report.on_trial):
            self._note("connected", ue_id, "is connected", **angles)
        elif departure != link.departure:
            text = f"moved to AoD {in_degrees(departure)}"
            self._note("steered", ue_id, text, **angles)
        link.answered, link.departure, link.unanswered = True, departure, 0
        link.confirmed, link.pilot = not report.on_trial, report.pilot
        link.subcarriers = report.subcarriers
        link.takes_blocks |= report.blocks

    def hear_uplink(self, link: ServedUe, packet: Packet | None) -> None:
        link.uplink.add(packet)
        figures = link.uplink.figures()
        if figures and link.uplink.full and not link.uplink_reported:
            link.uplink_reported = True
            text = f"uplink: {describe(figures)}"
            self._note("uplink", link.ue_id, text, **msgspec.structs.asdict(figures))

    def leave(self, ue_id: str) -> None:
        if self.links.pop(ue_id, None):
            self._note("left", ue_id, "left")

    def end_frame(self, gone: Collection[str] = ()) -> None:
        """`gone` are UEs that have not spoken for long."""
        self.frame += 1
        for link in list(self.links.values()):
            if link.ue_id in gone or (link.answered and link.unanswered >= SILENT_GRANTS):
                kind, text = "silent", "stopped answering: link dropped"
            elif not link.answered and self.frame - link.admitted_frame >= self._timeout_frames:
                kind, text = "unconfirmed", "did not confirm the ACK"
            else:
                continue
            del self.links[link.ue_id]
            self._note(kind, link.ue_id, text)

    def _note(self, kind: str, ue_id: str, text: str, **details: Detail) -> None:
        self._notify(Note(self.frame, kind, f"{ue_id} {text}", {"ue_id": ue_id, **details}))
