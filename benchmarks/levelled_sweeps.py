"""Score `bahw estimate` against row and column sums, on simulated sweeps with gain control on.

    python -m benchmarks.levelled_sweeps [--logs N] [--seed S] [--tuning]

bahw is told only the beams' steering angles. The arrays have errors of 1.5 dB and 15 degrees and
2-bit phases, each beam's gain is off by 1 dB, and a second path is 3 to 12 dB down. An answer
counts if pencil beams there are within 3 dB of the best ones. The last two columns ask that of the
sweep's own nearest pair, which rewards knowing each beam's error. The sums get the better of two
forms in each case: of the readings in dB, or of their powers. The constants were chosen on seed 0,
and `--tuning` runs the other kinds of sweep on which those for a beam's own error were.
"""

import argparse
import logging
from typing import NamedTuple

import numpy as np

from bahw.antenna.uniform import LinearArray
from bahw.estimation.powerlog.ends import LoggedEnd
from bahw.estimation.powerlog.inference import Bearings, estimate_directions
from bahw.estimation.powerlog.view import View
from bahw.files.logs.log import PowerLog


class Case(NamedTuple):
    beams: tuple[int, int]  # at the transmitter and at the receiver
    elements: int
    slope: float  # dB of reading for a dB of power; 1 without gain control
    heard_db: float  # how far below the best pair the receiver loses a pair
    lost: float = 0.05  # the share of the others that is lost at random
    ceiling_db: float = 0.0  # how far below the best pair the readings stop rising


CASES = {
    "64 x 64, level": Case((64, 64), 16, 0.0, 25),
    "64 x 64, nearly level, few heard": Case((64, 64), 16, 0.1, 12),
    "16 x 16, nearly level": Case((16, 16), 8, 0.1, 22),
    "16 x 16, a third lost": Case((16, 16), 8, 0.05, 18, lost=0.33),
    "32 x 32, half levelled": Case((32, 32), 16, 0.4, 25),
    "32 x 32, all heard": Case((32, 32), 16, 0.1, 200, lost=0),
    "32 x 32, saturated": Case((32, 32), 8, 1.0, 200, lost=0, ceiling_db=28),
    "32 x 32, fixed gain": Case((32, 32), 16, 1.0, 20),
    "one end of 32, nearly level": Case((1, 32), 16, 0.05, 8),
}
TUNING_CASES = {
    "48 x 48, level": Case((48, 48), 16, 0.0, 20),
    "40 x 56, few heard": Case((40, 56), 12, 0.15, 14),
    "24 x 24, half levelled": Case((24, 24), 12, 0.3, 28),
    "24 x 24, fixed gain": Case((24, 24), 8, 1.0, 15),
    "20 x 20, a fifth lost": Case((20, 20), 10, 0.05, 20, lost=0.2),
    "40 x 40, all heard": Case((40, 40), 12, 0.15, 200, lost=0),
    "60 x 60, few heard": Case((60, 60), 14, 0.05, 10),
}


class Sweeps(NamedTuple):
    line: LinearArray
    steering_deg: list[np.ndarray]  # for each end, [beam]
    waves: list[np.ndarray]  # for each end, [row, path, element]
    true_db: np.ndarray  # [row, transmit, receive], below the row's best pair
    readings_db: np.ndarray  # the same, as logged

    def within_3db(self, found_deg: np.ndarray) -> np.ndarray:
        """Of answers [row, end]: [(pencils there, the nearest pair of the sweep), row]."""
        fine = np.linspace(-45, 45, 91)
        toward = [
            waves @ self.line.pencil(fine).conj().T if len(beams) > 1 else waves[..., :1]
            for waves, beams in zip(self.waves, self.steering_deg, strict=True)
        ]
        angles_deg = [fine[: each.shape[-1]] for each in toward]
        scores = []
        for levels_db, axes in (
            (_levels_db(toward), angles_deg),
            (self.true_db, self.steering_deg),
        ):
            nearest = (np.abs(found_deg[:, [end]] - axes[end]).argmin(axis=1) for end in (0, 1))
            scores.append(levels_db[np.arange(len(found_deg)), *nearest] >= -3)
        return np.array(scores)


