"""What bursts give bahw and its rivals on the scenario `burst`, and how many a UE can read.

OPENBLAS_NUM_THREADS=1 python benchmarks/bursts.py [TRIALS]
"""

import sys

import numpy as np

from bahw import load_scenario
from bahw.phy.burst import Burst
from bahw.phy.sync import Offsets
from sim_backend import simulate
from sim_backend.experiments.emulated import EmulatedTrial
from sim_backend.experiments.trials import Experiment

SEED = "seed=7100"  # nothing was tuned on it
SLOTS = (1, 2, 3, 4)
SCHEMES = ("beacon", "beacon-iq", "omp", "sector-sweep", "bisection", "exhaustive")
WEAKER_DB = (0, 5, 10, 15)


def share_read(weaker_db: float, trials: int) -> float:
    """Of bursts through random phases, by a UE that has the BS's offsets and timing."""
    scenario = load_scenario("burst", [SEED, f"channel.snr_db={1 - weaker_db}"])
    experiment, rng = Experiment(scenario, [1]), np.random.default_rng(0)
    offsets, read = Offsets(-scenario.ue.impairments.carrier_offset_hz), 0
    for number in range(trials):
        trial = EmulatedTrial(experiment.link(number))
        burst = Burst(trial.frame, trial.burst_pairs, number)
        weights = (
            end.realise(np.exp(2j * np.pi * rng.random((burst.pairs, *end.reach.shape))))
            for end in (trial.bs, trial.ue)
        )
        read += burst.read(trial.capture_burst(0, burst, *weights), offsets) is not None
    return read / trials


def main(trials: int) -> None:
    table = simulate(
        load_scenario("burst", [SEED]), trials=trials, slots=SLOTS, scheme=SCHEMES, workers=1
    )
    cells = table.assign(right=table.loss_db <= 3).groupby(["scheme", "slots"])
    means = cells[["right", "seconds"]].mean()
    print("| Within 3 dB (ms) after slots | " + " | ".join(map(str, SLOTS)) + " |")
    print("|---" * (1 + len(SLOTS)) + "|")
    for scheme in SCHEMES:
        row = (f"{right:.2f} ({1e3 * s:.1f})" for right, s in means.loc[scheme].to_numpy())
        print(f"| `{scheme}` | {' | '.join(row)} |")
    shares = ", ".join(f"{share_read(db, trials):.2f}" for db in WEAKER_DB)
    weaker = ", ".join(map(str, WEAKER_DB))
    print(f"With {weaker} dB less signal a UE reads {shares} of the bursts. {trials} trials.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
