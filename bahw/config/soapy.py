"""Where a SoapySDR device is, and how it is set."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bahw.config.front_end import FrontEndSettings
from bahw.config.mixer import Name
from bahw.config.settings import FilePath, Hertz, Seconds, Settings
from bahw.config.virtual_board import VirtualBoardSettings

ADDRESS_KEYS = ("addr", "serial", "resource", "remote", "hostname", "uri")
_USB_USRPS = ("b200", "b100", "usrp1")


def device_arguments(device: str) -> dict[str, str]:
    """SoapySDR's `key=value,key=value` as a mapping."""
    pairs = [part.partition("=") for part in device.split(",") if part.strip()]
    return {key.strip(): value.strip() for key, _, value in pairs}


def _one_device(device: str) -> str:
    """SoapySDR hands these arguments to the driver's search, which must have nowhere to roam."""
    given = {key: value for key, value in device_arguments(device).items() if value}
    named = [key for key in ADDRESS_KEYS if key in given]
    if "driver" not in given or not named or not (device.isascii() and device.isprintable()):
        raise ValueError(
            f"{device[:60]!r} does not name one device; give a driver and an address or serial, "
            "as in driver=uhd,addr=192.168.40.2 or driver=lime,serial=1D3AC6"
        )
    if given["driver"] == "remote" and "remote" not in given:
        raise ValueError("without its server, driver=remote searches the network; add remote=HOST")
    on_usb = "serial" in given and given.get("type") in _USB_USRPS
    if given["driver"] == "uhd" and not (on_usb or given.keys() & {"addr", "resource"}):
        raise ValueError(
            "without an address, UHD broadcasts to find a USRP; add addr=ADDRESS, or for one on "
            "USB give type=b200 and its serial"
        )
    return device


class SoapyRadioSettings(Settings):
    """Gains are on the device's own scale. Without an `array` it has one plain antenna."""

    backend: Literal["soapy"]
    device: Annotated[str, AfterValidator(_one_device)]
    array: FrontEndSettings | None = None
    calibration: FilePath | None = None
    channel: int = Field(0, ge=0, le=15)
    rx_antenna: Name | None = None
    tx_antenna: Name | None = None
    clock_source: Name | None = None
    sample_rate_hz: Hertz | None = Field(None, ge=1e3, le=1e11)
    rx_gain_db: float = Field(0.0, ge=-100, le=200)
    tx_gain_db: float = Field(0.0, ge=-100, le=200)
    max_tx_gain_db: float = Field(0.0, ge=-100, le=200)
    skip_samples: int = Field(64, ge=0, le=1_000_000)
    lead_s: Seconds = Field(0.02, ge=1e-3, le=2)
    settle_s: Seconds = Field(2e-4, ge=0, le=10)
    timeout_s: Seconds = Field(3.0, ge=0.1, le=60)
    virtual: VirtualBoardSettings | None = None

    @model_validator(mode="after")
    def _has_its_channels(self) -> Self:
        if self.channel and self.array and self.array.adar1000:
            raise ValueError("channel has no effect beside adar1000, whose profile says it")
        return self
