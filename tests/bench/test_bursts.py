import numpy as np
import pytest

import bahw
from bahw.phy.burst import MARKER_SHARE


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
