"""Each hot path beside its peer, on one thread, in CPU time. Run it with `make bench`.

adelie needs an older numpy, so give it an environment of its own:

    python -m venv /tmp/adelie && /tmp/adelie/bin/pip install adelie
    make bench ARGS="--adelie-python /tmp/adelie/bin/python"
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
from scipy.optimize import nnls
from simulate_speed import SLOTS, simulate_point
from ue_slot_speed import ue_slot

from bahw.antenna.uniform import LinearArray
from bahw.config.loading import load_scenario
from bahw.estimation.aligner import Aligner, align
from sim_backend.experiments.trials import Experiment

PROBLEMS = 12
REPEATS = 7
LARGE = ["bs.elements=256", "ue.elements=256", "bs.fingers=64", "ue.fingers=64"]
LARGE_GROWTH = (256 / 32) ** 2 * 500 / 50  # in entries of B
CDL_C = ["channel.model=cdl", "channel.cdl.profile=C"]
SCENARIOS = {"nnls": "paper", "likelihood": "default"}


class Row(NamedTuple):
    """`peer` over `ours` should be at least `reach`, or the inverse at most `reach`."""

    work: str
    beside: str
    ours: float
    peer: float
    reach: float
    at_most: bool = False
    unit: str = "ms"

    def __str__(self) -> str:
        ratio = self.ours / self.peer if self.at_most else self.peer / self.ours
        met = ratio <= self.reach if self.at_most else ratio >= self.reach
        scale = {"ms": 1e3, "s": 1, "MB": 1e-6}[self.unit]
        ours, peer = (f"{scale * value:.4g} {self.unit}" for value in (self.ours, self.peer))
        target = f"{'<=' if self.at_most else '>='} {self.reach:g}"
        return (
            f"{self.work:42}{ours:>11}  {self.beside:20}{peer:>11}"
            f"{ratio:8.2f} x  {target:8}{'met' if met else 'MISSED'}"
        )


@dataclass
class Problem:
    """The beacon slots of one trial of a ready scenario, with noise power 1."""

    slots: tuple[np.ndarray, np.ndarray, np.ndarray]

    @classmethod
    def draw(cls, scenario: str, trial: int, slots: int = 50, changes: list[str] | None = None):
        link = Experiment(load_scenario(scenario, changes or []), [slots]).link(trial)
        bs, ue = link.bs_codebook.block(0, slots), link.ue_codebook.block(0, slots)
        return cls((bs, ue, link.shortcut.symbols(0, bs, ue)))

    @cached_property
    def dense(self) -> tuple[np.ndarray, np.ndarray]:
        """B and the powers less the noise. The peers get them ready made; bahw does not."""
        array = LinearArray(32)
        gains = [array.gain(weights, array.grid_deg()).round(12) for weights in self.slots[:2]]
        target = (np.abs(self.slots[2]) ** 2).mean(axis=(3, 4)).ravel() - 1
        return np.einsum("tid,tja->tijad", *gains).reshape(len(target), -1), target

    def align(self, method: str = "nnls"):
        return align(*self.slots, noise_power=1.0, method=method)

    def residual(self) -> float:
        """bahw's, after a check that scipy's is the same."""
        matrix, target = self.dense
        found = float(np.linalg.norm(matrix @ self.align().power_map.ravel() - target))
        require_equal(found, nnls(matrix, target)[1], "scipy")
        return found

    def scipy_s(self) -> float:
        return cpu_s(partial(nnls, *self.dense))

    def update_s(self, method: str) -> float:
        """The mean over slots 41 to 50."""
        sizes = (weights.shape[-1] for weights in self.slots[:2])
        aligner = Aligner(*sizes, noise_power=1.0, method=method)
        slots = list(zip(*self.slots, strict=True))
        for slot in slots[:40]:
            aligner.update(*slot)
        return cpu_s(lambda: [aligner.update(*slot) for slot in slots[40:]]) / 10

    def burst_s(self) -> float:
        aligner = Aligner(*(weights.shape[-1] for weights in self.slots[:2]), noise_power=1.0)
        return cpu_s(partial(aligner.update_burst, *self.slots))


def require_equal(residual: float, other: float, peer: str) -> None:
    if abs(residual - other) > 1e-6 * other:
        raise SystemExit(f"the residual is {residual!r}, but {other!r} by {peer}")


def cpu_s(work: Callable[[], object]) -> float:
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def reference_problems(scenario: str = "paper") -> list[Problem]:
    return [Problem.draw(scenario, trial) for trial in range(PROBLEMS)]


def in_turns(problems: list[Problem], *timers: Callable[[Problem], float]) -> list[float]:
    """Each timer's best of a few runs in a row, averaged over the problems."""
    times = [[[timer(each) for _ in range(REPEATS)] for timer in timers] for each in problems]
    return np.min(times, axis=2).mean(axis=0).tolist()


def cold_nnls(options: argparse.Namespace) -> Iterator[Row]:
    problems = reference_problems()
    residuals = [problem.residual() for problem in problems]
    ours_s, scipy_s = in_turns(problems, lambda problem: cpu_s(problem.align), Problem.scipy_s)
    work = "align, NNLS, 50 slots, cold"
    yield Row(work, "scipy nnls", ours_s, scipy_s, 25)
    if options.adelie_python:
        yield Row(work, "adelie bvls", ours_s, adelie_s(options, problems, residuals), 2.5)
    else:
        print(f"{work}: not measured beside adelie; see --help")


