import msgspec
import numpy as np
import pytest

import bahw
from bahw import Beamformer, BeamTable, LinearArray, MeasuredArray, PlanarArray, PositionedArray
from bahw.beams.description import ArrayDescription
from bahw.estimation.methods import make_estimator

LINE, PANEL = LinearArray(16), PlanarArray(4, 4, 0.5, 0.6, "3gpp")
AZIMUTHS = np.linspace(-45, 45, 64)
TABLE = BeamTable(Beamformer(LINE, phase_bits=4).realise(LINE.pencil(AZIMUTHS)), AZIMUTHS)


def test_a_row_is_named_by_its_own_direction_and_others_get_the_best_row():
    beamformer = Beamformer(LINE, 2, table=TABLE)
    assert [beamformer.row(azimuth) for azimuth in AZIMUTHS] == list(range(64))
    for azimuth in (-80, -7.3, 44):
        gains = LINE.gain(beamformer.pencil(azimuth), azimuth)
        np.testing.assert_allclose(gains, LINE.gain(TABLE.weights, azimuth).max())


def test_any_weights_become_rows_and_a_silent_chain_stays_silent():
    wanted = TABLE.weights[[5, 40, 0]] * np.array([[3j], [0.1], [0]]) + 1e-3 * np.eye(3, 16, 14)
    applied = Beamformer(LINE, 3, table=TABLE).realise(wanted)
    np.testing.assert_array_equal(applied, [*TABLE.weights[[5, 40]], np.zeros(16)])


def test_rows_given_as_weights_point_where_their_gain_peaks():
    panel = PlanarArray(8, 4)
    table = BeamTable.of_weights(panel, panel.pencil([-40, 3, 25], [10, -35, 0]))
    np.testing.assert_allclose(table.azimuth_deg, [-40, 3, 25], atol=0.1)
    np.testing.assert_allclose(table.elevation_deg, [10, -35, 0], atol=0.1)


@pytest.mark.parametrize("form", [msgspec.json, msgspec.msgpack])
@pytest.mark.parametrize(
    "array",
    [
        LINE,
        PANEL,
        PositionedArray(np.arange(16) ** 1.1, 1.5),
        MeasuredArray(AZIMUTHS, 7 * PANEL.steering(AZIMUTHS)),
    ],
    ids=lambda array: type(array).__name__,
)
def test_an_array_and_its_table_survive_the_wire(array, form):
    sent = form.encode(ArrayDescription.of(array, TABLE))
    received = form.decode(sent, type=ArrayDescription)
    assert (received.array, received.table) == (array, TABLE)


def test_an_impossible_description_is_refused_on_arrival():
    sent = msgspec.json.encode(ArrayDescription.of(PANEL)).replace(b'"rows":4', b'"rows":4000')
    with pytest.raises(msgspec.ValidationError, match="4000 rows"):
        msgspec.json.decode(sent, type=ArrayDescription)


def test_an_estimator_named_by_module_and_class_is_given_the_tables():
    name = "bahw.estimation.exhaustive:ExhaustiveEstimator"
    estimator = make_estimator(name, LINE, LINE, ue_table=TABLE)
    assert (estimator.bs_table, estimator.ue_table) == (None, TABLE)
    with pytest.raises(bahw.InputError, match="PYTHONPATH"):
        make_estimator("no_such_module:Estimator", LINE, LINE)
