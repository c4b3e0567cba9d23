"""Beams selected by HTTP requests, which are filled in from templates."""

import json
import re
import socket
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import quote, urlsplit

from bahw.config.front_end import PLACEHOLDER, HttpSettings, RequestSettings
from bahw.errors import RadioError
from bahw.radio.controls.interface import ArrayControl, Beam
from bahw.radio.interface import Direction

_MOST_ANSWER_BYTES = 2**16
_CONTENT_TYPES = {"json": "application/json", "form": "application/x-www-form-urlencoded"}


class HttpControl(ArrayControl):
    """`key` is the scenario key of `settings`. It uses no proxy and follows no redirection."""

    def __init__(self, settings: HttpSettings, key: str, timeout_s: float) -> None:
        self._settings, self._key, self._timeout_s = settings, key, timeout_s
        self._values = dict(settings.values)

    def open(self, carrier_hz: float) -> None:
        self._values["carrier_hz"] = str(round(carrier_hz))
        self._send(self._settings.on_open, self._values)

    def face(self, direction: Direction) -> None:
        requests = getattr(self._settings, f"on_{direction}")
        self._send(requests, self._values | self._word(direction))

    def select(self, direction: Direction, beam: Beam) -> None:
        assert beam.azimuth_deg is not None
        assert beam.elevation_deg is not None
        values = {
            "index": str(beam.index),
            "azimuth_deg": f"{round(beam.azimuth_deg, 2) + 0:g}",
            "elevation_deg": f"{round(beam.elevation_deg, 2) + 0:g}",
        }
        self._send([self._settings.select], self._values | self._word(direction) | values)

    def close(self) -> None:
        self._send(self._settings.on_close, self._values)

    def _word(self, direction: Direction) -> dict[str, str]:
        return {"direction": getattr(self._settings, f"{direction}_word")}

    def _send(self, requests: Iterable[RequestSettings], values: Mapping[str, str]) -> None:
        for request in requests:
            url = _fill(request.url, values, _escape_url)
            escape = _escape_json if request.body_type == "json" else _escape_url
            body = None if request.body is None else _fill(request.body, values, escape).encode()
            parts = urlsplit(url)
            server = f"{parts.scheme}://{parts.netloc}"
            try:
                status, answer = _exchange(request, url, body, self._timeout_s)
            except (OSError, HTTPException, ValueError) as error:
                cause = getattr(error, "strerror", None) or str(error)[:100] or "no answer in time"
                raise RadioError(
                    f"the array at {server} failed: {cause}; check {self._key}, and that its "
                    f"server is running and answers within radio.timeout_s ({self._timeout_s:g} s)"
                ) from error
            expected = request.expected(values)
            if not 200 <= status < 300 or expected not in answer:
                words = " ".join(re.sub(r"<[^<>]*>", " ", answer).split())  # of an error page
                lacks = f", not {expected!r}" * (200 <= status < 300)
                raise RadioError(
                    f"the array at {server} answered {request.method} {parts.path} with {status} "
                    f"{words[:80]!r}{lacks}; read its server's log, and check {self._key}"
                )


def _fill(template: str, values: Mapping[str, str], escape: Callable[[str], str]) -> str:
    return PLACEHOLDER.sub(lambda found: escape(values[found[1]]), template)


def _escape_url(value: str) -> str:
    return quote(value, safe="")


def _escape_json(value: str) -> str:
    """For a place between quotes; a number is left as it is, and may stand without them."""
    return json.dumps(value)[1:-1]


def _exchange(
    request: RequestSettings, url: str, body: bytes | None, timeout_s: float
) -> tuple[int, str]:
    """A socket's timeout starts afresh with every byte, so a thread gives the whole a deadline."""
    parts = urlsplit(url)
    kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
    connection = kind(parts.netloc, timeout=timeout_s)
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    headers = {} if body is None else {"Content-Type": _CONTENT_TYPES[request.body_type]}
    outcome: Future[tuple[int, str]] = Future()
    sockets: list[socket.socket] = []

    def ask() -> None:
        try:
            with closing(connection):
                connection.connect()
                sockets.append(connection.sock)
                if outcome.cancelled():  # a beam that was given up must not be applied later
                    return
                connection.request(request.method, target, body, headers)
                with connection.getresponse() as response:
                    answer = response.read(_MOST_ANSWER_BYTES).decode(errors="replace")
            outcome.set_result((response.status, answer))
        except Exception as error:
            with suppress(Exception):  # nobody waits any longer
                outcome.set_exception(error)

    threading.Thread(target=ask, name="array request", daemon=True).start()
    try:
        return outcome.result(timeout_s)
    finally:
        outcome.cancel()
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
