import pickle

import numpy as np
import pytest

from bahw import InputError, LinearArray, MeasuredArray, PlanarArray, PositionedArray
from bahw.antenna.directions import to_angles

RNG = np.random.default_rng(1)
IRREGULAR = PositionedArray(np.cumsum(RNG.uniform(0.4, 0.9, 32)))
SCATTERED = PositionedArray(RNG.uniform(0, 3, (24, 2)))
EVERY_2_DEG = np.arange(-90, 91, 2.0)


def measure(array, azimuths, elevations=None, noise=0.0):
    """As a range without a phase reference would: each direction has a phase of its own."""
    rng = np.random.default_rng(2)
    responses = array.steering(azimuths, 0 if elevations is None else elevations)
    responses = responses + noise * rng.standard_normal((*responses.shape, 2)) @ [1, 1j]
    phases = np.exp(2j * np.pi * rng.random((len(responses), 1)))
    return MeasuredArray(azimuths, 3e-4 * responses * phases, elevations)


def measure_both_angles(array):
    azimuths, elevations = np.mgrid[-90:91:6, -90:91:6].reshape(2, -1)
    return measure(array, azimuths, elevations)


def random_directions(array, count=400):
    sines = np.random.default_rng(3).uniform(-1, 1, (count, 2)) * [1, array.steers_elevation]
    return to_angles(sines[array.covers(sines)])


ARRAYS = [
    LinearArray(16),
    LinearArray(5, 0.3),
    LinearArray(9, 1.3, "3gpp"),
    PlanarArray(8, 4),
    PlanarArray(1, 6),
    PlanarArray(5, 3, 0.7, 0.4, 2),
    IRREGULAR,
    SCATTERED,
    measure(IRREGULAR, EVERY_2_DEG),
    measure(LinearArray(8, 0.8), EVERY_2_DEG[10:]),
    measure_both_angles(PlanarArray(4, 4)),
]


def test_a_panel_numbers_its_elements_row_by_row():
    azimuth, elevation = np.radians([25, -40])
    row, column = np.divmod(np.arange(12), 4)
    turns = 0.5 * column * np.sin(azimuth) * np.cos(elevation) + 0.7 * row * np.sin(elevation)
    wanted = np.exp(2j * np.pi * turns)
    np.testing.assert_allclose(PlanarArray(4, 3, row_spacing=0.7).steering(25, -40), wanted)
    placed = PositionedArray(np.stack([0.5 * column, 0.7 * row], axis=1))
    np.testing.assert_allclose(placed.steering(25, -40), wanted)


def test_a_line_keeps_its_released_argument_names():
    line = LinearArray(elements=8, spacing=0.5)
    assert line.gain(weights=line.pencil(angles_deg=20), angles_deg=20) == pytest.approx(8)
    np.testing.assert_array_equal(line.steering(angles_deg=[20]), line.steering(azimuth_deg=[20]))


@pytest.mark.parametrize(
    ("pattern", "direction", "gain_db"),
    [(2, (60, 0), -6.02), (1, (0, 60), -3.01), ("3gpp", (32.5, 0), -3), ("3gpp", (180, 0), -30)],
)
def test_element_patterns_shape_the_gain(pattern, direction, gain_db):
    panel = PlanarArray(2, 2, element_pattern=pattern)
    gain = panel.gain(panel.pencil(*direction), *direction)
    assert 10 * np.log10(gain / 4) == pytest.approx(gain_db, abs=0.01)


