import json

import numpy as np
import pytest

import bahw
from bahw.cli.dataset import dataset
from sim_backend import simulate, write_dataset
from sim_backend.datasets import writing


def arrays(shards):
    loaded = [dict(np.load(shard)) for shard in shards]
    return {name: np.concatenate([each[name] for each in loaded]) for name in loaded[0]}


def test_the_measurements_follow_from_the_weights_and_the_true_paths(tmp_path):
    changes = {"channel.fading": "none", "channel.snr_db": 20}
    found = arrays(
        write_dataset("planar", tmp_path, trials=4, slots=6, symbols=True, changes=changes)
    )
    panels, beams = {"bs": bahw.PlanarArray(8, 8), "ue": bahw.PlanarArray(4, 4)}, {}
    for end, angle in (("bs", "aod"), ("ue", "aoa")):
        toward = found[f"path_{angle}_deg"][2, 0], found[f"path_{angle}_elevation_deg"][2, 0]
        assert toward == (found[f"best_{angle}_deg"][2], found[f"best_{angle}_elevation_deg"][2])
        beams[end] = panels[end].gain(found[f"{end}_weights"][2], *toward)
        codebook = np.load(tmp_path / "beams.npz")[f"{end}_weights"]
        assert found[f"best_{end}_beam"][2] == panels[end].gain(codebook, *toward).argmax()
    on_a_tone = found["path_snr"][2, 0] * 2048 / (3 * 3 * 2)
    expected = 14 * on_a_tone * beams["bs"][:, :, None] * beams["ue"][:, None]
    np.testing.assert_allclose(found["powers"][2].mean(-1) ** 0.5, expected**0.5, atol=2)
    np.testing.assert_allclose(
        np.abs(found["symbols"].sum(-1)) ** 2 / 14, found["powers"], rtol=1e-3
    )


def test_a_link_with_no_path_has_no_best_beams(tmp_path):
    found = arrays(write_dataset("bench", tmp_path, trials=30, changes="channel.paths=[]"))
    assert (found["best_bs_beam"] == -1).all()
    assert np.isnan(found["best_aoa_deg"]).all()
    assert found["powers"].mean() == pytest.approx(1, abs=0.05)


def test_a_model_is_never_tested_on_its_training_channels(tmp_path):
    trained_on = arrays(write_dataset("bench", tmp_path, trials=10, slots=1))["best_aod_deg"]
    tested_on = simulate("bench", trials=10, slots=1, scheme="exhaustive").true_aod_deg
    assert np.abs(trained_on[:, None] - tested_on.to_numpy()).min() > 1e-3


def test_an_interrupted_set_is_finished_by_any_number_of_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MOST_IN_SHARD", 3)
    dataset("paper", tmp_path, trials=8, slots=4, workers=1)
    shards = sorted(tmp_path.glob("shard-*.npz"))
    whole, first_written = arrays(shards), shards[0].stat().st_mtime_ns
    shards[2].unlink()
    assert write_dataset("paper", tmp_path, trials=8, slots=4, workers=2) == shards
    np.testing.assert_equal(arrays(shards), whole)
    assert shards[0].stat().st_mtime_ns == first_written
    assert whole["trial"].tolist() == list(range(8))
    assert json.loads((tmp_path / "dataset.json").read_text())["complete"]


@pytest.mark.parametrize(
    "other", [{"seed": 2}, {"trials": 3}, {"symbols": True}, {"bs_codebook": "sweep"}]
)
def test_a_folder_never_mixes_two_sets(tmp_path, other):
    (shard,) = write_dataset("paper", tmp_path, trials=2, slots=2)
    before = shard.read_bytes()
    with pytest.raises(bahw.InputError, match="new or empty folder"):
        write_dataset("paper", tmp_path, **{"trials": 2, "slots": 2, **other})
    assert shard.read_bytes() == before


def test_what_the_short_cut_leaves_out_is_named(tmp_path, caplog):
    write_dataset("paper", tmp_path, trials=1, slots=1, changes={"ue.impairments.adc_bits": 4})
    assert "without the effects of ue.impairments.adc_bits" in caplog.text


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:300] + b"bahw" + b[304:]]
)
def test_a_damaged_shard_is_written_again(tmp_path, damage):
    (shard,) = write_dataset("paper", tmp_path, trials=2, slots=2)
    whole = arrays([shard])
    shard.write_bytes(damage(shard.read_bytes()))
    write_dataset("paper", tmp_path, trials=2, slots=2)
    np.testing.assert_equal(arrays([shard]), whole)
