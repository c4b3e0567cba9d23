"""Running many experiments' trials: in batches, in parallel, and resumably."""

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from itertools import islice
from typing import Self, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from bahw.arrays import Real
from bahw.errors import InputError, RunError
from bahw.progress import show_progress
from bahw.schemes.outcomes import Outcomes
from sim_backend.experiments.fingerprint import fingerprint
from sim_backend.experiments.journal import Journal
from sim_backend.experiments.source_digests import own_source_digest
from sim_backend.experiments.trials import Trials
from sim_backend.experiments.workers import (
    ClusterWorkers,
    LocalWorkers,
    Workers,
    local_cores,
)

MAX_TRIALS = 1_000_000
MAX_VALUES = 150_000_000  # in the records of all experiments, which are held in memory
MAX_WORKERS = 1024
BATCH_S = 0.5
WORTH_A_POOL_S = 6.0  # starting the processes takes about two seconds

Result: TypeAlias = tuple[Real, float]  # the records of a batch, and the seconds that it took
Batch: TypeAlias = tuple["_Job", list[int]]

_log = logging.getLogger(__name__)


class Runner:
    """Runs trials here while little is left, else on local processes or a Dask cluster.

    `workers` fixes the number of local processes. With a `journal`, finished trials are kept
    there, and those found there are not run again.
    """

    def __init__(
        self,
        workers: int | None = None,
        scheduler: str | None = None,
        journal: Journal | None = None,
        *,
        progress: bool = True,
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("--workers counts local processes; leave it out with --scheduler")
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"--workers is {workers}; give a number from 1 to {MAX_WORKERS}")
        self._processes = workers or local_cores()
        self._pool_above_s = WORTH_A_POOL_S if workers is None else 0.0
        self._journal, self._progress = journal, progress
        self._journalled: list[str] = []
        self._said: set[str] = set()
        self._workers: Workers | None = None if scheduler is None else ClusterWorkers(scheduler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        """Leaving without an error means that the results are safe, so the journal lets go."""
        if self._workers is not None:
            self._workers.close()
        if self._journal is not None and failure is None:
            self._journal.forget(self._journalled)

    def run(self, experiments: Sequence[Trials], trials: range, title: str) -> list[Outcomes]:
        """The outcomes of the trials with these numbers, for each experiment."""
        _check_size(experiments, trials.stop - trials.start)
        jobs = [self._job(experiment, trials) for experiment in experiments]
        total = len(jobs) * len(trials)
        done = total - sum(len(job.waiting) for job in jobs)
        if done:
            _log.info("%s: resuming with %d of %d trials done", title, done, total)
        start_s = time.monotonic()
        with show_progress(title, done, total, self._progress) as advance:
            backlog = _Backlog(jobs, self._journal, advance)
            while self._workers is None and (batch := backlog.take()):
                backlog.finish(batch, _run_batch(batch[0].experiment, batch[1]))
                if self._processes > 1 and backlog.left_s() > self._pool_above_s:
                    self._workers = LocalWorkers(self._processes)
            if self._workers is not None:
                _farm_out(backlog, self._workers)
        # Many short runs add up to a long one.
        self._pool_above_s = max(0.0, self._pool_above_s - (time.monotonic() - start_s))
        return [job.experiment.outcomes(job.records) for job in jobs]

    def _job(self, experiment: Trials, trials: range) -> "_Job":
        for caveat in experiment.caveats:
            if caveat not in self._said:
                self._said.add(caveat)
                _log.warning(caveat)
        if self._journal is None:
            return _Job(experiment, trials, "", {})
        name = fingerprint(experiment)
        self._journalled.append(name)
        return _Job(experiment, trials, name, self._journal.read(name, trials.stop))


def _check_size(experiments: Sequence[Trials], trials: int) -> None:
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"give --trials a number from 1 to {MAX_TRIALS}")
    scores = trials * sum(experiment.record_shape[0] for experiment in experiments)
    most = MAX_VALUES // max((each.record_shape[1] for each in experiments), default=1)
    if scores > most:
        raise InputError(
            f"points x trials x slot counts is {scores}, over the limit of {most}; "
            "ask for fewer of one of them"
        )


class _Job:
    """One experiment's records so far, and the trials that nobody has started."""

    def __init__(
        self, experiment: Trials, trials: range, name: str, saved: dict[int, bytes]
    ) -> None:
        self.experiment, self.first, self.name = experiment, trials.start, name
        self.records = np.empty((len(trials), *experiment.record_shape), dtype="<f8")
        saved = {
            trial: blob for trial, blob in saved.items() if len(blob) == self.records[0].nbytes
        }
        self.waiting = deque(trial for trial in trials if trial not in saved)
        self.finished = 0
        self.trial_s = 0.0
        for trial in filter(trials.__contains__, saved):
            self.records[trial - self.first].flat = np.frombuffer(saved[trial], "<f8")


class _Backlog:
    """Hands out batches of about BATCH_S each, and files what comes back."""

    def __init__(
        self, jobs: list[_Job], journal: Journal | None, advance: Callable[[int], None]
    ) -> None:
        self._open = deque(job for job in jobs if job.waiting)
        self._journal, self._advance = journal, advance
        self._recent_trial_s = deque([0.0], maxlen=2)

    def take(self) -> Batch | None:
        if not self._open:
            return None
        job = self._open[0]
        size = min(1 + 4 * job.finished, max(1, int(BATCH_S / (job.trial_s + 1e-6))))
        trials = [job.waiting.popleft() for _ in range(min(size, len(job.waiting)))]
        if not job.waiting:
            self._open.popleft()
        return job, trials

    def finish(self, batch: Batch, result: Result) -> None:
        (job, trials), (records, seconds) = batch, result
        rows = np.subtract(trials, job.first)
        job.records[rows] = records
        if self._journal is not None:
            blobs = (record.tobytes() for record in job.records[rows])
            self._journal.write(job.name, dict(zip(trials, blobs, strict=True)))
        job.trial_s = seconds / len(trials)
        self._recent_trial_s.append(job.trial_s)
        job.finished += len(trials)
        self._advance(len(trials))

    def left_s(self) -> float:
        """Roughly how long one process would need for the rest.

        Of two batches the quicker counts, since one may have been spent loading code.
        """
        return min(self._recent_trial_s) * sum(len(job.waiting) for job in self._open)


def _run_batch(experiment: Trials, trials: list[int]) -> Result:
    with threadpool_limits(1):  # the matrices are small, and the other cores have their own trials
        start_s = time.perf_counter()
        return experiment.records(trials), time.perf_counter() - start_s


def _run_elsewhere(source_digest: str, experiment: Trials, trials: list[int]) -> Result:
    if own_source_digest() != source_digest:
        raise RunError(
            "a worker has another version of bahw, numpy, scipy or numba, or the source changed "
            "during the run; give all the same, restart them and run again"
        )
    return _run_batch(experiment, trials)


def _farm_out(backlog: _Backlog, workers: Workers) -> None:
    running: dict[Future[Result], Batch] = {}
    while True:
        room = max(0, 2 * max(1, workers.count()) - len(running))
        for job, trials in islice(iter(backlog.take, None), room):
            task = partial(_run_elsewhere, own_source_digest(), job.experiment, trials)
            running[workers.submit(task)] = (job, trials)
        if not running:
            return
        finished, _ = wait(running, timeout=2, return_when=FIRST_COMPLETED)
        for future in finished:
            backlog.finish(running.pop(future), workers.result(future))
