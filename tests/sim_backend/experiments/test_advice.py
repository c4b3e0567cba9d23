import numpy as np
import pytest

from bahw.config.loading import load_scenario
from bahw.errors import RunError
from sim_backend.experiments.advice import advise_design, tied_with_fastest
from sim_backend.experiments.runner import Runner

SMALL = ["bs.elements=8", "bs.fingers=4", "ue.elements=8"]


def advise(*changes, name="paper", trials=30, horizon=30):
    with Runner(workers=1) as runner:
        return advise_design(runner, load_scenario(name, changes), trials, horizon)


def test_equal_designs_tie_and_a_slower_one_does_not():
    rng = np.random.default_rng(1)
    verdicts = [
        tied_with_fastest(rng.normal((0, 0, 0, 1), size=(60, 4)) + rng.normal(0, 9, size=(60, 1)))
        for _ in range(300)
    ]
    assert np.mean([all(tied[:3]) for tied in verdicts]) > 0.93
    assert np.mean([tied[3] for tied in verdicts]) < 0.03


def test_a_design_that_cannot_tell_directions_apart_is_replaced():
    advice = advise(*SMALL, "ue.fingers=8", "ue.chains=1", "channel.snr_db=-20")
    assert advice.recommended.fingers < 8
    assert advice.recommended.chains == 1, "no more chains than the UE has"
    assert (advice.ratings[-1].design, advice.ratings[-1].tied) == (advice.current, False)


def test_the_current_design_stands_when_nothing_is_shown_to_be_faster():
    one_antenna = [
        f"{end}.{key}=1" for end in ("bs", "ue") for key in ("elements", "chains", "fingers")
    ]
    advice = advise(*one_antenna, "frame.comb_size=10", trials=8)
    assert advice.recommended == advice.current
    assert [rating.tied for rating in advice.ratings] == [True] * 3


def test_subarrays_keep_their_chains():
    advice = advise("ue.estimator=nnls", name="phaser", trials=8, horizon=6)
    assert {rating.design.chains for rating in advice.ratings} == {2}


def test_nothing_is_recommended_when_nothing_works():
    with pytest.raises(RunError, match="no design aligns"):
        advise(*SMALL, "ue.fingers=2", "ue.chains=1", "channel.paths=[]", trials=8, horizon=3)
