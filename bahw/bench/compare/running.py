"""`bahw.compare`: trials of several schemes on radios."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bahw.bench.compare.truth import Referee
from bahw.bench.faults import probe_and_warn
from bahw.bench.positioner import Positioner, chosen_positions, make_positioner, visit
from bahw.bench.sounder import RadioSounder, make_sounder, open_radios
from bahw.config.arguments import changed_scenario
from bahw.config.scenario import Scenario
from bahw.config.trial import ScenarioTrial, trial_scenario
from bahw.errors import BahwError, check_count
from bahw.faults.watcher import MIMIC_DRIFT
from bahw.files.tables import write_table
from bahw.files.text import PathLike, check_writable
from bahw.progress import show_progress
from bahw.schemes.accuracy import PairAngles
from bahw.schemes.named import OWN_SCHEME, Schemes, labelled, make_scheme
from bahw.schemes.outcomes import Outcomes, score
from bahw.schemes.scheme import Choice, Plan, Scheme, checked_slots
from bahw.schemes.sounder import Allowance, Readings, Sounder

TRUSTED_DB = 1.0
"""A truth that drifts, or is typically uncertain, by more than this earns a warning."""

_log = logging.getLogger(__name__)


def compare(
    scenario: Scenario | PathLike,
    *,
    scheme: Schemes = OWN_SCHEME,
    trials: int = 20,
    slots: int | Iterable[int] = (10, 20, 30, 40),
    positioner: Positioner | str | None = None,
    positions: Iterable[float] | None = None,
    virtual: bool = False,
    remote_bs: bool = False,
    ue: str | None = None,
    changes: Mapping[str, object] | Iterable[str] = (),
    seed: int | None = None,
    stop_within: int | None = None,
    truth_repeats: int = 4,
    per_trial: PathLike | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run schemes on the scenario's radios, and return the table of `sim_backend.simulate`.

    There are so many `trials` at each of `positions`, or of the `positioner`'s own. It is a
    `Positioner`, "virtual", "manual" or `module:Class`. `virtual`, `remote_bs` and `ue` are as for
    `open_sounder`, and the rest as for `simulate`. The schemes take turns within each trial.

    The best pair is searched for before and after the trials at a position, and each answer is
    read `truth_repeats` times beside it. The table gains `position`, `computing_s`,
    `truth_error_db` and `truth_drift_db`, and its `attrs["warnings"]` lists `{cause, message}`.

    The CSV file `per_trial` is kept up to date as it goes. Whatever exception ends the
    run, Ctrl-C included, the radios are left silent, and its `table` holds the finished trials.

    >>> table = compare("bench", virtual=True, scheme="sector-sweep", trials=2, slots=47)
    >>> table[["scheme", "trial", "within_3db", "seconds"]]
             scheme  trial  within_3db  seconds
    0  sector-sweep      0        True    0.049
    1  sector-sweep      1        True    0.049
    """
    loaded = changed_scenario(scenario, changes, seed)
    schemes = {label: make_scheme(source) for label, source in labelled(scheme).items()}
    counts = checked_slots(slots if isinstance(slots, Iterable) else [slots])
    plan = Plan(counts, None if stop_within is None else checked_slots([stop_within])[0])
    check_count("trials", trials, 1, 100_000)
    check_count("truth_repeats", truth_repeats, 2, 10_000)
    stops = chosen_positions(positioner, positions)
    if per_trial is not None:
        check_writable(per_trial)

    run = _Run(schemes, plan, None if per_trial is None else Path(per_trial))
    try:
        with open_radios(loaded, ue, virtual, remote_bs) as radios:
            sounder = make_sounder(*radios, loaded.phy)
            run.check(sounder)
            mover = make_positioner(positioner, sounder.scenario, sounder.listener.name)
            with show_progress("compare", 0, trials * (len(stops) or 1), progress) as advance:
                for position in visit(sounder, mover, stops):
                    run.at_position(sounder, position, trials, truth_repeats, advance)
    except BaseException as error:
        with suppress(BahwError):  # which must not hide why it ended
            run.save()
        error.table = run.table()  # type: ignore[attr-defined]
        raise
    table = run.table()
    table.attrs["warnings"] = [*sounder.warnings, *_drift(table, sounder.warnings)]
    for warning in table.attrs["warnings"]:
        _log.warning("%s: %s", warning["cause"], warning["message"])
    if (error_db := typical_error_db(table)) > TRUSTED_DB:
        _log.warning(
            "fading or noise scatters the readings, so a loss is known only to %.1f dB; raise "
            "--truth-repeats or the transmit power",
            error_db,
        )
    return table


