"""A virtual USRP's clock, and the queue in which its timed commands wait.

Three times meet here, all in nanoseconds: the device's own, the host's monotonic one (which the
module in the client's process shares), and the air's.
"""

import time
from collections import deque

from sim_backend.boards.chassis import Chassis

_LONGEST_BLOCK_S = 10.0  # then UHD throws


class DeviceClock:
    """`error` is its rate over the true one, and `depth` how many commands can wait."""

    def __init__(self, chassis: Chassis, error: float, depth: int) -> None:
        self.error, self._chassis, self._depth = error, chassis, depth
        self._zero_ns = time.monotonic_ns()
        self._air_ahead_ns = 0
        self._waiting: deque[int] = deque()  # when each command runs, by the host

    def set(self, device_ns: int) -> None:
        self._zero_ns = time.monotonic_ns() - round(device_ns / self.error)

    def read(self) -> int:
        """Reading is a command too, so it waits for all those before it."""
        self._wait_until(self.free_at())
        return self.on_device(time.monotonic_ns())

    def on_device(self, host_ns: int) -> int:
        return round((host_ns - self._zero_ns) * self.error)

    def on_host(self, device_ns: int) -> int:
        return self._zero_ns + round(device_ns / self.error)

    def on_air(self, host_ns: int) -> int:
        """The offset moves only when a look at both clocks rules it out, so it does not jitter."""
        before, air_ns, after = time.monotonic_ns(), self._chassis.now_ns(), time.monotonic_ns()
        self._air_ahead_ns = min(max(self._air_ahead_ns, air_ns - after), air_ns - before)
        return host_ns + self._air_ahead_ns

    def free_at(self) -> int:
        """When, by the host, a command without a time would run."""
        return max([time.monotonic_ns(), *list(self._waiting)[-1:]])

    def queue(self, device_ns: int) -> int | None:
        """When a command with that stamp runs, by the host, or None for at once. 0 is no stamp.

        Commands keep their order, a late one runs without a word, and a full queue blocks.
        """
        while self._waiting and (
            len(self._waiting) >= self._depth or self._waiting[0] <= time.monotonic_ns()
        ):
            self._wait_until(self._waiting[0])
            self._waiting.popleft()
        runs_ns = max(self.free_at(), self.on_host(device_ns) if device_ns and self._depth else 0)
        if runs_ns <= time.monotonic_ns():
            return None
        self._waiting.append(runs_ns)
        return runs_ns

    def _wait_until(self, host_ns: int) -> None:
        deadline_ns = min(host_ns, time.monotonic_ns() + round(1e9 * _LONGEST_BLOCK_S))
        while (left_ns := deadline_ns - time.monotonic_ns()) > 0:
            self._chassis.lock.wait(left_ns / 1e9)
        if deadline_ns < host_ns:
            raise ValueError("timed out behind a command that waits for its time")
