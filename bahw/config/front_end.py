"""The array in front of an SDR, and how its beams are selected."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bahw.config.antenna import ArraySettings, TableSettings
from bahw.config.mixer import Mixer, Name
from bahw.config.settings import NameOrPath, Settings
from bahw.plugins import is_reference

PLACEHOLDER = re.compile(r"\{([A-Za-z_]\w*)\}")
BEAM_VALUES = ("index", "azimuth_deg", "elevation_deg")
CONTROLS = ("gpio", "http", "plugin", "adar1000")

_URI = re.compile(r"ip:[\w\[][\w.:%\[\]-]{0,250}|usb:\d+\.\d+(\.\d+)?|local:", re.ASCII)


def _explicit(uri: str) -> str:
    # libiio scans for a board when a URI names none, and could find somebody else's.
    if not _URI.fullmatch(uri):
        raise ValueError(
            f"{uri[:60]!r} does not name one board; write ip:HOST, ip:HOST:PORT, "
            "usb:BUS.DEVICE.INTERFACE or local:"
        )
    return uri


def _one_server(url: str) -> str:
    """No value may change where a request goes, so placeholders come after the host."""
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        sound = False
    if not (sound and re.fullmatch(r"[!-~]+", url) and not set(parts.netloc) & set("{}@")):
        raise ValueError(
            f"{url[:60]!r} does not name one server; write http://HOST:PORT/PATH without spaces "
            "or a password, and with placeholders only after the port"
        )
    return url


Uri: TypeAlias = Annotated[str, AfterValidator(_explicit)]
Pin: TypeAlias = Annotated[int, Field(ge=0, le=31)]


class GpioSettings(Settings):
    """A beam's index on the SDR's own pins, with its lowest bit on the first."""

    bank: Name = "FP0"
    """The connector."""
    pins: tuple[Pin, ...] = Field(min_length=1, max_length=16)
    """Up to 16. All change in one write."""
    strobe_pin: Pin | None = None
    """Pulsed high after each index."""
    transmit_pin: Pin | None = None
    """High while the array transmits."""

    @property
    def all_pins(self) -> list[int]:
        return [pin for pin in (*self.pins, self.strobe_pin, self.transmit_pin) if pin is not None]

    @model_validator(mode="after")
    def _uses_each_pin_once(self) -> Self:
        if len(set(self.all_pins)) < len(self.all_pins):
            raise ValueError("pins, strobe_pin and transmit_pin name a pin twice; use each once")
        return self


class RequestSettings(Settings):
    """One HTTP request. Its `url` and `body` may hold placeholders such as {index}."""

    url: Annotated[str, AfterValidator(_one_server)]
    """`http` or `https`. Placeholders may come only after the host and the port."""
    method: Literal["GET", "POST", "PUT"] = "GET"
    """The HTTP method."""
    body: str | None = None
    """What to send."""
    body_type: Literal["json", "form"] = "json"
    """How placeholders in the body are escaped."""
    expect: str | None = None
    """Text that the first 64 KiB of the answer must hold. It may have placeholders too."""

    def expected(self, values: Mapping[str, str]) -> str:
        return PLACEHOLDER.sub(lambda found: values.get(found[1], found[0]), self.expect or "")

    @property
    def placeholders(self) -> set[str]:
        return set(PLACEHOLDER.findall(f"{self.url} {self.body or ''}"))

    @model_validator(mode="after")
    def _sends_its_body(self) -> Self:
        if self.body is not None and self.method == "GET":
            raise ValueError("body has no effect on a GET; set method to POST or PUT")
        return self


def _as_request(value: Any) -> Any:
    return {"url": value} if isinstance(value, str) else value


_Request: TypeAlias = Annotated[RequestSettings, BeforeValidator(_as_request)]


class HttpSettings(Settings):
    """The requests that control an array."""

    select: _Request
    """The request for a beam. Any request may be just a URL."""
    on_open: tuple[_Request, ...] = ()
    """Sent when the radio opens."""
    on_transmit: tuple[_Request, ...] = ()
    """Sent when it turns to transmit."""
    on_receive: tuple[_Request, ...] = ()
    """Sent when it turns to receive."""
    on_close: tuple[_Request, ...] = ()
    """Sent when it closes."""
    transmit_word: str = "tx"
    """What {direction} stands for while it transmits."""
    receive_word: str = "rx"
    """The same while it receives."""
    values: dict[str, str] = Field(default_factory=dict)
    """Placeholders of your own, by name."""

    @property
    def requests(self) -> list[RequestSettings]:
        return [self.select, *self.on_open, *self.on_transmit, *self.on_receive, *self.on_close]

    @model_validator(mode="after")
    def _fills_every_placeholder(self) -> Self:
        if taken := self.values.keys() & {*BEAM_VALUES, "direction", "carrier_hz"}:
            raise ValueError(f"bahw fills in {min(taken)} itself; remove it from values")
        always = ["carrier_hz", *self.values]
        for key, known in (
            ("select", [*BEAM_VALUES, "direction", *always]),
            ("on_transmit", ["direction", *always]),
            ("on_receive", ["direction", *always]),
            ("on_open", always),
            ("on_close", always),
        ):
            for request in (self.select,) if key == "select" else getattr(self, key):
                if unknown := request.placeholders - set(known):
                    raise ValueError(
                        f"{key} has no value for {{{min(unknown)}}}; use {', '.join(known)}, "
                        "or add it under values"
                    )
        if self.select.placeholders.isdisjoint(BEAM_VALUES):
            raise ValueError("select asks for one beam always; put {index} or {azimuth_deg} in it")
        return self


class ControlPluginSettings(Settings):
    """Your own code that controls an array."""

    control: str
    """A subclass of `bahw.ArrayControl`, as `module:Class`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Its constructor's arguments."""

    @model_validator(mode="after")
    def _names_a_class(self) -> Self:
        if not is_reference(self.control):
            raise ValueError("control must name a module and a class, as in my_lab:MyArray")
        return self


