import numpy as np
import pytest

import bahw
from bahw.config.loading import dump_scenario
from bahw.errors import InputError
from sim_backend.channels.build import check_channel, make_channel

# 100 MHz at 28 GHz. Free space costs 81.39 dB over 10 m, and the thermal noise is -93.98 dBm.
BAND = ("carrier_hz=28 GHz", "frame.subcarrier_spacing_hz=48828.125", "frame.subcarriers=2048")
BUDGET = "channel.budget={tx_power_dbm: 0 dBm, distance_m: 10 m}"
PLAIN_DB = 93.98 - 81.39


def snr_db(*changes, ue_id="ue1", source="default"):
    scenario = bahw.load_scenario(source, [*BAND, *changes])
    check_channel(scenario, ue_id)
    line = bahw.LinearArray(4)
    return 10 * np.log10(make_channel(scenario, ue_id, line, line).paths(0).power.sum())


@pytest.mark.parametrize(
    ("more", "change_db"),
    [
        ("{tx_power_dbm: 7}", 7),
        ("{tx_gain_dbi: 5, rx_gain_dbi: 3 dBi, noise_figure_db: 9, other_losses_db: 2}", -3),
        ("{distance_m: 100}", -20),
        ("{distance_m: 100, path_loss_exponent: 3.2}", -44),
        ("{distance_m: null, path_loss_db: 101.39}", -20),
    ],
)
def test_the_channel_has_the_budgets_snr(more, change_db):
    assert snr_db(BUDGET, f"channel.budget={more}") == pytest.approx(PLAIN_DB + change_db, abs=0.01)


def test_a_ue_may_have_its_own_distance_or_snr():
    near, far = "ues.near.channel.snr_db=40", "ues.far.channel.budget.distance_m=100"
    found = [snr_db(BUDGET, near, far, ue_id=ue_id) for ue_id in ("near", "far")]
    assert found == pytest.approx([40, PLAIN_DB - 20], abs=0.01)
    own = snr_db("channel.snr_db=5", f"ues.ue1.{BUDGET}")
    assert own == pytest.approx(PLAIN_DB, abs=0.01)


def test_a_budget_replaces_a_files_snr_and_survives_being_written_out(tmp_path):
    (tmp_path / "lab.yaml").write_text("channel: {snr_db: 3}\n")
    scenario = bahw.load_scenario(tmp_path / "lab.yaml", [BUDGET])
    (tmp_path / "all.yaml").write_text(dump_scenario(scenario))
    assert snr_db(source=tmp_path / "all.yaml") == pytest.approx(PLAIN_DB, abs=0.01)


def test_a_trace_supplies_its_own_loss_unless_its_powers_are_relative(tmp_path):
    file = tmp_path / "paths.csv"
    traced = f"channel={{model: csv, trace: {{file: '{file}'}}, budget: {{tx_power_dbm: 0}}}}"
    file.write_text("10,20,-84.4\n-30,5,-84.4\n")
    assert snr_db(traced) == pytest.approx(PLAIN_DB, abs=0.01)
    file.write_text("10,20,0\n-30,5,-6\n")
    with pytest.raises(InputError, match="powers are relative"):
        snr_db(traced)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([BUDGET, "channel.snr_db=-20"], "both give the SNR"),
        (["channel.snr_db=-20", BUDGET], "both give the SNR"),
        ([BUDGET, "channel.budget.path_loss_db=80"], "both give the path loss"),
        (["channel.budget.tx_power_dbm=0"], "no path loss of its own"),
        (["channel.budget.distance_m=3"], "tx_power_dbm"),
        ([BUDGET, "channel.budget.tx_power_dbm=100"], "check the budget's units"),
    ],
)
def test_a_faulty_budget_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        snr_db(*changes)
