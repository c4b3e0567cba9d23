"""`bahw-bs`"""

import contextlib
from typing import Annotated

import typer

from bahw.cli import options


def bs(
    scenario: options.ScenarioArgument,
    record: options.RecordOption = None,
    symbols_only: options.SymbolsOnlyOption = False,
    changes: options.SetOption = None,
    seed: options.SeedOption = None,
    base_port: options.BasePortOption = None,
    insecure: options.InsecureOption = False,
    wait_for: Annotated[
        int,
        typer.Option(min=0, max=256, help="With dwell_s auto: begin when so many UEs listen."),
    ] = 0,
) -> None:
    """Run the base station: send beacons and serve UEs until stopped."""
    options.check_recording(record, symbols_only)
    loaded = options.load(scenario, changes, seed, base_port)

    from bahw.cli.observing import observing
    from bahw.config.scenario import BS
    from bahw.config.unread import warn_unpaced
    from bahw.daemons.bs import BsDaemon
    from bahw.radio.backends import make_radio

    warn_unpaced([loaded])
    radio = make_radio(loaded, BS)
    with contextlib.suppress(KeyboardInterrupt), observing(radio, record, symbols_only) as watchers:
        BsDaemon(radio, watchers, insecure, wait_for).run()
