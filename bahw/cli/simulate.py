"""`bahw simulate`"""

import sys
from collections.abc import Sequence
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bahw.cli.options import JsonOption, SeedOption, SetOption, print_columns, print_json
from bahw.cli.trial_options import (
    FigureOption,
    SchedulerOption,
    SlotsOption,
    WorkersOption,
    parse_slots,
)

if TYPE_CHECKING:
    from sim_backend.experiments.results import PointResult


def simulate(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO", help="A YAML file, a ready scenario, or the folder of a survey."
        ),
    ],
    trials: Annotated[int, typer.Option(metavar="N", help="Trials for each point.")] = 200,
    slots: SlotsOption = "10,20,30,40",
    scheme: Annotated[
        str,
        typer.Option(
            metavar="NAME,NAME",
            help="One or more of beacon (the scenario's own), beacon-iq (the same on time-domain "
            "samples), procedure (with access and refinement), "
            "sector-sweep, exhaustive, ssb, bisection, omp and module:name.",
        ),
    ] = "beacon",
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Make a setting an axis. Repeat it for a grid."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="Write a table and a plot, and resume if interrupted. With --sweep: sweep.csv, "
            "or sweep-2.csv and so on if that holds other results.",
        ),
    ] = None,
    all_scores: Annotated[
        bool,
        typer.Option(
            "--all-scores", help="Also within 1 dB, top-K beam accuracy, mean loss and angle error."
        ),
    ] = False,
    per_trial: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Write a row for each trial, and resume if interrupted."),
    ] = None,
    figure: FigureOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    changes: SetOption = None,
    seed: SeedOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure by Monte Carlo how often alignment succeeds."""
    from bahw.jit import kernel_path
    from sim_backend.experiments.result_files import ResultFiles
    from sim_backend.experiments.study import Execution, channel_source, make_points, results_of
    from sim_backend.experiments.sweep import SCHEME, parse_axes

    counts = parse_slots(slots)
    axes = parse_axes([*(sweep or []), *([f"{SCHEME}={scheme}"] if "," in scheme else [])])
    detailed = bool(all_scores or per_trial or figure)
    scenario, kind = channel_source(source, changes or (), seed)
    points = make_points(scenario, axes, {scheme: scheme}, counts, detailed=detailed, kind=kind)
    summary = out or (Path("sweep.csv") if sweep else None)
    files = ResultFiles(summary, per_trial, figure, replace_summary=out is not None)
    with results_of(points, trials, Execution(workers, scheduler, files.journal)) as results:
        written = files.write(results, scheme, all_scores=all_scores)
    if as_json:
        path = {} if kernel_path() == "compiled" else {"kernels": kernel_path()}
        print_json(_document(results, all_scores) | path)
    else:
        _print_table(results, all_scores)
    if written:
        print(f"wrote {' and '.join(map(str, written))}", file=sys.stderr)


def _document(results: Sequence["PointResult"], all_scores: bool) -> dict[str, object]:
    from sim_backend.experiments.results import METRICS

    scores = []
    for result in results:
        own = {name: result.share(name).value for name in METRICS}
        own |= result.further_scores() if all_scores else {}
        scores.append({name: [None if isnan(v) else float(v) for v in own[name]] for name in own})
    if not results[0].changes:
        return {"slots": results[0].slots, **scores[0]}
    points = [{"settings": each.changes, **own} for each, own in zip(results, scores, strict=True)]
    return {"slots": results[0].slots, "points": points}


def _print_table(results: Sequence["PointResult"], all_scores: bool) -> None:
    from sim_backend.experiments.results import METRICS

    further = [
        result.further_scores() if all_scores else {"seconds": result.seconds} for result in results
    ]
    rows = [[*results[0].changes, "slots", "detection (95 %)", "within 3 dB (95 %)", *further[0]]]
    for result, scores in zip(results, further, strict=True):
        shares = [result.share(metric) for metric in METRICS]
        for index, count in enumerate(result.slots):
            figures = ["{:.3f} ({:.3f}-{:.3f})".format(*share.at(index)) for share in shares]
            figures += [
                format(score[index], ".3g" if name == "seconds" else ".2f")
                for name, score in scores.items()
            ]
            rows.append([*map(str, result.changes.values()), str(count), *figures])
    print_columns(rows)
