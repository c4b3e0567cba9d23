"""`bahw compare`"""

import logging
import math
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bahw.cli import bench_options, options
from bahw.cli.options import print_columns
from bahw.cli.trial_options import FigureOption, SlotsOption, parse_slots
from bahw.errors import BahwError, InputError

if TYPE_CHECKING:
    import pandas as pd

_PANELS = ("success", "loss", "success-seconds", "loss-seconds")

_log = logging.getLogger(__name__)


def compare(
    scenario: options.ScenarioArgument,
    scheme: Annotated[
        str,
        typer.Option(
            metavar="NAME,NAME",
            help="One or more of beacon, sector-sweep, exhaustive, bisection, omp and module:name.",
        ),
    ] = "beacon",
    trials: Annotated[int, typer.Option(metavar="N", help="Trials at each position.")] = 20,
    slots: SlotsOption = "10,20,30,40",
    per_trial: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write a row for each trial, as it goes.")
    ] = None,
    figure: FigureOption = None,
    truth_repeats: Annotated[
        int, typer.Option(metavar="N", help="Readings that measure the loss of each answer.")
    ] = 4,
    positioner: bench_options.PositionerOption = None,
    positions: bench_options.PositionsOption = None,
    virtual: bench_options.VirtualOption = False,
    remote_bs: bench_options.RemoteOption = False,
    ue: bench_options.UeOption = None,
    changes: options.SetOption = None,
    seed: options.SeedOption = None,
    base_port: options.BasePortOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Run schemes side by side on the radios, against a truth that is measured there."""
    loaded = options.load(scenario, changes, seed, base_port)

    from bahw.bench.compare.running import compare as run
    from sim_backend.experiments.result_files import ResultFiles

    ResultFiles(None, per_trial, figure, replace_summary=False)  # which checks the names
    try:
        table = run(
            loaded,
            scheme=list(dict.fromkeys(filter(None, map(str.strip, scheme.split(","))))),
            trials=trials,
            slots=parse_slots(slots),
            positioner=positioner,
            positions=bench_options.parse_positions(positions),
            virtual=virtual,
            remote_bs=remote_bs,
            ue=ue,
            truth_repeats=truth_repeats,
            per_trial=per_trial,
        )
    except BaseException as error:
        if (finished := getattr(error, "table", None)) is not None and len(finished):
            _report(finished, as_json, complete=False)
            _keep(finished, per_trial)
        raise
    _report(table, as_json, complete=True)
    if figure:
        from sim_backend.experiments.ready_plots import plot_results

        try:
            plot_results(table, figure, panels=_PANELS)
        except InputError:
            _keep(table, per_trial)
            raise
    if written := [str(path) for path in (per_trial, figure) if path]:
        _log.info("wrote %s", " and ".join(written))


def _keep(table: "pd.DataFrame", per_trial: Path | None) -> None:
    """After a failure. If `per_trial` cannot take the rows, a free name in this folder does."""
    from bahw.files.tables import write_table

    spares = (Path(f"compare-kept-{number}.csv") for number in count(1))
    for path in filter(None, (per_trial, next(path for path in spares if not path.exists()))):
        with suppress(BahwError):
            write_table(path, list(table.columns), table.itertuples(index=False))
            _log.warning("%s keeps the finished trials", path)
            return


def _report(table: "pd.DataFrame", as_json: bool, *, complete: bool) -> None:
    from bahw.bench.compare.running import typical_error_db
    from sim_backend.experiments import intervals
    from sim_backend.experiments.tables import summarise

    scores = summarise(table)
    error_db, drift_db = typical_error_db(table), float(table.truth_drift_db.max())
    if as_json:
        points = [
            {"settings": {"scheme": label}}
            | {name: list(map(_finite, rows[name])) for name in scores.columns[2:]}
            for label, rows in scores.groupby("scheme", sort=False)
        ]
        document: dict[str, Any] = {"slots": scores.slots.unique().tolist(), "points": points}
        document |= {"truth_error_db": _finite(error_db), "truth_drift_db": _finite(drift_db)}
        document |= {"warnings": table.attrs.get("warnings", []), "complete": complete}
        options.print_json(document)
        return
    lines = [["scheme", "slots", "trials", "within 3 dB (95 %)", "median loss, dB (95 %)"]]
    lines[0] += ["seconds", "computing"]
    for (label, slots), rows in table.groupby(["scheme", "slots"], sort=False):
        losses_db = rows.loss_db.to_numpy()[:, None]
        figures = [
            "{:.3f} ({:.3f}-{:.3f})".format(*intervals.share(losses_db <= 3).at(0)),
            "{:.1f} ({:.1f}-{:.1f})".format(*intervals.median(losses_db).at(0)),
            f"{rows.seconds.mean():.3g}",
            f"{rows.computing_s.fillna(0).median():.2g}",
        ]
        lines.append([str(label), str(slots), str(len(rows)), *figures])
    print_columns(lines)
    error, drift = ("unknown" if math.isnan(v) else f"{v:.2f} dB" for v in (error_db, drift_db))
    print(f"the measured truth: typical error of a loss (95 %) {error}, largest drift {drift}")


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