class _Run:
    def __init__(self, schemes: Mapping[str, Scheme], plan: Plan, file: Path | None) -> None:
        self._schemes, self._plan, self._file = schemes, plan, file
        self._finished: list[list[dict[str, Any]]] = []  # [trial][scheme]: columns
        self._saved_s, self._saving_s = 0.0, 0.0

    def check(self, sounder: RadioSounder) -> None:
        trial = self._trial(sounder, sounder)
        trial.codebooks()
        for scheme in self._schemes.values():
            scheme.check(trial, self._plan)

    def at_position(
        self,
        sounder: RadioSounder,
        position: float,
        trials: int,
        repeats: int,
        advance: Callable[[int], None],
    ) -> None:
        if not self._finished:
            probe_and_warn(sounder)
        referee = Referee(sounder, repeats)
        for number in range(trials):
            place = {"trial": number, "position": position}
            self._finished.append([each | place for each in self._run_trial(sounder, referee)])
            if time.monotonic() - self._saved_s > 10 * self._saving_s:  # a tenth at most
                self.save()
            advance(1)
        drift_db = referee.drift_db()
        for trial in self._finished[-trials:]:
            for columns in trial:
                columns["truth_drift_db"] = drift_db
        self.save()

    def table(self) -> pd.DataFrame:
        """By scheme, then position, trial and slots. A drift not yet measured is NaN."""
        parts = [part for scheme in zip(*self._finished, strict=True) for part in scheme]
        rows = len(self._plan.slots)
        return pd.DataFrame(
            {
                name: np.concatenate([np.broadcast_to(part[name], rows) for part in parts])
                for name in (parts[0] if parts else ())
            }
        )

    def save(self) -> None:
        if self._file is not None and self._finished:
            began_s, table = time.monotonic(), self.table()
            write_table(self._file, list(table.columns), table.itertuples(index=False))
            self._saved_s = time.monotonic()
            self._saving_s = self._saved_s - began_s

    def _trial(self, radios: RadioSounder, source: Sounder) -> ScenarioTrial:
        scenario = trial_scenario(radios.scenario, len(self._finished))
        return ScenarioTrial(scenario, radios.bs, radios.ue, lambda: source, radios.listener.name)

    def _run_trial(self, sounder: RadioSounder, referee: Referee) -> list[dict[str, Any]]:
        """Each trial begins with the next scheme, so that a drift favours none."""
        labels = list(self._schemes)
        first = len(self._finished) % len(labels)
        runs = {label: self._choose(sounder, label) for label in labels[first:] + labels[:first]}
        pairs = [PairAngles(*each[:4]) for choices, _ in runs.values() for each in choices if each]
        truth, errors_db = referee.judge(pairs)
        scored, rows = [], len(self._plan.slots)
        for label in labels:
            choices, watch = runs[label]
            records = score(
                lambda _: truth, self._plan.counts, choices, watch.reading_s, detailed=True
            )
            outcomes = Outcomes.of(np.array([list(records)], float), self._plan)
            columns = {"scheme": label, **outcomes.columns(self._plan.slots), "position": math.nan}
            columns["computing_s"] = watch.computing_s * columns["slots_used"]
            columns["truth_error_db"] = [
                errors_db[PairAngles(*each[:4])] if each else math.nan for each in choices[:rows]
            ]
            scored.append(columns | {"truth_drift_db": math.nan})
        return scored

    def _choose(
        self, sounder: RadioSounder, label: str
    ) -> tuple[Sequence[Choice | None], "_Stopwatch"]:
        watch = _Stopwatch(sounder)
        choices = self._schemes[label].run(self._trial(sounder, watch), self._plan)
        watch.stop()
        return self._plan.padded(choices), watch


class _Stopwatch(Allowance):
    """For each reading of a scheme's run, the radios' mean `reading_s` and the host's
    `computing_s`, which is all the time spent between readings."""

    def __init__(self, source: Sounder) -> None:
        super().__init__(source, 2**62, seed=0, turn_round_s=0.0)
        self._untimed, self._take = self._take, self._timed
        self._began_s, self._in_readings_s = time.perf_counter(), 0.0

    def stop(self) -> None:
        readings = max(self.slots_used, 1)
        self.reading_s = self.seconds / readings
        self.computing_s = (time.perf_counter() - self._began_s - self._in_readings_s) / readings

    def _timed(self, hook: str, *arguments: Any) -> Readings:
        began_s = time.perf_counter()
        readings = self._untimed(hook, *arguments)
        self._in_readings_s += time.perf_counter() - began_s
        pairs_a_slot = 1 if hook == "_read" else self.frame.beacon_symbols
        self.slots_used += math.ceil(len(readings.symbols) / pairs_a_slot)
        self.seconds += readings.seconds
        return readings


def _drift(table: pd.DataFrame, faults: list[dict[str, str]]) -> list[dict[str, str]]:
    """A warning if the room changed, unless a fault of the bench accounts for that."""
    drift_db = table.truth_drift_db.max()
    if not drift_db > TRUSTED_DB or any(each["cause"] in MIMIC_DRIFT for each in faults):
        return []
    position = table.position[table.truth_drift_db == drift_db].iloc[0]
    where = "" if math.isnan(position) else f" at position {position:g}"
    message = (
        f"the best pair changed by {drift_db:.1f} dB during the trials{where}; keep people "
        "and cables still, or leave out the rows whose truth_drift_db is large"
    )
    return [{"cause": "motion", "message": message}]


def typical_error_db(table: pd.DataFrame) -> float:
    """The median `truth_error_db` of the losses up to 6 dB, which decide the scores."""
    errors_db = table.truth_error_db[(table.loss_db <= 6) & (table.truth_error_db > 0)]
    return float(errors_db.median()) if len(errors_db) else math.nan
