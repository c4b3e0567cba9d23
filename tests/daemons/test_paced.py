"""`frame.dwell_s: auto`, with real processes on the wall clock. Nothing here asserts a speed."""

import json
import signal
import threading
import time

import numpy as np
import pytest

import bahw
from bahw.daemons.events import BeaconHeard
from bahw.daemons.ue import UeDaemon
from bahw.protocol.messages import Welcome
from bahw.recording.replay import replay_recording
from tests.support.processes import free_base_port, run
from tests.support.runs import Run, connected, settings

PACED = (
    "frame={dwell_s: auto, fallback_dwell_s: 150 ms, subcarriers: 128, max_offset_subcarriers: 1}",
    "bs={elements: 8, chains: 1, fingers: 2}",
    "ue={elements: 8, chains: 1, fingers: 2}",
    "access.resources=4",
    "link.report_packets=3",
    "channel={snr_db: 5, fading: none, paths: [{aod_deg: -17, aoa_deg: 23}]}",
)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paced") / "run"
    arguments = ["--ues=2", f"--record={folder}", f"--base-port={free_base_port()}", "--json"]
    done = run("bahw", "demo", *arguments, *settings(*PACED))
    assert done.returncode == 0, done.stderr
    return folder, json.loads(done.stdout)["ues"]


def test_ues_link_and_say_how_long_it_took(recorded):
    folder, live = recorded
    for outcome, ue in zip(live, bahw.load_recording(folder).ues, strict=True):
        assert outcome["loss_db"] < 1
        assert outcome["uplink"]["packets"] == 3
        times_s = {note.kind: note.time_s for note in reversed(ue.events)}
        assert ue.times_s[0] < outcome["first_link_s"] == times_s["connected"]
        assert outcome["first_link_s"] < outcome["refined_after_s"] == times_s["refined"]
        assert (np.diff(ue.times_s) > 0).all()


def test_an_access_slot_is_opened_only_on_request(recorded):
    recording = bahw.load_recording(recorded[0])
    (bs,) = recording.base_stations
    slots = sum(capture.kind == "access" for capture in bs.captures)
    assert 1 <= slots <= sum(outcome["attempts"] for outcome in recorded[1]) < len(bs.frames) / 2


def test_batches_replay_to_the_last_digit(recorded):
    folder, live = recorded
    assert any(slot.left_in_batch for ue in bahw.load_recording(folder).ues for slot in ue.beacons)
    for again, outcome in zip(replay_recording(folder).ues, live, strict=True):
        assert again.outcome.as_json().items() <= outcome.items()


@pytest.fixture
def lab(processes, base_port):
    lab = Run(processes, base_port, *PACED)
    lab.air()
    return lab


def scenario_of(base_port, *changes):
    return bahw.load_scenario("default", [*PACED, *changes, f"network.base_port={base_port}"])


def test_the_radio_goes_on_while_the_estimator_computes(lab, base_port):
    captures, captured_ten_more, events = [], threading.Event(), []

    class Slow(bahw.Estimator):
        """Its first answer beside the radio waits for ten more captures."""

        def add(self, *slot):
            pass

        def estimate(self):
            if threading.current_thread() is not threading.main_thread():
                captures.append("asked")
                assert captured_ten_more.wait(60)
            return bahw.Alignment(0.0, 0.0, 0.0)

    def counted(samples):
        captures.append("captured")
        if "asked" in captures[:-11]:
            captured_ten_more.set()
        return capture(samples)

    lab.bs()
    scenario = scenario_of(base_port, "ue.max_slots=25")
    ue = scenario.ue.model_copy(update={"estimator": Slow})
    radio = bahw.make_radio(scenario.model_copy(update={"ue": ue}), "ue1")
    capture, radio.capture = radio.capture, counted
    UeDaemon(radio, [events.append]).run()
    assert max(event.left_in_batch for event in events if isinstance(event, BeaconHeard)) >= 9


def test_a_slow_ue_beside_a_quick_one_still_chooses_its_patterns(lab, base_port):
    class Broadside(bahw.Estimator):
        def add(self, *slot):
            pass

        def estimate(self):
            return bahw.Alignment(0.0, 0.0, 0.0)

        def propose(self, bs_weights, receiver, fingers, rng):
            return receiver.pencil(0.0)

    lab.bs()
    lab.ue("--id=quick", *settings("link.packet_interval_s=1 ms")).wait_for("connected on")
    scenario, events = scenario_of(base_port, "ue.max_slots=8"), []
    ue = scenario.ue.model_copy(update={"estimator": Broadside})
    radio = bahw.make_radio(scenario.model_copy(update={"ue": ue}), "slow")
    capture, radio.capture = radio.capture, lambda samples: time.sleep(0.1) or capture(samples)
    UeDaemon(radio, [events.append]).run()
    patterns = [event.ue_weights for event in events if isinstance(event, BeaconHeard)]
    assert sum(np.allclose(each, each[0, 0]) for each in patterns) >= 4


def test_a_frozen_ue_is_dropped_while_another_links_and_then_returns(lab):
    bs, frozen = lab.bs(), lab.ue("--id=frozen")
    bs.wait_for("frozen is connected")
    frozen.send(signal.SIGSTOP)
    connected(lab.ue("--id=other", "--once"))
    bs.wait_for("frozen stopped answering")
    links = bs.log.count("frozen is connected")
    frozen.send(signal.SIGCONT)
    bs.wait_for("frozen is connected", count=links + 1)


def test_a_ue_of_the_last_release_joins_beside_a_paced_one(lab, base_port, monkeypatch):
    """It is this UE, made to speak revision 2 with the dwell that such a UE has."""
    monkeypatch.setattr(Welcome, "revision", 2)
    monkeypatch.setattr(Welcome, "paced", False)
    bs, paced = lab.bs(), lab.ue("--id=paced")
    bs.wait_for("paced is connected")
    changes = "frame.dwell_s=150 ms", "link.report_packets=1", "ue.confidence=0.5"
    old = bahw.make_radio(scenario_of(base_port, *changes, "ue.refine=false"), "old")
    began_s = time.monotonic()
    outcome = UeDaemon(old, once=True).run()
    assert outcome.connected
    assert time.monotonic() - began_s > 0.15 * outcome.slots
    paced.send(signal.SIGINT)
    assert connected(paced)["aoa_deg"] == pytest.approx(23, abs=3)


@pytest.mark.parametrize("dwell", ["null", "auto"])
def test_a_ue_whose_bs_has_stopped_gives_the_link_that_it_had(processes, base_port, dwell):
    lab = Run(processes, base_port, *PACED, f"frame.dwell_s={dwell}")
    lab.air()
    bs, ue = lab.bs(), lab.ue()
    ue.wait_for("holds AoD")
    bs.send(signal.SIGINT)
    ue.wait_for("lost the link: the BS stopped")
    ue.send(signal.SIGINT)
    outcome = connected(ue)
    assert (outcome["ended"], outcome["reason"]) == ("the BS stopped", None)
    assert outcome["aoa_deg"] == pytest.approx(23, abs=3)
