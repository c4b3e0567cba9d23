"""Bursts between two radios that this process drives."""

from dataclasses import replace

import numpy as np

from bahw.arrays import Complex
from bahw.errors import RadioError
from bahw.phy.burst import Burst
from bahw.phy.frame import LEAST_PAIRS
from bahw.phy.sync import Offsets
from bahw.radio.bursts import BurstCatcher, most_burst_pairs, send_burst
from bahw.radio.interface import Radio
from bahw.seeds import derive_seed

_ATTEMPTS = 12
_SLACK_NS = 1_000_000  # on the wall clock, for this process to get from one radio to the other


class BurstLink:
    """Takes bursts through any pairs of beams, however weak.

    So that each is found, it opens with eight symbols, of which every other one goes through a
    pair that is known to be strong. A burst that was late or could not be read is taken again.
    """

    def __init__(self, source: Radio, listener: Radio) -> None:
        self.most_pairs = max(0, most_burst_pairs(source, listener) - LEAST_PAIRS)
        self._source, self._listener = source, listener
        self._catcher = BurstCatcher(listener) if self.most_pairs else None
        self._sent = 0

    def take(
        self, pairs: tuple[Complex, Complex], strong: tuple[Complex, Complex], offsets: Offsets
    ) -> tuple[Complex, float]:
        """Symbols [pair, m, n, tone, 1] on a beacon's scale, and the seconds of the last attempt.

        `pairs` are the BS's and the UE's weights [pair, chain, element], and `strong` one pair.
        """
        listener, scenario = self._listener, self._listener.scenario
        limits, receiver = listener.capabilities.timed_sweep, listener.capabilities.receive
        assert self._catcher
        assert limits
        assert receiver
        bs, ue = (
            np.concatenate([[loud, wanted[0]] * (LEAST_PAIRS // 2), wanted])
            for loud, wanted in zip(strong, pairs, strict=True)
        )
        notice_ns = limits.lead_ns(len(bs)) + round(2e9 * scenario.phy.symbol_s)
        notice_ns += _SLACK_NS if scenario.frame.dwell_s else 0
        for _ in range(_ATTEMPTS):
            self._sent += 1
            began_ns = listener.clock.now_ns()
            burst = Burst(scenario.phy, len(bs), derive_seed(scenario.seed, "burst", self._sent))
            sent = send_burst(self._source, burst, bs, notice_ns)
            catch = sent and self._catcher.catch(burst, sent[1], ue, strong[1])
            if not (sent and catch):
                notice_ns *= 2
                continue
            seconds = (listener.clock.now_ns() - began_ns) / 1e9
            readings = burst.read(
                replace(catch.capture, iq=receiver.streams(catch.capture.iq)), offsets
            )
            self._catcher.learn(sent[1], catch, readings.start if readings else None)
            if readings and catch.capture.swept_from is not None:
                return readings.symbols[LEAST_PAIRS:], seconds
        raise RadioError(
            f"{listener.name} could not read a burst of {self._source.name} in {_ATTEMPTS} "
            "attempts; run `bahw doctor`, or set frame.burst_pairs to 0"
        )
