"""Waits that say what they are for, and end."""

import logging
import math
import time

from bahw.errors import RunError

_log = logging.getLogger(__name__)

ABSENT_PEERS = _log.getChild("absent")
"""Where a wait says which program is yet to be started. The demo mutes it."""

_REMIND_EVERY_S = 15.0


class Wait:
    """One wait. Call `go_on` whenever a try has failed."""

    def __init__(self, limit_s: float = math.inf) -> None:
        self._limit_s = limit_s
        self._started = time.monotonic()
        self._said = ("", "")
        self._said_at = -math.inf

    def go_on(self, what: str, remedy: str, log: logging.Logger = _log) -> None:
        """Say that we are waiting for `what`, or give up if the time is over."""
        now = time.monotonic()
        if now - self._started > self._limit_s:
            raise RunError(
                f"gave up after {self._limit_s:g} s (network.wait_s) of waiting for {what}; "
                f"{remedy}"
            )
        if (what, remedy) != self._said or now - self._said_at > _REMIND_EVERY_S:
            log.info("waiting for %s; %s", what, remedy)
            self._said, self._said_at = (what, remedy), now
