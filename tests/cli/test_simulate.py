import csv
import json
import os
import signal
import sqlite3
import sys
import time
from contextlib import closing, suppress

import pandas as pd
import psutil
import pytest
import typer
from typer.testing import CliRunner

import sim_backend
from bahw.cli.simulate import simulate
from bahw.errors import InputError, RunError
from sim_backend.experiments import workers
from tests.support.processes import run_json

GRID = ("paper", "--slots", "10,20", "--sweep", "ue.fingers=4,8")
SWEEP = (*GRID, "--trials", 60)
ENDLESS = (*GRID, "--trials", 10**5)


def simulate_here(*arguments):
    """The command's standard output, without the cost of a process."""
    app = typer.Typer()
    app.command()(simulate)
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def saved_trials(journal):
    with (
        suppress(sqlite3.OperationalError),
        closing(sqlite3.connect(f"file:{journal}?mode=ro", uri=True)) as database,
    ):
        return database.execute("SELECT count(*) FROM trials").fetchone()[0]
    return 0


def wait_for_trials(process, journal, least):
    deadline = time.monotonic() + 200
    while saved_trials(journal) < least:
        assert process.popen.poll() is None, process.log
        assert time.monotonic() < deadline, process.log
        time.sleep(0.01)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    table = tmp_path_factory.mktemp("sweep") / "whole.csv"
    simulate_here(*SWEEP, "--workers", 1, "--out", table)
    return table.read_text()


def test_json_has_three_lists(tmp_path):
    arguments = ("simulate", "paper", "--trials", 20, "--slots", "5,60")
    found = run_json("bahw", *arguments, cwd=tmp_path)
    assert list(found) == ["slots", "detection", "within_3db"]
    assert found["slots"] == [5, 60]
    assert found["detection"][0] < 0.5 < found["detection"][1]
    assert not list(tmp_path.iterdir())


def test_a_sweep_writes_a_tidy_table_and_a_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    axes = ("--sweep", "channel.snr_db=-70,-10", "--scheme", "beacon,bisection")
    points = json.loads(simulate_here("paper", "--trials", 10, *axes, "--json"))["points"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sweep.csv", "sweep.png"]
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [float(row["detection"]) for row in rows] == [p for x in points for p in x["detection"]]
    at_40 = {(row["channel.snr_db"], row["scheme"]): row for row in rows if row["slots"] == "40"}
    for scheme in ("beacon", "bisection"):
        weak, strong = at_40["-70", scheme], at_40["-10", scheme]
        assert float(weak["detection_high"]) < float(strong["detection_low"])


def test_the_command_writes_the_table_that_python_returns(tmp_path):
    files = "--per-trial", tmp_path / "trials.csv", "--figure", tmp_path / "figure.svg"
    found = json.loads(simulate_here("paper", "--trials", 6, *files, "--all-scores", "--json"))
    table = sim_backend.simulate("paper", trials=6)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "trials.csv"), table, check_dtype=False)
    assert found["mean_loss_db"] == pytest.approx(table.groupby("slots").loss_db.mean().tolist())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["figure.svg", "trials.csv"]


def test_a_sweep_without_out_replaces_only_its_own_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sweep.csv").write_text("older results")
    (tmp_path / "sweep-2.png").write_text("an older plot")
    for _ in range(2):
        simulate_here("paper", "--trials", 2, "--slots", 5, "--sweep", "ue.fingers=4")
    names = sorted(path.name for path in tmp_path.iterdir())
    assert names == ["sweep-2.png", "sweep-3.csv", "sweep-3.png", "sweep.csv"]
    assert (tmp_path / "sweep.csv").read_text() == "older results"
    assert (tmp_path / "sweep-2.png").read_text() == "an older plot"


def test_one_point_of_a_sweep_is_enough_to_read_a_section(tmp_path):
    axis = ("--sweep", "channel.model=paths,cdl", "--set", "channel.cdl.profile=D")
    out = ("--out", tmp_path / "out.csv", "--json")
    found = json.loads(simulate_here("paper", "--trials", 1, "--slots", 2, *axis, *out))
    assert [point["settings"]["channel.model"] for point in found["points"]] == ["paths", "cdl"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--slots", "ten"], "whole numbers"),
        (["--trials", 0], "--trials"),
        (["--trials", 10**30], "--trials"),
        (["--workers", 0], "--workers"),
        (["--scheme", "omq"], "choose from"),
        (["--sweep", "ue.fingres=1,2"], "fingers"),
        (["--sweep", "ue.estimator=nnls,magic"], "magic"),
        (["--sweep", "channel.cdl.profile=A,D"], "channel.model to cdl"),
        (["--out", "results.txt"], r"\.csv"),
        (["--figure", "results.gif"], r"\.svg"),
        (["--out", "a.csv", "--per-trial", "a.csv"], "its own name"),
        (["--out", "file/results.csv", "--trials", 10**6], "cannot write"),
        (["--scheduler", "pigeon://127.0.0.1:1"], "tcp://"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        simulate_here("paper", *arguments)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_an_interrupted_sweep_resumes_with_any_number_of_workers(processes, tmp_path, undisturbed):
    table, journal = tmp_path / "out.csv", tmp_path / "out.journal"
    table.write_text("older results")
    for stop in (signal.SIGINT, signal.SIGKILL):
        saved = saved_trials(journal)
        sweep = processes.start("bahw", "simulate", *ENDLESS, "--workers", 2, "--out", table)
        wait_for_trials(sweep, journal, saved + 15)  # the pool takes over after six at most
        children = psutil.Process(sweep.popen.pid).children()
        # A terminal sends Ctrl-C to the workers too, but only the parent is killed.
        (os.killpg if stop == signal.SIGINT else os.kill)(sweep.popen.pid, stop)
        assert sweep.finish() != 0
        assert children
        for child in children:
            wait_until_dead(child)
        assert table.read_text() == "older results"
    assert "resuming" in sweep.log
    simulate_here(*SWEEP, "--workers", 1, "--out", table)
    assert table.read_text() == undisturbed
    assert not journal.exists()


def wait_until_dead(process):
    deadline = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while process.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline, "a worker outlived its parent"
            time.sleep(0.05)


def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(
    processes, base_port, tmp_path, undisturbed
):
    pytest.importorskip("distributed")
    address, private = f"tcp://127.0.0.1:{base_port}", ("--host", "127.0.0.1", "--no-dashboard")
    private += ("--dashboard-address", "127.0.0.1:0")  # the health pages are served regardless
    processes.start("dask", "scheduler", "--port", base_port, *private).wait_for("Scheduler at")
    lone = ("--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
    pair = [processes.start("dask", "worker", address, *private, *lone) for _ in range(2)]
    for worker in pair:
        worker.wait_for("Registered to")
    pair[0].send(signal.SIGSTOP)  # it takes tasks and finishes none, so the kill must matter
    table = tmp_path / "out.csv"
    sweep = processes.start("bahw", "simulate", *SWEEP, "--scheduler", address, "--out", table)
    wait_for_trials(sweep, table.with_suffix(".journal"), 10)
    pair[0].kill()
    assert not table.exists()
    assert sweep.finish(240) == 0, sweep.log
    assert table.read_text() == undisturbed


def test_an_absent_scheduler_is_reported(monkeypatch, base_port):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 0.2)
    with pytest.raises(RunError, match="no Dask scheduler answered"):
        simulate_here("paper", "--scheduler", f"tcp://127.0.0.1:{base_port}")


def test_without_dask_the_remedy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="pip install"):
        simulate_here("paper", "--scheduler", "tcp://127.0.0.1:1")
