"""Results as pandas tables: a row for each trial, and summaries of those."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bahw.errors import InputError
from sim_backend.experiments import intervals
from sim_backend.experiments.changes import as_text
from sim_backend.experiments.outcomes import DETAILED, Outcomes
from sim_backend.experiments.results import METRICS, PointResult
from sim_backend.experiments.sweep import SCHEME


def trial_table(results: Sequence[PointResult], lone_scheme: str) -> pd.DataFrame:
    """Of detailed experiments. The axes come first, and end with `scheme`."""
    return pd.concat([_rows(result, lone_scheme) for result in results], ignore_index=True)


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """The scores of a table from `simulate`: a row for each point, scheme and number of slots.

    `detection` and `within_3db` have 95 % intervals. `top_1`, `top_3` and `top_5` are beam
    accuracies. `mean_loss_db`, the angle errors and `slots_used` are means over the trials that
    `answered`. With `stop_within` come the share `stopped`, the median `stop_slots`, and
    `right_at_stop`, the share of stops within 3 dB.

    >>> import sim_backend
    >>> table = sim_backend.simulate("bench", trials=5, slots=50, scheme="sector-sweep")
    >>> sim_backend.summarise(table)[["scheme", "slots", "trials", "within_3db"]]
             scheme  slots  trials  within_3db
    0  sector-sweep     50       5         1.0
    """
    rows = []
    for settings, group in curves(table, "slots"):
        outcomes = Outcomes(group[list(DETAILED)].to_numpy(float)[:, None])
        result = PointResult({}, (0,), outcomes)
        row = {**settings, "trials": len(group)}
        for metric in METRICS:
            names = metric, f"{metric}_low", f"{metric}_high"
            row |= zip(names, result.share(metric).at(0), strict=True)
        row |= {name: float(score[0]) for name, score in result.further_scores().items()}
        if "stop_slots" in group:
            stops = intervals.stop_figures(*group[["stop_slots", "stop_loss_db"]].to_numpy().T)
            row |= zip(("stopped", "stop_slots", "right_at_stop"), stops, strict=True)
        rows.append(row)
    return pd.DataFrame(rows)


def curves(
    table: pd.DataFrame, *more_keys: str
) -> Iterator[tuple[dict[str, object], pd.DataFrame]]:
    """The rows of each point and scheme, with its settings: the columns before `trial`."""
    needed = {SCHEME, "trial", "slots", *DETAILED}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table.columns) or table.empty:
        raise InputError("give the table that simulate returned, or some of its rows")
    keys = [*table.columns[: list(table.columns).index("trial")], *more_keys]
    for values, group in table.groupby(keys, sort=False, dropna=False):
        yield dict(zip(keys, values, strict=True)), group


def _rows(result: PointResult, lone_scheme: str) -> pd.DataFrame:
    outcomes, counts = result.outcomes, len(result.slots)
    settings = {key: _cell(value) for key, value in result.changes.items() if key != SCHEME}
    first = ("loss_db", "confidence", "aod_deg", "aoa_deg", "true_aod_deg", "true_aoa_deg")
    columns = {
        **settings,
        SCHEME: result.changes.get(SCHEME, lone_scheme),
        "trial": np.repeat(np.arange(result.trials), counts),
        "slots": np.tile(result.slots, result.trials),
        **{field: outcomes[field].ravel() for field in (*first, *DETAILED)},
        "detected": outcomes.detected.ravel(),
        "within_3db": outcomes.within_3db.ravel(),
        **{f"{end}_error_deg": outcomes.angle_error_deg(end).ravel() for end in ("aod", "aoa")},
    }
    if (stops := outcomes.stops) is not None:
        stopped = np.isfinite(stops["slots_used"])
        columns["stop_slots"] = np.repeat(stops["slots_used"], counts)
        columns["stop_loss_db"] = np.repeat(np.where(stopped, stops.loss_db, np.nan), counts)
    return pd.DataFrame(columns)


def _cell(value: object) -> object:
    """A list of paths, say, becomes text, by which rows can be grouped."""
    return value if isinstance(value, int | float | np.number | np.bool_) else as_text(value)
