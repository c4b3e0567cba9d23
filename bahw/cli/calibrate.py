"""`bahw calibrate`"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bahw.cli import log_options, options
from bahw.errors import InputError

if TYPE_CHECKING:
    from bahw.arrays import Complex
    from bahw.beams.calibration import Calibration
    from bahw.config.scenario import Scenario
    from bahw.files.logs.log import PowerLog

_BENCH, _PICKLES, _LOG = "measuring on a bench", "importing pickles", "learning from a log"
_USES = {
    _BENCH: (
        "source",
        "node",
        "angle",
        "elevation",
        "external_source",
        "changes",
        "seed",
        "base_port",
    ),
    _PICKLES: ("phaser",),
    _LOG: (
        "weights",
        "power",
        "labels",
        "pencils",
        "angles",
        "elements",
        "spacing",
        "missing",
        "beams",
        "unit",
        "column",
        "only",
    ),
}


class Part(StrEnum):
    GAINS = "gains"
    SIGNATURES = "signatures"


def calibrate(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The calibration to write.")],
    source: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="The bench to measure on.")
    ] = None,
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose array to measure: bs or a UE's id.")
    ] = None,
    angle: Annotated[
        float | None, typer.Option(metavar="DEG", help="Where it sees the source, if not at 0.")
    ] = None,
    elevation: Annotated[
        float | None, typer.Option(metavar="DEG", help="And how far above the horizon, if not 0.")
    ] = None,
    external_source: Annotated[
        bool, typer.Option("--external-source", help="Listen to a tone, not to the other radio.")
    ] = False,
    changes: options.SetOption = None,
    seed: options.SeedOption = None,
    base_port: options.BasePortOption = None,
    phaser: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where ADI's *_cal_val.pkl files are.")
    ] = None,
    weights: Annotated[Path | None, log_options.WEIGHTS] = None,
    power: Annotated[Path | None, log_options.POWER] = None,
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Each row's best pencil beam, from 0.")
    ] = None,
    pencils: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Those pencil beams, laid out as --weights.")
    ] = None,
    angles: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Or each row's best direction, in degrees.")
    ] = None,
    elements: log_options.ElementsOption = None,
    spacing: log_options.SpacingOption = None,
    missing: log_options.MissingOption = None,
    beams: log_options.BeamsOption = None,
    unit: log_options.UnitOption = None,
    column: log_options.ColumnOption = None,
    only: Annotated[Part | None, typer.Option(help="Learn one of the two, not both.")] = None,
) -> None:
    """Calibrate an array: on a bench, from a Phaser's pickles, or from a power log.

    \b
    bahw calibrate SCENARIO --node ue1 --angle 0 --out FILE
    bahw calibrate --phaser FOLDER --out FILE
    bahw calibrate --weights FILE --power FILE --labels FILE --pencils FILE --out FILE
    bahw calibrate --weights FILE --power FILE --angles FILE --out FILE
    """
    from bahw.antenna.uniform import LinearArray
    from bahw.beams.calibration import check_replaceable, save_calibration
    from bahw.beams.phaser_calibration import import_phaser_calibration
    from bahw.files.logs.log import beam_list, read_power_log
    from bahw.files.powers import PowerUnit
    from bahw.files.weights import read_beam_weights

    _refuse_mixed_uses(context)
    check_replaceable(out)
    if source is not None:
        scenario = options.load(source, changes, seed, base_port)
        calibration = _measure(scenario, node, angle or 0.0, elevation or 0.0, external_source)
    elif phaser is not None:
        calibration = import_phaser_calibration(phaser)
    elif weights is not None and power is not None:
        known = _known_directions(labels, pencils, angles)
        line = LinearArray(elements, log_options.checked_spacing(spacing)) if elements else None
        applied = read_beam_weights(weights, line.pencil if line else None)
        log = read_power_log(
            power,
            beam_list(applied, weights),
            missing=missing,
            beams=beams,
            unit=PowerUnit(unit) if unit else None,
            column=column,
        )
        calibration = _learn(log, applied.values[log.beams[1]], known, pencils, spacing, only)
    else:
        raise InputError(
            "nothing to calibrate from; give a SCENARIO to measure on a bench, --phaser to "
            "import pickles, or both --weights and --power to learn from a log"
        )
    save_calibration(out, calibration)
    print(f"wrote {out}: {calibration.describe()}")


def _refuse_mixed_uses(context: typer.Context) -> None:
    given = {
        parameter.name: "SCENARIO" if parameter.name == "source" else parameter.opts[0]
        for parameter in context.command.params
        if (value := context.params.get(parameter.name or "")) is not False
        and value not in (None, (), [])
    }
    uses = [
        f"{flags[0]} is for {use}"
        for use, names in _USES.items()
        if (flags := [given[name] for name in names if name in given])
    ]
    if len(uses) > 1:
        raise InputError(f"{' and '.join(uses)}; do one at a time")


def _measure(
    scenario: "Scenario",
    node: str | None,
    angle_deg: float,
    elevation_deg: float,
    external_source: bool,
) -> "Calibration":
    from bahw.bench.calibration import measure_calibration, needs_calibration
    from bahw.config.scenario import BS

    if node is None:
        arrays = [name for name in (BS, *scenario.ue_ids) if needs_calibration(scenario, name)]
        if not arrays:
            raise InputError("this scenario has no array to calibrate; name one that has")
        if len(arrays) > 1:
            raise InputError(f"say whose array to measure: --node {' or --node '.join(arrays)}")
        node = arrays[0]
    return measure_calibration(
        scenario, node, angle_deg, elevation_deg=elevation_deg, external_source=external_source
    )


def _known_directions(labels: Path | None, pencils: Path | None, angles: Path | None) -> Path:
    if labels is not None and pencils is not None and angles is None:
        return labels
    if angles is not None and labels is None and pencils is None:
        return angles
    raise InputError(
        "learning needs each row's best direction; give either --angles, or --labels "
        "together with the --pencils that they count"
    )


def _learn(
    log: "PowerLog",
    weights: "Complex",
    known: Path,
    pencils: Path | None,
    spacing: float | None,
    only: Part | None,
) -> "Calibration":
    from bahw.antenna.uniform import LinearArray
    from bahw.estimation.powerlog.learning import learn_calibration, read_best_angles
    from bahw.seeds import generator

    array = LinearArray(weights.shape[1], log_options.checked_spacing(spacing))
    angles_deg = read_best_angles(known, len(log.powers_db), pencils, array)
    return learn_calibration(
        log,
        weights,
        angles_deg,
        array,
        generator(0, "calibrate"),
        gains=only is not Part.SIGNATURES,
        signatures=only is not Part.GAINS,
    )
