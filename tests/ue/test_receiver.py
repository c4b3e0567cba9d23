from dataclasses import replace

import numpy as np
import pytest

import bahw
from bahw.config.receiver import receiver_settings
from bahw.estimation.methods import make_estimator
from bahw.phy.beacon import Beacon
from bahw.protocol import wire
from bahw.protocol.messages import AccessRequest
from bahw.ue.receiver import WIDE_SEARCH_SLOTS, Receiver, pilot_power

ARRAY = bahw.LinearArray(32)
BS_WEIGHTS = bahw.make_codebook("paper", elements=32, chains=3, fingers=8, slots=1, seed=1)[0]


@pytest.mark.parametrize(("adaptive", "narrows"), [(True, True), (False, False)])
def test_an_adaptive_ue_narrows_its_beams_when_it_finds_no_beacon(adaptive, narrows):
    scenario = bahw.load_scenario("default", [f"ue.adaptive={adaptive}"])
    receiver = Receiver(receiver_settings(scenario, "ue1"), ARRAY, bahw.Beamformer(ARRAY, chains=2))
    weights = np.array([receiver.next_weights(BS_WEIGHTS) for _ in range(WIDE_SEARCH_SLOTS + 32)])
    gain = ARRAY.gain(weights, ARRAY.grid_deg())  # [slot, chain, cell]
    assert gain[:WIDE_SEARCH_SLOTS].max() < 16
    assert (gain[WIDE_SEARCH_SLOTS:].max(axis=2) > 30).all() == narrows
    assert (gain[WIDE_SEARCH_SLOTS:].max(axis=(0, 1)) > 2).all()


def test_the_memory_is_short_with_a_link_and_long_again_after_a_blockage(monkeypatch):
    made = []

    def make(*arguments, **tables):
        made.append(make_estimator(*arguments, **tables))
        return made[-1]

    monkeypatch.setattr("bahw.ue.receiver.make_estimator", make)
    receiver = Receiver(
        receiver_settings(bahw.load_scenario("default"), "ue1"), ARRAY, bahw.Beamformer(ARRAY, 2)
    )
    memories = []
    for step in (
        lambda: receiver.shorten_memory(40),
        receiver.forget_paths,
        lambda: receiver.shorten_memory(400),
    ):
        step()
        memories.append(made[-1].memory_slots)
    assert (memories, len(made)) == ([80, 500, 80], 2)


def best_pair(*figures):
    settings = receiver_settings(bahw.load_scenario("default"), "ue1")
    receiver = Receiver(settings, ARRAY, bahw.Beamformer(ARRAY, 2), synchronised=True)
    aod_deg, aoa_deg, snr_db = np.array(figures)
    receiver.estimator.estimate = lambda: bahw.Alignment(aod_deg, aoa_deg, 1, np.eye(2), snr_db)
    receiver.hear_symbols(
        BS_WEIGHTS[None], BS_WEIGHTS[None, :2], np.ones((1, 3, 2, 3, 14), complex), 1
    )
    return receiver.belief().best


def test_an_estimator_may_answer_in_numpys_floats():
    pair = best_pair(20, -30, -np.inf)
    request = AccessRequest(0, 1, pair.aod_deg, pair.snr_db, None)
    assert wire.Decoder(AccessRequest).decode(wire.encode(0, request))[1].aod_deg == 20


@pytest.mark.parametrize("figures", [(np.nan, 0, 0), (0, 120, 0), (0, 0, np.nan)])
def test_an_estimator_that_gives_nonsense_is_named(figures):
    with pytest.raises(bahw.RunError, match="the estimator likelihood gave"):
        best_pair(*figures)


def test_a_lead_in_noise_feeds_the_estimator_but_gives_no_belief(monkeypatch):
    monkeypatch.setattr("bahw.phy.synchroniser.LEAST_LEAD", 0.001)  # noise seldom reaches 0.1
    settings = receiver_settings(bahw.load_scenario("default", ["frame.subcarriers=256"]), "ue1")
    receiver = Receiver(settings, ARRAY, bahw.Beamformer(ARRAY, 2))
    rng, confidences = np.random.default_rng(1), []
    for slot in range(60):
        noise = rng.standard_normal((2, 2 * settings.frame.beacon_samples)).view(complex)
        assert receiver.hear(slot, BS_WEIGHTS, receiver.next_weights(BS_WEIGHTS), noise) == ()
        assert receiver.belief() is None
        confidences += [receiver.alignment.confidence] if receiver.alignment else []
    assert len(confidences) > 0
    assert max(confidences) < 0.5


@pytest.mark.parametrize("takes_pilots", [True, False])
def test_a_pilot_gives_its_power_and_reaches_a_labs_estimator(takes_pilots):
    added = []

    class Own(bahw.Estimator):
        def add(self, *slot):
            added.append(slot)

        def estimate(self):
            return bahw.Alignment(0, 0, 0)

    Own.takes_pilots = takes_pilots
    settings = replace(receiver_settings(bahw.load_scenario("default"), "ue1"), estimator=Own)
    subarrays = bahw.Beamformer(ARRAY, 2, "subarrays")
    symbols = np.zeros((3, 2, 3, 14), complex)
    symbols[:, 0] = 3  # the second stream of subarrays has a null where the first points
    weights = bahw.Beamformer(ARRAY, 3).pencil(10), subarrays.streams(subarrays.pencil(20))
    Receiver(settings, ARRAY, subarrays).hear_pilot(*weights, Beacon(symbols, 1.0))
    power = pilot_power(*weights, Beacon(symbols, 1.0))
    assert (power, len(added)) == (8, takes_pilots)
