import json
import math
import threading

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import bahw
import sim_backend
from bahw.bench.compare import running
from bahw.bench.compare.truth import Referee
from bahw.bench.sounder import RadioSounder
from bahw.cli.compare import compare
from bahw.schemes.accuracy import PairAngles
from sim_backend.air.connection import ask_truth
from sim_backend.radio import EmulatedRadio

SMALL = ["bs.elements=8", "ue.elements=8", "bs.fingers=2", "ue.fingers=2", "ue.estimator=nnls"]
ONE_PATH = "channel.paths=[{aod_deg: 20, aoa_deg: -10}]"


def guess(sounder, slots):
    sounder.measure(sounder.bs.pencil(0), sounder.ue.pencil(0))
    return tuple(sounder.rng.uniform(-40, 40, 2))


@pytest.fixture
def small(base_port):
    return bahw.load_scenario("bench", [*SMALL, ONE_PATH, f"network.base_port={base_port}"])


@pytest.mark.parametrize("name", ["bench", "beam-table"])
def test_measured_losses_are_those_of_the_airs_own_truth(name, base_port):
    changes = ["ue.estimator=nnls", f"network.base_port={base_port}"]
    with sim_backend.virtual_radios(bahw.load_scenario(name, changes)) as lab:
        table = bahw.compare(lab, scheme=["beacon", "sector-sweep", guess], trials=3, slots=[8, 47])
        pairs = table[list(PairAngles._fields)].to_numpy().tolist()
        true_db = np.array([ask_truth(lab, "ue1", *pair).loss_db for pair in pairs])
    near = true_db < 10
    assert 3 < near.sum() < len(near) - 3
    assert np.abs(table.loss_db - true_db)[near].max() < 0.5
    assert (table.loss_db[~near] > 9).all()
    assert table.truth_drift_db.max() < 0.5
    assert not table.attrs["warnings"]
    simulated = sim_backend.simulate(name, trials=1, slots=1, scheme=guess)
    assert list(table)[: len(list(simulated))] == list(simulated)


def test_the_airs_truth_has_the_side_lobes_that_a_boards_unequal_elements_give(base_port):
    errors = {"gain_db": [0, -1, -6, 0, -2, -5, -3, -8], "phase_deg": [0] * 8}
    changes = [
        f"ue.radio.virtual.receive_errors={errors}",
        "channel={snr_db: 15, max_delay_s: 0}",
        "channel.paths=[{aoa_deg: -20}, {aoa_deg: 25, power_db: -12}]",
        f"network.base_port={base_port}",
    ]
    pairs = [PairAngles(0, aoa_deg) for aoa_deg in range(-50, 51, 10)]
    with sim_backend.virtual_radios(bahw.load_scenario("phaser", changes)) as lab:
        with bahw.open_sounder(lab) as sounder:
            measured, _ = Referee(sounder, 4).judge(pairs)
        true_db = [ask_truth(lab, "ue1", *pair).loss_db for pair in pairs]
    assert max(true_db) > 15
    assert measured.losses_db(pairs) == pytest.approx(true_db, abs=1)


def test_schemes_take_turns_at_every_position_and_pay_only_for_their_own_readings(small):
    order = []
    schemes = {
        name: lambda sounder, slots, name=name: order.append(name) or guess(sounder, slots)
        for name in "abc"
    }
    table = bahw.compare(
        small,
        virtual=True,
        scheme=schemes,
        trials=2,
        slots=5,
        positioner="virtual",
        positions=[0, 15],
    )
    assert "".join(order) == "abc" + "bca" + "cab" + "abc"
    assert table.groupby("position").true_aoa_deg.first().tolist() == pytest.approx(
        [-10, -25], abs=2
    )
    assert table.seconds.tolist() == pytest.approx([0.001] * 12)
    assert sim_backend.summarise(table).trials.tolist() == [4, 4, 4]


def test_a_room_that_changes_is_told(small):
    blocked = "channel.blockages=[{path: 0, start_s: 0.3, stop_s: 9, loss_db: 6}]"
    table = bahw.compare(
        small, virtual=True, scheme="exhaustive", trials=2, slots=200, changes=[blocked]
    )
    assert table.truth_drift_db.tolist() == pytest.approx([6, 6], abs=0.5)
    assert [warning["cause"] for warning in table.attrs["warnings"]] == ["motion"]


def test_fading_widens_the_interval_of_a_loss(small):
    still, fading = (
        bahw.compare(small, virtual=True, scheme=guess, trials=5, slots=1, changes=[change])
        for change in ("channel.fading=none", "channel.fading=common")
    )
    assert still.truth_error_db.median() < 1 < 3 < fading.truth_error_db.median()
    assert fading.attrs["warnings"] == []


class Faulty(bahw.Positioner):
    """Its second move sets off a fault."""

    timeout_s = 0.2

    def __init__(self, fault):
        super().__init__([0, 1])
        self.fault = fault

    def move(self, position):
        if position:
            self.fault()


