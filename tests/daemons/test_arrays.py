"""Panels and beam tables through the daemons, the recording and its replay."""

import pytest

from bahw.recording.replay import replay_recording
from tests.support.processes import run_json
from tests.support.runs import settings


def test_a_panel_and_a_table_refine_and_replay(base_port, tmp_path):
    changes = settings(
        "bs={elements: 16, chains: 2, fingers: 4, radio: {rows: 4}}",
        "ue={elements: 8, chains: 1, fingers: 2, estimator: nnls}",
        "ue.radio={spacing: 1, table: {pencils: 21, span_deg: 25}}",
        "frame.subcarriers=256",
        "channel={snr_db: 5, fading: none}",
        "channel.paths=[{aod_deg: 20, aod_elevation_deg: -12, aoa_deg: 10}]",
    )
    arguments = "--ues=1", f"--base-port={base_port}", f"--record={tmp_path}", *changes
    (ue,) = run_json("bahw", "demo", *arguments)["ues"]
    assert (ue["aod_deg"], ue["aod_elevation_deg"]) == pytest.approx((20, -12), abs=4)
    assert ue["true_aod_elevation_deg"] == pytest.approx(-12, abs=0.1)
    assert (ue["bs_row"], ue["ue_row"], ue["loss_db"] < 0.5) == (None, 14, True)
    assert ue["aoa_aliases_deg"] == [pytest.approx([-55.7, 0], abs=0.5)]
    (again,) = replay_recording(tmp_path).ues
    assert again.outcome.as_json().items() <= ue.items()
