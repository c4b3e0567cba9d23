import json
import shutil
import sys
from dataclasses import replace
from subprocess import run as run_program

import msgspec
import numpy as np
import pytest

import bahw
from bahw.beams.calibration import Calibration, save_calibration
from bahw.config.receiver import receiver_settings
from bahw.errors import InputError
from bahw.phy.beacon import beacon_waveform
from bahw.recording.entries import Values
from bahw.recording.recorder import Recorder
from bahw.recording.replay import replay_recording
from bahw.ue.receiver import Receiver
from tests.support.benches import require_libiio
from tests.support.processes import free_base_port, run
from tests.support.recordings import KEPT, SMALL, made_up_slot, rewrite, small_radio
from tests.support.runs import UNHURRIED, settings

ODD_NAME = "../Up <b>"
FRAME_S = small_radio().scenario.frame_ns / 1e9
EVENTFUL = (
    *SMALL,
    "ue.adaptive=false",
    "channel.snr_db=0",
    "ue.first_guess_deg=[-60, 60]",  # wrong, so the first request times out
    "channel.paths=[{aod_deg: 14, aoa_deg: -30, aoa_rate_deg_s: 2000},"
    " {aod_deg: -30, aoa_deg: 30, power_db: -9}]",
    f"channel.blockages=[{{path: 0, start_s: {45 * FRAME_S}}}]",
    f'ues={{ue1: {{estimator: likelihood}}, "{ODD_NAME}": {{}}}}',
)


def record(folder, *arguments):
    port = f"--base-port={free_base_port()}"
    done = run("bahw", "demo", f"--record={folder}", port, "--json", *arguments)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)["ues"]


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """Two UEs time out, follow a moving path, lose it and take another."""
    folder = tmp_path_factory.mktemp("eventful") / "run"
    return folder, record(folder, "--ues=2", "--frames=100", *settings(*EVENTFUL))


def replayed(folder, *changes):
    return {ue.outcome.id: ue for ue in replay_recording(folder, changes).ues}


def is_as_live(outcome, live):
    return all(live[key] == value for key, value in outcome.as_json().items())


def assert_same(live_entries, folder):
    again = replayed(folder)
    for live in live_entries:
        outcome = again[live["id"]].outcome.as_json()
        assert outcome == {key: live[key] for key in outcome}
        assert again[live["id"]].remarks == []


def test_a_tracking_run_replays_to_the_last_digit(eventful):
    folder, live = eventful
    recording = bahw.load_recording(folder)
    kinds = {note.kind for ue in recording.ues for note in ue.events}
    assert {"timeout", "followed", "blocked"} <= kinds
    assert recording.problems == ()
    assert [len(ue.frames) for ue in recording.ues] == [100, 100]
    assert_same(live, folder)


def test_every_segment_is_valid_sigmf_and_stays_in_its_folder(eventful):
    folder, _ = eventful
    assert [path.name for path in folder.parent.iterdir()] == ["run"]
    segments = list(folder.glob("*/*.sigmf-meta"))
    assert len(segments) > 3
    assert run("sigmf_validate", *segments).returncode == 0


def test_the_demo_refuses_a_used_folder(eventful):
    folder, _ = eventful
    before = sorted(folder.rglob("*"))
    done = run("bahw", "demo", f"--record={folder}")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "already in use" in done.stderr
    assert sorted(folder.rglob("*")) == before


def test_symbols_alone_replay_to_the_last_digit(tmp_path):
    changes = settings(*EVENTFUL, "channel.snr_db=-14")  # weak, so slots are held before the lock
    live = record(tmp_path, "--ues=1", "--frames=40", "--symbols-only", *changes)
    (ue,) = bahw.load_recording(tmp_path).ues
    assert not list(tmp_path.rglob("*.sigmf*"))
    assert np.isnan(ue.confidence[0])
    assert ue.demodulated[0]
    assert_same(live, tmp_path)
    with pytest.raises(InputError, match="was not recorded"):
        ue.iq(0)


