import gc
import signal
import sys
import tracemalloc

import numpy as np
import pytest
import sigmf

from bahw import load_recording
from bahw.errors import InputError
from bahw.recording.recorder import Recorder
from bahw.recording.replay import replay_recording
from bahw.recording.segments import SEGMENT_SLOTS
from tests.support.recordings import ONE_PATH, SMALL, made_up_slot, small_radio
from tests.support.runs import Run, connected

WITH_SMALL_FILES = (
    sys.executable,
    "-c",
    "import os, resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000));"
    "os.execv(sys.argv[1], sys.argv[1:])",
)


def annotated_slots(folder):
    signals = [sigmf.fromfile(path) for path in folder.glob("*.sigmf-meta")]
    for each in signals:
        each.validate()
    return sum(len(each.get_annotations()) for each in signals)


def test_kills_a_restart_and_a_full_disk_lose_no_finished_slot(processes, base_port, tmp_path):
    folder = tmp_path / "run"
    steady = "link.report_packets=10000"  # no UE moves its beams, so any instant is good to stop
    run = Run(processes, base_port, *SMALL, ONE_PATH, steady, "air.frames_per_s=40")
    air = run.air("--wait-for=3")
    bs = run.bs(f"--record={folder}")
    killed, survivor = (run.ue(f"--id={name}", f"--record={folder}") for name in ("a", "b"))
    full = run.ue("--id=c", f"--record={folder}", "--frames=40", prefix=WITH_SMALL_FILES)
    assert connected(full)
    assert full.log.count("stopped recording") == 1
    (reached,) = killed.wait_for(r"frame (\d+): connected")
    killed.kill()
    bs.kill()
    air.kill()  # the next one's time starts at 0, so the noise does not depend on this instant
    run.air()
    run.bs(f"--record={folder}", "--set=bs.codebook_seed=7").wait_for("b is connected")
    survivor.send(signal.SIGINT)
    live = connected(survivor)

    recording = load_recording(folder)
    a, b, c = recording.ues
    assert [each.folder.name for each in recording.base_stations] == ["bs", "bs.2"]
    assert not [problem for problem in recording.problems if "stops short" not in problem]
    assert a.frames[-1] >= int(reached)
    assert 5 < len(c.frames) < 40
    assert set(b.bs_run) == {0, 1}
    for ue in (a, c):
        assert ue.has_iq.all()
        assert annotated_slots(ue.folder) - len(ue.frames) - len(ue.captures) - len(ue.pilots) in (
            0,
            1,
        )
    again = [ue.outcome for ue in replay_recording(folder).ues]
    assert [ue.aoa_deg for ue in again] == pytest.approx([-35] * 3, abs=3)
    assert (again[1].slots, again[1].aoa_deg) == (live["slots"], live["aoa_deg"])


def test_names_that_look_like_paths_or_like_each_other_get_folders_of_their_own(tmp_path):
    names = ["..", "../x", "/etc", "A", "a", "a.2", "a", "con", "\N{SNOWMAN}", "x" * 64]
    for frame, name in enumerate(names):
        radio = small_radio(name)
        with Recorder(tmp_path / "run", radio, keeps_iq=False) as recorder:
            recorder(made_up_slot(radio, frame))
    folders = list((tmp_path / "run").iterdir())
    assert len({folder.name.lower() for folder in folders}) == len(names)
    found = {int(ue.frames[0]): ue.name for ue in load_recording(tmp_path / "run").ues}
    assert found == dict(enumerate(names))


def test_a_folder_that_cannot_be_made_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="cannot record into"):
        Recorder(tmp_path / "file", small_radio())


def test_a_daemon_that_never_starts_leaves_nothing(tmp_path):
    with Recorder(tmp_path, small_radio()):
        pass
    assert list(tmp_path.iterdir()) == []


def test_memory_does_not_grow_with_the_slots(tmp_path):
    radio, held = small_radio(), []
    slot = made_up_slot(radio, 0)
    with Recorder(tmp_path, radio) as recorder:
        tracemalloc.start()
        for _ in range(4):
            for _ in range(SEGMENT_SLOTS):
                recorder(slot)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    # A leak shows in every segment, and one annotation takes over 300 bytes. Python's own tables
    # may grow in any one.
    assert np.median(np.diff(held)) < 100 * SEGMENT_SLOTS
    assert np.array_equal(load_recording(tmp_path).ues[0].iq(-1), slot.iq)
