"""What a UE and the BS tell each other. The UE asks and the BS answers, never the reverse.

Each revision refuses fields and messages that it does not know. So a later field has a default,
which is not sent, and `for_revision_1` takes out the rest.
"""

from typing import Annotated, TypeAlias

from msgspec import Meta
from msgspec.structs import astuple, force_setattr, replace

from bahw.antenna.uniform import LinearArray
from bahw.beams.description import ArrayDescription
from bahw.phy.frame import LEAST_LINK_SUBCARRIERS, LEAST_PAIRS, MAX_TEETH, MOST_PAIRS
from bahw.protocol.pairs import Aperture, aperture_of
from bahw.protocol.wire import Matrix, Message

REVISION = 3
"""2 adds pilots, elevations, and arrays other than a line. 3 adds pacing, bursts and blocks."""
REVISION_KEY, PACED_KEY, BURSTS_KEY = "protocol.revision", "protocol.paced", "protocol.burst_pairs"
"""Among the BS's settings, where an older UE overlooks them."""

MAX_UES = 256
MAX_WELCOME_BYTES = 2**26
MAX_MESSAGE_BYTES = 2**19
MAX_DURATION_NS = 10**12
MAX_NOTICE_NS = 200_000_000
MAX_DECIBELS = 1000.0

NAME_PATTERN = r"\A[^\x00-\x1f\x7f-\x9f]{1,64}\Z"
_ELEVATION = "aod_elevation_deg"

Name: TypeAlias = Annotated[str, Meta(pattern=NAME_PATTERN)]
Count: TypeAlias = Annotated[int, Meta(ge=0)]
Nanoseconds: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_DURATION_NS)]
Notice: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_NOTICE_NS)] | None
"""How far ahead a UE must hear of a burst. None says that it wants none."""
Degrees: TypeAlias = Annotated[float, Meta(ge=-90, le=90)]
AzimuthElevation: TypeAlias = tuple[Degrees, Degrees]
Decibels: TypeAlias = Annotated[float, Meta(ge=-MAX_DECIBELS, le=MAX_DECIBELS)]
Subcarriers: TypeAlias = Annotated[int, Meta(ge=LEAST_LINK_SUBCARRIERS)] | None
"""Of a narrowed link's packets. None stands for `link.subcarriers`."""
Elements: TypeAlias = Annotated[int, Meta(ge=1, le=1024)]
Spacing: TypeAlias = Annotated[float, Meta(gt=0, le=100)]
SharedSettings: TypeAlias = Annotated[dict[Name, Name], Meta(max_length=64)]


class _Pointed(Message, frozen=True):
    """A message with an `aod_elevation_deg`, which is not sent if it is 0."""

    def __post_init__(self) -> None:
        if getattr(self, _ELEVATION) == 0:  # msgspec knows a default by identity, as ints have
            force_setattr(self, _ELEVATION, 0)


class LinkFigures(Message, frozen=True):
    """One direction of a link, over its latest packets. `snr_db` is over the full band.

    `packets` were found and `lost_packets` were not. `subcarrier_snr_db` is the mean SNR on
    the subcarriers that they use, and `weakest_snr_db` the lowest.
    """

    packets: Count
    snr_db: Decibels
    evm: Annotated[float, Meta(ge=0, le=1e9)] | None
    bit_errors: Count
    bits: Count
    lost_packets: Count = 0
    subcarrier_snr_db: Decibels | None = None
    weakest_snr_db: Decibels | None = None


class BeaconSlot(Message, frozen=True):
    weights: Matrix  # [stream, element], as really applied


class BurstSlot(Message, frozen=True):
    """A burst whose markers `key` draws. It begins at `sample_ns` on the BS's sample clock.

    That lies between the two durations `before_end_ns` ahead of the slot's end.
    """

    key: Count
    sample_ns: int
    before_end_ns: tuple[Nanoseconds, Nanoseconds]
    weights: Matrix  # [stream, pair x element], as really applied


class AccessSlot(Message, frozen=True):
    pass


class DownlinkSlot(_Pointed, frozen=True):
    """A packet drawn from `key`, through `aod_deg`. Until the UE confirms, it is the ACK."""

    ue_id: Name
    attempt: Count
    aod_deg: Degrees
    key: Count
    uplink: LinkFigures | None
    aod_elevation_deg: Degrees = 0
    subcarriers: Subcarriers = None


class PilotSlot(Message, frozen=True):
    """The beacon's waveform, through a pencil beam toward the `departure` that a UE asked for."""

    ue_id: Name
    departure: AzimuthElevation
    weights: Matrix  # [stream, element], as really applied


class UplinkSlot(Message, frozen=True):
    ue_id: Name
    key: Count
    subcarriers: Subcarriers = None


class BlockSlot(Message, frozen=True):
    """A block of a lab's own samples for a UE. `number` counts them, and `key` marks this one."""

    ue_id: Name
    number: Count
    key: Count
    departure: AzimuthElevation
    weights: Matrix  # [chain, element], as really applied


class UplinkBlockSlot(BlockSlot, frozen=True):
    """The same from the UE."""


class IdleSlot(Message, frozen=True):
    pass


class HeldSlot(Message, frozen=True):
    """The answer to a `Hold`."""

    weights: Matrix  # [chain, element], as really applied


