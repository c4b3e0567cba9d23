import numpy as np
import pytest

import bahw
from bahw.schemes.sounder import Allowance, Readings


class Echo(bahw.Sounder):
    """Hears the product of the two ends' first weights, in 2 ms a reading."""

    def __init__(self):
        line = bahw.LinearArray(4)
        ends = bahw.Beamformer(line, phase_bits=1), bahw.Beamformer(line, chains=2)
        super().__init__(*ends, bahw.load_scenario("bench").phy, turn_round_s=0.1)

    def _read(self, bs_weights, ue_weights):
        heard = bs_weights[:, :, None, 0] * ue_weights[:, None, :, 0]
        return Readings(heard[..., None, None], 0.002 * len(heard))


def test_every_reading_and_turn_round_is_charged():
    sounder, flat = Echo(), np.ones(4)
    sounder.measure(flat, flat)
    sounder.measure_train(np.ones((5, 4)), flat, planned=True)
    assert (sounder.slots_used, sounder.turn_rounds) == (6, 0)
    sounder.measure(flat, flat)
    assert (sounder.slots_used, sounder.turn_rounds) == (7, 1)
    assert sounder.seconds == pytest.approx(7 * 0.002 + 0.1)


def test_a_train_gives_what_single_readings_give_through_the_weights_applied():
    sounder, weights = Echo(), np.exp(1j * np.arange(12).reshape(3, 4))
    train = sounder.measure_train(weights, np.ones(4))
    assert np.allclose(train, [sounder.measure(row, np.ones(4)) for row in weights])
    assert np.allclose(train[:, 0, 0].ravel(), [0.25, -0.25, -0.25])


def test_an_allowance_ends():
    allowance = Allowance(Echo(), 3, seed=0, turn_round_s=0)
    allowance.measure_train(np.ones((3, 4)), np.ones(4))
    with pytest.raises(bahw.InputError, match="more than the 3 slots"):
        allowance.measure(np.ones(4), np.ones(4))


@pytest.mark.parametrize(
    ("bs", "ue", "message"),
    [
        (np.ones((2, 4)), np.ones((3, 4)), "2 BS patterns and 3 UE"),
        (np.ones((2, 5)), np.ones(4), "BS weights do not fit"),
        (np.ones((0, 4)), np.ones(4), "BS weights do not fit"),
        (np.ones(4), [1, 1, 1, np.nan], "UE weights hold NaN"),
    ],
)
def test_bad_weights_are_refused_and_cost_nothing(bs, ue, message):
    sounder = Echo()
    with pytest.raises(bahw.InputError, match=message):
        sounder.measure_train(bs, ue)
    assert sounder.slots_used == 0
