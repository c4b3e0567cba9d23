"""Where an ADI radio is and which profile describes it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bahw.config.front_end import FrontEndSettings, Uri
from bahw.config.settings import FilePath, NameOrPath, Seconds, Settings
from bahw.config.virtual_board import VirtualBoardSettings


class AdiRadioSettings(Settings):
    """`array_uri` is the front end's, if it is on another host. A gain of None is the profile's.

    `array` is another maker's array, in place of the one antenna of a profile such as `pluto`.
    """

    backend: Literal["adi"]
    profile: NameOrPath
    uri: Uri
    array_uri: Uri | None = None
    array: FrontEndSettings | None = None
    calibration: FilePath | None = None
    rx_gain_db: float | None = Field(None, ge=-10, le=80)
    tx_gain_db: float | None = Field(None, ge=-80)
    settle_s: Seconds = Field(2e-4, ge=0, le=10)
    timeout_s: Seconds = Field(3.0, ge=0.1, le=60)
    virtual: VirtualBoardSettings | None = None

    @model_validator(mode="after")
    def _can_drive_its_array(self) -> Self:
        if self.array and self.array.gpio:
            raise ValueError("array.gpio needs the pins of a soapy SDR; use http or a plugin")
        if self.array and self.array.adar1000:
            raise ValueError("array.adar1000 is for other SDRs; name the chips in the profile")
        return self
