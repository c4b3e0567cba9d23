"""`bahw air`"""

import contextlib
from typing import Annotated

import typer

from bahw.cli import options


def air(
    scenario: options.ScenarioArgument,
    wait_for: Annotated[
        int, typer.Option(min=1, max=256, help="Hold virtual time until so many UEs have joined.")
    ] = 1,
    changes: options.SetOption = None,
    seed: options.SeedOption = None,
    base_port: options.BasePortOption = None,
    insecure: options.InsecureOption = False,
) -> None:
    """Serve the emulated air, with virtual boards for ADI and SoapySDR radios."""
    loaded = options.load(scenario, changes, seed, base_port)

    from bahw.config.unread import refuse_unread
    from sim_backend.air.server import Air
    from sim_backend.channels.build import check_channel

    refuse_unread([loaded])
    for ue_id in loaded.ue_ids:
        check_channel(loaded, ue_id)
    with (
        contextlib.suppress(KeyboardInterrupt),
        Air(loaded, loaded.ue_ids, wait_for, insecure) as up,
    ):
        up.serve()
