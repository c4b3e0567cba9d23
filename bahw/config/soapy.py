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


def _pairs(text: str) -> str:
    given = device_arguments(text)
    if not (all(given) and all(given.values()) and text.isascii() and text.isprintable()):
        raise ValueError(f"{text[:60]!r} is not a list of arguments; write key=value,key=value")
    return text


class SweepSettings(Settings):
    """Pin writes on a USRP's own clock. `bahw doctor` measures what to put here."""

    rx_delay_s: Seconds = Field(0.0, ge=-1e-3, le=1e-3)
    """From a pin write's time to the time of the first received sample that it affects."""
    tx_delay_s: Seconds = Field(0.0, ge=-1e-3, le=1e-3)
    """From a sent sample's time to that of a pin write that meets it at the array."""
    settling_s: Seconds = Field(0.8e-6, ge=0, le=1e-3)
    """What a change of beams takes, with what is uncertain of those delays."""
    lead_s: Seconds = Field(2e-3, ge=0, le=1)
    """How far ahead a sweep is planned."""
    lead_per_write_s: Seconds = Field(4e-4, ge=0, le=0.01)
    """And how much further for each pin write. A beam takes one, or three with a strobe."""


class SoapyRadioSettings(Settings):
    """Gains are on the device's own scale. Without an `array` it has one plain antenna."""

    backend: Literal["soapy"]
    """Selects this kind of radio."""
    device: Annotated[str, AfterValidator(_one_device)]
    """A `driver`, and one of `addr`, `serial`, `resource`, `remote`, `hostname` or `uri`."""
    array: FrontEndSettings | None = None
    """The array on the SDR."""
    calibration: FilePath | None = None
    """A file from `bahw calibrate`."""
    channel: int = Field(0, ge=0, le=15)
    """The SDR's channel that the array is on."""
    rx_antenna: Name | None = None
    """The port that it receives on. A USRP takes `RX2` unless this says `TX/RX`."""
    tx_antenna: Name | None = None
    """The same for transmitting."""
    clock_source: Name | None = None
    """The device's own name for it, such as `external`. A reference that is absent is an error."""
    time_source: Name | None = None
    """The same for the pulse each second."""
    stream_args: Annotated[str, AfterValidator(_pairs)] = ""
    """For the streams, as `key=value,key=value`, such as `streamer=replay_buffered`."""
    sample_rate_hz: Hertz | None = Field(None, ge=1e3, le=1e11)
    """A whole multiple of the scenario's rate, if the device cannot do that rate."""
    rx_gain_db: float = Field(0.0, ge=-100, le=200)
    """The receive gain."""
    tx_gain_db: float = Field(0.0, ge=-100, le=200)
    """The transmit gain."""
    max_tx_gain_db: float = Field(0.0, ge=-100, le=200)
    """A higher `tx_gain_db` is refused."""
    skip_samples: int = Field(64, ge=0, le=1_000_000)
    """Dropped from the head of each capture."""
    lead_s: Seconds | None = Field(None, ge=1e-3, le=2)
    """Signal queued, and so the time to change it. Left out: 4 ms, doubled at each gap up to 32."""
    settle_s: Seconds = Field(2e-4, ge=0, le=10)
    """The wait after a beam change, or a turn between transmit and receive."""
    timeout_s: Seconds = Field(3.0, ge=0.1, le=60)
    """How long a stream or the array may stay quiet."""
    timed_sweep: SweepSettings | None = None
    """Change `gpio` beams at given samples, which bursts need. For an X310 or N310."""
    virtual: VirtualBoardSettings | None = None
    """The virtual USRP that stands in for it."""

    @model_validator(mode="after")
    def _has_its_channels(self) -> Self:
        if self.channel and self.array and self.array.adar1000:
            raise ValueError("channel has no effect beside adar1000, whose profile says it")
        if self.timed_sweep and not (self.array and self.array.gpio):
            raise ValueError("only array.gpio can change beams on time; set timed_sweep to null")
        return self
