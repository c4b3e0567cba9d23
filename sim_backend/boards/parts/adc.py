"""The receive DMA, with the kernel's queue of blocks that makes samples stale."""

import errno
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from bahw.arrays import Complex
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.iiod import values
from sim_backend.boards.iiod.tree import Attribute, IioError
from sim_backend.boards.parts.dma import MAX_BLOCK_BYTES, Dma
from sim_backend.impairments.front_end import clip

MAX_QUEUE_BYTES = 4 * MAX_BLOCK_BYTES
_STATUS_REGISTER, _OVERFLOW = 0x88, 0x4


class Adc(Dma):
    """Converters of `bits` bits. `amplify` turns unit-noise samples [chain, sample] into LSB.

    While `triggered` is false, no block fills.
    """

    def __init__(
        self,
        chassis: Chassis,
        chains: int,
        bits: int,
        rate_hz: Callable[[], float],
        amplify: Callable[[Complex], Complex],
        memory_samples: int | None = None,
    ) -> None:
        super().__init__(chains, chassis.lock, memory_samples)
        self.triggered: Callable[[], bool] = lambda: True
        self._nominal_scale = 2 ** (bits - 1)
        bits = bits if chassis.settings.clipping else 16
        self.format = f"le:S{bits}/16>>0"
        self.chassis = chassis
        self.rate_hz = rate_hz
        self.overflowed = False
        self._amplify = amplify
        self._full_scale = 2 ** (bits - 1)

    def open(self, samples: int, mask: int, cyclic: bool) -> "_BlockQueue":
        blocks = self.kernel_blocks if self.chassis.settings.stale_buffers else 0
        if 2 * samples * mask.bit_count() * blocks > MAX_QUEUE_BYTES:
            raise IioError(errno.ENOMEM)
        indices = self.hold(samples, mask)
        try:
            return _BlockQueue(self, samples, indices, blocks)
        except BaseException:
            self.release()
            raise

    def convert(self, start_ns: int, samples: int, indices: list[int]) -> bytes:
        iq = self._amplify(self.chassis.listen(start_ns, samples))
        iq = clip(self.chassis.clip_dbfs, iq, self._nominal_scale)
        words = np.stack([(iq.imag if i % 2 else iq.real)[i // 2] for i in indices], axis=1)
        limited = np.clip(np.rint(words), -self._full_scale, self._full_scale - 1)
        return bytes(limited.astype("<i2").tobytes())

    def registers(self) -> dict[str, Attribute]:
        """The core's registers, of which only the overflow flag works."""

        def read(address: int) -> int:
            return _OVERFLOW * (address & 0xFFFF == _STATUS_REGISTER and self.overflowed)

        def write(address: int, value: int) -> None:
            if address & 0xFFFF == _STATUS_REGISTER and value & _OVERFLOW:
                self.overflowed = False

        return values.register_access(read, write)


class _BlockQueue:
    """Opening fills every block. A read hands the last block back to be filled, and takes the
    oldest. With no blocks queued, each read is captured as it is asked for.
    """

    def __init__(self, adc: Adc, samples: int, indices: list[int], blocks: int) -> None:
        self.size_bytes = 2 * samples * len(indices)
        self._adc = adc
        self._samples = samples
        self._indices = indices
        self._end_ns: int | None = None
        self._filled: deque[tuple[int, bytes]] = deque()  # each with the time it is complete
        self._client_has_a_block = blocks == 0
        for _ in range(blocks):
            self._fill(wait=blocks == 1 and self._duration_s < 1)

    @property
    def _duration_s(self) -> float:
        return self._samples / self._adc.rate_hz()

    def read(self, timeout_s: float) -> bytes:
        too_long = self._samples > (self._adc.memory_samples or self._samples)
        if self._duration_s > timeout_s or too_long or not self._adc.triggered():
            raise IioError(errno.ETIMEDOUT)
        if self._client_has_a_block:
            self._fill(wait=not self._filled)
        self._client_has_a_block = True
        end_ns, data = self._filled.popleft()
        self._wait_until(end_ns)
        return data

    def write(self, data: bytes) -> None:
        raise IioError

    def close(self, orderly: bool) -> None:
        self._adc.release()

    def _fill(self, wait: bool) -> None:
        """A block that is waited for sees what changes while it fills; a queued one does not."""
        start_ns = self._adc.chassis.now_ns()
        if self._end_ns is not None:
            self._adc.overflowed |= start_ns > self._end_ns
            start_ns = max(start_ns, self._end_ns)
        self._end_ns = start_ns + round(1e9 * self._duration_s)
        if wait:
            self._wait_until(self._end_ns)
        data = self._adc.convert(start_ns, self._samples, self._indices)
        self._filled.append((self._end_ns, data))

    def _wait_until(self, time_ns: int) -> None:
        if (left_s := (time_ns - self._adc.chassis.now_ns()) / 1e9) > 0:
            time.sleep(min(left_s, self._duration_s))
