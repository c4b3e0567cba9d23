"""Try other values of the settings with which power logs are sampled.

    python -m benchmarks.fit_power_logs FOLDER [--rows N] [SETTING=VALUE[,SETTING=VALUE]...]

With no values, it tries each setting at half and at twice its own. The cases are first halves of
UCLA's captures, which no reported figure scores, and simulated rooms with more paths. Each cell
is the share within 3 dB, then the mean confidence. The cost adds the share that is wrong to the
mean squared error of the confidence. It is given as the change from the settings in use, with its
standard error. Keep a value unless another beats it by two of those.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from bahw import LinearArray
from bahw.estimation.powerlog.ends import LoggedEnd
from bahw.estimation.powerlog.inference import SETTINGS, LogSettings, RowSolver
from bahw.estimation.powerlog.mixture import Mixture
from bahw.estimation.powerlog.view import View
from bahw.files.logs.log import PowerLog
from benchmarks import power_logs as ucla

MEASURED = (
    ("teslaLOS", "pn", ucla.PSEUDO_RANDOM[:5]),
    ("p6n8", "pn", ucla.PSEUDO_RANDOM[:10]),
    ("NLOS6", "pn", ucla.PSEUDO_RANDOM),
    ("teslaLOS", "qpd", ucla.WIDE),
    ("p6n8", "dftsa", ucla.FINGERED),
)
SIMULATED = ((32, (0, -2, -4)), (64, (0, -1, -2, -3, -4)))  # beams, and the paths in dB
VIEW = View.parse("45", "the view")


class Case:
    """A log of one end, and a `judge` that says which of its rows' answers are within 3 dB."""

    def __init__(
        self,
        name: str,
        end: LoggedEnd,
        powers_db: np.ndarray,
        judge: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.name, self._judge, self._rows = name, judge, len(powers_db)
        self._mixture = Mixture(
            powers_db, PowerLog(powers_db).beams, (LoggedEnd.isotropic(), end), None
        )
        self._samples: dict[int, list] = {}

    def score(self, settings: LogSettings) -> tuple[np.ndarray, np.ndarray]:
        """For each row, whether it is right, and its confidence."""
        if (starts := settings.starts) not in self._samples:
            self._samples[starts] = [self._mixture.sample(row, starts) for row in range(self._rows)]
        solve = RowSolver(self._mixture, settings).solve
        angles_deg, confidence = zip(*map(solve, self._samples[starts]), strict=True)
        return self._judge(np.array(angles_deg)[:, 1, 0]), np.array(confidence)


def measured(data: Path, name: str, kind: str, beams: np.ndarray, rows: int) -> Case:
    logs = list(data.glob(f"ucla-multipath/*{name}/*_pn.csv.gz"))
    powers_db, swept_db = (ucla.some_rows(ucla.load_half(logs, k, 0), rows) for k in (kind, "dft"))
    powers_db = np.where(powers_db == -100, np.nan, powers_db)[:, : len(beams)]
    heard = PowerLog(powers_db).heard
    weights = np.exp(1j * np.radians(ucla.load_phases(data)[beams]))
    return Case(
        f"{name} {kind} {len(beams)}",
        LoggedEnd.of_weights(LinearArray(36, 0.57), weights, VIEW),
        powers_db[heard],
        lambda found_deg: ucla.within_3db(found_deg, swept_db[heard], ucla.PENCILS_DEG),
    )


def simulated(beams: int, paths_db: tuple[int, ...], rows: int) -> Case:
    """16 elements with errors of 1 dB and 10 degrees, at 20 dB. Paths may lie outside the view."""
    rng, array = np.random.default_rng(beams), LinearArray(16)
    weights, shape = 1j ** rng.integers(4, size=(beams, 16)), (rows, len(paths_db))
    gains = 10 ** (np.array(paths_db) / 20) * np.exp(2j * np.pi * rng.random(shape))
    channels = (gains[..., None] * array.steering(rng.uniform(-55, 55, shape))).sum(axis=1)
    channels *= 10 ** (rng.normal(size=16) / 20) * np.exp(1j * np.radians(rng.normal(0, 10, 16)))
    noise = rng.normal(size=(rows, beams, 2)) @ [1, 1j] * np.sqrt(16 / 100 / 2)
    pencils_deg = np.linspace(-45, 45, 361)
    swept_db = 10 * np.log10(array.gain(channels, pencils_deg))
    return Case(
        f"{len(paths_db)} paths {beams}",
        LoggedEnd.of_weights(array, weights, VIEW),
        20 * np.log10(np.abs(channels @ weights.conj().T + noise)),
        lambda found_deg: ucla.within_3db(found_deg, swept_db, pencils_deg),
    )


def changes(asked: list[str]) -> Iterator[dict[str, float]]:
    usual = SETTINGS._asdict()
    for text in asked:
        pairs = (each.partition("=") for each in text.split(","))
        yield {name: type(usual[name])(value) for name, _, value in pairs}
    for name, value in () if asked else usual.items():
        yield from ({name: type(value)(value * factor)} for factor in (0.5, 2))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("values", nargs="*", metavar="SETTING=VALUE", help=str(SETTINGS))
    parser.add_argument("--rows", type=int, default=150, help="of each case")
    asked = parser.parse_intermixed_args()
    try:
        tried = [{}, *changes(asked.values)]
    except (KeyError, ValueError):
        parser.error(f"give values as in {SETTINGS}")
    cases = [measured(asked.folder, *each, asked.rows) for each in MEASURED]
    cases += [simulated(*each, asked.rows) for each in SIMULATED]
    print("| Change |", *(f"{case.name} |" for case in cases), "Cost |")
    print("|---" * (len(cases) + 2) + "|")
    usual = None
    for change in tried:
        scores = [case.score(SETTINGS._replace(**change)) for case in cases]
        costs = np.concatenate([~good + (good - said) ** 2 for good, said in scores])
        usual = costs if usual is None else usual
        print(
            f"| {', '.join(f'{name}={value}' for name, value in change.items()) or 'none'} |",
            *(f"{good.mean():.2f} ({said.mean():.2f}) |" for good, said in scores),
            f"{np.mean(costs - usual):+.3f} +- {np.std(costs - usual) / len(costs) ** 0.5:.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
