import shutil
import sqlite3
from contextlib import closing, nullcontext, suppress
from unittest.mock import Mock

import numpy as np
import pytest

from bahw.config.loading import load_scenario
from bahw.errors import InputError, RunError
from sim_backend.experiments import runner
from sim_backend.experiments.fingerprint import fingerprint
from sim_backend.experiments.journal import Journal
from sim_backend.experiments.runner import Runner
from sim_backend.experiments.trials import Experiment
from tests.support.fixtures import PROJECT


def paper(*changes, slots=(5, 10), scheme="beacon"):
    return Experiment(load_scenario("paper", changes), slots, scheme)


@pytest.fixture
def trials_run(monkeypatch):
    """The numbers of the trials that this process runs."""
    numbers, run = [], Experiment.records

    def counted(self, trials):
        numbers.extend(trials)
        return run(self, trials)

    monkeypatch.setattr(Experiment, "records", counted)
    return numbers


def interrupted(path, experiment, trials):
    """Finish some trials, then stop before the results are written anywhere."""
    with (
        suppress(KeyboardInterrupt),
        closing(Journal(path)) as journal,
        Runner(1, journal=journal) as running,
    ):
        running.run([experiment], range(trials), "")
        raise KeyboardInterrupt


def finished(path, experiment, trials):
    with closing(Journal(path)) as journal, Runner(1, journal=journal) as running:
        return running.run([experiment], range(trials), "")[0].records


@pytest.mark.parametrize(("trial_s", "pooled"), [(0.002, False), (10, True)])
def test_only_a_long_job_starts_a_pool_however_slow_its_first_batch(monkeypatch, trial_s, pooled):
    def timed(experiment, trials):
        return experiment.records(trials), len(trials) * trial_s + 60 * (0 in trials)

    monkeypatch.setattr(runner, "_run_batch", timed)
    monkeypatch.setattr(runner, "local_cores", lambda: 2)
    monkeypatch.setattr(runner, "LocalWorkers", Mock(side_effect=RunError("started a pool")))
    with pytest.raises(RunError, match="a pool") if pooled else nullcontext(), Runner() as running:
        assert running.run([paper()], range(8), "")[0].detected.shape == (8, 2)


def test_a_resumed_run_does_only_what_is_left_and_clears_up(tmp_path, trials_run):
    path = tmp_path / "run.journal"
    interrupted(path, paper(), 7)
    records = finished(path, paper(), 10)
    assert trials_run == list(range(10))
    np.testing.assert_array_equal(records, paper().run(range(10)).records)
    assert not list(tmp_path.iterdir())


def test_other_settings_neither_use_nor_lose_finished_trials(tmp_path, trials_run):
    path = tmp_path / "run.journal"
    interrupted(path, paper(), 4)
    finished(path, paper("channel.snr_db=-30"), 4)
    finished(path, paper(), 4)
    assert trials_run == [0, 1, 2, 3] * 2


def test_a_journal_of_the_first_release_opens_and_keeps_its_trials(tmp_path, trials_run):
    """They came from other code, so they are not mixed in. Never regenerate the kept file."""
    path = tmp_path / "run.journal"
    shutil.copy(PROJECT / "tests/formats/version-1/sweep.journal", path)
    finished(path, paper(), 4)
    assert trials_run == [0, 1, 2, 3]
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT count(*) FROM trials").fetchone() == (3,)


def test_a_worker_with_other_source_is_refused():
    with pytest.raises(RunError, match="another version"):
        runner._run_elsewhere("the digest of other source", paper(), [0])


def test_everything_that_decides_results_changes_the_fingerprint(tmp_path):
    table = tmp_path / "paths.csv"
    traced = [f"channel.trace.file={table}", "channel.model=csv"]
    names = []
    for aod_deg in (10, 20):
        table.write_text(f"aod_deg,aoa_deg,power_db,delay_s\n{aod_deg},5,0,0\n")
        names.append(fingerprint(paper(*traced)))
    others = [paper(), paper("seed=2"), paper(slots=(5, 11)), paper(scheme="omp")]
    names += map(fingerprint, others)
    assert len(set(names)) == len(names)
    assert fingerprint(paper()) in names


@pytest.mark.parametrize(
    ("statement", "message"),
    [("PRAGMA user_version = 2", "upgrade bahw"), ("PRAGMA application_id = 1", "not a journal")],
)
def test_a_newer_or_foreign_journal_is_refused_and_kept(tmp_path, statement, message):
    path = tmp_path / "run.journal"
    interrupted(path, paper(), 1)
    with closing(sqlite3.connect(path)) as database:
        database.execute(statement)
    with pytest.raises(InputError, match=message):
        Journal(path)
    assert path.exists()


def test_a_file_that_is_no_database_is_left_alone(tmp_path):
    path = tmp_path / "run.journal"
    path.write_text("Dear diary, the beams were fine today.\n" * 9)
    with pytest.raises(InputError, match="not a sound journal"):
        Journal(path)
    assert path.read_text().startswith("Dear diary")


def test_a_short_run_that_clears_up_takes_nothing_from_a_long_one(tmp_path):
    path = tmp_path / "run.journal"
    long_run = Journal(path)
    finished(path, paper(), 1)  # which finds the file empty, and removes it
    long_run.write("long", {0: b"first"})
    finished(path, paper(), 1)
    assert long_run.read("long", 5) == {0: b"first"}
