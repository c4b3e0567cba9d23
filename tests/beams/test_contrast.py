import numpy as np
import pytest

from bahw import Beamformer, LinearArray, PositionedArray, load_scenario
from bahw.beams.custom import open_codebook
from bahw.config.loading import change_scenario, dump_scenario


@pytest.fixture
def scenario(tmp_path):
    """32 scattered elements, measured in azimuth alone, resolve only 9 directions."""
    azimuth_deg, rng = np.arange(-75, 76, 2.5), np.random.default_rng(0)
    responses = PositionedArray(rng.uniform(0, [3.8, 1.5], (32, 2))).steering(azimuth_deg)
    np.savez(tmp_path / "router.npz", azimuth_deg=azimuth_deg, responses=responses)

    def load(text):
        (tmp_path / "scenario.yaml").write_text(text)
        return load_scenario(tmp_path / "scenario.yaml")

    return load


@pytest.mark.parametrize(
    ("node", "fingers"),
    [
        ("{}", 8),
        ("{elements: 16}", 8),
        ("{elements: 16, radio: {rows: 4}}", 8),
        ("{elements: 8}", 2),
        ("{elements: 8, fingers: 8}", 8),
        ("{elements: 1, chains: 1}", 1),
        ("{radio: {responses: router.npz}}", 3),
        ("{elements: 8, codebook_seed: 1}", 8),
        ("{elements: 4, codebook_seed: 1}", 2),
        ("{radio: {responses: router.npz}, codebook_seed: 1}", 8),
        ("{elements: 8, radio: {table: {pencils: 12}}}", 2),
        ("{elements: 8, radio: {table: {pencils: 12, probes: 8}}}", 8),
    ],
)
def test_the_default_fingers_follow_the_array_and_are_stored(scenario, node, fingers):
    for text, name in ((f"bs: {node}", "bs"), (f"ue: {node}", "a"), (f"ues: {{a: {node}}}", "a")):
        loaded = scenario(text)
        assert loaded.node(name).fingers == fingers
        assert scenario(dump_scenario(loaded)).node(name).fingers == fingers


def test_one_ue_of_several_keeps_the_fingers_of_its_fixed_codebook(scenario):
    loaded = scenario("{ue: {elements: 8}, ues: {fixed: {codebook_seed: 1}, free: {chains: 1}}}")
    for each in (loaded, scenario(dump_scenario(loaded))):
        assert [each.node(name).fingers for name in ("fixed", "free")] == [8, 2]


def test_the_default_follows_a_later_change_of_the_array(scenario):
    assert change_scenario(scenario("bs: {elements: 8}"), ["bs.elements=32"]).bs.fingers == 8


@pytest.mark.parametrize(("fingers", "warns"), [(5, False), (9, True)])
def test_as_many_fingers_as_cells_get_a_warning(fingers, warns, caplog):
    open_codebook("constant-modulus", Beamformer(LinearArray(9, 0.49)), fingers, 1)
    assert ("cannot tell directions apart; set fingers to 3" in caplog.text) == warns


@pytest.mark.parametrize(("levels", "warns"), [(4, False), (2, True)])
def test_a_file_of_beams_that_mirror_each_direction_gets_a_warning(levels, warns, tmp_path, caplog):
    turns = np.random.default_rng(0).integers(levels, size=(24, 16)) / levels
    np.save(tmp_path / "beams.npy", np.exp(2j * np.pi * turns))
    open_codebook(tmp_path / "beams.npy", Beamformer(LinearArray(16)), 1, 1)
    assert ("cannot tell directions apart" in caplog.text) == warns