Slot: TypeAlias = (
    BeaconSlot
    | BurstSlot
    | AccessSlot
    | DownlinkSlot
    | PilotSlot
    | UplinkSlot
    | BlockSlot
    | UplinkBlockSlot
    | IdleSlot
    | HeldSlot
)


class Hello(Message, frozen=True):
    ue_id: Name
    revision: Count = 1


class Poll(Message, frozen=True):
    burst_notice_ns: Notice = None


class AccessRequest(_Pointed, frozen=True):
    """Sent during the access slot `serial`. `resource` is None if no tone comes with it."""

    serial: Count
    attempt: Count
    aod_deg: Degrees
    snr_db: Decibels | None
    resource: Annotated[int, Meta(ge=0, lt=256)] | None
    aod_elevation_deg: Degrees = 0


class Report(_Pointed, frozen=True):
    """The UE holds the link that `attempt` made, and wants it through `aod_deg`.

    It may ask for one pilot, toward `pilot`. `on_trial` says that its ACK was too weak for a
    link, and that it wants packets and pilots until one is not. `blocks` asks for data slots.
    """

    attempt: Count
    aod_deg: Degrees
    aod_elevation_deg: Degrees = 0
    pilot: AzimuthElevation | None = None
    on_trial: bool = False
    subcarriers: Subcarriers = None
    blocks: bool = False


class Hold(Message, frozen=True):
    """The beacon through weights of the UE's choice. With `comb_size`, one comb of so many tones
    on all chains."""

    weights: Matrix  # [chain, element]
    comb_size: Annotated[int, Meta(ge=1, le=MAX_TEETH)] | None = None


class Ready(Message, frozen=True):
    """To a BS that paces: the UE has done its part in the slot `done`, and says what it wants.

    The answer waits for its next slot, unless it `rests` until it speaks again. `beacons` says that
    it is still searching, and `hurries` that the next frame's would only delay what it wants. With
    a `hold` it gets that slot, and no other.
    """

    done: Count = 0
    access: bool = False
    packet: bool = False
    uplink: bool = False
    beacons: bool = False
    rests: bool = False
    report: Report | None = None
    hold: Hold | None = None
    burst_notice_ns: Notice = None
    hurries: bool = False


class Goodbye(Message, frozen=True):
    pass


Request: TypeAlias = Hello | Poll | AccessRequest | Report | Ready | Goodbye


class Welcome(Message, frozen=True):
    """`run` is new each time the BS starts. `listens` is whether it can hear a UE.

    `antennas` describes its array and beam table, unless `elements` and `spacing` say it all.
    """

    run: Count
    settings: SharedSettings
    elements: Elements
    spacing: Spacing
    codebook: Name
    codebook_seed: Count
    listens: bool
    antennas: ArrayDescription | None = None

    @property
    def revision(self) -> int:
        """The latest that both ends know."""
        theirs = self.settings.get(REVISION_KEY, "1")
        return int(theirs) if theirs in map(str, range(1, REVISION)) else REVISION

    @property
    def paced(self) -> bool:
        return PACED_KEY in self.settings

    @property
    def burst_pairs(self) -> int:
        """0 if it sends no bursts."""
        theirs = self.settings.get(BURSTS_KEY, "0")
        return int(theirs) if theirs in map(str, range(LEAST_PAIRS, MOST_PAIRS + 1)) else 0

    @property
    def aperture(self) -> Aperture:
        return aperture_of(self.elements, self.spacing, self.antennas)


class Announcement(Message, frozen=True):
    """The slot that is open as the BS answers; None while it changes beams.

    The times are durations, so the two clocks need not agree. `linked` is whether the BS
    holds a link for the UE that asked.

    A BS that paces adds `kept`, the last slot that was still open when that UE said it was done.
    With a beacon it foretells the patterns of the next frames, side by side in `ahead`.
    """

    run: Count
    serial: Count
    frame: Count
    slot: Slot | None
    slot_left_ns: Nanoseconds
    frame_left_ns: Nanoseconds
    linked: bool
    kept: Count = 0
    ahead: Matrix | None = None  # [stream, frame x element]


class Refusal(Message, frozen=True):
    reason: Annotated[str, Meta(pattern=r"\A[^\x00-\x1f\x7f-\x9f]{1,400}\Z")]


class Stranger(Message, frozen=True):
    """The server does not know this peer, which must introduce itself again."""


Reply: TypeAlias = Welcome | Announcement | Refusal | Stranger


def for_revision_1(reply: Reply) -> Reply:
    """`reply` as a UE of revision 1 can read it."""
    if isinstance(reply, Welcome):
        settings = reply.settings
        if not isinstance(reply.aperture.array, LinearArray):  # the UE stops, and quotes this
            settings = settings | {"bs.elements": "not in a line (upgrade bahw-ue)"}
        return replace(reply, settings=settings, antennas=None)
    if not isinstance(reply, Announcement):
        return reply
    slot = reply.slot
    if isinstance(slot, PilotSlot):
        slot = IdleSlot()
    elif isinstance(slot, DownlinkSlot):
        uplink = slot.uplink and LinkFigures(*astuple(slot.uplink)[:5])
        slot = replace(slot, uplink=uplink, aod_elevation_deg=0, subcarriers=None)
    elif isinstance(slot, UplinkSlot):
        slot = replace(slot, subcarriers=None)
    return replace(reply, slot=slot)
