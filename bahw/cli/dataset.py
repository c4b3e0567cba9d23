"""`bahw dataset`"""

from pathlib import Path
from typing import Annotated

import typer

from bahw.cli.options import ScenarioArgument, SeedOption, SetOption, load
from bahw.cli.trial_options import WorkersOption


def dataset(
    source: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    trials: Annotated[int, typer.Option(metavar="N", help="How many samples.")] = 1000,
    slots: Annotated[int, typer.Option(metavar="T", help="Beacon slots in a sample.")] = 40,
    symbols: Annotated[
        bool, typer.Option("--symbols", help="Keep the complex symbols beside the powers.")
    ] = False,
    workers: WorkersOption = None,
    changes: SetOption = None,
    seed: SeedOption = None,
) -> None:
    """Write simulated measurements with their true paths and best beams, to train a model on."""
    from bahw.files.text import counted
    from sim_backend.datasets.writing import write_dataset

    scenario = load(source, changes, seed)
    shards = write_dataset(
        scenario, out, trials=trials, slots=slots, symbols=symbols, workers=workers
    )
    print(f"wrote {counted(trials, 'sample')} to {out}, in {counted(len(shards), 'shard')}")
