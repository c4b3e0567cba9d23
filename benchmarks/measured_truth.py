"""The losses that `bahw compare` measures on virtual boards, against the air's own truth.

python -m benchmarks.measured_truth [SETUP ...] [--trials 3] [--positions 0,12] [--seed 7000]

The target is 1 dB. The third scheme is a lab's own, which is often wrong, so that large losses
are tried too. The air scores whole bands and a perfect calibration, where compare reads a few
tones in noise. Those differ most in a side lobe, hence the two groups.
"""

import argparse
import logging

import numpy as np
import pandas as pd

import bahw
import sim_backend
from bahw.schemes.accuracy import PairAngles
from benchmarks.boards import SETUPS, USUAL
from sim_backend.air.connection import ask_truth

NEAR_DB = 10


def random_pairs(sounder: bahw.Sounder, slots: int) -> tuple[float, float]:
    aods, aoas = sounder.rng.uniform(-45, 45, (2, slots))
    heard = sounder.measure_train(sounder.bs.pencils(aods), sounder.ue.pencils(aoas))
    best = np.mean(np.abs(heard[:, 0, 0]) ** 2, axis=(1, 2)).argmax()
    return aods[best], aoas[best]


def measure(name: str, trials: int, positions: list[float], seed: int) -> pd.DataFrame:
    source, *changes = SETUPS[name]
    schemes, tables = ["beacon", "sector-sweep", random_pairs], []
    with sim_backend.virtual_radios(bahw.load_scenario(source, [*changes, f"seed={seed}"])) as lab:
        for position in positions:
            turntable = sim_backend.VirtualPositioner(lab, [position])
            table = bahw.compare(
                lab, scheme=schemes, trials=trials, slots=[12, 40], positioner=turntable
            )
            pairs = table[list(PairAngles._fields)].to_numpy().tolist()
            table["air_db"] = [ask_truth(lab, "ue1", *pair).loss_db for pair in pairs]
            tables.append(table)
    return pd.concat(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setups", nargs="*", default=USUAL, metavar="SETUP")
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--positions", default="0,12")
    parser.add_argument("--seed", type=int, default=7000)
    options = parser.parse_args()
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    positions = [float(each) for each in options.positions.split(",")]
    print("| Set-up | True loss | Answers | Within 1 dB of it | Median error, dB | Worst, dB |")
    print("|---|---|---|---|---|---|")
    for name in options.setups:
        table = measure(name, options.trials, positions, options.seed)
        errors_db = (table.loss_db - table.air_db).abs()
        for far, group in errors_db.groupby((table.air_db > NEAR_DB).to_numpy()):
            figures = f"{(group <= 1).sum()} | {group.median():.2f} | {group.max():.2f}"
            kind = f"{'over' if far else 'up to'} {NEAR_DB} dB"
            print(f"| `{name}` | {kind} | {len(group)} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
