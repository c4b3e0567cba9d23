"""Where an ADI radio is and which profile describes it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bahw.config.front_end import FrontEndSettings, Uri
from bahw.config.settings import FilePath, NameOrPath, Seconds, Settings
from bahw.config.virtual_board import VirtualBoardSettings


class AdiRadioSettings(Settings):
    """An Analog Devices board, through pyadi-iio."""

    backend: Literal["adi"]
    """Selects this kind of radio."""
    profile: NameOrPath
    """A ready profile's name, or a YAML file."""
    uri: Uri
    """The transceiver: `ip:HOST`, `ip:HOST:PORT`, `usb:BUS.DEVICE.INTERFACE` or `local:`."""
    array_uri: Uri | None = None
    """The beamformers, pins and synthesisers, if they are on another host."""
    array: FrontEndSettings | None = None
    """Another maker's array, in place of the one antenna of a profile such as `pluto`."""
    calibration: FilePath | None = None
    """A file from `bahw calibrate`, with an entry for each antenna."""
    rx_gain_db: float | None = Field(None, ge=-10, le=80)
    """The manual receive gain, or else the profile's. An AD9081 has none."""
    tx_gain_db: float | None = Field(None, ge=-80)
    """The transmit gain, or else the profile's. The profile caps it."""
    settle_s: Seconds = Field(2e-4, ge=0, le=10)
    """The wait after a beam change, or a turn between transmit and receive."""
    timeout_s: Seconds = Field(3.0, ge=0.1, le=60)
    """How long a connected board may stay quiet. libiio gives a new connection 5 s."""
    virtual: VirtualBoardSettings | None = None
    """The virtual board that stands in for it."""

    @model_validator(mode="after")
    def _can_drive_its_array(self) -> Self:
        if self.array and self.array.gpio:
            raise ValueError("array.gpio needs the pins of a soapy SDR; use http or a plugin")
        if self.array and self.array.adar1000:
            raise ValueError("array.adar1000 is for other SDRs; name the chips in the profile")
        return self
