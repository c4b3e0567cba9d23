"""A point of `bahw simulate paper` beside the numpy and scipy loop that one would write for it."""

import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

from bahw.config.loading import load_scenario
from sim_backend import write_dataset
from sim_backend.experiments.sweep import make_point

SLOTS = (10, 20, 30, 40, 50, 70, 100)
ELEMENTS, STREAMS, CHAINS, FINGERS, COMB_SIZE, SYMBOLS = 32, 3, 2, 8, 3, 14
SNR = ELEMENTS**2 / (FINGERS**2 * STREAMS * CHAINS) * 2048 / COMB_SIZE * 10**-3.3


def plain_trial(rng: np.random.Generator, slots: Sequence[int]) -> list[bool]:
    """One trial at the reference point: supports, symbols, the dense matrix and scipy's NNLS."""

    def supports(chains: int) -> np.ndarray:
        cells = np.broadcast_to(np.arange(ELEMENTS) < FINGERS, (slots[-1], chains, ELEMENTS))
        return rng.permuted(cells, axis=-1).astype(float)

    def gaussian(*shape: int) -> np.ndarray:
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    matrix = np.einsum("tid,tja->tijda", supports(STREAMS), supports(CHAINS))
    matrix = matrix.reshape(slots[-1], STREAMS * CHAINS, -1)
    cell = rng.integers(ELEMENTS**2)
    signal = np.sqrt(SNR) * gaussian(slots[-1], 1) * matrix[..., cell]
    symbols = signal[..., None] + gaussian(*signal.shape, COMB_SIZE * SYMBOLS)
    powers = (np.abs(symbols) ** 2).mean(axis=-1) - 1
    return [
        nnls(matrix[:count].reshape(-1, ELEMENTS**2), powers[:count].ravel())[0].argmax() == cell
        for count in slots
    ]


def simulate_point(slots: Sequence[int] = SLOTS, rounds: int = 16) -> tuple[float, float]:
    """CPU seconds for one trial by bahw and by the plain loop, taking turns on one thread."""
    experiment = make_point(load_scenario("paper"), {}, slots).experiment  # as the command does
    rng = np.random.default_rng(1)
    experiment.run([0])  # loads the compiled code
    ours = plain = 0.0
    for first in range(0, 40 * rounds, 40):
        ours += _cpu_s(experiment.run, range(first, first + 40)) / 40
        plain += _cpu_s(lambda: [plain_trial(rng, slots) for _ in range(4)]) / 4
    return ours / rounds, plain / rounds


def _cpu_s(work: Callable[..., object], *arguments: object) -> float:
    start_s = time.process_time()
    work(*arguments)
    return time.process_time() - start_s


def dataset_and_simulation(samples: int) -> tuple[float, float]:
    """CPU seconds to write a data set of `paper`, and for `bahw simulate paper` to run as many."""
    experiment = make_point(load_scenario("paper"), {}, (10, 20, 30, 40)).experiment
    experiment.run([0])
    with tempfile.TemporaryDirectory() as folder:
        write = partial(write_dataset, "paper", folder, trials=samples, workers=1, progress=False)
        return _cpu_s(write), _cpu_s(experiment.run, range(samples))


if __name__ == "__main__":
    with threadpool_limits(1):
        written_s, simulated_s = dataset_and_simulation(10_000)
    print(f"10,000 samples: {written_s:.1f} s; as many trials: {simulated_s:.1f} s")
    print(f"ratio {written_s / simulated_s:.2f}, target at most 1")
