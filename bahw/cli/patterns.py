"""`bahw patterns`"""

from pathlib import Path
from typing import Annotated

import typer

from bahw.cli import bench_options, options
from bahw.cli.survey import RepeatsOption, print_ending


def patterns(
    scenario: options.ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    node: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Whose array turns: bs, or else a UE. [default: a UE]"),
    ] = None,
    positioner: bench_options.PositionerOption = None,
    positions: bench_options.PositionsOption = None,
    angle: Annotated[
        float,
        typer.Option(metavar="DEG", min=-360, max=360, help="Where it sees the other end from 0."),
    ] = 0.0,
    reverse: Annotated[
        bool, typer.Option("--reverse", help="Positions rise toward negative azimuths.")
    ] = False,
    repeats: RepeatsOption = 1,
    virtual: bench_options.VirtualOption = False,
    remote_bs: bench_options.RemoteOption = False,
    changes: options.SetOption = None,
    seed: options.SeedOption = None,
    base_port: options.BasePortOption = None,
) -> None:
    """Measure an array's beam patterns on a turntable, into a file for table.patterns."""
    loaded = options.load(scenario, changes, seed, base_port)

    from bahw.bench.survey.patterns import measure_patterns
    from bahw.bench.survey.taking import Request
    from bahw.config.scenario import BS

    request = Request(
        repeats=repeats,
        positioner=positioner,
        positions=bench_options.parse_positions(positions),
        moved=node,
        ue=None if node == BS else node,
        virtual=virtual,
        remote_bs=remote_bs,
    )
    print_ending(measure_patterns(loaded, out, request, angle, reverse), "survey.mat")
    print(f"wrote {out}; name it in that radio's table.patterns")
