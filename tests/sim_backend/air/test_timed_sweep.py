import numpy as np
import pytest

from bahw import InputError
from sim_backend.air.lab import open_lab
from tests.support.emulation import power_db

ROOM = ("channel.snr_db=50", "channel.paths=[{aod_deg: 0, aoa_deg: 0, delay_s: 0}]")
TONE = np.full((1, 600), 0.25, complex)
NULL_DEG = 30  # of a pencil beam of 16 elements


def beams(beamformer, *angles_deg):
    return np.array([beamformer.pencil(angle) for angle in angles_deg])


@pytest.mark.parametrize(("time", "lead_ns"), [([], 10**6), (["frame.dwell_s=0.1"], 10**9)])
def test_both_ends_change_beams_at_the_samples_that_they_name(time, lead_ns):
    with open_lab("burst", *ROOM, *time) as lab:
        bs, ue = lab.bs, lab.ue
        apart_ns = ue._origin_ns - bs._origin_ns
        assert abs(apart_ns) > 10**9
        start_ns = bs.sample_time_ns() + lead_ns
        sent = beams(bs.capabilities.transmit, 0, NULL_DEG, 0)
        np.testing.assert_allclose(bs.transmit_sweep(sent, [100, 200], start_ns, TONE), sent)
        early_ns = round(100e9 / lab.scenario.phy.sample_rate_hz)
        heard = beams(ue.capabilities.receive, 0, NULL_DEG, 0)
        _, (iq,) = ue.capture_sweep(heard, [400, 500], start_ns + apart_ns - early_ns, 800)
    full = power_db(iq[110:199])
    levels = np.array([power_db(iq[first + 8 : first + 99]) for first in range(0, 800, 100)]) - full
    assert np.abs(levels[[1, 3, 5, 6]]).max() < 0.5
    assert levels[[2, 4]].max() < -15
    assert levels[[0, 7]].max() < -60
    for settling in (iq[201:206], iq[501:506]):  # 200 ns, halfway between the two beams
        assert power_db(settling) - full == pytest.approx(-6, abs=1.5)


@pytest.mark.parametrize("time", [[], ["frame.dwell_s=0.1"]])
def test_a_late_sweep_is_dropped_whole(time):
    with open_lab("burst", *ROOM, *time) as lab:
        bs, ue = lab.bs, lab.ue
        weights = beams(bs.capabilities.transmit, 0, 10)
        ue.capture(100)
        assert ue.capture_sweep(weights, [100], ue.sample_time_ns() - 1000, 600) is None
        assert bs.transmit_sweep(weights, [100], bs.sample_time_ns() - 1000, TONE) is None
        assert power_db(ue.capture(300)) < -75


def test_the_next_beam_waits_for_the_sweep():
    with open_lab("burst") as lab:
        weights, start_ns = beams(lab.bs.capabilities.transmit, 0), lab.bs.sample_time_ns() + 10**6
        lab.bs.transmit_sweep(weights, [], start_ns, TONE)
        lab.bs.set_weights("transmit", weights[0])
        assert lab.bs.sample_time_ns() - start_ns == pytest.approx(600e9 / 30.72e6, abs=2)


def test_a_sweep_that_the_radio_cannot_make_is_refused():
    with open_lab(
        "burst", "ue.radio.timed_sweep=null", "bs.radio.timed_sweep.most_steps=14"
    ) as lab:
        weights = beams(lab.bs.capabilities.transmit, *range(15))
        with pytest.raises(InputError, match="has no timed sweep"):
            lab.ue.sample_time_ns()
        with pytest.raises(InputError, match="has no timed sweep"):
            lab.ue.capture_sweep(weights[:1], [], 0, 100)
        with pytest.raises(InputError, match="1 to 14 steps"):
            lab.bs.transmit_sweep(weights, range(1, 15), 0, TONE)
        with pytest.raises(InputError, match="rising order"):
            lab.bs.transmit_sweep(weights[:3], [200, 100], 0, TONE)
