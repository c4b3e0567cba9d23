"""Where a radio's virtual parts listen: reading that from its settings, and moving it there."""

import re
from typing import Any
from urllib.parse import urlsplit

from bahw.config.adi import AdiRadioSettings
from bahw.config.composed import ComposedRadioSettings, iio_uris
from bahw.config.front_end import HttpSettings
from bahw.config.soapy import device_arguments
from bahw.errors import InputError
from sim_backend.boards.server import LOOPBACK
from sim_backend.boards.usrp.build import DRIVER

LAST_PORT = 65535

_HOST = r"(?:127\.0\.0\.1|localhost)(?::([0-9]{1,5}))?"
_IIOD_PORT, _HTTP_PORT = 30431, 80


def board_ports(name: str, radio: ComposedRadioSettings) -> list[int]:
    """The port of the SDR, and that of the array if it has one of its own."""
    ports = []
    if not isinstance(radio, AdiRadioSettings):
        given = device_arguments(radio.device)
        device = f"driver={given['driver']},addr={given.get('addr')}"
        ports.append(_port(name, device, f"driver={DRIVER},addr=", 0, shown=radio.device))
    ports += iio_ports(name, radio)
    if radio.array and radio.array.http:
        servers = {"://".join(urlsplit(each.url)[:2]) for each in radio.array.http.requests}
        ports += {_port(name, server, "http://", _HTTP_PORT) for server in servers}
    if len(ports) > 2:
        raise InputError(f"{name} has {len(ports)} addresses, but a virtual board serves two")
    return ports


def iio_ports(name: str, radio: ComposedRadioSettings) -> list[int]:
    """Those of its `board_ports` that libiio connects to."""
    return [_port(name, uri, "ip:", _IIOD_PORT) for uri in iio_uris(radio)]


def is_virtual(radio: ComposedRadioSettings) -> bool:
    """Whether its SDR is where `bahw air` would serve one."""
    if isinstance(radio, AdiRadioSettings):
        return radio.uri.startswith(("ip:127.", "ip:local"))
    return device_arguments(radio.device)["driver"] == DRIVER


def on_loopback(radio: ComposedRadioSettings, port: int) -> dict[str, Any]:
    """The changes that put the SDR at `port`, and its array at the next.

    A plug-in would reach the real array, so HTTP selects the rows of its table instead.
    """
    sdr, array = (f"{LOOPBACK}:{each}" for each in (port, port + 1))
    changes: dict[str, Any] = {"device": f"driver={DRIVER},addr={sdr}"}
    if isinstance(radio, AdiRadioSettings):
        changes = {"uri": f"ip:{sdr}", "array_uri": radio.array_uri and f"ip:{array}"}
    if radio.array and radio.array.adar1000:
        changes["array"] = {"adar1000": {"uri": f"ip:{array}"}}
    if radio.array and radio.array.http:
        changes["array"] = {"http": _at_server(radio.array.http, f"http://{array}")}
    if radio.array and radio.array.plugin and radio.array.table:
        select = f"http://{array}/beam?index={{index}}&mode={{direction}}"
        changes["array"] = {"plugin": None, "http": {"select": select}}
    return changes


def _at_server(http: HttpSettings, server: str) -> dict[str, Any]:
    values = http.model_dump()
    lists = [each for each in values.values() if isinstance(each, tuple)]
    for request in (values["select"], *(request for each in lists for request in each)):
        request["url"] = re.sub(r"^\w+://[^/?#]*", server, request["url"])
    return values


def _port(name: str, address: str, prefix: str, default: int, shown: str | None = None) -> int:
    match = re.fullmatch(re.escape(prefix) + _HOST, address)
    if match is None or not 0 < (port := int(match[1] or default)) <= LAST_PORT:
        raise InputError(
            f"virtual boards listen on loopback only, but the radio of {name} is at "
            f"{shown or address}; give it an address such as {prefix}{LOOPBACK}:28404"
        )
    return port
