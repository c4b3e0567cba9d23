import numpy as np
import pytest

from bahw import Beamformer, LinearArray, PlanarArray
from bahw.beams.design import design_table
from bahw.beams.sectors import access_weights, sector_weights

ANGLES_DEG = np.linspace(-90, 90, 1441)


@pytest.mark.parametrize(
    ("elements", "spacing", "chains", "wiring", "bits", "least_db"),
    [
        (32, 0.5, 3, "full", None, 2.5),  # an ideal third of the angles has 4.8 dB
        (32, 0.5, 3, "full", 2, -1.5),
        (32, 0.5, 1, "full", None, -3),
        (32, 0.3, 3, "full", 7, 4.5),
        (32, 0.7, 6, "full", 3, 3),
        (32, 0.5, 4, "subarrays", 7, 1),
        (8, 0.48, 2, "subarrays", 7, -0.5),
        (1, 0.5, 1, "full", None, -0.01),
    ],
)
def test_no_direction_is_left_weak(elements, spacing, chains, wiring, bits, least_db):
    beamformer = Beamformer(LinearArray(elements, spacing), chains, wiring, bits, "per-element")
    weights = sector_weights(beamformer)
    best = beamformer.array.gain(beamformer.mixer @ weights, ANGLES_DEG).max(axis=0)
    assert 10 * np.log10(best.min()) > least_db
    assert np.allclose(beamformer.realise(weights), weights)
    assert np.linalg.norm(weights, axis=1) == pytest.approx(1)


def test_each_chain_has_its_own_flat_sector():
    array = LinearArray(32)
    gains_db = 10 * np.log10(
        array.gain(sector_weights(Beamformer(array, 3)), [-50, -30, 0, 30, 50])
    )
    assert gains_db.argmax(axis=0).tolist() == [0, 0, 1, 2, 2]
    assert np.ptp(gains_db.max(axis=0)) < 3


@pytest.mark.parametrize(("chains", "wiring"), [(1, "full"), (3, "full"), (4, "subarrays")])
def test_a_panel_hears_a_request_from_any_direction(chains, wiring):
    beamformer = Beamformer(PlanarArray(8, 4), chains, wiring, 6)
    directions = np.random.default_rng(1).uniform(-90, 90, (500, 2))
    wide = 0
    for direction in directions:
        weights = access_weights(beamformer, [tuple(direction)], 0)
        assert beamformer.array.gain(beamformer.mixer @ weights, *direction).max() > 0.4
        wide += weights is sector_weights(beamformer)
    assert wide > len(directions) * 2 / 3


def test_a_table_listens_toward_each_request_in_turn():
    free = Beamformer(LinearArray(16))
    stored = Beamformer(free.array, table=design_table(free, 64, 0, (45, 0), 1))
    for frame, azimuth in enumerate([-30, 20, -30]):
        weights = access_weights(stored, [(-30, 0), (20, 0)], frame)
        np.testing.assert_array_equal(weights, stored.pencil(azimuth))
