import csv
from itertools import groupby

import numpy as np
import pytest

from bahw.beams.calibration import save_calibration
from bahw.bench.calibration import measure_calibration
from bahw.bench.retrieval import fit_responses
from bahw.bench.tone import find_tone
from bahw.config.loading import change_scenario, load_scenario
from bahw.errors import InputError, RunError
from bahw.radio.adi import AdiRadio
from tests.support.benches import board_scenario, virtual_bench
from tests.support.tones import send_tone


def error(measured, true):
    """The RMS difference relative to the responses, once their common factor is taken out."""
    likeness = abs(np.vdot(true, measured)) / np.linalg.norm(true) / np.linalg.norm(measured)
    return np.sqrt(max(1 - likeness**2, 0))


def boresight_db(scenario):
    with AdiRadio(scenario, "bs") as source, AdiRadio(scenario, "ue1") as array:
        send_tone(source, 0.25)
        array.set_weights("receive", array.capabilities.receive.pencil(0))
        return 10 * np.log10(find_tone(array.capture(8192).sum(axis=0)).power)


def phaser_with(responses):
    errors = {
        "gain_db": (20 * np.log10(np.abs(responses))).round(4).tolist(),
        "phase_deg": np.angle(responses, deg=True).round(4).tolist(),
    }
    facing = "channel.paths=[{aod_deg: 0, aoa_deg: 0}]"
    return board_scenario(changes=[facing, f"ue.radio.virtual.receive_errors={errors}"])


def real_phasers(outside_data):
    """The responses that each published calibration undoes, scaled to a flawless array's power."""
    with (outside_data / "phaser-cal" / "element_calibration.csv").open() as file:
        for _, rows in groupby(csv.DictReader(file), lambda row: (row["repo"], row["folder"])):
            gains, phases_deg = np.array(
                [(row["gain_cal"], row["phase_cal_deg"]) for row in rows], dtype=float
            ).T
            responses = np.exp(-1j * np.radians(phases_deg)) / gains
            yield responses / np.sqrt(np.mean(np.abs(responses) ** 2))


def test_real_phaser_errors_cost_under_half_a_decibel_once_calibrated(outside_data, tmp_path):
    with virtual_bench(phaser_with(np.ones(8))) as bench:
        flawless_db = boresight_db(bench.scenario)
    losses_db = []
    for responses in real_phasers(outside_data):
        with virtual_bench(phaser_with(responses)) as bench:
            save_calibration(tmp_path / "ue1.yaml", measure_calibration(bench.scenario, "ue1"))
            named = [f"ue.radio.calibration={tmp_path / 'ue1.yaml'}"]
            scenarios = (bench.scenario, change_scenario(bench.scenario, named))
            losses_db.append([flawless_db - boresight_db(scenario) for scenario in scenarios])
    before_db, after_db = np.transpose(losses_db)
    print(f"\nboresight loss in dB: {before_db.round(1)} before, {after_db.round(2)} after")
    assert len(before_db) == 8
    assert before_db.min() > 0.8
    assert before_db.max() > 10
    assert np.abs(after_db).max() < 0.5


@pytest.mark.parametrize(
    ("bs", "ue", "name", "directions"),
    [
        ("stingray", "phaser", "bs", {"transmit"}),
        ("phaser-tx", "pluto-adar1000", "ue1", {"receive"}),
        ("pluto", "fmcomms2", "ue1", {"receive", "transmit"}),
    ],
)
def test_the_responses_are_found_from_off_boresight(bs, ue, name, directions):
    with virtual_bench(board_scenario(bs, ue)) as bench:
        calibration = measure_calibration(bench.scenario, name, -17 if name == "bs" else 23)
        assert not bench.boards["bs"].transmitting
    for direction, true in bench.boards[name].responses.items():
        measured = getattr(calibration, direction)
        assert error(measured, true) < 0.05 if direction in directions else measured is None


def test_an_external_tone_will_do_even_if_it_clips(caplog):
    source = "{angle_deg: -30, frequency_hz: 10.525 GHz, snr_db: 50}"  # as an HB100
    changes = [f"ue.radio.virtual.source={source}", "ue.radio.calibration=not-made-yet.yaml"]
    changes.append("carrier_hz=10.5277 GHz")
    with virtual_bench(board_scenario(changes=changes)) as bench:
        calibration = measure_calibration(bench.scenario, "ue1", -30, external_source=True)
        assert bench.boards["bs"].round_trips == 0
    assert "is clipping" in caplog.text
    assert error(calibration.receive, bench.boards["ue1"].responses["receive"]) < 0.03


def test_a_source_that_is_too_close_is_turned_down(caplog):
    with virtual_bench(board_scenario(changes=["channel.snr_db=45"])) as bench:
        calibration = measure_calibration(bench.scenario, "ue1", 23)
    assert "is clipping" in caplog.text
    assert error(calibration.receive, bench.boards["ue1"].responses["receive"]) < 0.03


def test_no_signal_is_an_error_and_leaves_the_source_silent():
    with virtual_bench(board_scenario(changes=["channel.paths=[]"])) as bench:
        with pytest.raises(RunError, match=r"ue1 hears no tone near 10\.25 GHz"):
            measure_calibration(bench.scenario, "ue1")
        assert not bench.boards["bs"].transmitting


def test_a_room_that_does_not_keep_still_is_an_error():
    fading = ["channel.fading=common", "frame.dwell_s=3 ms"]
    scenario = board_scenario(changes=fading)
    with virtual_bench(scenario), pytest.raises(RunError, match="keep the room still"):
        measure_calibration(scenario, "ue1")


@pytest.mark.parametrize(
    ("scenario", "name", "angle_deg", "message"),
    [
        ("phaser", "bs", 0, "no array to calibrate"),
        ("default", "ue1", 0, "no array to calibrate"),
        ("phaser", "ue1", 120, "-90 to 90"),
        ("phaser", "ue1", float("nan"), "-90 to 90"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(scenario, name, angle_deg, message):
    with pytest.raises(InputError, match=message):
        measure_calibration(load_scenario(scenario), name, angle_deg)


@pytest.mark.parametrize("antennas", [4, 8, 32])
def test_the_fit_knows_its_own_error_and_survives_a_dead_antenna(antennas):
    rng, ratios = np.random.default_rng(antennas), []
    for _ in range(5):
        true = rng.uniform(0.5, 1, antennas) * np.exp(2j * np.pi * rng.random(antennas))
        true[0] = 0
        gains = np.exp(2j * np.pi * rng.random((5 * antennas + 10, antennas)))
        noise = 0.02 * np.sqrt(antennas) * rng.standard_normal(len(gains))
        fit = fit_responses(gains, np.abs(gains @ true) + noise, rng)
        assert error(fit.responses, true) < 0.06
        ratios.append(error(fit.responses, true) / fit.error)
    assert 0.5 < np.mean(ratios) < 1.5