def adelie_s(options: argparse.Namespace, problems: list[Problem], residuals: list[float]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{index}.npz" for index in range(len(problems))]
        for path, problem, residual in zip(paths, problems, residuals, strict=True):
            np.savez(path, matrix=problem.dense[0], target=problem.dense[1], best=residual)
        command = [options.adelie_python, Path(__file__).with_name("adelie_bvls.py")]
        try:
            answer = subprocess.check_output(command, input="\n".join(paths), text=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise SystemExit(f"adelie did not run: {error}; check --adelie-python") from error
    times_s, found = np.loadtxt(answer.splitlines(), unpack=True)
    for residual, other in zip(residuals, found, strict=True):
        require_equal(residual, other, "adelie")
    return float(times_s.mean())


def updates(_: argparse.Namespace) -> Iterator[Row]:
    for method, reach in (("nnls", 80), ("likelihood", 25)):
        problems = reference_problems(SCENARIOS[method])
        times_s = in_turns(problems, partial(Problem.update_s, method=method), Problem.scipy_s)
        yield Row(f"Aligner.update, {method}, slots 41-50", "scipy nnls", *times_s, reach)


def hard_updates(_: argparse.Namespace) -> Iterator[Row]:
    """Beside the solve of `default`, so that all three updates have one yardstick."""
    [scipy_s] = in_turns(reference_problems("default"), Problem.scipy_s)
    for name, scenario, changes in (("bench", "bench", []), ("CDL-C", "default", CDL_C)):
        problems = [Problem.draw(scenario, trial, changes=changes) for trial in range(PROBLEMS)]
        [ours_s] = in_turns(problems, partial(Problem.update_s, method="likelihood"))
        yield Row(f"Aligner.update, likelihood, on {name}", "scipy nnls", ours_s, scipy_s, 4)


def burst(_: argparse.Namespace) -> Iterator[Row]:
    """`bench` with a shared reference stands in for a burst."""
    shared = ["ue.impairments.shared_reference=true"]
    bursts = [Problem.draw("bench", trial, 14, shared) for trial in range(PROBLEMS)]
    [burst_s] = in_turns(bursts, Problem.burst_s)
    problems = [Problem.draw("bench", trial) for trial in range(PROBLEMS)]
    [update_s] = in_turns(problems, partial(Problem.update_s, method="likelihood"))
    yield Row("Aligner.update_burst, 14 pairs", "update on bench", burst_s, update_s, 10, True)


def whole_slot(_: argparse.Namespace) -> Iterator[Row]:
    times_s = np.min([[ue_slot(seed) for _ in range(3)] for seed in range(PROBLEMS)], axis=1)
    yield Row(
        "the UE's slot, IQ to decision", "its 28 FFTs", *times_s.mean(axis=0), 4, at_most=True
    )


def simulation(_: argparse.Namespace) -> Iterator[Row]:
    for slots in (SLOTS, SLOTS[:4]):
        work = f"a trial of simulate paper, to {slots[-1]} slots"
        yield Row(work, "numpy and scipy", *simulate_point(slots), 20)


def large_arrays(_: argparse.Namespace) -> Iterator[Row]:
    for method in SCENARIOS:
        with multiprocessing.get_context("spawn").Pool(1) as fresh_process:
            large_s, small_s, peak = fresh_process.apply(measure_large, [method])
        work = f"align, {method}, 256 x 256, 500 slots"
        yield Row(work, "reference point", large_s, small_s, LARGE_GROWTH, at_most=True)
        yield Row("  peak memory of the process", "limit", peak, 500e6, 1, True, "MB")


def measure_large(method: str) -> tuple[float, float, int]:
    small, large = (
        Problem.draw(SCENARIOS[method], 0),
        Problem.draw(SCENARIOS[method], 0, 500, LARGE),
    )
    small_s, large_s = (
        min(cpu_s(partial(problem.align, method)) for _ in range(repeats))
        for problem, repeats in ((small, REPEATS), (large, 2))
    )
    return large_s, small_s, peak_bytes()


def peak_bytes() -> int:
    """On Linux, `ru_maxrss` starts from the parent's peak."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def start_up(_: argparse.Namespace) -> Iterator[Row]:
    commands = (
        [Path(sys.executable).with_name("bahw"), "--help"],
        [sys.executable, "-c", "import numpy"],
    )
    times_s = np.min([[child_cpu_s(each) for each in commands] for _ in range(REPEATS)], axis=0)
    yield Row("bahw --help", "import numpy", *times_s, 3, at_most=True)


def first_demo(_: argparse.Namespace) -> Iterator[Row]:
    """With an empty cache, and then with that cache. The wall clock is what a user feels."""
    command, times_s = [Path(sys.executable).with_name("bahw"), "demo"], []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            start_s = time.monotonic()
            used_s = child_cpu_s(command, NUMBA_CACHE_DIR=cache)
            times_s.append((time.monotonic() - start_s, used_s))
    for clock, pair in zip(("wall clock", "CPU time"), np.transpose(times_s), strict=True):
        yield Row(f"the first bahw demo, {clock}", "the second", *pair, 3, True, "s")


def child_cpu_s(command: list, **variables: str) -> float:
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, capture_output=True, check=True, env=os.environ | variables)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


MEASUREMENTS = [
    cold_nnls,
    updates,
    hard_updates,
    burst,
    whole_slot,
    simulation,
    large_arrays,
    start_up,
    first_demo,
]


def main() -> None:
    by_name = {measure.__name__: measure for measure in MEASUREMENTS}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--adelie-python", metavar="PATH", help="a Python that can import adelie")
    parser.add_argument("--only", nargs="+", choices=by_name, default=by_name)
    options = parser.parse_args()
    for name in options.only:
        for row in by_name[name](options):
            print(row, flush=True)


if __name__ == "__main__":
    main()
