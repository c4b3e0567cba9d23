"""The pacer against UEs that take a set time over each beacon."""

import numpy as np
import pytest

from bahw.protocol.messages import BeaconSlot, Ready
from bahw.protocol.pacing import Pacer
from bahw.protocol.wire import Matrix

MS = 1_000_000
DWELL_MS = 60
BEACON = BeaconSlot(Matrix.of(np.ones((1, 2), complex)))


class Bench:
    """`took_ms` is None for a UE of an earlier release, which only polls."""

    def __init__(self, **took_ms):
        self.took_ms, self.now_ms = took_ms, 10_000
        self._pacer, self._serial, self._busy = Pacer(DWELL_MS * MS), 0, {}
        for name, took in took_ms.items():
            self._pacer.join(name, took is not None, self.now_ms * MS)
            self._pacer.hear(name, Ready() if took else None, self.now_ms * MS)

    def run(self, duration_ms):
        """How many readings each UE kept."""
        pacer, kept, end_ms = self._pacer, dict.fromkeys(self.took_ms, 0), self.now_ms + duration_ms
        while self.now_ms < end_ms:
            if not (listeners := pacer.listeners(self.now_ms * MS)):
                self._pass_a_millisecond()
                continue
            self._serial += 1
            pacer.begin_frame(listeners, self.now_ms * MS)
            pacer.open_slot(self._serial, BEACON, listeners, self.now_ms * MS)
            opened_ms = self.now_ms
            for name in listeners:
                if self.took_ms[name]:
                    self._busy[name] = self._serial, opened_ms + self.took_ms[name]
            while pacer.deadline_ns(self.now_ms * MS) is not None:
                self._pass_a_millisecond()
            for name in listeners:
                kept[name] += opened_ms + (self.took_ms[name] or DWELL_MS) <= self.now_ms
            pacer.end_frame(self.now_ms * MS)
        return kept

    def _pass_a_millisecond(self):
        self.now_ms += 1
        for name, took in self.took_ms.items():
            serial, done_ms = self._busy.get(name, (0, 0))
            if took is None:
                self._pacer.hear(name, None, self.now_ms * MS)
            elif done_ms == self.now_ms:
                self._pacer.hear(name, Ready(serial), self.now_ms * MS)


@pytest.mark.parametrize("took_ms", [2, 10, 300])
def test_a_reading_costs_what_the_radio_takes(took_ms):
    assert Bench(alone=took_ms).run(3000) == {"alone": 3000 // took_ms}


def test_one_beacon_serves_all_ues_of_like_speed():
    assert Bench(a=2, b=3, c=4).run(1000) == {"a": 250, "b": 250, "c": 250}


@pytest.mark.parametrize("slow_ms", [20, 100, 400, None])
def test_a_slow_ue_gets_readings_in_at_most_a_third_of_the_time(slow_ms):
    bench = Bench(quick=2, slow=slow_ms)
    bench.run(2000)
    kept = bench.run(12_000)
    assert kept["quick"] >= 0.65 * 12_000 / 2
    assert kept["slow"] >= 0.3 * 12_000 / (slow_ms or DWELL_MS)


def test_a_ue_that_freezes_costs_the_others_one_deadline_and_comes_back():
    bench = Bench(quick=2, frozen=2)
    bench.run(100)
    bench.took_ms["frozen"] = 1000
    kept = bench.run(900)
    assert (kept["frozen"], kept["quick"]) == (0, 1 + (900 - 4 * 2 - 20) // 2)
    bench.took_ms["frozen"] = 2
    assert bench.run(300)["frozen"] >= 99
