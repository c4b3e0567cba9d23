"""The observer that sends a daemon's status to a dashboard, whenever one listens."""

import threading
import time
from typing import Self

import zmq

from bahw.daemons.events import BeaconHeard, Event
from bahw.dashboard.telemetry import PERIOD_S
from bahw.dashboard.watcher import Watcher
from bahw.protocol import wire
from bahw.radio.interface import Radio

_MAP_TIME_SHARE = 0.02  # of the daemon's time, however slow an estimator is to make its map
_LAST_WORD_MS = 300


class Publisher:
    """A thread of its own owns the socket, and a full queue drops messages: nothing waits."""

    def __init__(self, radio: Radio) -> None:
        self._watcher = Watcher(radio)
        self._port = radio.scenario.network.telemetry_port
        self._watched = False
        self._next_map_s = 0.0
        self._ending = "it left"
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._publish, name="telemetry", daemon=True)

    def __call__(self, event: Event) -> None:
        self._watcher.take(event)
        due = self._watched and time.monotonic() >= self._next_map_s
        if due and isinstance(event, BeaconHeard):
            before_s = time.thread_time()
            self._watcher.refresh_map()
            pause_s = max(PERIOD_S / 2, (time.thread_time() - before_s) / _MAP_TIME_SHARE)
            self._next_map_s = time.monotonic() + pause_s

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, Exception):
            self._ending = f"it failed: {error}"
        elif error:
            self._ending = "it was told to stop"
        if self._watched:
            self._watcher.refresh_map()
        self._stopping.set()
        self._thread.join(2.0)

    def _publish(self) -> None:
        with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
            socket.immediate = True  # so that a dashboard's subscription ends with it
            socket.hwm = 4
            socket.maxmsgsize = 256
            socket.linger = 0
            socket.reconnect_ivl = 500
            socket.connect(f"tcp://127.0.0.1:{self._port}")
            ended = False
            while not ended:
                ended = self._stopping.wait(PERIOD_S)
                for _ in range(16):
                    if not socket.poll(0):
                        break
                    self._watched = socket.recv() == b"\x01"
                if self._watched:
                    status = self._watcher.status(self._ending if ended else "")
                    socket.send(wire.encode(0, status), zmq.NOBLOCK)
            socket.linger = _LAST_WORD_MS if self._watched else 0
