"""Which virtual board stands in for an ADI radio, and how it misbehaves."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from bahw.config.settings import FilePath, Hertz, Seconds, Settings

BoardName: TypeAlias = Literal["pluto", "fmcomms2", "pluto-adar1000", "phaser", "stingray"]
Label = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$")]


class ElementErrorSettings(Settings):
    """Each element's response at radio frequency. A calibration must undo it."""

    gain_db: tuple[Annotated[float, Field(ge=-120, le=20)], ...] = Field(max_length=32)
    phase_deg: tuple[float, ...] = Field(max_length=32)

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if len(self.gain_db) != len(self.phase_deg):
            raise ValueError(
                f"gain_db has {len(self.gain_db)} values and phase_deg {len(self.phase_deg)}; "
                "give one of each per element"
            )
        return self


class ToneSourceSettings(Settings):
    """A far-off tone that this board alone hears. `snr_db` is per element and sample."""

    angle_deg: float = Field(0.0, ge=-90, le=90)
    frequency_hz: Hertz = Field(10.525e9, ge=1e6, le=1e13)
    snr_db: float = Field(30.0, ge=-100, le=100)


class VirtualBoardSettings(Settings):
    """`board` may be left out when the radio's profile is a ready one.

    With a `report` of the doctor, the board is the one that it describes.
    """

    board: BoardName | None = None
    report: FilePath | None = None

    # How the bench is put together.
    labels: tuple[Label, ...] | None = Field(None, max_length=8)
    spacing_m: float | None = Field(None, gt=0, le=10)
    converter_lo_hz: Hertz | None = Field(None, ge=1e6, le=1e13)
    antenna_port: Literal[1, 2] = 2
    source: ToneSourceSettings | None = None
    tdd_engine: Literal["current", "older", "none"] = "current"
    leakage_snr_db: float | None = Field(30.0, ge=-100, le=100)

    # How it misbehaves.
    boot_state: bool = True
    latching: bool = True
    gain_law: bool = True
    leaky_zero: bool = True
    driver_rounding: bool = True
    element_errors: bool = True
    receive_errors: ElementErrorSettings | None = None
    transmit_errors: ElementErrorSettings | None = None
    swapped_channels: bool = True
    mirrored: bool = True
    crystal_error: bool = True
    stale_buffers: bool = True
    clipping: bool = True
    dc_spur: bool = True
    range_checks: bool = True
    write_latency_s: Seconds = Field(100e-6, ge=0, le=1)
    lingering_buffer: bool = False

    @model_validator(mode="after")
    def _is_one_kind_of_board(self) -> Self:
        others = sorted(self.model_dump(exclude_defaults=True).keys() - {"report"})
        if self.report and others:
            raise ValueError(f"{others[0]} has no effect on a board from a report; remove one")
        return self
