"""A faulty web server for an array: an HTTP relay that can stall, lag, refuse and hang up."""

import threading
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

WEB_FAULTS = ("stall", "lag", "refuse", "hang up")

_LAG_S = 0.4  # longer than a slot, and within the client's deadline


class WebRelay(ThreadingHTTPServer):
    """Relays from one loopback port to another. Set `fault` to spoil every request.

    A request that stalls or is refused never reaches the array. One that lags or is hung up on
    does. `spoilt` counts those that are over.
    """

    def __init__(self, from_port, to_port):
        super().__init__(("127.0.0.1", from_port), _Request)
        self.to_port, self.fault, self.spoilt = to_port, None, 0

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


class _Request(BaseHTTPRequestHandler):
    def do_GET(self):
        fault = self.server.fault
        with suppress(OSError, HTTPException):  # either end may have been killed
            if fault == "stall":
                self.rfile.read()  # until the client gives up
            elif fault == "refuse":
                self.send_error(503)
            else:
                time.sleep(_LAG_S * (fault == "lag"))
                status = self._forward()
                if fault != "hang up":
                    self.send_response(status)
                    self.end_headers()
        self.server.spoilt += fault is not None

    def log_message(self, *arguments):
        pass

    def _forward(self):
        with closing(HTTPConnection("127.0.0.1", self.server.to_port, timeout=60)) as array:
            array.request("GET", self.path)
            return array.getresponse().status
