"""Score `bahw estimate` and `bahw calibrate` on over-the-air 60 GHz captures.

    python benchmarks/power_logs.py FOLDER [--rows N] [--only CAPTURE...]

FOLDER holds ucla-mmrapid, ucla-multipath and deepsense, laid out as docs/power-logs.md describes.
Calibrations are learnt on the first half of each capture and every score is on the second.
A row counts if the measured power of the pencil beam nearest to the estimate is within 3 dB
of the best. The exit status is 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

PENCILS_DEG = -44.8 + 1.4 * np.arange(64)
PENCILS, PSEUDO_RANDOM, WIDE, FINGERED = np.split(np.arange(120), [64, 100, 110])
ARRAY = ("--spacing", "0.57", "--missing", "-100")
BEAM_COUNTS = (5, 10, 20, 36)
TARGETS = {
    ("mmRAPID", "none", 20): 0.93,
    ("mmRAPID", "own", 5): 0.91,
    ("NLOS6", "none", 36): 0.72,
    ("DeepSense", "none", 64): 0.97,
}


@dataclass(frozen=True)
class Capture:
    """The halves of a capture as files for the command line, and the sweeps to score against."""

    folder: Path
    swept_db: np.ndarray  # [row that is scored, pencil beam]
    pencils_deg: np.ndarray
    array: tuple[str, ...] = ARRAY
    view: tuple[str, ...] = ("--fov", "45")

    def calibrate(self, *options: str) -> Path:
        out = self.folder / f"calibration{''.join(options)}.yaml"
        labels = ("--labels", self.folder / "labels.npy", "--pencils", self.folder / "pencils.npy")
        bahw("calibrate", *self._log("learn"), *labels, *options, "--out", out)
        return out

    def score(self, beams: int, calibration: Path | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For each row, whether it is within 3 dB, and the confidence that it would be."""
        learnt = ("--calibration", calibration) if calibration else ()
        options = (*self._log("test"), *self.view, "--beams", beams, *learnt, "--json")
        found = json.loads(bahw("estimate", *options))
        good = within_3db(np.array(found["aoa_deg"]), self.swept_db, self.pencils_deg)
        return good, np.array(found["confidence"])

    def _log(self, name: str) -> tuple[object, ...]:
        files = "--weights", self.folder / "weights.npy", "--power", self.folder / f"{name}.npy"
        return *files, *self.array


def within_3db(found_deg: np.ndarray, swept_db: np.ndarray, pencils_deg: np.ndarray) -> np.ndarray:
    """Whether the pencil beam nearest to each answer is, in the sweep [row, pencil] of its row."""
    chosen = np.abs(found_deg[:, None] - pencils_deg).argmin(axis=1)
    return swept_db[np.arange(len(chosen)), chosen] >= swept_db.max(axis=1) - 3


