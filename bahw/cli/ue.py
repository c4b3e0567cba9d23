"""`bahw-ue`"""

from pathlib import Path
from typing import Annotated

import typer

from bahw.cli import options
from bahw.errors import RunError


def ue(
    scenario: options.ScenarioArgument,
    ue_id: Annotated[
        str | None,
        typer.Option("--id", help="This UE's id. [default: the scenario's first, or ue1]"),
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Leave when connected and the link is measured.")
    ] = False,
    frames: options.FramesOption = None,
    seconds: options.SecondsOption = None,
    record: options.RecordOption = None,
    symbols_only: options.SymbolsOnlyOption = False,
    changes: options.SetOption = None,
    seed: options.SeedOption = None,
    base_port: options.BasePortOption = None,
    as_json: options.JsonOption = False,
    track: Annotated[Path | None, typer.Option(hidden=True)] = None,  # for the demo
) -> None:
    """Run a UE: find the best beam pair, join the BS and track the path until stopped."""
    options.check_recording(record, symbols_only)
    loaded = options.load(scenario, changes, seed, base_port)

    from bahw.cli.observing import observing
    from bahw.cli.outcomes import print_outcomes
    from bahw.config.scenario import check_ue_id
    from bahw.config.unread import warn_unpaced
    from bahw.daemons.ue import UeDaemon
    from bahw.radio.backends import make_radio

    warn_unpaced([loaded])
    radio = make_radio(loaded, loaded.ue_ids[0] if ue_id is None else check_ue_id(ue_id))
    with observing(radio, record, symbols_only) as watchers:
        if track:
            from sim_backend.demo.track import Tracer

            watchers.append(tracer := Tracer(radio.clock))
        outcome = UeDaemon(radio, watchers, once, frames, seconds).run()
    if track:
        tracer.save(track)
    if as_json:
        options.print_json(outcome.as_json())
    elif outcome.connected:
        print_outcomes([outcome.as_json()])
    if not outcome.connected:
        raise RunError(f"no link: {outcome.reason}")
