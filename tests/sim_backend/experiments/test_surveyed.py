import shutil

import numpy as np
import pytest

import bahw
from bahw.bench.survey.taking import Request, take_survey
from sim_backend import BeaconScheme, simulate

SMALL = ["bs.elements=8", "ue.elements=8", "bs.fingers=2", "ue.fingers=2"]
ROOM = "channel.paths=[{aod_deg: 20, aoa_deg: -10}, {aod_deg: -30, aoa_deg: 30, power_db: -8}]"


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    """Two positions of radios that store 12 beams each."""
    tables = [f"{end}.radio.table.pencils=12" for end in ("bs", "ue")]
    scenario = bahw.load_scenario("beam-table", [*SMALL, ROOM, *tables])
    request = Request(virtual=True, positioner="virtual", positions=[0, 15])
    return take_survey(scenario, tmp_path_factory.mktemp("room"), request)


@pytest.fixture(scope="module")
def of_free_weights(tmp_path_factory):
    request = Request(virtual=True, bs_beams=range(8, 25, 2), ue_beams=range(8, 25, 2))
    return take_survey(
        bahw.load_scenario("bench", [*SMALL, ROOM]), tmp_path_factory.mktemp("free"), request
    )


def random_phases(sounder, slots):
    sounder.measure(np.exp(2j * np.pi * sounder.rng.random(8)), sounder.ue.pencil(0))
    return 0, 0


def test_schemes_find_the_surveys_best_pair_at_each_position(room):
    table = simulate(room.folder, trials=4, slots=60, scheme=["beacon", "sector-sweep"])
    assert table.within_3db.all()
    best = [(each["position"], each["aod_deg"], each["aoa_deg"]) for each in room.best]
    assert (
        list(table[["position", "true_aod_deg", "true_aoa_deg"]].itertuples(index=False))
        == 4 * best
    )
    assert table.seconds[0] == pytest.approx(60 * room.reading_s)


def test_a_reading_and_a_loss_are_what_the_survey_measured(room):
    powers = []

    def fixed(sounder, slots):
        heard = sounder.measure_train(np.tile(room.bs_weights[8], (slots, 1)), room.ue_weights[3])
        powers.append(np.mean(np.abs(heard) ** 2) - 1)
        return room.bs.table.azimuth_deg[8], room.ue.table.azimuth_deg[3]

    (loss_db,) = simulate(room.folder, trials=1, slots=30, scheme=fixed).loss_db
    assert loss_db == pytest.approx(room.snr_db[0].max() - room.snr_db[0, 8, 3])
    assert 10 * np.log10(powers[0] * 3 / 256) == pytest.approx(room.snr_db[0, 8, 3], abs=0.5)


def test_weights_that_were_not_surveyed_are_refused_unless_the_radio_would_round_them(
    room, of_free_weights, caplog
):
    simulate(room.folder, trials=1, slots=1, scheme=random_phases)
    assert "surveyed beams" not in caplog.text
    with pytest.raises(
        bahw.InputError, match="cannot answer for a BS pattern that is none of its 9"
    ):
        simulate(of_free_weights.folder, trials=1, slots=1, scheme=random_phases)
    with pytest.raises(bahw.InputError, match="cannot answer for a BS pattern"):
        simulate(of_free_weights.folder, slots=1, scheme=BeaconScheme(bs_codebook=np.eye(8)))
    assert simulate(
        of_free_weights.folder, trials=2, slots=81, scheme="exhaustive"
    ).within_3db.all()
    assert "only its 9 surveyed beams" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"changes": {"channel.snr_db": -9}}, "channel.snr_db has no effect on a survey"),
        ({"sweep": {"ue.radio.phase_bits": [2]}}, "ue.radio.phase_bits has no effect"),
        ({"scheme": "procedure"}, "choose beacon"),
        ({"scheme": "bisection"}, "free weights"),
    ],
)
def test_what_a_survey_cannot_do_is_refused(room, arguments, words):
    with pytest.raises(bahw.InputError, match=words):
        simulate(room.folder, **arguments)


def test_an_unfinished_survey_gives_only_its_whole_positions(room, tmp_path, caplog):
    folder = shutil.copytree(room.folder, tmp_path / "cut")
    readings = (folder / "readings.bin").read_bytes()
    (folder / "readings.bin").write_bytes(readings[: len(readings) * 3 // 4])
    table = simulate(folder, trials=2, slots=1, scheme="exhaustive", journal=tmp_path / "journal")
    assert table.position.tolist() == [0, 0]
    assert "1 of the survey's positions" in caplog.text
    (folder / "readings.bin").write_bytes(readings[: len(readings) // 4])
    with pytest.raises(bahw.InputError, match="finish it"):
        simulate(folder)
