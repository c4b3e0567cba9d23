"""A lab's own codebook: from a class, an array or a file, in simulations and in the daemons."""

import json
import os
import sys

import numpy as np
import pytest
from scipy.io import savemat

import bahw
import sim_backend
from bahw.beams.custom import open_codebook
from bahw.recording.replay import replay_recording
from sim_backend.checking import check_scenario
from tests.support.processes import run_json
from tests.support.recordings import ONE_PATH, SMALL
from tests.support.runs import settings

RADIO = bahw.Beamformer(bahw.LinearArray(4), chains=2, phase_bits=2)
PHASES_DEG = np.array([[0, 90, 180, 270], [0, 0, 0, 180], [0, 260, 100, 10]])
BEAMS = np.exp(1j * np.radians(PHASES_DEG))
LAB = """
import numpy as np
import bahw
from bahw.estimation.nnls.estimator import NnlsEstimator
from sim_backend.radio import EmulatedRadio

class Signs(bahw.CustomCodebook):
    def weights(self, slot):
        return self.rng(slot).choice([1, 1j, -1, -1j], self.beamformer.reach.shape)

class OwnEstimator(NnlsEstimator):
    pass

class Kit(EmulatedRadio):
    def __init__(self, scenario, name):
        array = bahw.LinearArray(scenario.ue.radio.options.get("elements", 32))
        self.capabilities = bahw.Capabilities(None, bahw.Beamformer(array, 2, phase_bits=1))
"""


@pytest.fixture
def lab(tmp_path, monkeypatch):
    (tmp_path / "own_lab.py").write_text(LAB)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    yield
    sys.modules.pop("own_lab", None)


def heard_through(scenario, scheme=sim_backend.BeaconScheme, **arguments):
    """The BS's and the UE's patterns, as the estimator is given them."""
    slots = []

    class Spy(bahw.Estimator):
        def add(self, bs_weights, ue_weights, *rest):
            slots.append((bs_weights, ue_weights))

        def estimate(self):
            return bahw.Alignment(0, 0, 0)

    sim_backend.simulate(scenario, trials=1, slots=3, scheme=scheme(estimator=Spy, **arguments))
    return [np.array(each) for each in zip(*slots, strict=True)]


@pytest.mark.parametrize("name", ["beams.csv", "beams.npy", "beams.npz", "beams.mat", "two.npz:b"])
def test_the_beams_of_a_file_take_turns_on_the_hardwares_steps(tmp_path, name):
    np.savetxt(tmp_path / "beams.csv", PHASES_DEG, delimiter=",")
    np.save(tmp_path / "beams.npy", 7 * BEAMS)
    np.savez(tmp_path / "beams.npz", BEAMS)
    np.savez(tmp_path / "two.npz", a=BEAMS.conj(), b=BEAMS)
    savemat(tmp_path / "beams.mat", {"W": BEAMS})
    applied = open_codebook(str(tmp_path / name), RADIO, 1, 0).block(0, 2)
    on_steps = np.array([[1, 1j, -1, -1j], [1, 1, 1, -1], [1, -1j, 1j, 1]]) / 2
    np.testing.assert_allclose(applied, on_steps[[[0, 1], [2, 0]]], atol=1e-9)


def test_a_scenario_finds_its_file_beside_itself_and_reads_it_anew(tmp_path):
    (tmp_path / "mine.yaml").write_text("bs: {codebook: beams.npy, radio: {power_limit: total}}")
    for seed in (1, 2):
        wanted = bahw.make_codebook(
            "paper", elements=32, chains=3, fingers=4, slots=seed + 2, seed=seed
        )
        np.save(tmp_path / "beams.npy", wanted)
        np.testing.assert_allclose(heard_through(tmp_path / "mine.yaml")[0], wanted[:3])


@pytest.mark.parametrize("on_iq", [False, True])
def test_a_class_gives_the_patterns_of_either_end(lab, on_iq):
    scenario = bahw.load_scenario("bench", ["bs.codebook=own_lab:Signs"])
    for patterns in heard_through(scenario, ue_codebook="own_lab:Signs", on_iq=on_iq):
        np.testing.assert_allclose((4 * patterns) ** 4, 1, atol=1e-5)


def test_an_adaptive_ue_says_that_it_hardly_uses_its_codebook(lab, caplog):
    sim_backend.simulate("bench", trials=1, slots=1, changes={"ue.codebook": "own_lab:Signs"})
    assert "set ue.adaptive to false" in caplog.text


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("papre", "did you mean paper"),
        ("missing.npy", "missing.npy"),
        ("own_lab:Missing", "cannot be loaded"),
        ("own_lab:OwnEstimator", "not a subclass of bahw.CustomCodebook"),
        ("bahw:CustomCodebook", "has no weights"),
    ],
)
def test_a_check_refuses_a_bad_source(lab, source, words):
    with pytest.raises(bahw.InputError, match=words):
        check_scenario(bahw.load_scenario("bench", [f"ue.codebook={source}"]), ["ue1"])


@pytest.mark.parametrize("weights", [np.ones(5), [np.nan] * 4, np.zeros(4), "beams", None])
def test_bad_weights_are_an_error_that_names_the_class(weights):
    wrong = type("Wrong", (bahw.CustomCodebook,), {"weights": lambda self, slot: weights})
    with pytest.raises(bahw.InputError, match=r"codebook Wrong .* slot 6"):
        open_codebook(wrong, RADIO, 1, 0).weights(6)


def test_a_custom_radios_capabilities_count_and_the_rest_is_named(lab, caplog):
    kit = "ue.radio.backend=own_lab:Kit"
    _, patterns = heard_through(bahw.load_scenario("default", [kit]))
    np.testing.assert_allclose(patterns.imag, 0, atol=1e-9)  # 1-bit phases
    assert "own_lab:Kit is not opened" in caplog.text
    with pytest.raises(bahw.InputError, match=r"set ue\.elements to 16"):
        sim_backend.simulate("default", changes=[kit, "ue.radio.options={elements: 16}"])


def test_the_daemons_run_it_and_a_recording_imports_nothing(lab, tmp_path, base_port):
    np.save(tmp_path / "beams.npy", 1j ** np.random.default_rng(1).integers(4, size=(80, 8)))
    own = f"bs.codebook={tmp_path}/beams.npy", "ue.codebook=own_lab:Signs", "ue.adaptive=false"
    changes = settings(*SMALL, ONE_PATH, *own, "ue.estimator=own_lab:OwnEstimator")
    folder = tmp_path / "run"
    options = "--ues=1", f"--record={folder}", f"--base-port={base_port}"
    found = run_json("bahw", "demo", *options, *changes)
    assert found["ues"][0]["loss_db"] < 3, json.dumps(found)

    (tmp_path / "beams.npy").unlink()
    recording = bahw.load_recording(folder)
    (ue,) = recording.ues
    for patterns in (ue.bs_weights, ue.ue_weights):
        np.testing.assert_allclose((8 * patterns**2) ** 2, 1, atol=1e-4)
    with pytest.raises(bahw.InputError, match="imports nothing"):
        replay_recording(folder)
    assert replay_recording(folder, ["ue.estimator=nnls"]).ues[0].outcome.aoa_deg is not None
    assert "own_lab" not in sys.modules
    assert replay_recording(folder, ["ue.estimator=own_lab:OwnEstimator"]).ues[0].outcome.connected
