"""Choosing a UE's fingers (kappa_v) and chains (n), and the comb size (F'), by simulation.

Every design meets the same channels, so designs are compared trial by trial. A short first
round drops those that are clearly slower. The rest run again on fresh trials, so that luck in
being picked does not flatter the figures reported.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from bahw.arrays import Real
from bahw.config.loading import change_scenario
from bahw.config.scenario import Scenario
from bahw.config.trial import UE
from bahw.errors import InputError, RunError
from bahw.schemes.outcomes import Outcomes
from bahw.schemes.scheme import MAX_SLOTS
from sim_backend.experiments import intervals
from sim_backend.experiments.runner import MAX_TRIALS, Runner
from sim_backend.experiments.trials import Experiment

COMB_SIZES = (1, 3, 10)
MAX_FINALISTS = 8
MIN_TRIALS = 8
SCORED_COUNTS = 12


class Design(NamedTuple):
    fingers: int
    chains: int
    comb_size: int


@dataclass(frozen=True)
class Rating:
    """A finalist. Each figure is a value and the two ends of its 95 % interval."""

    design: Design
    slots: tuple[float, ...]  # mean slots spent more than 3 dB from the best pair
    within_3db: tuple[float, ...]  # at the end
    tied: bool  # not shown to be slower than the fastest


@dataclass(frozen=True)
class Advice:
    """`ratings` are fastest first. `undecided` designs left the first round without losing it."""

    current: Design
    recommended: Design
    ratings: tuple[Rating, ...]
    tried: int
    undecided: int


def advise_design(runner: Runner, scenario: Scenario, trials: int, horizon: int) -> Advice:
    """The scenario's own design stands unless another is shown to be faster."""
    if not MIN_TRIALS <= trials <= MAX_TRIALS:
        raise InputError(f"give --trials a number from {MIN_TRIALS} to {MAX_TRIALS}")
    if not 1 <= horizon <= MAX_SLOTS:
        raise InputError(f"give --slots a number from 1 to {MAX_SLOTS}")
    counts = np.geomspace(max(1, horizon / 30), horizon, SCORED_COUNTS)
    slots = tuple(sorted({round(count) for count in counts}))
    experiments = _candidates(scenario, slots)
    current = next(iter(experiments))

    screening = range(trials, trials + max(MIN_TRIALS, trials // 5))
    times = _times(runner.run(list(experiments.values()), screening, "first round"), slots)
    designs, tied = list(experiments), tied_with_fastest(times)
    contenders = [designs[index] for index in np.argsort(times.mean(axis=0)) if tied[index]]
    finalists = list(dict.fromkeys([current, *contenders]))[:MAX_FINALISTS]

    outcomes = runner.run([experiments[each] for each in finalists], range(trials), "final round")
    ratings = _rate(finalists, outcomes, slots)
    if not any(rating.within_3db[0] >= 0.5 for rating in ratings):
        best = max(rating.within_3db[0] for rating in ratings)
        raise RunError(
            f"no design aligns in half of the trials within {horizon} slots (the best reached "
            f"{best:.0%}), so none can be recommended; raise --slots or channel.snr_db"
        )
    keep = any(rating.tied and rating.design == current for rating in ratings)
    undecided = len(set(contenders) - set(finalists))
    return Advice(current, current if keep else ratings[0].design, ratings, len(designs), undecided)


def tied_with_fastest(times: Real) -> list[bool]:
    """For times [trial, design], which designs are not slower than the fastest beyond chance.

    Any design might have come out fastest, so the intervals allow for every other one.
    """
    excess = times - times[:, [np.argmin(times.mean(axis=0))]]
    return [bool(low <= 0) for low in intervals.mean(excess, max(1, times.shape[1] - 1)).low]


def _candidates(scenario: Scenario, slots: tuple[int, ...]) -> dict[Design, Experiment]:
    """The scenario's own design first, then the others that its hardware and frame allow."""
    own = Experiment(scenario, slots, detailed=False)
    ue = scenario.ue_settings(UE)
    current = Design(ue.fingers, ue.chains, scenario.frame.comb_size)
    fingers = {max(1, ue.elements // part) for part in (16, 8, 4, 2)}
    fewer = {2**power for power in range(ue.chains.bit_length())}
    chains = fewer if own.receiver.wiring == "full" else set()  # each subarray needs its chain
    found = {current: own}
    for values in product(
        sorted({*fingers, ue.fingers}),
        sorted({*chains, ue.chains}),
        sorted({*COMB_SIZES, current.comb_size}),
    ):
        design = Design(*values)
        try:
            changed = change_scenario(scenario, design_changes(scenario, design))
            found.setdefault(design, Experiment(changed, slots, detailed=False))
        except InputError:
            continue  # the board has no such chain count, or the combs do not fit the band
    return found


def design_changes(scenario: Scenario, design: Design) -> list[str]:
    """The `--set` changes that give the scenario this design."""
    section = f"ues.{UE}" if UE in scenario.ues else "ue"
    keys = (f"{section}.fingers", f"{section}.chains", "frame.comb_size")
    return [f"{key}={value}" for key, value in zip(keys, design, strict=True)]


def _times(outcomes: Sequence[Outcomes], slots: tuple[int, ...]) -> Real:
    return np.column_stack(
        [intervals.slots_to_succeed(each.within_3db, slots) for each in outcomes]
    )


def _rate(
    designs: Sequence[Design], outcomes: Sequence[Outcomes], slots: tuple[int, ...]
) -> tuple[Rating, ...]:
    times = _times(outcomes, slots)
    means, tied = intervals.mean(times), tied_with_fastest(times)
    ratings = [
        Rating(design, means.at(index), intervals.share(each.within_3db).at(-1), tied[index])
        for index, (design, each) in enumerate(zip(designs, outcomes, strict=True))
    ]
    return tuple(sorted(ratings, key=lambda rating: rating.slots[0]))