def test_symbols_alone_replay_a_receiver_that_locks_again(tmp_path):
    radio = small_radio("ue1", "frame.subcarriers=128", "frame.max_offset_subcarriers=3")
    phy, beamformer = radio.scenario.phy, radio.capabilities.receive
    array = beamformer.array
    receiver = Receiver(receiver_settings(radio.scenario, "ue1"), array, beamformer)
    sent = np.stack([np.resize(row, phy.beacon_samples) for row in beacon_waveform(phy)])
    turns = np.arange(phy.beacon_samples) / phy.subcarriers
    released = []
    with Recorder(tmp_path, radio, keeps_iq=False) as recorder:
        for frame in range(50):
            slot = made_up_slot(radio, frame)
            offset, angle_deg = (0.2, 40) if frame < 15 else (2.3, -10)
            path = array.steering(angle_deg)
            gains = np.outer(slot.ue_weights.conj() @ path, slot.bs_weights @ path.conj())
            iq = (slot.iq + gains @ sent * np.exp(2j * np.pi * offset * turns)).astype("c8")
            beacons = receiver.hear(frame, slot.bs_weights, slot.ue_weights, iq)
            released += [at for at, _ in beacons]
            heard = {"offsets": receiver.offsets, "alignment": receiver.alignment}
            recorder(replace(slot, beacons=beacons, **heard))
    assert len(released) > len(set(released))
    again = replayed(tmp_path)["ue1"]
    assert again.outcome.aoa_deg == pytest.approx(receiver.alignment.aoa_deg, abs=1e-6)


def test_another_estimator_gives_its_own_answer_for_every_ue(eventful):
    folder, live = eventful
    again = replayed(folder, "ue.estimator=nnls")
    for entry in live:
        outcome = again[entry["id"]].outcome
        assert not is_as_live(outcome, entry)
        assert (outcome.aod_deg, outcome.aoa_deg) == pytest.approx((-30, 30), abs=4)


def test_a_change_can_name_one_ue(eventful):
    folder, live = eventful
    again = replayed(folder, f"ues.{ODD_NAME}.estimator=nnls")
    assert [is_as_live(again[entry["id"]].outcome, entry) for entry in live] == [True, False]


def test_a_calibration_moves_the_angle(tmp_path):
    """Responses with a phase slope look like a turn of the array."""
    slope = np.exp(1j * np.pi * 0.5 * np.arange(8))
    save_calibration(tmp_path / "turned.yaml", Calibration(receive=slope))
    (ue,) = replayed(KEPT, f"ue.radio.calibration={tmp_path / 'turned.yaml'}").values()
    expected = np.sin(np.radians(-35)) - 0.5 + 2
    assert np.sin(np.radians(ue.outcome.aoa_deg)) == pytest.approx(expected, abs=0.03)
    assert ue.outcome.aod_deg == pytest.approx(20, abs=2)
    assert "patterns are those of the live run" in ue.remarks[-1]


def test_no_link_is_claimed_through_beams_that_were_never_tried(copy):
    elsewhere = msgspec.to_builtins(Values.of(small_radio().capabilities.receive.pencil(30)))

    def turn_away(entry):
        if entry["type"] == "captured":
            entry["weights"] = elsewhere

    rewrite(copy / "ue-ue1" / "journal.jsonl", turn_away)
    (ue,) = replayed(copy, "ue.confidence=0.3").values()
    assert not ue.outcome.connected
    assert "the ACK is unknown" in ue.outcome.reason
    assert ue.outcome.snr_db is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("ue.fingers=3", "ue.fingers cannot change"),
        ("channel.snr_db=0", "channel.snr_db cannot change"),
        ("seed=5", "seed cannot change"),
        ("ue.estimater=nnls", "did you mean estimator"),
        ("ue.estimator=best", "no estimator named"),
        ("ues.ue9.estimator=nnls", "names no UE"),
        ("ue.radio.calibration", "dotted.key=value"),
        ("ue.radio.calibration=nowhere.yaml", "does not exist"),
    ],
)
def test_what_cannot_change_afterwards_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        replay_recording(KEPT, [change])


def test_a_run_on_boards_replays_elsewhere_without_its_files_or_libiio(tmp_path):
    require_libiio()
    unhurried = f"--set={UNHURRIED}"
    (live,) = record(tmp_path / "bench", "phaser", unhurried)  # its calibration goes with the demo
    moved = shutil.move(tmp_path / "bench", tmp_path / "home")
    without = "import sys; sys.modules.update(iio=None, adi=None, sim_backend=None)"
    program = f"{without}; from bahw.cli.main import bahw; bahw()"
    done = run_program(
        [sys.executable, "-c", program, "replay", moved, "--json"], capture_output=True, check=True
    )
    (again,) = json.loads(done.stdout)["ues"]
    assert all(again[key] == live[key] for key in ("connected", "slots", "aoa_deg", "snr_db"))

    own = moved / "ue-ue1" / "calibration.yaml"
    same = replayed(moved, f"ue.radio.calibration={own}")["ue1"].outcome
    none = replayed(moved, "ue.radio.calibration=null")["ue1"].outcome
    assert same.aoa_deg == pytest.approx(live["aoa_deg"], abs=0.01)
    assert none.aoa_deg != pytest.approx(live["aoa_deg"], abs=0.01)


def test_stored_values_are_writable_like_live_ones_so_that_no_kernel_is_compiled_anew():
    assert Values.of(np.ones((2, 3), complex)).array.flags.writeable
