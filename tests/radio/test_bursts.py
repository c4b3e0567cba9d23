"""A UE's radio learns to change beams in step with a BS whose clock it does not share."""

from dataclasses import replace

import numpy as np
import pytest

from bahw import InputError, load_scenario
from bahw.phy.burst import Burst
from bahw.phy.sync import Offsets
from bahw.radio.bursts import BurstCatcher, send_burst
from sim_backend.air.lab import open_lab
from sim_backend.checking import check_scenario
from tests.support.emulation import random_weights

PPM = 40
NOTICE_NS, CABLE_NS = 3_000_000, 1_000_000


class Link:
    """The cable's word on a burst's time is up to `CABLE_NS` out."""

    def __init__(self, lab):
        self.bs, self.ue, self.catcher = lab.bs, lab.ue, BurstCatcher(lab.ue)
        self.rng = np.random.default_rng(1)

    def burst(self, after_s=0.0, *, sent=True):
        """What the UE did: "held" or "swept", with "missed" if it read nothing."""
        self.bs.clock.sleep_until(self.bs.clock.now_ns() + round(1e9 * after_s))
        burst = Burst(self.bs.scenario.phy, 14, int(self.rng.integers(2**62)))
        bs_weights = random_weights(self.rng, 14, self.bs.capabilities.transmit) * sent
        ue_weights = random_weights(self.rng, 14, self.ue.capabilities.receive)
        _, due = send_burst(self.bs, burst, bs_weights, NOTICE_NS)
        self.bs.clock.sleep_until(self.bs.clock.now_ns() + 1)  # which lets the air hear of it
        earliest_ns = due.earliest_ns - int(self.rng.integers(CABLE_NS))
        due = replace(due, earliest_ns=earliest_ns, latest_ns=earliest_ns + CABLE_NS)
        catch = self.catcher.catch(burst, due, ue_weights, ue_weights[0])
        readings = burst.read(catch.capture, Offsets(-45e3, -PPM))
        self.catcher.learn(due, catch, readings and readings.start)
        held = catch.capture.swept_from is None
        np.testing.assert_allclose(catch.weights, ue_weights[[0] * 14] if held else ue_weights)
        return ("held" if held else "swept") + ("" if readings else ", missed")


@pytest.fixture
def link():
    changes = f"ue.impairments.clock_offset_ppm={PPM}", "channel.snr_db=10"
    with open_lab("burst", *changes) as lab:
        yield Link(lab)


def test_it_holds_one_pattern_once_and_then_sweeps_ever_further_ahead(link):
    gaps_s = [0, 0.01, 0.01, 0.01, 0.03, 0.1, 0.2]  # the clocks drift 4 prefixes in the last
    assert [link.burst(gap_s) for gap_s in gaps_s] == ["held"] + ["swept"] * 6


def test_bursts_far_apart_take_two_to_learn_the_clocks_rate(link):
    assert [link.burst(0.5) for _ in range(4)] == ["held", "held", "swept", "swept"]


def test_clocks_that_drift_more_than_it_guessed_cost_one_burst(link):
    assert [link.burst(0.1) for _ in range(4)] == ["held", "swept, missed", "held", "swept"]


def test_after_a_miss_it_holds_a_pattern_again(link):
    assert [link.burst(), link.burst(sent=False)] == ["held", "swept, missed"]
    assert [link.burst(), link.burst()] == ["held", "swept"]


@pytest.mark.parametrize("jump_ns", [10**9, 100_000])
def test_it_finds_a_bs_whose_clock_has_jumped(link, jump_ns):
    assert [link.burst(), link.burst()] == ["held", "swept"]
    link.bs._origin_ns += jump_ns
    heard = [link.burst() for _ in range(7)]
    assert next(each for each in heard if "missed" not in each) == "held"
    assert heard[-2:] == ["swept", "swept"]


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ("bs.radio.timed_sweep=null", "has no timed sweep"),
        ("bs.radio.timed_sweep.most_steps=2", "lower frame.burst_pairs"),
        ("bs.radio.timed_sweep.settling_s=2e-6", "raise frame.prefix"),
    ],
)
def test_bursts_that_the_bs_cannot_send_are_refused(change, advice):
    with pytest.raises(InputError, match=advice):
        check_scenario(load_scenario("burst", [change]), ["ue1"])
