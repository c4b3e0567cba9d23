"""Flaws of an array's control: commands that it ignores, or obeys late."""

import numpy as np

from bahw.arrays import Complex
from bahw.config.impairments import ImpairmentSettings


class FlawedSteering:
    """Turns the commands to one direction of one array into the beams that it really forms."""

    def __init__(
        self, flaws: ImpairmentSettings, weights: Complex, rng: np.random.Generator
    ) -> None:
        self._flaws, self._rng = flaws, rng
        self._commanded = self._formed = weights

    def obey(self, time_ns: int, weights: Complex) -> tuple[int, Complex]:
        """When the command takes effect, and the weights from then on."""
        flaws, before, self._commanded = self._flaws, self._commanded, weights
        if not (flaws.ignored_beams and self._rng.random() < flaws.ignored_beams):
            late = flaws.late_beams and self._rng.random() < flaws.late_beams
            self._formed = before if late else weights
        return time_ns + round(1e9 * flaws.settling_s), self._formed
