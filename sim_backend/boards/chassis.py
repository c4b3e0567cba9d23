"""What every part of one board is plugged into."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bahw.arrays import Complex
from bahw.config.virtual_board import VirtualBoardSettings
from bahw.seeds import generator


@dataclass(frozen=True)
class Chassis:
    """Parts change their state under `lock` and then call `changed`.

    `listen(start_ns, samples)` gives what the receive chains hear, [chain, sample], with a
    noise power of 1. `violate` records an act that could damage a real board. Its receiver
    saturates at `clip_dbfs` of the converters' full scale, if not only at that.
    """

    name: str
    seed: int
    carrier_hz: float
    settings: VirtualBoardSettings
    lock: threading.Condition
    now_ns: Callable[[], int]
    changed: Callable[[], None]
    listen: Callable[[int, int], Complex]
    violate: Callable[[str], None]
    clip_dbfs: float | None = None

    def generator(self, flaw: str) -> np.random.Generator:
        """A board's flaws depend on the seed and its name alone."""
        return generator(self.seed, "board", self.name, flaw)

    def clock_error(self, clock: str, tolerance_ppm: float) -> float:
        """A clock's true frequency over its nominal one."""
        ppm = self.generator(f"{clock} clock").uniform(-tolerance_ppm, tolerance_ppm)
        return 1 + 1e-6 * ppm * self.settings.crystal_error
