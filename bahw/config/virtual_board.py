"""Which virtual board stands in for a radio, and how it misbehaves."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from bahw.config.settings import FilePath, Hertz, Seconds, Settings

BoardName: TypeAlias = Literal["pluto", "fmcomms2", "pluto-adar1000", "phaser", "stingray"]
FamilyName: TypeAlias = Literal["x310", "n310", "b210", "hackrf", "bladerf"]
Label = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$")]


class ElementErrorSettings(Settings):
    """Each element's response at radio frequency. A calibration must undo it."""

    gain_db: tuple[Annotated[float, Field(ge=-120, le=20)], ...] = Field(max_length=32)
    """For each element. A Stingray's count down the columns."""
    phase_deg: tuple[float, ...] = Field(max_length=32)
    """The same for the phase."""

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
    """Where it comes from."""
    frequency_hz: Hertz = Field(10.525e9, ge=1e6, le=1e13)
    """Its frequency."""
    snr_db: float = Field(30.0, ge=-100, le=100)
    """For one element and one sample."""


class VirtualBoardSettings(Settings):
    """A virtual board. Each switch that is true by default is a flaw of the real ones."""

    board: BoardName | None = None
    """Needed only with a profile of your own."""
    report: FilePath | None = None
    """A file from `bahw doctor --save`. The board is then that one, and no other key applies."""

    # How the bench is put together.
    labels: tuple[Label, ...] | None = Field(None, max_length=8)
    """The ADAR1000s' labels, in order, in place of the board's own."""
    spacing_m: float | None = Field(None, gt=0, le=10)
    """From one antenna to the next, in place of the board's own."""
    converter_lo_hz: Hertz | None = Field(None, ge=1e6, le=1e13)
    """An external LO, or else that of a profile's one mixer. The nearer sideband is kept."""
    antenna_port: Literal[1, 2] = 2
    """The Phaser output that has the antenna."""
    source: ToneSourceSettings | None = None
    """A tone that this board alone hears."""
    tdd_engine: Literal["current", "older", "none"] = "current"
    """`older` is the `axi-core-tdd` of older X-band images, and `none` an image without one."""
    leakage_snr_db: Annotated[float, Field(ge=-100, le=100)] | Literal["auto"] | None = "auto"
    """How loudly it hears its own transmitter at the reference gains: 30, or 36 on a Phaser."""

    # Only for a SoapySDR radio.
    family: FamilyName | None = None
    """The SDR that it behaves as. Left out, it is what `device` names, or else an X310."""
    receive_port: Label | None = None
    """The SDR's port that the array is cabled to. Left out, it is the radio's `rx_antenna`."""
    reference: bool = True
    """Whether an external reference is plugged in."""
    filter_delay_s: Seconds = Field(2e-6, ge=0, le=1e-4)
    """From a sample's time to the antenna, each way. The pins have no such delay."""

    # How it misbehaves.
    boot_state: bool = True
    """The board boots as real ones do, which is not ready for use."""
    latching: bool = True
    """Gain, attenuator, phase and RAM position wait for their chip's latch or the load pin."""
    gain_law: bool = True
    """The gain codes are not linear."""
    leaky_zero: bool = True
    """Gain code 0 is 22 dB down, not off."""
    driver_rounding: bool = True
    """Phases are rounded as by the kernel driver."""
    element_errors: bool = True
    """1.1 dB and 20 degrees RMS for each element, and phase offsets between channels."""
    receive_errors: ElementErrorSettings | None = None
    """Each element's response, in place of drawn ones."""
    transmit_errors: ElementErrorSettings | None = None
    """The same for transmitting."""
    swapped_channels: bool = True
    """Subarrays reach the converters in the real boards' order."""
    mirrored: bool = True
    """An LO above the carrier conjugates the signal."""
    crystal_error: bool = True
    """An AD936x is up to 25 ppm off, which `xo_correction` trims. Other clocks are 2 ppm off."""
    stale_buffers: bool = True
    """After a first `rx()` the next three are stale, unless there is one kernel buffer."""
    clipping: bool = True
    """The AD936x's converters have 12 bits."""
    dc_spur: bool = True
    """The AD936x adds 6 LSB at DC."""
    range_checks: bool = True
    """A value out of range gives `EINVAL`. If false, the nearest limit is taken."""
    write_latency_s: Seconds = Field(100e-6, ge=0, le=1)
    """From an attribute write's arrival to its effect."""
    lingering_buffer: bool = False
    """A waveform plays on after its client is lost, as when a cable is pulled."""

    @model_validator(mode="after")
    def _is_one_kind_of_board(self) -> Self:
        others = sorted(self.model_dump(exclude_defaults=True).keys() - {"report"})
        if self.report and others:
            raise ValueError(f"{others[0]} has no effect on a board from a report; remove one")
        return self
