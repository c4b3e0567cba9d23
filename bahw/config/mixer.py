"""A frequency conversion between an SDR and its antennas."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

from bahw.config.settings import Hertz, Settings


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 < ends[0] <= ends[1]:
        raise ValueError("a range is two positive numbers, the lower one first")
    return ends


Range: TypeAlias = Annotated[tuple[Hertz, Hertz], AfterValidator(_ascending)]
Name: TypeAlias = Annotated[str, Field(pattern=r"^[!-~]{1,64}$")]


class Synthesiser(Settings):
    """The IIO channel whose `frequency` is the LO over `divider`."""

    device: Name
    """The IIO device."""
    channel: Name
    """Its output channel."""
    divider: int = Field(1, ge=1, le=64)
    """The LO over the frequency that is written."""


class Mixer(Settings):
    """One conversion. Its LO stays at `lo_hz`, or follows the carrier at a distance of `if_hz`."""

    lo_hz: Hertz | None = Field(None, gt=0)
    """A fixed LO."""
    if_hz: Hertz | None = Field(None, gt=0)
    """Or the distance at which the LO follows the carrier."""
    side: Literal["high", "low"] | None = None
    """On which side of the carrier. An LO above its signal mirrors it, which bahw undoes."""
    lo_range_hz: Range | None = None
    """What the LO can do."""
    synthesiser: Synthesiser | None = None
    """Lets bahw set the LO. Without it, you do."""

    @model_validator(mode="after")
    def _has_one_plan(self) -> Self:
        follows = self.if_hz is not None
        if follows == (self.lo_hz is not None) or follows != (self.side is not None):
            raise ValueError("give a mixer either lo_hz, or if_hz together with side")
        return self
