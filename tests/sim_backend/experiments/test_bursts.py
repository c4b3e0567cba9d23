import numpy as np
import pytest

from bahw import InputError, load_scenario
from bahw.phy.burst import MARKER_SHARE, Burst
from bahw.phy.sync import Offsets
from sim_backend import simulate
from sim_backend.experiments.emulated import EmulatedTrial
from sim_backend.experiments.trials import Experiment
from tests.support.emulation import mismatch_db, random_weights

STILL_PHASE = "ue.impairments.phase_noise_linewidth_hz=0"


def trial_of(*changes):
    return EmulatedTrial(Experiment(load_scenario("burst", changes), [1]).link(0))


@pytest.mark.parametrize("changes", [[], ["bs.chains=2", "ue.chains=2", "channel.speed_m_s=10"]])
def test_the_short_cuts_burst_is_the_airs(changes):
    trial, rng = trial_of("channel.snr_db=50", STILL_PHASE, *changes), np.random.default_rng(0)
    bs, ue = (random_weights(rng, 14, end) for end in (trial.bs, trial.ue))
    burst = Burst(trial.frame, 14, 5)
    readings = burst.read(trial.capture_burst(0, burst, bs, ue), Offsets(-45e3))
    heard = readings.symbols * np.sqrt((1 - MARKER_SHARE) / 1e-8)  # the air's noise is 1e-8
    expected = trial.sounder(1).measure_burst(bs, ue)
    timing = np.exp(1j * np.angle((heard.conj() * expected).sum(axis=(0, 2), keepdims=True)))
    assert mismatch_db(heard * timing, expected) < -25


def test_a_bursts_phase_wanders_as_the_linewidth_says_and_is_new_in_each():
    sounder = trial_of("channel.snr_db=60").sounder(200)
    bs, ue = sounder.bs.pencil(0)[None].repeat(14, axis=0), sounder.ue.pencil(0)[None]
    symbols = np.array([sounder.measure_burst(bs, ue)[:, 0, 0, 0, 0] for _ in range(200)])
    steps_deg = np.angle(symbols[:, 1:] / symbols[:, :-1], deg=True)
    assert steps_deg.std() == pytest.approx(4, rel=0.1)
    assert abs(np.mean(symbols[:, 0] / abs(symbols[:, 0]))) < 0.2


def test_a_burst_is_charged_its_airtime_and_its_feedback():
    sounder = trial_of("costs={reading_s: 1, turn_round_s: 10}").sounder(4)
    bs, ue = sounder.bs.pencil(0)[None], sounder.ue.pencil(0)[None]
    assert sounder.measure_burst(bs.repeat(28, axis=0), ue).shape == (28, 1, 1, 3, 1)
    sounder.measure_burst(bs.repeat(4, axis=0), ue)
    assert (sounder.slots_used, sounder.turn_rounds, sounder.seconds) == (3, 1, 13)
    with pytest.raises(InputError, match="more than the 4 slots"):
        sounder.measure_burst(bs.repeat(15, axis=0), ue)
    with pytest.raises(InputError, match="a timed sweep at both ends"):
        trial_of("ue.radio.timed_sweep=null").sounder(1).measure_burst(bs, ue)


def test_rivals_get_bursts_and_pay_for_their_feedback():
    costs = "costs={reading_s: 1, turn_round_s: 100}"
    schemes = ["sector-sweep", "bisection", "omp"]
    tables = [
        simulate(load_scenario(name, [costs]), trials=10, slots=4, scheme=schemes, workers=1)
        for name in ("burst", "bench")
    ]
    with_bursts, without = ((table.loss_db <= 3).groupby(table.scheme).mean() for table in tables)
    assert with_bursts.min() >= 0.7
    assert without.max() <= 0.3
    assert tables[0].slots_used.max() == 4
    turn_rounds = tables[0].groupby("scheme").seconds.mean() // 100
    assert turn_rounds.to_dict() == {"bisection": 4, "omp": 0, "sector-sweep": 2}


def test_a_ue_that_cannot_sweep_hears_beacons_and_is_told_so():
    experiment = Experiment(load_scenario("burst", ["ue.radio.timed_sweep=null"]), [1])
    assert any("the UE hears only beacons" in caveat for caveat in experiment.caveats)
    assert EmulatedTrial(experiment.link(0)).burst_pairs == 0


@pytest.mark.parametrize("scheme", ["beacon", "beacon-iq", "procedure"])
def test_a_few_slots_of_bursts_align_where_beacons_need_thirty(scheme):
    table = simulate("burst", trials=4, slots=3, scheme=scheme, workers=1)
    assert (table.loss_db <= 3).all()
    assert (table.slots_used == 3).all()
