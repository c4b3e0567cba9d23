"""How often NNLS is right when it says that it is, on the emulator.

OPENBLAS_NUM_THREADS=1 python benchmarks/nnls_confidence.py [TRIALS]
"""

import sys

import numpy as np

from bahw.config.loading import load_scenario
from sim_backend.experiments.trials import Experiment

SLOTS = np.array([2, 5, 10, 15, 20, 25, 30, 35, 40, 50, 60, 70, 80, 100, 120, 150, 200])
BANDS = ((0, 0.5), (0.5, 0.95), (0.95, np.inf))
NNLS = "ue.estimator=nnls"
THREE_PATHS = "channel.paths=[{power_db: 0}, {power_db: -3}, {power_db: -6}]"
ONE_BY_EIGHT = ["bs.elements=1", "bs.chains=1", "bs.fingers=1", "ue.elements=8", "ue.fingers=2"]
CASES = {
    "`paper`": ("paper", []),
    "`paper`, off the grid": ("paper", ["channel.on_grid=false"]),
    "`default`": ("default", [NNLS]),
    "`default`, +10 dB": ("default", [NNLS, "channel.snr_db=10"]),
    "`default`, three paths": ("default", [NNLS, THREE_PATHS]),
    "`default`, three paths, 0 dB": ("default", [NNLS, THREE_PATHS, "channel.snr_db=0"]),
    "`default`, CDL-A": ("default", [NNLS, "channel.model=cdl"]),
    "`default`, 1 x 8, 0 dB": ("default", [NNLS, *ONE_BY_EIGHT, "channel.snr_db=0"]),
    "`planar`": ("planar", [NNLS]),
    "`bench`": ("bench", [NNLS]),
    "`beam-table`": ("beam-table", [NNLS]),
}


def describe(confidence: np.ndarray, right: np.ndarray) -> list[str]:
    """Table cells from two arrays [trial, slot count]."""
    bands = [(low <= confidence) & (confidence < high) for low, high in BANDS]
    cells = [
        f"{confidence[b].mean():.2f} / {right[b].mean():.2f}" if b.any() else "" for b in bands
    ]
    stops, first = bands[-1].any(axis=1), bands[-1].argmax(axis=1)
    slots = np.median(np.where(stops, SLOTS[first], np.inf))
    return [
        *cells,
        f"{stops.mean():.2f}",
        f"{slots:.0f}",
        f"{right[stops, first[stops]].mean():.2f}",
    ]


def main(trials: int) -> None:
    print("| Case | Below 0.5 | 0.5 to 0.95 | From 0.95 | Stops | Median slots | Right then |")
    print("|---" * 7 + "|")
    for name, (scenario, changes) in CASES.items():
        outcomes = Experiment(load_scenario(scenario, changes), SLOTS.tolist()).run(range(trials))
        cells = " | ".join([name, *describe(outcomes.confidence, outcomes.within_3db)])
        print(f"| {cells} |", flush=True)
    silence = Experiment(load_scenario("paper", ["channel.paths=[]"]), range(5, 501, 5))
    highest = silence.run(range(trials // 10)).confidence.max()
    print(f"Noise alone, {trials // 10} trials of 500 slots: highest confidence {highest:.3f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
