"""A UE's use of a watcher: showing it each reading, and undoing a turn of one receive chain."""

from dataclasses import replace

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.faults.watcher import BenchWarning, Watcher
from bahw.phy.beacon import Beacon
from bahw.phy.synchroniser import MAX_HELD_SLOTS
from bahw.ue.outcome import Outcome
from bahw.ue.receiver import Receiver


class Watch:
    """`responses` [element] are what the array has gained since its calibration.

    They are 1 until a turn is inferred. Weights w then act as w conj(responses), so the radio is
    given w responses.
    """

    def __init__(self, bs_array: Array, beamformer: Beamformer) -> None:
        self.watcher = Watcher(bs_array, beamformer)
        self.responses: Complex | None = None
        self._arrays, self._beamformer = (bs_array, beamformer.array), beamformer
        self._held: dict[int, tuple[Complex, Complex, float]] = {}  # by frame, until the lock
        self._told = 0

    def to_apply(self, weights: Complex) -> Complex:
        return weights if self.responses is None else weights * self.responses

    def in_effect(self, applied: Complex) -> Complex:
        return applied if self.responses is None else applied * self.responses.conj()

    def see_samples(self, streams: Complex | None, *, steady: bool = True) -> None:
        """A converter clips before the chains are mixed into streams."""
        if streams is not None and streams.size:
            mixed = self._beamformer.wiring == "subarrays"
            chains = self._beamformer.mixer.T @ streams if mixed else streams
            self.watcher.see_samples(chains, steady=steady)

    def hold(self, frame: int, bs_weights: Complex, ue_weights: Complex, time_s: float) -> None:
        """Keep a slot's beams until the synchroniser releases its beacon."""
        self._held[frame] = bs_weights, ue_weights, time_s
        if len(self._held) > MAX_HELD_SLOTS:
            del self._held[next(iter(self._held))]

    def release(self, frame: int, beacon: Beacon) -> None:
        if held := self._held.pop(frame, None):
            self.add(*held, beacon)

    def add(self, bs_weights: Complex, ue_weights: Complex, time_s: float, beacon: Beacon) -> None:
        self.watcher.add(bs_weights, ue_weights, beacon.symbols, beacon.noise_power, time_s)

    def review(self, receiver: Receiver) -> bool:
        """Check the bench if that is due. True if a turn was found, and the estimate made anew."""
        watcher = self.watcher
        if watcher.due:
            watcher.warnings()
        if self.responses is not None or not (turn := watcher.chains.turn):
            return False
        self.responses = np.exp(1j * np.radians(turn.degrees) * turn.part)
        readings = watcher.forget()
        receiver.forget_paths()
        for bs_weights, applied, symbols, noise_power, time_s, _ in readings:
            beacon, ue_weights = Beacon(symbols, noise_power), self.in_effect(applied)
            receiver.add(bs_weights, ue_weights, beacon)
            self.add(bs_weights, ue_weights, time_s, beacon)
        return True

    def news(self) -> tuple[BenchWarning, ...]:
        """The warnings that have been found since this was last asked."""
        found = self.watcher.found
        fresh, self._told = found[self._told :], len(found)
        return fresh

    def conclude(self, outcome: Outcome) -> Outcome:
        """With the last word on the bench. No batch may be under way."""
        warnings, reason = self.watcher.warnings(), outcome.reason
        if warnings and reason:
            causes = " and ".join(warning.cause for warning in warnings)
            reason = f"{reason}; but first mend the bench, as its warning of {causes} says"
        basis = None
        if outcome.connected:
            basis = "the BS's {}, and the UE's {}".format(*map(_geometry, self._arrays))
            if self.responses is not None:
                basis += " with an inferred phase between its chains"
        return replace(outcome, warnings=warnings, reason=reason, angles_rest_on=basis)


def _geometry(array: Array) -> str:
    if array.elements == 1:
        return "single antenna"
    if (positions := array.element_positions) is None:
        return f"measured responses of {array.elements} elements"
    return f"{array.elements} elements over {np.ptp(positions[:, 0]):.3g} wavelengths"
