"""What an emulated radio and the air tell each other."""

from typing import Annotated, Literal, Self, TypeAlias

from msgspec import Meta

from bahw.beams.beamformer import Beamformer
from bahw.beams.description import ArrayDescription
from bahw.config.scenario import AIR, MAX_CAPTURE_SAMPLES, Scenario
from bahw.protocol.messages import Degrees, Elements, Name, Refusal, SharedSettings, Spacing
from bahw.protocol.pairs import aperture_fields, aperture_of
from bahw.protocol.wire import Matrix, Message
from bahw.transport.server import Endpoint

MAX_MESSAGE_BYTES = 8 * MAX_CAPTURE_SAMPLES + 2**20
NO_BS = "has no BS to keep time with"

Instant: TypeAlias = Annotated[int, Meta(ge=0, le=2**62)]


def air_endpoint(scenario: Scenario) -> Endpoint:
    network = scenario.network
    return Endpoint(
        AIR, "the air", network.air_host, network.air_port, network.keys, MAX_MESSAGE_BYTES
    )


class Antennas(Message, frozen=True, omit_defaults=True):
    """As much of a `Beamformer` as the air needs: weights reach it already quantised.

    Anything but a plain line has a `description`, and then `spacing` means nothing.
    """

    elements: Elements
    spacing: Spacing
    chains: Annotated[int, Meta(ge=1, le=32)]
    wiring: Literal["full", "subarrays"]
    description: ArrayDescription | None = None

    def __post_init__(self) -> None:
        self.beamformer()

    @classmethod
    def of(cls, beamformer: Beamformer) -> Self:
        elements, spacing, description = aperture_fields(beamformer.array, beamformer.table)
        return cls(elements, spacing, beamformer.chains, beamformer.wiring, description)

    def beamformer(self) -> Beamformer:
        own = aperture_of(self.elements, self.spacing, self.description)
        if own.array.elements != self.elements:
            raise ValueError(f"the array described does not have {self.elements} elements")
        return Beamformer(own.array, self.chains, self.wiring, table=own.table)


class Describe(Message, frozen=True):
    pass


class Attach(Message, frozen=True):
    """With `one_thread`, the radios take turns in one thread, so none can wait for another."""

    name: Name
    transmit: Antennas | None
    receive: Antennas | None
    one_thread: bool = False


class Sweep(Message, frozen=True):
    """Sets of weights, each from its own instant.

    With `transmit` those samples are sent once, from the first instant. Without, the step's
    capture starts then.
    """

    steps: Annotated[list[tuple[Instant, Matrix]], Meta(min_length=1, max_length=128)]
    settling_ns: Annotated[int, Meta(ge=0, le=10**9)]
    transmit: Matrix | None = None


class Step(Message, frozen=True):
    """Changes that take effect at once, perhaps a sweep, then a wait.

    The wait is for a capture, or until an instant.
    """

    transmit_weights: Matrix | None = None
    receive_weights: Matrix | None = None
    transmit: Matrix | Literal["silence"] | None = None
    capture_samples: Annotated[int, Meta(ge=0, le=MAX_CAPTURE_SAMPLES)] = 0
    until_ns: Instant = 0
    sweep: Sweep | None = None


class Detach(Message, frozen=True):
    pass


class Held(Message, frozen=True):
    """From then on: the AoD, the AoA and their elevations, or None for no link."""

    from_ns: Instant
    angles_deg: tuple[Degrees, Degrees, Degrees, Degrees] | None


class Track(Message, frozen=True):
    """What a UE held until it last heard the BS. The times are on its radio's clock."""

    held: tuple[Held, ...]
    until_ns: Instant


class AskTruth(Message, frozen=True):
    """For those who judge a UE. No daemon sends it."""

    ue_id: Name
    aod_deg: Degrees
    aoa_deg: Degrees
    aod_elevation_deg: Degrees = 0.0
    aoa_elevation_deg: Degrees = 0.0
    track: Track | None = None


class Turn(Message, frozen=True):
    """A turntable under one radio: its broadside now points at this azimuth of its first."""

    name: Name
    azimuth_deg: Annotated[float, Meta(ge=-360, le=360)]


AirRequest: TypeAlias = Describe | Attach | Step | Detach | AskTruth | Turn


class Description(Message, frozen=True):
    settings: SharedSettings


class Done(Message, frozen=True):
    """`late` says that the step's sweep was due before it arrived, and was left out."""

    now_ns: Instant
    iq: Matrix | None = None
    late: bool = False


class Waiting(Message, frozen=True):
    """Not done yet. The air's clock may have stopped for a radio that is missing or busy."""

    missing: Name | None
    busy: Name | None


class Dropped(Message, frozen=True):
    """This radio is not on the air, and must attach again."""

    reason: Annotated[str, Meta(max_length=400)]


class Truth(Message, frozen=True):
    """A UE's best pair, and the loss of the pair asked about. They are None without a path.

    `frame` is the present one or, if the UE has left, the last that it heard. The scene has
    been the same since `changed_frame`. `uncovered` names the angles of the strongest path at
    which the radios cannot point. `losses_db` are those of a track's frames, inf without a link.
    """

    frame: int = 0
    changed_frame: int = 0
    aod_deg: float | None = None
    aoa_deg: float | None = None
    loss_db: float | None = None
    aod_elevation_deg: float = 0.0
    aoa_elevation_deg: float = 0.0
    uncovered: tuple[str, ...] = ()
    losses_db: tuple[float, ...] = ()


AirReply: TypeAlias = Description | Done | Waiting | Dropped | Refusal | Truth
