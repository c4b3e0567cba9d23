"""`bahw advise`"""

from typing import TYPE_CHECKING, Annotated

import typer

from bahw.cli.options import (
    JsonOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    load,
    print_columns,
    print_json,
)
from bahw.cli.trial_options import SchedulerOption, WorkersOption

if TYPE_CHECKING:
    from sim_backend.experiments.advice import Advice


def advise(
    source: ScenarioArgument,
    trials: Annotated[
        int, typer.Option(metavar="N", help="Trials for each design in the final round.")
    ] = 100,
    slots: Annotated[
        int, typer.Option(metavar="T", help="The most beacon slots that a UE may take.")
    ] = 60,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    changes: SetOption = None,
    seed: SeedOption = None,
    as_json: JsonOption = False,
) -> None:
    """Recommend a UE's fingers and chains, and the comb size, for its SNR and hardware."""
    from bahw.config.unread import refuse_unread
    from sim_backend.experiments.advice import advise_design, design_changes
    from sim_backend.experiments.runner import Runner

    scenario = load(source, changes, seed)
    refuse_unread([scenario])
    with Runner(workers, scheduler) as runner:
        advice = advise_design(runner, scenario, trials, slots)
    if as_json:
        print_json(_document(advice))
        return
    _print_ratings(advice, slots)
    print()
    for line in _verdict(advice, design_changes(scenario, advice.recommended)):
        print(line)


def _document(advice: "Advice") -> dict[str, object]:
    designs = [
        rating.design._asdict()
        | {
            f"{name}{end}": value
            for name, figure in (("slots", rating.slots), ("within_3db", rating.within_3db))
            for end, value in zip(("", "_low", "_high"), figure, strict=True)
        }
        | {"tied": rating.tied}
        for rating in advice.ratings
    ]
    return {
        "recommended": advice.recommended._asdict(),
        "current": advice.current._asdict(),
        "designs": designs,
        "tried": advice.tried,
        "undecided": advice.undecided,
    }


def _print_ratings(advice: "Advice", slots: int) -> None:
    rows = [["fingers", "chains", "comb", "slots to align", f"aligned at {slots}", "verdict", ""]]
    for place, rating in enumerate(advice.ratings):
        rows.append(
            [
                *map(str, rating.design),
                "{:.1f} ({:.1f}-{:.1f})".format(*rating.slots),
                "{:.2f} ({:.2f}-{:.2f})".format(*rating.within_3db),
                "fastest" if place == 0 else "tied" if rating.tied else "slower",
                "current" if rating.design == advice.current else "",
            ]
        )
    print_columns(rows)


def _verdict(advice: "Advice", changes: list[str]) -> list[str]:
    if advice.recommended == advice.current:
        lines = [
            f"Keep the current design: none of the {advice.tried} tried was shown to be faster."
        ]
    else:
        flags = " ".join(f"--set {change}" for change in changes)
        lines = [f"Of {advice.tried} designs, use: {flags}"]
    if advice.recommended.comb_size != advice.current.comb_size:
        lines.append("The comb size is the BS's, so it changes for every UE.")
    if ties := sum(rating.tied for rating in advice.ratings) - 1:
        lines.append(
            f"Tied with the fastest, within sampling error: {ties}. More --trials may tell."
        )
    if advice.undecided:
        lines.append(f"Left out of the final round, though not clearly slower: {advice.undecided}.")
    return lines
