from dataclasses import replace

import numpy as np
import pytest

from bahw import Beamformer, LinearArray, MeasuredArray, PlanarArray, PositionedArray, make_codebook
from bahw.beams.codebook import Codebook
from bahw.beams.design import design_table, pencils_needed

LINE = Beamformer(LinearArray(16), phase_bits=6, power_limit="per-element")
STOCK = replace(LINE, table=design_table(LINE, 64, 0, (45, 0), 1))
AZIMUTHS = np.arange(-90, 91, 2.0)


@pytest.mark.parametrize(
    "array", [PlanarArray(8, 4), MeasuredArray(AZIMUTHS, LinearArray(32, 0.6).steering(AZIMUTHS))]
)
def test_a_codebook_covers_every_direction_of_any_array(array):
    weights = make_codebook(
        "constant-modulus", elements=array, chains=2, fingers=6, slots=24, seed=3
    ).reshape(48, 32)
    np.testing.assert_allclose(np.abs(weights), 32**-0.5)
    grid = array.grid(3)
    gains = array.gain(weights, grid.azimuth_deg, grid.elevation_deg)
    panel = array.steers_elevation  # which is covered less evenly than a line
    assert gains.mean(axis=0).min() > (1 / 3 if panel else 0.4)
    assert np.sort(gains, axis=0)[-3].min() > (1.2 if panel else 1.5)  # three fingers at least


@pytest.mark.parametrize(("array", "elevation"), [(LINE.array, 0), (PlanarArray(4, 4), 30)])
def test_a_designed_table_has_a_pencil_and_several_probes_for_each_direction(array, elevation):
    free = replace(LINE, array=array, phase_bits=3)
    pencils = pencils_needed(array, 64, (60, 30))
    table = design_table(free, pencils, 64 - pencils, (60, 30), 4)
    assert len(table) == 64
    np.testing.assert_allclose(table.weights**8, 4.0**-8)
    directions = np.random.default_rng(1).uniform(-1, 1, (2, 300)) * [[60], [elevation]]
    gains = array.gain(table.weights, *directions)
    assert gains[:pencils].max(axis=0).min() > 16 * 0.45
    assert (gains[pencils:] > 2).sum(axis=0).min() >= (2 if array.steers_elevation else 3)


def test_beacons_use_the_probes_of_a_table_that_has_them():
    designed = replace(LINE, table=design_table(LINE, 22, 42, (60, 0), 4))
    sent = Codebook("constant-modulus", designed, 4, 1).block(0, 100)
    assert designed.table.nearest_rows(sent).min() >= 22


def test_a_table_of_pencil_beams_covers_its_directions_long_before_every_row_is_sent():
    for seed in range(20):
        codebook = Codebook("constant-modulus", STOCK, 4, seed)
        sent = codebook.block(0, 128)[:, 0]
        np.testing.assert_array_equal(codebook.weights(70)[0], sent[70])
        assert sorted(STOCK.table.nearest_rows(sent[64:])) == list(range(64))
        assert LINE.array.gain(sent[:20], np.arange(-45, 46)).max(axis=0).min() > 16 / 4


def test_a_sweep_steps_through_the_rows():
    sent = Codebook("sweep", replace(STOCK, chains=2), 4, 1).block(31, 2)
    assert STOCK.table.nearest_rows(sent).tolist() == [[62, 63], [0, 1]]


def test_a_level_ring_mirrors_elevations_and_gets_no_row_twice():
    turns = 2 * np.pi * np.arange(12) / 12
    ring = PositionedArray(np.column_stack([np.sin(turns), 0 * turns, np.cos(turns)]))
    assert ring.aliases(20, -15) == ((20, 15),)
    np.testing.assert_allclose(ring.steering(20, -15), ring.steering(20, 15))
    assert not ring.aliases(20, 0)
    assert not PositionedArray([0, 0.5, 1.1]).aliases(20, -15)
    table = design_table(Beamformer(ring), 18, 0, (60, 30), 1)
    assert np.abs(np.triu(table.weights @ table.weights.conj().T, 1)).max() < 0.99
