"""Results as pandas tables: a row for each trial, and summaries of those."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bahw.config.arguments import as_text
from bahw.errors import InputError
from bahw.schemes.outcomes import DETAILED, Outcomes
from sim_backend.experiments import intervals
from sim_backend.experiments.results import METRICS, PointResult
from sim_backend.experiments.sweep import SCHEME


def trial_table(results: Sequence[PointResult], lone_scheme: str) -> pd.DataFrame:
    """Of detailed experiments. The axes come first, and end with `scheme`."""
    return pd.concat([_rows(result, lone_scheme) for result in results], ignore_index=True)


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """The scores of a table from `simulate` or `compare`, for each point, scheme and slot count.

    `detection` and `within_3db` have 95 % intervals. `top_1`, `top_3` and `top_5` are beam
    accuracies. `mean_loss_db`, the angle errors and `slots_used` are means over the trials that
    `answered`, and `seconds` over all. With `stop_within` come the share `stopped`, the medians
    `stop_slots` and `stop_seconds`, and `right_at_stop`, the share of stops within 3 dB.

    >>> import sim_backend
    >>> table = sim_backend.simulate("bench", trials=5, slots=50, scheme="sector-sweep")
    >>> sim_backend.summarise(table)[["scheme", "slots", "trials", "within_3db"]]
             scheme  slots  trials  within_3db
    0  sector-sweep     50       5         1.0
    """
    rows = []
    for settings, group in curves(table, "slots"):
        outcomes = Outcomes(group.reindex(columns=DETAILED).to_numpy(float)[:, None])
        result = PointResult({}, (0,), outcomes)
        row = {**settings, "trials": len(group)}
        for metric in METRICS:
            names = metric, f"{metric}_low", f"{metric}_high"
            row |= zip(names, result.share(metric).at(0), strict=True)
        row |= {name: float(score[0]) for name, score in result.further_scores().items()}
        if "stop_slots" in group:
            stops = intervals.stop_figures(*group[["stop_slots", "stop_loss_db"]].to_numpy().T)
            row |= zip(("stopped", "stop_slots", "right_at_stop"), stops, strict=True)
        if "stop_seconds" in group:
            row["stop_seconds"] = float(group.stop_seconds.fillna(np.inf).median())
        rows.append(row)
    return pd.DataFrame(rows)


def curves(
    table: pd.DataFrame, *more_keys: str
) -> Iterator[tuple[dict[str, object], pd.DataFrame]]:
    """The rows of each point and scheme, with its settings: the columns before `trial`."""
    needed = {SCHEME, "trial", "slots", *DETAILED} - {"seconds"}  # which older tables lack
    if not isinstance(table, pd.DataFrame) or not needed <= set(table.columns) or table.empty:
        raise InputError("give the table that simulate or compare returned, or some of its rows")
    keys = [*table.columns[: list(table.columns).index("trial")], *more_keys]
    for values, group in table.groupby(keys, sort=False, dropna=False):
        yield dict(zip(keys, values, strict=True)), group


def _rows(result: PointResult, lone_scheme: str) -> pd.DataFrame:
    settings = {key: _cell(value) for key, value in result.changes.items() if key != SCHEME}
    scheme = result.changes.get(SCHEME, lone_scheme)
    columns = result.outcomes.columns(result.slots)
    if result.positions:
        columns["position"] = np.take(result.positions, columns["trial"], mode="wrap")
    return pd.DataFrame({**settings, SCHEME: scheme, **columns})


def _cell(value: object) -> object:
    """A list of paths, say, becomes text, by which rows can be grouped."""
    return value if isinstance(value, int | float | np.number | np.bool_) else as_text(value)
