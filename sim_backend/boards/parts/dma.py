"""What the receive and the transmit DMA have in common."""

import errno
import threading

from sim_backend.boards.iiod import values
from sim_backend.boards.iiod.tree import Attribute, IioError

MAX_BLOCK_BYTES = 16 * 2**20
MAX_KERNEL_BLOCKS = 64
_HANDOVER_S = 0.25  # a client's next buffer may arrive just before its last one has gone


class Dma:
    """Moves I and Q words for `chains` converters, for one client at a time.

    `memory_samples` is the FPGA's memory for each chain, if all samples must pass through it.
    """

    def __init__(
        self, chains: int, lock: threading.Condition, memory_samples: int | None = None
    ) -> None:
        self.memory_samples = memory_samples
        self.chains = chains
        self.kernel_blocks = 4
        self.lock = lock
        self._held = False

    def buffer_attributes(self, alignment_bytes: int) -> dict[str, Attribute]:
        fixed = values.constants(data_available=0, length_align_bytes=alignment_bytes)
        return fixed | values.inert("watermark", 2048)

    def set_kernel_blocks(self, count: int) -> None:
        if not 1 <= count <= MAX_KERNEL_BLOCKS:
            raise IioError
        with self.lock:
            self._await_release()
            self.kernel_blocks = count

    def hold(self, samples: int, mask: int) -> list[int]:
        """Take the DMA and return the enabled scan indices: 2 c is chain c's I, 2 c + 1 its Q."""
        if samples < 1 or not 0 < mask < 4**self.chains:
            raise IioError
        if 2 * samples * mask.bit_count() > MAX_BLOCK_BYTES:
            raise IioError(errno.ENOMEM)
        with self.lock:
            self._await_release()
            self._held = True
        return [index for index in range(2 * self.chains) if mask >> index & 1]

    def release(self) -> None:
        with self.lock:
            self._held = False
            self.lock.notify_all()

    def _await_release(self) -> None:
        if not self.lock.wait_for(lambda: not self._held, _HANDOVER_S):
            raise IioError(errno.EBUSY)