@pytest.mark.parametrize("array", ARRAYS, ids=lambda array: repr(array)[:40])
def test_a_grid_has_a_cell_near_every_direction_and_none_twice(array):
    grid = array.grid(4)
    cells = grid.responses / np.linalg.norm(grid.responses, axis=1, keepdims=True)
    nearest = np.abs(array.pencil(*random_directions(array)) @ cells.conj().T).max(axis=1)
    assert nearest.min() ** 2 > 0.85
    likeness = np.abs(cells @ cells.conj().T) ** 2
    for cell, neighbours in enumerate(grid.neighbours):
        neighbours = neighbours[neighbours >= 0]
        assert (grid.neighbours[neighbours] == cell).any(axis=1).all()
        assert likeness[cell, neighbours].min() > 0.3
        assert set(np.flatnonzero(likeness[cell] > 0.97)) <= {cell, *neighbours}
    assert pickle.loads(pickle.dumps(array)).grid(4) is grid


def test_a_half_wavelength_line_has_the_beamspace_as_its_grid_and_wraps_round():
    grid = LinearArray(8).grid(2)
    np.testing.assert_allclose(grid.azimuth_deg, LinearArray(8).grid_deg(2))
    np.testing.assert_allclose(np.diff(grid.coordinates[:, 0]), 0.5)
    assert sorted(grid.neighbours[0]) == [1, 15]
    assert -1 in LinearArray(8, 0.3).grid(2).neighbours[0]


@pytest.mark.parametrize("array", [LinearArray(1), PlanarArray(1, 1), PositionedArray([[1, 2]])])
def test_one_antenna_has_one_cell(array):
    assert array.grid(4).azimuth_deg.tolist() == [0]
    assert array.aliases(10) == ()


@pytest.mark.parametrize(
    "array",
    [LinearArray(8, 1.0), PositionedArray(np.arange(8)), measure(LinearArray(8, 1.0), EVERY_2_DEG)],
    ids=["line", "positions", "measured"],
)
def test_grating_lobes_are_named_and_left_out_of_the_grid(array):
    ((azimuth, elevation),) = array.aliases(np.degrees(np.arcsin(0.25)))
    assert (np.sin(np.radians(azimuth)), elevation) == pytest.approx((-0.75, 0), abs=0.003)
    assert np.abs(array.grid(4).azimuth_deg).max() < 30.5
    assert IRREGULAR.aliases(15) == LinearArray(8).aliases(15) == ()


@pytest.mark.parametrize(
    ("array", "measured"),
    [
        (IRREGULAR, measure(IRREGULAR, EVERY_2_DEG)),
        (IRREGULAR, measure(IRREGULAR, RNG.uniform(-90, 90, 150), noise=0.03)),
        (LinearArray(32), measure(LinearArray(32), EVERY_2_DEG[15:-15] % 360)),
        (SCATTERED, measure_both_angles(SCATTERED)),
        (PlanarArray(1, 8), measure(PlanarArray(1, 8), 0 * EVERY_2_DEG, EVERY_2_DEG)),
    ],
    ids=["every 2 degrees", "uneven and noisy", "0 to 360", "both angles", "upright"],
)
def test_a_measured_array_is_right_between_its_directions(array, measured):
    directions = random_directions(measured)
    overlap = np.sum(measured.steering(*directions) * array.steering(*directions).conj(), axis=1)
    np.testing.assert_allclose(np.abs(overlap) / array.elements, 1, atol=0.06)
    assert measured.beamwidths == pytest.approx(array.beamwidths, rel=0.1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PlanarArray(64, 64), "at most 1024"),
        (lambda: PlanarArray(4, 4, row_spacing=0), "row_spacing is 0"),
        (lambda: LinearArray(4, 0.5, "patch"), "element_pattern"),
        (lambda: PositionedArray([[0, 0], [1]]), "the same 1 to 3"),
        (lambda: PositionedArray([0, 0.005, 0.01]), "not metres"),
        (lambda: MeasuredArray([0, 1], np.ones((3, 4))), "shapes do not agree"),
        (lambda: MeasuredArray([0, 1], [[1, 1], [1, np.nan]]), "direction 1"),
        (lambda: MeasuredArray([120, 130], np.ones((2, 4))), "from broadside"),
    ],
)
def test_an_impossible_array_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
