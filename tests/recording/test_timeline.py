import numpy as np
import pytest

from bahw import LinearArray, PlanarArray, load_recording
from bahw.estimation.alignment import PathEstimate
from bahw.recording.report.course import course_of
from bahw.recording.timeline import Moment, Series
from bahw.recording.views import PowerMap, sky_maps
from tests.support.recordings import KEPT


def test_one_lost_packet_outlives_the_thinning_of_a_long_run():
    whole, recent = Series(100), Series(100, recent_s=3.0)
    for index in range(20_000):
        good = Moment(index / 500, "connected", 1.0, None, True, False, 20.0, 20.0)
        lost = Moment(index / 500, "outage", 1.0, None, True, True, lost=1)
        whole.add(lost if index == 777 else good)
        recent.add(good)
    assert 50 <= len(whole.moments) <= 100
    (bad,) = [moment for moment in whole.moments if moment.down]
    assert (bad.condition, bad.lost, bad.least_snr_db) == ("outage", 1, 20)
    assert 0 <= 777 / 500 - bad.time_s < whole.step_s
    assert len(recent.moments) <= 100
    assert recent.moments[0].time_s == pytest.approx(37, abs=0.05)


def test_a_recording_without_times_counts_its_frames():
    (ue,) = load_recording(KEPT).ues
    course = course_of(ue)
    assert course.beacons_s == pytest.approx(
        (ue.frames - ue.frames[0]) * ue.scenario.frame_ns / 1e9
    )
    assert course.timeline.link.angles[:2] == (ue.outcome["aod_deg"], ue.outcome["aoa_deg"])


def test_a_panel_sees_each_path_at_its_azimuth_and_elevation():
    paths = [PathEstimate(30, -10, 12.0, -20, 0), PathEstimate(-40, 45, 6.0, 25, 0)]
    power = PowerMap.of(np.eye(4), paths)
    bs, ue = sky_maps(PlanarArray(8, 8), LinearArray(16), power, (30, -10, -20, 0))

    def cell(angle_deg):
        return round((angle_deg + 90) / 2.5)

    assert bs.relative_db[cell(-20), cell(30)] == 0
    assert bs.relative_db[cell(25), cell(-40)] == pytest.approx(-6, abs=0.3)
    assert bs.relative_db[cell(20), cell(30)] < -15
    assert (ue.rows, ue.relative_db.argmax()) == (1, cell(-10))
    assert sky_maps(LinearArray(8), LinearArray(16), power, (30, -10, 0, 0)) is None
