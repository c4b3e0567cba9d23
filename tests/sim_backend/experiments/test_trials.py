import numpy as np
import pytest

from bahw.config.loading import load_scenario
from bahw.errors import InputError
from bahw.estimation.methods import estimator_class
from bahw.schemes import beacon
from sim_backend.experiments.trials import SIMULATED_SCHEMES, Experiment

SMALL = [
    "bs.elements=8",
    "ue.elements=8",
    "bs.fingers=2",
    "ue.fingers=2",
    "frame.subcarriers=256",
    "channel.snr_db=-5",
]


def experiment(name, changes=(), slots=(10, 20), scheme="beacon"):
    return Experiment(load_scenario(name, changes), slots, scheme)


def test_a_trial_depends_on_its_number_alone():
    paper = experiment("paper")
    together = paper.run(range(6)).records
    np.testing.assert_array_equal(paper.run([5, 2]).records, together[[5, 2]])
    assert not np.array_equal(experiment("paper", ["seed=2"]).run(range(6)).records, together)


def test_trials_side_by_side_go_as_they_do_alone():
    paper = experiment("paper", slots=(10,))
    alone = [paper.run([trial]).records[0] for trial in range(70)]
    np.testing.assert_array_equal(paper.run(range(70)).records, alone)


@pytest.mark.parametrize("paths", ["[]", "[{}]", "[{}, {power_db: -3}]"])
def test_leaving_out_the_confidence_changes_no_score(paths):
    changes = ["ue.estimator=nnls", "channel.snr_db=-20", f"channel.paths={paths}"]
    full, bare = (
        Experiment(load_scenario("default", changes), (10, 50), detailed=asked).run(range(30))
        for asked in (True, False)
    )
    np.testing.assert_array_equal(bare.records[..., :2], full.records[..., :2])
    assert np.isnan(bare.confidence).all()


def test_trials_draw_their_own_channel_and_codebooks_unless_a_seed_fixes_one():
    one, other = map(experiment("paper", ["bs.codebook_seed=7"]).link, (0, 1))
    assert one.scorer.over(range(1)).best_pair != other.scorer.over(range(1)).best_pair
    np.testing.assert_array_equal(one.bs_codebook.block(0, 3), other.bs_codebook.block(0, 3))
    assert not np.allclose(one.ue_codebook.block(0, 3), other.ue_codebook.block(0, 3))


def test_splitting_the_slots_into_blocks_changes_nothing(monkeypatch):
    paper = experiment("paper", slots=(3, 14, 21, 40))
    whole = paper.run(range(4))
    monkeypatch.setattr(beacon, "BLOCK_VALUES", 3000)  # seven slots
    np.testing.assert_allclose(paper.run(range(4)).records, whole.records, atol=1e-5)


@pytest.mark.parametrize("scheme", SIMULATED_SCHEMES)
def test_a_link_with_no_path_is_a_miss(scheme):
    outcomes = experiment("default", [*SMALL, "channel.paths=[]"], (4,), scheme).run(range(2))
    assert not outcomes.detected.any()
    assert not outcomes.within_3db.any()


@pytest.mark.parametrize(
    ("path_cells", "chosen_cells", "detected", "within_3db"),
    [
        (3.0, 3.0, True, True),
        (3.48, 3.0, True, False),  # the right cell, at whose edge a pencil beam loses 3.6 dB
        (3.48, 3.52, False, True),
        (3.0, 4.0, False, False),
        (15.9, -16.0, True, True),  # the two ends of the grid meet
    ],
)
def test_the_two_criteria(path_cells, chosen_cells, detected, within_3db):
    path_deg, chosen_deg = np.degrees(np.arcsin(np.array([path_cells, chosen_cells]) / 16))
    weaker = "{aod_deg: 40, aoa_deg: 9, power_db: -9}"
    paths = f"channel.paths=[{weaker}, {{aod_deg: {path_deg}, aoa_deg: 0}}]"
    outcomes = experiment("default", [paths], (1,), lambda *_: (chosen_deg, 0)).run([0])
    assert (outcomes.detected.item(), outcomes.within_3db.item()) == (detected, within_3db)


