"""`bahw demo`"""

import sys
from typing import Annotated

import typer

from bahw.cli import options
from bahw.errors import RunError


def demo(
    scenario: options.ScenarioArgument = "default",
    ues: Annotated[
        int | None,
        typer.Option(min=1, max=256, help="How many UEs. [default: 3, or 1 on virtual boards]"),
    ] = None,
    frames: options.FramesOption = None,
    seconds: options.SecondsOption = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve a live page, and run slowly until stopped.")
    ] = False,
    record: options.RecordOption = None,
    symbols_only: options.SymbolsOnlyOption = False,
    changes: options.SetOption = None,
    seed: options.SeedOption = None,
    base_port: options.BasePortOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Align UEs with a BS over the emulated air, each in its own process."""
    options.check_recording(record, symbols_only)
    loaded = options.load(scenario, changes, seed, base_port)

    from bahw.cli.outcomes import print_outcomes
    from sim_backend.demo.run import DemoOptions, run_demo

    wanted = DemoOptions(ues, frames, record, symbols_only, dashboard, seconds)
    entries = run_demo(loaded, wanted, _show_progress)
    if as_json:
        options.print_json({"ues": entries})
    else:
        print()
        print_outcomes(entries)
    if failed := [entry for entry in entries if not entry["connected"]]:
        names = ", ".join(entry["id"] for entry in failed)
        raise RunError(f"no link for {names}: {failed[0]['reason']}")


def _show_progress(name: str, line: str) -> None:
    sys.stderr.write(f"{name:>4} | {line}\n")
