import msgspec
import numpy as np
import pytest

from bahw.beams.calibration import Calibration, save_calibration
from bahw.radio.adi import AdiRadio
from bahw.radio.antennas import AntennaMap
from bahw.recording.changes import apply_changes
from bahw.recording.entries import StoredBeamformer, Values
from bahw.recording.reader import Reader
from tests.support.benches import board_scenario
from tests.support.recordings import KEPT


@pytest.mark.parametrize("profile", ["phaser", "stingray", "stingray-panel"])
def test_a_new_calibration_gives_the_weights_that_the_driver_would_have_reported(tmp_path, profile):
    scenario = board_scenario("phaser-tx", profile)
    front_end = AdiRadio(scenario, "ue1").front_end
    array, elements = front_end.beamformers["receive"], front_end.elements
    rng, shape = np.random.default_rng(1), (2, len(elements))
    old, new = rng.uniform(0.6, 1, shape) * np.exp(1j * rng.normal(0, 0.6, shape))
    save_calibration(tmp_path / "new.yaml", Calibration(receive=new))
    header = msgspec.structs.replace(
        Reader(KEPT / "ue-ue1").header,
        antennas=StoredBeamformer.of(array),
        rows=len(elements) // array.array.elements,
        responses=Values.of(old),
    )
    change = f"ue.radio.calibration={tmp_path / 'new.yaml'}"
    correction = apply_changes(scenario, header, [change]).correction

    maps = [AntennaMap(array, "receive", elements, each) for each in (old, new)]
    gains = maps[0].gains(array.pencil(25))
    believed, true = (each.weights(gains).sum(axis=0) for each in maps)
    ratio = believed * correction / true
    assert ratio == pytest.approx(np.full(len(ratio), abs(ratio[0])), rel=1e-3)