def test_the_weights_are_those_that_the_hardware_applies():
    """The paper's in-phase fingers lose 9 dB to amplifiers limited per element."""
    total, per_element = (
        experiment("paper", [f"bs.radio.power_limit={limit}"], (30,)).run(range(40)).detected.mean()
        for limit in ("total", "per-element")
    )
    assert total > per_element + 0.3


def test_an_adaptive_ue_listens_through_what_its_estimator_proposes(monkeypatch):
    nnls = estimator_class("nnls")
    proposed = np.eye(2, 32, dtype=complex)
    heard = []
    monkeypatch.setattr(nnls, "propose", lambda *arguments: 5 * proposed, raising=False)
    monkeypatch.setattr(nnls, "add_many", lambda self, bs, ue, *rest: heard.extend(ue))
    for adaptive in ("true", "false"):
        experiment("paper", [f"ue.adaptive={adaptive}"], (2,)).run([0])
    assert [np.allclose(weights, proposed) for weights in heard] == [True, True, False, False]


def test_one_pass_gives_the_scores_and_the_first_confident_choice():
    scenario, every_slot = load_scenario("paper", ["channel.snr_db=-28"]), range(1, 41)
    each = Experiment(scenario, every_slot).run(range(8))
    once = Experiment(scenario, (5, 10), stop_within=40).run(range(8))
    first = (each.confidence >= 0.95).argmax(axis=1)
    assert first.max() >= 10
    np.testing.assert_array_equal(once.stops["slots_used"][:, 0], first + 1)
    np.testing.assert_allclose(once.stops.loss_db[:, 0], each.loss_db[range(8), first], atol=1e-4)
    np.testing.assert_allclose(once.loss_db, each.loss_db[:, [4, 9]], atol=1e-4)


def test_board_scenarios_use_the_boards_arrays():
    phaser = experiment("phaser", slots=(12,))
    assert (phaser.transmitter.array.elements, phaser.receiver.wiring) == (1, "subarrays")
    assert phaser.run(range(10)).within_3db.mean() >= 0.8


@pytest.mark.parametrize(
    ("change", "scheme", "works"),
    [
        ("ue.impairments.phase_error_deg=5", "beacon", True),
        ("ue.impairments.carrier_offset_hz=1 MHz", "beacon", True),
        ("ue.impairments.adc_bits=10", "beacon-iq", True),
        ("ue.impairments.carrier_offset_hz=48 MHz", "beacon-iq", False),  # beyond the search
    ],
)
def test_the_iq_path_runs_when_the_short_cut_would_miss_an_effect(change, scheme, works):
    flawed = experiment("default", [*SMALL, change], (12,))
    assert flawed.scheme.name == scheme
    assert (flawed.run(range(5)).within_3db.mean() >= 0.8) == works


@pytest.mark.parametrize(
    ("slots", "scheme"), [((), "beacon"), ((0, 5), "beacon"), ((10**9,), "beacon"), ((5,), "x")]
)
def test_impossible_experiments_are_refused(slots, scheme):
    with pytest.raises(InputError):
        experiment("paper", slots=slots, scheme=scheme)


def test_a_rival_is_refused_more_slots_than_fit_in_memory():
    with pytest.raises(InputError, match="at most"):
        experiment("paper", ["bs.elements=1024", "ue.elements=1024"], (10_000,), "omp")


def test_the_changes_of_a_ue_that_is_not_simulated_are_told():
    ues = "ues={ue1: {fingers: 4}, desk: {}, car: {channel: {speed_m_s: 15}}}"
    (caveat,) = Experiment(load_scenario("paper", [ues]), [5]).caveats
    assert "only ue1, so what `ues` sets for car has no effect" in caveat


@pytest.mark.parametrize("scheme", [*SIMULATED_SCHEMES, beacon.BeaconScheme(adaptive=False)])
def test_the_answer_at_a_count_does_not_depend_on_the_other_counts(scheme):
    small = [*SMALL, "channel.snr_db=-18", "channel.paths=[{}, {power_db: -3}]"]
    alone = experiment("default", small, (9,), scheme).run(range(2)).records[:, 0]
    among = experiment("default", small, (2, 5, 9, 30), scheme).run(range(2)).records[:, 2]
    np.testing.assert_allclose(among, alone, atol=1e-4)
