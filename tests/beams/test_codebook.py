import hashlib
import os
import subprocess
import sys

import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from bahw.beams.codebook import Codebook, make_codebook, shape_beam
from bahw.errors import InputError
from tests.support.fixtures import PROJECT

KINDS = ["paper", "constant-modulus", "sweep"]
SIZES = {"elements": 32, "chains": 3, "fingers": 8}
ARRAY = LinearArray(32)
PINNED = {
    "paper": "02a3097772802aaa",
    "constant-modulus": "94caa3e7352519b8",
    "sweep": "7a69034e7b839bbf",
}


def grid_gains(weights, array=ARRAY):
    return array.gain(weights, array.grid_deg())


def supports(weights, fingers=8):
    """[slot, chain, cell]: true at each pattern's strongest cells."""
    return (-grid_gains(weights)).argsort().argsort() < fingers


def digest(weights):
    return hashlib.sha256(weights.astype("<c16").tobytes()).hexdigest()[:16]


@pytest.mark.parametrize("kind", KINDS)
def test_every_bit_is_pinned(kind):
    assert digest(make_codebook(kind, **SIZES, slots=6, seed=2017)) == PINNED[kind]


def test_the_interpreter_gives_the_same_bits_as_compiled_code():
    script = (
        "from tests.beams.test_codebook import *;"
        "print(*(digest(make_codebook(k, **SIZES, slots=6, seed=2017)) for k in KINDS))"
    )
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", script],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=PROJECT,
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == [PINNED[kind] for kind in KINDS], done.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_a_slot_does_not_depend_on_how_it_is_asked_for(kind):
    long = make_codebook(kind, **SIZES, slots=50, seed=4)
    codebook = Codebook(kind, Beamformer(ARRAY, 3), 8, 4)
    assert np.array_equal(make_codebook(kind, **SIZES, slots=10, seed=4), long[:10])
    assert np.array_equal(codebook.block(13, 7), long[13:20])
    assert np.array_equal([codebook.weights(slot) for slot in range(50)], long)
    assert np.array_equal(codebook.weights(10**12 + 3), codebook.block(10**12, 4)[3])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 2, 2), (7, 3, 5), (12, 5, 4), (64, 1, 64)])
def test_rows_have_unit_norm_at_any_size(kind, sizes):
    weights = make_codebook(kind, **dict(zip(SIZES, sizes, strict=True)), slots=9, seed=0)
    assert weights.shape == (9, sizes[1], sizes[0])
    assert np.linalg.norm(weights, axis=-1) == pytest.approx(1)


def test_paper_beams_are_in_phase_fingers_on_independent_uniform_supports():
    weights = make_codebook("paper", **SIZES, slots=4000, seed=1)
    probed = supports(weights)
    beamspace = weights @ ARRAY.pencil(ARRAY.grid_deg()).conj().T
    assert np.allclose(beamspace, probed / np.sqrt(8))
    assert probed.mean(axis=(0, 1)) == pytest.approx(1 / 4, abs=0.02)
    assert (probed[:, 0] & probed[:, 1]).mean() == pytest.approx(1 / 16, abs=0.003)
    assert (probed[1:] & probed[:-1]).mean() == pytest.approx(1 / 16, abs=0.003)


@pytest.mark.parametrize(("bits", "share"), [(None, 0.9), (7, 0.9), (3, 0.85), (2, 0.75)])
def test_constant_modulus_needs_no_back_off_and_keeps_its_power_in_the_fingers(bits, share):
    beamformer = Beamformer(ARRAY, 3, phase_bits=bits, power_limit="per-element")
    weights = Codebook("constant-modulus", beamformer, 8, 5).block(0, 100)
    assert np.allclose(beamformer.realise(weights), weights)
    assert np.allclose(np.abs(weights), 32**-0.5)
    assert (grid_gains(weights) * supports(weights)).sum(axis=-1).mean() > share * 32


def test_constant_modulus_chains_are_disjoint_and_runs_of_slots_cover_evenly():
    probed = supports(make_codebook("constant-modulus", **SIZES, slots=40, seed=6))
    assert probed.sum(axis=1).max() == 1
    assert (probed.reshape(10, 12, 32).sum(axis=1) == 3).all()
    assert len({cell.tobytes() for cell in probed[:12].reshape(-1, 32).T}) == 32


@pytest.mark.parametrize("spacing", [0.25, 0.48, 0.7, 1.0])
@pytest.mark.parametrize("wiring", ["full", "subarrays"])
def test_constant_modulus_probes_every_angle_with_contrast(spacing, wiring):
    beamformer = Beamformer(LinearArray(32, spacing), 4, wiring, 6, "per-element")
    weights = Codebook("constant-modulus", beamformer, 4, 7).block(0, 400)
    streams = beamformer.mixer @ beamformer.realise(weights)
    gains = beamformer.array.gain(streams[:, 0], np.linspace(-88, 88, 301))
    assert np.allclose(np.abs(streams), 32**-0.5)
    assert gains.mean(axis=0).min() > 0.6
    assert gains.std(axis=0).min() > 1.2 * gains.mean(axis=0).min()


@pytest.mark.parametrize(("wiring", "pencils"), [("full", 4), ("subarrays", 1)])
def test_the_sweep_points_at_every_cell_in_order(wiring, pencils):
    beamformer = Beamformer(ARRAY, 4, wiring)
    streams = beamformer.mixer @ Codebook("sweep", beamformer, 1, 0).block(0, 64 // pencils)
    gains = grid_gains(streams[:, :pencils].reshape(-1, 32))
    assert np.allclose(gains, 32 * np.vstack([np.eye(32)] * 2))


@pytest.mark.parametrize("wiring", ["full", "subarrays"])
def test_a_shaped_beam_follows_the_wanted_profile(wiring):
    wanted = np.zeros(64)
    wanted[[10, 30, 31, 50]] = 4, 1, 1, 2
    beamformer = Beamformer(ARRAY, 2, wiring, phase_bits=5)
    streams = beamformer.mixer @ shape_beam(beamformer, wanted, np.random.default_rng(1))
    gains = ARRAY.gain(streams[0], ARRAY.grid_deg(2))[wanted > 0]
    assert np.allclose(np.abs(streams), 32**-0.5)
    assert gains / gains[0] == pytest.approx([1, 0.25, 0.25, 0.5], rel=0.3)
    assert gains[0] > 10


@pytest.mark.parametrize("value", [0.0, -1.0, np.nan])
def test_a_profile_must_ask_for_something(value):
    with pytest.raises(InputError, match="wanted profile"):
        shape_beam(Beamformer(ARRAY), np.full(32, value), 1)


@pytest.mark.parametrize(
    "change",
    [
        {"fingers": 33},
        {"fingers": 0},
        {"elements": 10**6},
        {"elements": 32.0},
        {"chains": True},
        {"slots": -1},
        {"slots": 10**9},
        {"seed": -1},
        {"seed": None},
    ],
    ids=str,
)
def test_bad_arguments_are_named(change):
    with pytest.raises(InputError, match=f"^{next(iter(change))} is"):
        make_codebook("paper", **SIZES | {"slots": 5, "seed": 1} | change)


def test_an_unknown_kind_lists_the_known():
    with pytest.raises(InputError, match="constant-modulus, paper, sweep"):
        make_codebook("dft", **SIZES, slots=5, seed=1)
