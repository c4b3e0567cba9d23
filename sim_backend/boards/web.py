"""The web server of a virtual array. It knows the requests that the scenario's templates make."""

import json
import re
import socket
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from urllib.parse import unquote

import numpy as np

from bahw.config.front_end import PLACEHOLDER, RequestSettings
from sim_backend.boards.circuits.head import ArrayHead
from sim_backend.boards.iiod.session import VirtualHost

_MAX_BODY_BYTES = 2**16


class WebSession(BaseHTTPRequestHandler):
    """Constructing one answers a request. An unknown one gets 404, and an unknown beam 400."""

    def __init__(
        self, host: VirtualHost, head: ArrayHead, changed: Callable[[], None], client: socket.socket
    ) -> None:
        assert head.settings.http is not None
        self._host, self._head, self._changed = host, head, changed
        self._http = head.settings.http
        super().__init__(client, ("", 0), None)  # type: ignore[arg-type]

    def answer(self) -> None:
        size = self.headers.get("Content-Length", "0")
        body = self.rfile.read(min(int(size), _MAX_BODY_BYTES) if size.isdecimal() else 0)
        if not self._host.answering:
            self.rfile.read()  # until the client gives up
            return
        with self._host.lock:
            self._host.round_trips += 1
            status, text = self._obey(body.decode(errors="replace"))
            self._changed()
        self.send_response(status)
        self.end_headers()
        self.wfile.write(text.encode())

    do_GET = do_POST = do_PUT = answer  # noqa: N815

    def log_message(self, *arguments: object) -> None:
        pass

    def _obey(self, body: str) -> tuple[HTTPStatus, str]:
        http, head = self._http, self._head
        for request in http.requests:
            if (values := self._match(request, body)) is None:
                continue
            if request is http.select and not self._select(values):
                return HTTPStatus.BAD_REQUEST, "no such beam"
            if "direction" in values:
                head.transmitting = values["direction"] == http.transmit_word
            elif request in http.on_transmit + http.on_receive:
                head.transmitting = request in http.on_transmit
            return HTTPStatus.OK, request.expected({**http.values, **values}) or "OK"
        return HTTPStatus.NOT_FOUND, "no such request"

    def _match(self, request: RequestSettings, body: str) -> dict[str, str] | None:
        target = "/" + re.sub(r"^\w+://[^/?]*/?", "", request.url)
        in_url, in_body = _values(target, self.path), _values(request.body or "", body)
        if self.command != request.method or in_url is None or in_body is None:
            return None
        decode = unquote if request.body_type == "form" else _from_json
        values = {name: unquote(text) for name, text in in_url.items()}
        values |= {name: decode(text) for name, text in in_body.items()}
        agrees = all(values.get(name, own) == own for name, own in self._http.values.items())
        return values if agrees else None

    def _select(self, values: dict[str, str]) -> bool:
        head = self._head
        try:
            if "index" in values:
                return head.select(int(values["index"]))
            angles = values.keys() & {"azimuth_deg", "elevation_deg"}
            misses = sum(np.abs(getattr(head.table, name) - float(values[name])) for name in angles)
        except ValueError:
            return False
        return head.select(int(np.argmin(misses)) + head.settings.first_index)


def _values(template: str, text: str) -> dict[str, str] | None:
    """What stands in `text` for each placeholder, or None if it does not fit the template."""
    pieces = PLACEHOLDER.split(template)
    found = re.fullmatch("(.*?)".join(map(re.escape, pieces[::2])), text)
    return None if found is None else dict(zip(pieces[1::2], found.groups(), strict=True))


def _from_json(text: str) -> str:
    try:
        return str(json.loads(f'"{text}"'))
    except ValueError:
        return text
