"""`bahw doctor`"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from bahw.cli import bench_options, options
from bahw.errors import RunError

NodeOption = Annotated[
    list[str] | None,
    typer.Option("--node", metavar="NAME", help="Check only this radio: bs, or a UE's id."),
]
SaveOption = Annotated[
    Path | None,
    typer.Option(
        "--save",
        metavar="FILE",
        help="Write what the boards report, without serial numbers or addresses, as JSON.",
    ),
]
AodOption = Annotated[
    float | None,
    typer.Option(
        "--aod",
        metavar="DEG",
        help="Where the UE stands, seen from the BS: checks the BS array's sign and spacing.",
    ),
]
AoaOption = Annotated[
    float | None,
    typer.Option(
        "--aoa",
        metavar="DEG",
        help="Where the BS stands, seen from the UE: checks the UE array's sign and spacing.",
    ),
]


def doctor(
    scenario: options.ScenarioArgument,
    node: NodeOption = None,
    changes: options.SetOption = None,
    as_json: options.JsonOption = False,
    save: SaveOption = None,
    aod_deg: AodOption = None,
    aoa_deg: AoaOption = None,
    virtual: bench_options.VirtualOption = False,
) -> None:
    """Check a bench's libraries, boards, signal, beams and timing. It sends brief tones."""
    from bahw.bench.doctor import diagnose

    loaded = options.load(scenario, changes)
    diagnosis = diagnose(
        loaded, node or (), save=save, aod_deg=aod_deg, aoa_deg=aoa_deg, virtual=virtual
    )
    if as_json:
        options.print_json({"healthy": diagnosis.healthy, **asdict(diagnosis)})
    else:
        width = max(len(f"{finding.subject}{finding.check}") for finding in diagnosis.findings) + 2
        for finding in diagnosis.findings:
            title = f"{finding.subject}: {finding.check}"
            print(f"{finding.status:<8} {title:<{width}}  {finding.message}", flush=True)
        if save is not None:
            print(f"wrote {save}", flush=True)
    if not diagnosis.healthy:
        raise RunError("the bench is not ready; each failed check above names its remedy")