def bahw(*arguments: object) -> str:
    command = [sys.executable, "-m", "bahw.cli", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def load_half(logs: list[Path], kind: str, which: int) -> np.ndarray:
    """The first or the second halves of the files of one `kind` beside some logs, joined."""
    files = (log.with_name(log.name.replace("_pn.", f"_{kind}.")) for log in logs)
    tables = (np.loadtxt(file, delimiter=",") for file in files)
    return np.concatenate([np.split(table, [len(table) // 2])[which] for table in tables])


def load_phases(data: Path, pattern: str = "ucla-multipath/awv_*.csv") -> np.ndarray:
    lines = next(data.glob(pattern)).read_text(encoding="utf-8-sig").splitlines()[1:]
    return np.array([line.split(",")[-36:] for line in lines if line], dtype=float)


def some_rows(table: np.ndarray, rows: int | None) -> np.ndarray:
    """The same random rows of every table of this length."""
    return table[np.sort(np.random.default_rng(0).permutation(len(table))[:rows])]


def prepare(data: Path, scratch: Path, rows: int | None = None) -> dict[str, Capture]:
    """Each capture, with at most `rows` of its second half."""

    def saved(name: str, **arrays: np.ndarray) -> Path:
        (scratch / name).mkdir()
        for file, array in arrays.items():
            np.save(scratch / name / file, array)
        return scratch / name

    def ucla(name: str, logs: list[Path], kind: str, **beams: np.ndarray) -> None:
        learn, labels = load_half(logs, kind, 0), load_half(logs, "labels", 0)
        test, swept_db = (some_rows(load_half(logs, each, 1), rows) for each in (kind, "dft"))
        folder = saved(name, learn=learn, labels=labels, test=test, **beams)
        captures[name] = Capture(folder, swept_db, PENCILS_DEG)

    captures: dict[str, Capture] = {}
    weights, pencils = (load_phases(data, f"ucla-mmrapid/{name}.csv") for name in ("pn36", "dft64"))
    logs = sorted(data.glob("ucla-mmrapid/*_pn.csv.gz"))
    ucla("mmRAPID", logs, "pn", weights=weights, pencils=pencils)
    phases_deg = load_phases(data)
    for kind, beams in (("pn", PSEUDO_RANDOM), ("qpd", WIDE), ("dftsa", FINGERED)):
        for log in sorted(data.glob("ucla-multipath/*/*_pn.csv.gz")):
            name = log.parent.name.rpartition("_")[2] + ("" if kind == "pn" else f"-{kind}")
            ucla(name, [log], kind, weights=phases_deg[beams], pencils=phases_deg[PENCILS])
    # Its weights are not published. These are a guess: 16 elements, 64 pencils over +-45 degrees.
    powers = np.load(next(data.glob("deepsense/*.npy")))
    powers, pencils_deg = some_rows(powers[len(powers) // 2 :], rows), np.linspace(-45, 45, 64)
    weights = 180 * np.outer(np.sin(np.radians(pencils_deg)), np.arange(16))
    folder = saved("DeepSense", weights=weights, test=powers)
    captures["DeepSense"] = Capture(
        folder, 10 * np.log10(powers), pencils_deg, ("--unit", "linear"), ()
    )
    return captures


def report(captures: dict[str, Capture], names: list[str]) -> dict[tuple[str, str, int], float]:
    """Print a row of shares, each with its mean confidence, for each capture and calibration."""

    @cache
    def learnt(name: str, *options: str) -> Path:
        return captures[name].calibrate(*options)

    shares, outcomes, last_columns = {}, [], None
    for name in names:
        calibrations: dict[str, Path | None] = {"none": None}
        counts = (64,) if name == "DeepSense" else (10,) if "-" in name else BEAM_COUNTS
        columns = [f"{beams} beams" for beams in counts] if len(counts) > 1 else ["All its beams"]
        if columns != last_columns:
            print("\n| Capture | Calibration |", *(f"{x} |" for x in columns), "Right when sure |")
            print("|---" * (len(columns) + 3) + "|")
            last_columns = columns
        if name == "mmRAPID":
            calibrations |= {
                "own": learnt(name),
                "own, gains only": learnt(name, "--only", "gains"),
            }
        elif counts == BEAM_COUNTS:
            calibrations |= {"own": learnt(name), "mmRAPID's": learnt("mmRAPID")}
        elif name != "DeepSense":
            calibrations["own"] = learnt(name)
        for kind, calibration in calibrations.items():
            cells, sure = [], []
            for beams in counts:
                good, confidence = captures[name].score(beams, calibration)
                shares[name, kind, beams] = good.mean()
                sure += [*good[confidence >= 0.95]]
                cells.append(f"{good.mean():.3f} ({confidence.mean():.2f})")
            outcomes += sure
            print(
                f"| {name} | {kind} |",
                *(f"{cell} |" for cell in cells),
                f"{sum(sure)} of {len(sure)} |",
                flush=True,
            )
    print(
        f"Rows with a confidence of 0.95 or more are right in {sum(outcomes)} of",
        f"{len(outcomes)} cases.",
    )
    return shares


def main() -> int:
    parser = argparse.ArgumentParser(description="Score bahw on measured power logs.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, help="score this many rows of each capture, not all")
    parser.add_argument("--only", nargs="+", metavar="CAPTURE", help="such as NLOS6 or p6n8-qpd")
    asked = parser.parse_args()
    folders = "ucla-mmrapid", "ucla-multipath", "deepsense"
    if not all((asked.folder / name).is_dir() for name in folders):
        parser.error(f"{asked.folder} needs the folders {', '.join(folders)}")
    with tempfile.TemporaryDirectory() as scratch:
        captures = prepare(asked.folder, Path(scratch), asked.rows)
        if not set(asked.only or ()) <= set(captures):
            parser.error(f"the captures are {', '.join(captures)}")
        shares = report(captures, asked.only or list(captures))
    targets = {case: target for case, target in TARGETS.items() if case in shares}
    for (name, kind, beams), target in targets.items():
        share = shares[name, kind, beams]
        verdict = "reaches" if share >= target else "MISSES"
        print(f"{name}, calibration {kind}, {beams} beams: {share:.3f} {verdict} {target}")
    return int(any(shares[case] < target for case, target in targets.items()))


if __name__ == "__main__":
    sys.exit(main())
