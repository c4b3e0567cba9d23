import numpy as np
import pytest

from bahw.config.loading import load_scenario
from sim_backend.experiments.trials import Experiment
from sim_backend.scoring import search
from sim_backend.scoring.live import LiveScoring

FINE_DEG = np.degrees(np.arcsin(np.linspace(-1, 1, 161)))
ROUGH = [
    f"{end}.{change}"
    for end in ("bs", "ue")
    for change in ("impairments.gain_error_db=2", "impairments.phase_error_deg=30")
]


def link(*changes, trial=0):
    return Experiment(load_scenario("bench", changes), (1,)).link(trial)


def heard_db(link, aod_deg, aoa_deg, slots):
    """The SNR that the beacon really has through a pair, as if its power filled the band."""
    bs = np.repeat(link.transmitter.pencil(aod_deg)[None], slots, axis=0)
    ue = np.repeat(link.receiver.pencil(aoa_deg)[None], slots, axis=0)
    frame = link.scenario.frame
    power = np.mean(np.abs(link.shortcut.symbols(0, bs, ue)) ** 2)
    return 10 * np.log10(power * frame.comb_size / frame.subcarriers)


@pytest.mark.parametrize(
    "changes",
    [
        [*ROUGH, "ue.radio.phase_bits=2", "bs.impairments.coupling_db=-10"],
        ["channel.fading=common", "channel.correlation=0.98"],
        ["channel.fading=common", "channel.correlation=1"],
        ["channel.speed_m_s=0.05"],
        ["channel.speed_m_s=3"],
    ],
)
def test_the_truth_is_the_power_that_the_slots_carried(changes):
    close = "channel.paths=[{aod_deg: 9, aoa_deg: 20}, {aod_deg: 12, aoa_deg: 25}, {}]"
    wide = ["channel.snr_db=60", "frame.comb_size=40", "channel.max_delay_s=10 ns"]
    for trial in range(3):
        drawn = link(close, *wide, *changes, trial=trial)
        truth = drawn.scorer.over(range(40))
        for pair in (truth.best_pair[:2], (9, 20)):
            assert truth.snr_db(*pair) == pytest.approx(heard_db(drawn, *pair, 40), abs=0.3)


@pytest.mark.parametrize("pairs_at_once", [2**16, 200])
def test_no_pencil_pair_through_flawed_arrays_beats_the_best(monkeypatch, pairs_at_once):
    monkeypatch.setattr(search, "_PAIRS_AT_ONCE", pairs_at_once)
    for trial in range(12):
        truth = link(*ROUGH, "channel.paths=[{}, {}, {}, {}]", trial=trial).scorer.over(range(9))
        gains = [end.gains_toward(FINE_DEG, 0 * FINE_DEG) for end in (truth.bs, truth.ue)]
        finest_db = 10 * np.log10(truth.rays.unit * truth.rays.power_map(*gains).max())
        assert truth.snr_db(*truth.best_pair) > finest_db - 0.1  # 6-bit phases make it jagged


@pytest.mark.parametrize("speed_m_s", [0, 0.001, 10])
def test_an_echo_cancels_its_path_at_any_speed(tmp_path, speed_m_s):
    file = tmp_path / "paths.csv"
    rows = ["aod_deg,aoa_deg,power_db,phase_deg", "14,-8,0,0", "14,-8,-0.5,180", "-25,40,-5,0"]
    file.write_text("\n".join(rows))
    drawn = link(
        "channel.model=csv", f"channel.trace.file={file}", f"channel.speed_m_s={speed_m_s}"
    )
    truth = drawn.scorer.over(range(50))
    assert truth.best_pair[:2] == pytest.approx((-25, 40), abs=1)
    assert truth.strongest_path[:2] == pytest.approx((-25, 40))
    assert truth.loss_db(14, -8) > 10


def test_no_pair_of_directions_beats_the_best_on_panels():
    changes = [*ROUGH, "channel.fading=none", "channel.paths=[{}, {}, {}]"]
    azimuths, elevations = np.random.default_rng(0).uniform(-70, 70, (2, 1500))
    for trial in range(4):
        drawn = Experiment(load_scenario("planar", changes), (1,)).link(trial)
        truth = drawn.scorer.over(range(9))
        gains = [end.gains_toward(azimuths, elevations) for end in (truth.bs, truth.ue)]
        tried_db = 10 * np.log10(truth.rays.unit * truth.rays.power_map(*gains).max())
        assert tried_db - 0.01 < truth.snr_db(*truth.best_pair) < tried_db + 2


def test_with_tables_the_truth_is_the_best_pair_of_rows():
    """The path lies beyond the last row, so a free beam would gather much more."""
    changes = ["channel.snr_db=60", "channel.paths=[{aod_deg: 55, aoa_deg: 3}]"]
    drawn = Experiment(load_scenario("beam-table", changes), (1,)).link(0)
    bs_rows, ue_rows = drawn.transmitter.table, drawn.receiver.table
    bs, ue = np.indices((64, 64)).reshape(2, -1, 1)
    heard = np.abs(drawn.shortcut.symbols(0, bs_rows.weights[bs], ue_rows.weights[ue]))
    powers_db = 10 * np.log10(np.square(heard).mean(axis=(1, 2, 3, 4)).reshape(64, 64))
    truth = drawn.scorer.over(range(1))
    for row, column in ((63, 34), (60, 30), (50, 36)):
        loss_db = truth.loss_db(bs_rows.azimuth_deg[row], ue_rows.azimuth_deg[column])
        assert loss_db == pytest.approx(powers_db.max() - powers_db[row, column], abs=0.05)


def test_the_closed_form_for_one_path_agrees_with_the_beams():
    scenario = load_scenario("default", ["bs.radio.spacing=0.8", "ue.elements=9"])
    truth = Experiment(scenario, (1,)).link(0).scorer.over(range(1))
    pairs = truth.best_pair + np.random.default_rng(0).normal(0, 2, (20, 4))
    ratios = truth.snrs([truth.best_pair]) / truth.snrs(pairs)
    assert truth.losses_db(pairs) == pytest.approx(10 * np.log10(ratios), abs=0.01)


def test_fast_fading_counts_with_its_mean():
    paths = "channel.paths=[{aod_deg: 0, aoa_deg: 0}, {aod_deg: 30, aoa_deg: 30, power_db: -5}]"
    perfect = ["bs.impairments={}", "ue.impairments={}"]
    truth = link(paths, "channel.fading=common", *perfect).scorer.over(range(2))
    assert truth.loss_db(30, 30) == pytest.approx(5, abs=0.01)


def test_a_virtual_board_with_a_table_is_scored_against_its_rows():
    drawn = Experiment(load_scenario("usrp"), (1,)).link(0)
    best = LiveScoring(drawn.scenario, {}).truth(drawn.channel, 0).best_pair
    assert np.abs(drawn.receiver.table.azimuth_deg - best.aoa_deg).min() < 1e-6


def test_a_run_through_the_daemons_has_the_truth_of_a_simulation():
    drawn = link(*ROUGH, "channel.fading=common", "channel.correlation=0.99")
    live = LiveScoring(drawn.scenario, {}).truth(drawn.channel, 29)
    simulated = drawn.scorer.over(range(30))
    assert live.best_pair == simulated.best_pair
    assert live.snr_db(5, 5) == simulated.snr_db(5, 5)
