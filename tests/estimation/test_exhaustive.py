import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from bahw.beams.codebook import Codebook
from bahw.beams.table import BeamTable
from bahw.estimation.exhaustive import ExhaustiveEstimator
from bahw.estimation.methods import make_estimator
from tests.support.plain_channel import PlainChannel

BS, UE = Beamformer(LinearArray(8), 3), Beamformer(LinearArray(8), 2)


def sweep(seed, slots, bs=BS, ue=UE, dropped=0.0, kind="sweep", memory=None, **channel):
    """The true channel, and a generator of the estimate after each slot that is heard."""
    rng = np.random.default_rng(seed)
    truth = PlainChannel.draw(rng, bs.array, ue.array, **channel)
    codebook = Codebook(kind, bs, min(4, bs.array.elements), 0)
    estimator = ExhaustiveEstimator(bs.array, ue.array, memory)

    def estimates():
        for slot in range(slots):
            sent = bs.mixer @ bs.realise(codebook.weights(slot))
            heard = ue.mixer @ ue.realise(estimator.propose(sent, ue, 1, rng))
            if rng.random() >= dropped:
                estimator.add(sent, heard, truth.symbols(rng, sent[None], heard[None])[0], 1.0)
                yield estimator.estimate()

    return truth, estimates()


def first_sure(estimates):
    return next((slot, f) for slot, f in enumerate(estimates, 1) if f.confidence >= 0.95)


def test_confidence_is_zero_until_every_pair_is_measured():
    bs = Beamformer(LinearArray(8), 4)
    truth, estimates = sweep(1, 8, bs, on_grid=True, fading="none", snrs_db=[30])
    *early, last = estimates
    assert [found.confidence for found in early] == [0] * 7
    assert last.confidence > 0.95
    assert truth.loss_db(last) == pytest.approx(0, abs=1e-9)
    assert last.snr_db == pytest.approx(30, abs=0.3)
    assert len(last.paths) == 1


@pytest.mark.parametrize(
    ("bs", "ue"),
    [
        (BS, UE),
        (Beamformer(LinearArray(1)), Beamformer(LinearArray(8, 0.48), 2, "subarrays", 7)),
        (
            Beamformer(LinearArray(16), 4, "subarrays", 2),
            Beamformer(LinearArray(4), 2, "subarrays"),
        ),
        (Beamformer(LinearArray(8, 1.0), 2, phase_bits=3), Beamformer(LinearArray(8, 0.25), 3)),
    ],
)
def test_it_finds_the_best_pair_on_any_radio_though_slots_are_dropped(bs, ue):
    for seed in range(3):
        truth, estimates = sweep(seed, 900, bs, ue, 0.3, fading="none", snrs_db=[25, 20])
        assert truth.loss_db(first_sure(estimates)[1], oversampling=1) < 1


def test_fading_and_noise_take_more_rounds_and_the_answer_is_still_right():
    mean_slots = []
    for fading, snr_db in (("none", 24), ("common", 24), ("none", 3)):
        runs = [sweep(seed, 900, memory=8, fading=fading, snrs_db=[snr_db]) for seed in range(20)]
        stops = [(truth, *first_sure(estimates)) for truth, estimates in runs]
        assert sum(truth.loss_db(found, oversampling=1) <= 3 for truth, _, found in stops) >= 18
        mean_slots.append(np.mean([slots for _, slots, _ in stops]))
    assert mean_slots[0] < min(mean_slots[1:])


def test_noise_alone_earns_no_confidence():
    assert max(found.confidence for found in sweep(2, 500, snrs_db=[])[1]) < 0.01


def test_a_bs_that_does_not_sweep_is_pointed_out_once(caplog):
    assert not any(found.confidence for found in sweep(3, 30, kind="paper")[1])
    assert caplog.text.count("set bs.codebook to sweep") == 1


def sweep_a_table(seed, fading):
    """One round of 32 x 32 rows, four to a beamwidth. Returns the loss and the confidence."""
    line, rng = LinearArray(8), np.random.default_rng(seed)
    angles_deg = np.degrees(np.arcsin(np.arange(-16, 16) / 16))
    table = BeamTable(line.pencil(angles_deg), angles_deg)
    truth = PlainChannel.draw(rng, line, line, fading=fading, snrs_db=[30, 24])
    estimator = make_estimator("exhaustive", line, line, None, bs_table=table, ue_table=table)
    bs, ue = table.weights[np.indices((32, 32)).reshape(2, -1, 1)]
    estimator.add_many(bs, ue, truth.symbols(rng, bs, ue), 1.0)
    found = estimator.estimate()
    return truth.loss_db(found), found.confidence


def test_one_round_of_a_dense_table_is_enough_in_a_still_room_but_not_in_fading():
    losses_db, confidences = np.array([sweep_a_table(seed, "none") for seed in range(3)]).T
    assert losses_db.max() < 1
    assert confidences.min() > 0.95
    assert max(sweep_a_table(seed, "common")[1] for seed in range(3)) < 0.5
