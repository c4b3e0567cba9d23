import json
import os
import re
import signal
import time

import psutil
import pytest

from sim_backend.demo.children import Children
from tests.support.processes import run
from tests.support.runs import QUICK, settings


def test_the_table_sets_the_angles_beside_the_truth(base_port):
    changes = settings(*QUICK, "channel.paths=[{aod_deg: 20, aoa_deg: -30}]", 'ues={"[red]x": {}}')
    done = run("bahw", "demo", "--ues=1", f"--base-port={base_port}", *changes)
    name, *figures = done.stdout.splitlines()[3].split()
    assert name == "[red]x"
    assert list(map(float, figures[1:5])) == pytest.approx([20, 20, -30, -30], abs=1.5)
    assert list(map(float, figures[6:8])) == pytest.approx([-20, 10], abs=3)
    assert re.search(r"bs \| frame \d+: \[red\]x is connected", done.stderr)
    assert "scene" not in done.stderr


def test_the_truth_is_that_of_the_last_frame_heard_and_a_change_is_told(base_port, tmp_path):
    rows = [f"{step},{aod_deg},-30,0,0" for step, aod_deg in enumerate([20, 20.5, -50])]
    (trace := tmp_path / "p.csv").write_text(
        "\n".join(["step,aod_deg,aoa_deg,power_db,delay_s", *rows])
    )
    changes = settings(*QUICK, "channel.model=csv", f"channel.trace.file={trace}")
    arguments = ("--ues=1", "--frames=20", "--json", f"--base-port={base_port}")
    done = run("bahw", "demo", *arguments, *changes)
    (ue,) = json.loads(done.stdout)["ues"]
    assert ue["true_aod_deg"] == pytest.approx(20.5, abs=0.1)  # it leaves as the third step begins
    assert "last in frame 10 (paced by channel.trace.frames_per_step=10)" in done.stderr
    assert "those of frame 19," in done.stderr


def test_a_path_outside_the_beam_table_is_told(base_port):
    table = "ue={chains: 1, estimator: nnls, radio: {table: {pencils: 16, span_deg: 30}}}"
    paths = "channel.paths=[{aod_deg: 0, aoa_deg: 60}, {aod_deg: 20, aoa_deg: 10, power_db: -1}]"
    changes = settings(*QUICK, table, paths, "ue.first_guess_deg=[20, 10]", "ue.refine=false")
    done = run("bahw", "demo", "--ues=1", "--json", f"--base-port={base_port}", *changes)
    assert json.loads(done.stdout)["ues"][0]["true_aoa_deg"] == pytest.approx(10, abs=2)
    assert "path of ue1 has an AoA of 60.0 deg, outside the span of the beam table" in done.stderr


def test_a_child_gives_no_advice_to_start_a_program_but_is_heard_to_the_end(base_port):
    said, arguments = [], ("default", f"--base-port={base_port}", "--set=network.wait_s=3")
    with Children(lambda _, line: said.append(line)) as children:
        children.start("ue1", "bahw-ue", *arguments).output()
    assert [line for line in said if "the air" in line] == said[-1:]
    assert "gave up after 3 s" in said[-1]


def test_a_child_that_is_killed_is_reported(base_port):
    said, others = [], psutil.Process().children()
    with Children(lambda *line: said.append(line)) as children:
        child = children.start("air", "bahw", "air", "default", f"--base-port={base_port}")
        (process,) = set(psutil.Process().children()) - set(others)
        process.kill()
        child.output()
    assert said[-1] == ("air", "was killed by signal 9; is the memory full?")


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_demo(processes, base_port, stop):
    endless = "--ues=1", "--frames=999999", f"--base-port={base_port}"
    demo = processes.start("bahw", "demo", *endless, *settings(*QUICK))
    demo.wait_for("is connected")
    children = psutil.Process(demo.popen.pid).children()
    assert len(children) == 3
    os.killpg(demo.popen.pid, stop)
    demo.finish()
    deadline = time.monotonic() + (120 if stop == signal.SIGKILL else 0)
    while (left := list(filter(alive, children))) and time.monotonic() < deadline:
        time.sleep(0.05)
    for child in left:
        child.kill()
    assert not left


def test_what_a_labs_estimator_prints_stays_out_of_the_json(base_port, tmp_path, monkeypatch):
    (tmp_path / "talker.py").write_text(
        "from bahw.estimation.bayes.estimator import LikelihoodEstimator\n"
        "print('loaded')\n"
        "class Talker(LikelihoodEstimator): pass\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    changes = settings(*QUICK, "ue.estimator=talker:Talker")
    done = run("bahw", "demo", "--ues=1", f"--base-port={base_port}", *changes, "--json")
    assert json.loads(done.stdout)["ues"][0]["connected"]
    assert "ue1 | loaded" in done.stderr


def test_a_child_may_print_more_than_a_pipe_holds(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('x' * 2**20)\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with Children(lambda *_: None) as children:
        child = children.start("talker", "bahw", "--version")
        child.finish(time.monotonic() + 60)
    assert child.status == 0
    assert child.output().count("x") >= 2**20