class Adar1000ArraySettings(Settings):
    """The front end of an ADI profile, behind another SDR than the profile's own."""

    profile: NameOrPath
    """A ready profile's name, or a YAML file."""
    uri: Uri
    """The board with the beamformers."""


class FrontEndSettings(ArraySettings):
    """An array on one channel of the SDR, with one of four controls."""

    table: TableSettings | None = None
    """The stored beams, which `gpio` and `http` need. bahw does not write them into the array."""
    first_index: int = Field(0, ge=0, lt=2**16)
    """The array's own number for the table's first row."""
    phase_bits: int | None = Field(None, ge=1, le=16)
    """The resolution of the phase shifters. Left out, phases are continuous."""
    directions: tuple[Literal["transmit", "receive"], ...] = Field(
        ("transmit", "receive"), min_length=1, max_length=2
    )
    """Those that the array has."""
    mixers: tuple[Mixer, ...] = Field((), max_length=4)
    """From the antennas inward. For an array that takes baseband, set `lo_hz` to the carrier."""

    gpio: GpioSettings | None = None
    """Select beams on the SDR's pins."""
    http: HttpSettings | None = None
    """Select them by HTTP."""
    plugin: ControlPluginSettings | None = None
    """Select them through your own code."""
    adar1000: Adar1000ArraySettings | None = None
    """Set each element of ADAR1000 chips."""

    @model_validator(mode="after")
    def _has_one_control(self) -> Self:
        controls = [key for key in CONTROLS if getattr(self, key) is not None]
        if not controls:
            raise ValueError(f"an array needs a control; set one of {', '.join(CONTROLS)}")
        if len(controls) > 1:
            raise ValueError(f"{' and '.join(controls)} each select beams; set all but one to null")
        if self.adar1000 and (keys := self.model_dump(exclude_defaults=True).keys() - {"adar1000"}):
            raise ValueError(f"{min(keys)} has no effect beside adar1000, whose profile says it")
        if self.table is None and (self.gpio or self.http):
            raise ValueError(f"{controls[0]} selects stored beams; describe them under table")
        if self.table is None and self.first_index:
            raise ValueError("first_index has no effect without a table; remove it")
        if any(mixer.synthesiser for mixer in self.mixers):
            raise ValueError("only an ADI profile can tune a synthesiser; remove it from mixers")
        return self
