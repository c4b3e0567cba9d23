import numpy as np
import pytest

import bahw
from bahw.phy.burst import MARKER_SHARE
from tests.support.benches import require_soapy
from tests.support.runs import PATIENT_USRPS


@pytest.mark.parametrize(
    "changes", [[], ["bs.chains=2", "ue.chains=2", "ue.radio.wiring=subarrays"]]
)
def test_a_burst_on_radios_reads_what_a_train_does_even_through_weak_pairs(changes):
    room = "channel.snr_db=25", "channel.paths=[{aod_deg: 20, aoa_deg: -10}]"
    with bahw.open_sounder(bahw.load_scenario("burst", [*room, *changes]), virtual=True) as sounder:
        bs, ue = sounder.bs.pencils([-50, 20, 0]), sounder.ue.pencils([40, -10, 25])
        burst, train = sounder.measure_burst(bs, ue), sounder.measure_train(bs, ue)
        assert sounder.slots_used == 4
    expected = np.sqrt(1 - MARKER_SHARE) * np.abs(train.mean(axis=-1, keepdims=True))
    assert expected[1].max() > 30 * expected[0].max()
    np.testing.assert_allclose(np.abs(burst), expected, rtol=0.1, atol=3)


def test_timed_pins_put_each_pair_in_its_own_symbol():
    require_soapy()
    room = "channel.snr_db=10", "channel.paths=[{aod_deg: 20, aoa_deg: -10}]"
    scenario = bahw.load_scenario("usrp-timed", [*room, *PATIENT_USRPS])
    at_bs, at_ue = np.array([[1, 0, 1, 1, 0, 1, 0], [1, 1, 0, 1, 0, 1, 1]], bool)
    with bahw.open_sounder(scenario, virtual=True) as sounder:
        bs = sounder.bs.pencils(np.where(at_bs, 20, -30))
        ue = sounder.ue.pencils(np.where(at_ue, -10, 35))
        heard = sounder.measure_burst(bs, ue)[:, 0, 0, :, 0]
    aligned = heard[at_bs & at_ue]
    assert np.abs(heard[~(at_bs & at_ue)]).max() < np.abs(aligned).min() / 4
    np.testing.assert_allclose(np.abs(aligned / aligned[0]), 1, atol=0.1)
    assert np.abs(np.angle(aligned / aligned[0], deg=True)).max() < 30