def raising(error):
    def act(*arguments):
        raise error

    return act


@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        ("fails", bahw.RunError, "failed on its way to 1: OSError: jammed"),
        ("hangs", bahw.RunError, "has not reached 1 after 0.2 s"),
        ("radio", bahw.RadioError, "unplugged"),
        ("disk", bahw.InputError, "cannot write .* no space"),
        ("ctrl-c", KeyboardInterrupt, None),
    ],
)
def test_a_failure_keeps_the_finished_trials_and_leaves_the_air_silent(
    small, tmp_path, monkeypatch, fault, error, words
):
    released, file = threading.Event(), tmp_path / "trials.csv"
    patches = {
        "radio": (EmulatedRadio, "capture", raising(bahw.RadioError("unplugged"))),
        "disk": ("os.fsync", raising(OSError(28, "No space left on device"))),
        "ctrl-c": (EmulatedRadio, "capture", raising(KeyboardInterrupt())),
    }
    acts = {"fails": raising(OSError("jammed")), "hangs": released.wait}
    positioner = Faulty(acts.get(fault, lambda: monkeypatch.setattr(*patches[fault])))
    with sim_backend.virtual_radios(small) as lab:
        with pytest.raises(error, match=words) as raised:
            bahw.compare(
                lab, scheme=guess, trials=2, slots=1, positioner=positioner, per_trial=file
            )
        released.set()
        monkeypatch.undo()
        with bahw.make_radio(lab, "ue1") as ue:
            ue.set_weights("receive", ue.capabilities.receive.pencil(-10))
            spectrum = np.abs(np.fft.fft(ue.capture(1024)[0])) ** 2
    assert spectrum.max() < 20 * spectrum.mean()  # the beacon's three tones would stand at 300
    kept = pd.read_csv(file)
    assert kept.position.tolist() == [0, 0]
    assert kept.loss_db.tolist() == pytest.approx(raised.value.table.loss_db[:2].tolist())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"scheme": "ssb"}, "only the emulator"),
        ({"scheme": "beacon-iq"}, "choose beacon"),
        ({"scheme": "procedure"}, "choose from"),
        ({"truth_repeats": 1}, "truth_repeats"),
        ({"positions": [1]}, "need a positioner"),
    ],
)
def test_bad_arguments_are_refused_before_any_reading(small, monkeypatch, arguments, words):
    monkeypatch.setattr(RadioSounder, "_read", raising(AssertionError()))
    with pytest.raises(bahw.InputError, match=words):
        bahw.compare(small, virtual=True, **arguments)


@pytest.mark.parametrize("on_radios", [False, True])
def test_no_attribute_leads_a_scheme_to_the_settings_or_the_channel(small, on_radios):
    modules, seen = set(), set()

    def walk(value, slots=None):
        if id(value) not in seen and not callable(value):
            seen.add(id(value))
            modules.add(type(value).__module__)
            for inner in getattr(value, "__dict__", {}).values():
                walk(inner)

    if on_radios:
        bahw.compare(small, virtual=True, scheme=walk, trials=1, slots=1)
    else:
        sim_backend.simulate(small, scheme=walk, trials=1, slots=1)
    assert "bahw.beams.beamformer" in modules
    assert not [m for m in modules if m.startswith(("sim_backend", "bahw.config", "bahw.radio"))]


def run_command(base_port, *arguments):
    app = typer.Typer()
    app.command()(compare)
    changes = [f"--set={change}" for change in (*SMALL, ONE_PATH)]
    fixed = ["bench", "--virtual", f"--base-port={base_port}", "--trials=2", "--slots=8,31"]
    return CliRunner().invoke(app, [*fixed, *changes, *map(str, arguments)])


def test_the_command_prints_scores_and_writes_its_files(base_port, tmp_path):
    files = "--per-trial", tmp_path / "trials.csv", "--figure", tmp_path / "figure.pdf"
    result = run_command(base_port, "--scheme", "exhaustive,sector-sweep", "--json", *files)
    found = json.loads(result.stdout)
    assert (found["slots"], found["complete"]) == ([8, 31], True)
    sweep = found["points"][1]
    assert (sweep["settings"], sweep["within_3db"][1]) == ({"scheme": "sector-sweep"}, 1)
    assert sweep["seconds"] == pytest.approx([0.008, 0.033])
    assert len(pd.read_csv(tmp_path / "trials.csv")) == 8
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_a_stopped_command_prints_and_saves_what_it_has(base_port, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(running.Referee, "drift_db", raising(bahw.RadioError("unplugged")))
    result = run_command(base_port, "--scheme", "sector-sweep")
    assert isinstance(result.exception, bahw.RadioError)
    assert "largest drift unknown" in result.stdout
    assert all(map(math.isnan, pd.read_csv("compare-kept-1.csv").truth_drift_db))
