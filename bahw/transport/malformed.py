"""The count of messages that one socket had to drop."""

import logging
import math

_log = logging.getLogger(__name__)


class MalformedCount:
    """Logs the first, the tenth, the hundredth and so on, so that a flood cannot fill the log."""

    def __init__(self) -> None:
        self._count = 0

    def add(self, reason: str) -> None:
        self._count += 1
        if math.log10(self._count).is_integer():
            _log.warning("dropped a malformed message (%d so far): %.120r", self._count, reason)

    def log_total(self) -> None:
        if self._count:
            _log.warning("malformed messages dropped: %d", self._count)