def _levels_db(fields: list[np.ndarray]) -> np.ndarray:
    levels_db = 20 * np.log10(np.abs(np.einsum("npi,npj->nij", *fields)) + 1e-9)
    return np.asarray(levels_db - levels_db.max(axis=(1, 2), keepdims=True))


def simulate(case: Case, rows: int, rng: np.random.Generator) -> Sweeps:
    line, waves, fields, steering_deg = LinearArray(case.elements), [], [], []
    second = 10 ** (rng.uniform(-12, -3, rows) / 20) * np.exp(2j * np.pi * rng.random(rows))
    for beams, paths in zip(
        case.beams, (np.ones((rows, 2)), np.c_[np.ones(rows), second]), strict=True
    ):
        steering_deg.append(np.linspace(-45, 45, beams))
        turns = np.angle(line.steering(steering_deg[-1])) / (2 * np.pi) + rng.random((beams, 1))
        weights = 1j ** np.rint(4 * turns) * 10 ** (rng.normal(0, 1, (beams, 1)) / 20)
        gain_db, phase_deg = rng.normal(0, [[1.5], [15]], (2, case.elements))
        errors = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
        waves.append(paths[..., None] * line.steering(rng.uniform(-42, 42, (rows, 2))) * errors)
        fields.append(waves[-1] @ weights.conj().T if beams > 1 else waves[-1][..., :1])
    true_db = _levels_db(fields)
    noisy_db = np.clip(true_db, -50, -case.ceiling_db) * case.slope + rng.normal(size=true_db.shape)
    heard = true_db + rng.normal(0, 1.5, true_db.shape) > -case.heard_db
    heard &= rng.random(true_db.shape) >= case.lost
    return Sweeps(line, steering_deg, waves, true_db, np.where(heard, 60 + noisy_db, np.nan))


def by_bahw(sweeps: Sweeps) -> Bearings:
    line, shape = sweeps.line, sweeps.readings_db.shape
    sent, heard = (
        LoggedEnd.of_weights(line, line.pencil(each), View())
        if len(each) > 1
        else LoggedEnd.isotropic()
        for each in sweeps.steering_deg
    )
    pairs = np.indices(shape[1:]).reshape(2, -1)
    log = PowerLog(sweeps.readings_db.reshape(shape[0], -1), pairs=pairs)
    return estimate_directions(log, [(sent, heard), (sent.conjugated(), heard)])


def by_sums(sweeps: Sweeps) -> np.ndarray:
    """The beams with the greatest sums, as angles [(of dB, of powers), row, end]."""
    forms = np.nan_to_num([sweeps.readings_db, 10 ** (sweeps.readings_db / 10)])
    best = forms.sum(axis=3).argmax(axis=2), forms.sum(axis=2).argmax(axis=2)
    return np.stack([each[at] for each, at in zip(sweeps.steering_deg, best, strict=True)], axis=2)


def score(logs: list[Sweeps]) -> tuple[np.ndarray, np.ndarray, float]:
    """bahw's shares within 3 dB by both measures, those of the sums, and bahw's confidence."""
    found = [by_bahw(log) for log in logs]
    ours = [log.within_3db(x.angles_deg[..., 0]) for log, x in zip(logs, found, strict=True)]
    sums = [[log.within_3db(form) for form in by_sums(log)] for log in logs]
    confidence = float(np.mean([each.confidence for each in found]))
    return np.mean(ours, axis=(0, 2)), np.mean(sums, axis=(0, 3)).max(axis=0), confidence


def main() -> None:
    parser = argparse.ArgumentParser(description="Score bahw on sweeps with gain control on.")
    parser.add_argument("--logs", type=int, default=10, help="of 20 rows each, for each case")
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--tuning", action="store_true")
    asked = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Sweep | bahw | Confidence | Sums | Nearest pair: bahw | Nearest pair: sums |")
    print("|---" * 6 + "|")
    for index, (name, case) in enumerate((TUNING_CASES if asked.tuning else CASES).items()):
        rng = np.random.default_rng([asked.seed, index])
        ours, sums, confidence = score([simulate(case, 20, rng) for _ in range(asked.logs)])
        cells = ours[0], confidence, sums[0], ours[1], sums[1]
        print(f"| {name} |", *(f"{cell:.2f} |" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
