"""A rival on radios that change beams every symbol."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bahw.arrays import Complex
from bahw.beams.custom import CodebookSource, Patterns, for_bursts
from bahw.schemes.scheme import Choice, Plan, Scheme, Trial
from bahw.schemes.sounder import Readings, Sounder
from bahw.ue.settings import ReceiverSettings


class InBursts(Scheme):
    """Where the radios make bursts, the rival takes a reading in each symbol of its slots.

    Its bursts are as long as the radios allow. Each costs at least one reading's seconds, and
    feedback between two costs a turn-round as ever. A rival that needs `one_phase` for all its
    readings stops after one burst.
    """

    def __init__(self, rival: Scheme, *, one_phase: bool = False) -> None:
        self.name, self._rival, self._one_phase = rival.name, rival, one_phase

    def sources(self, trial: Trial) -> list[object]:
        return [type(self._rival), *self._rival.sources(trial)]

    def check(self, trial: Trial, plan: Plan) -> None:
        self._rival.check(trial, plan)

    def run(self, trial: Trial, plan: Plan) -> Sequence[Choice | None]:
        if not trial.burst_pairs:
            return self._rival.run(trial, plan)
        symbols = trial.frame.beacon_symbols
        most = trial.sounder(1).most_burst_pairs if self._one_phase else math.inf
        counts = tuple(int(min(slots * symbols, most)) for slots in plan.slots)
        within = plan.stop_within and plan.stop_within * symbols
        choices = self._rival.run(_SymbolTrial(trial), Plan(counts, within, plan.with_confidence))
        return [
            choice and choice._replace(slots_used=math.ceil((choice.slots_used or 0) / symbols))
            for choice in choices
        ]


class _SymbolTrial(Trial):
    """The same trial, in which a slot is one symbol."""

    def __init__(self, trial: Trial) -> None:
        self.bs, self.ue, self.frame = trial.bs, trial.ue, replace(trial.frame, beacon_symbols=1)
        self._trial = trial

    def sounder(self, slots: int) -> Sounder:
        return _SymbolSounder(self._trial.sounder(slots))

    @property
    def listed_paths(self) -> int | None:
        return self._trial.listed_paths

    @property
    def receiver_settings(self) -> ReceiverSettings:
        return self._trial.receiver_settings

    @property
    def stop_confidence(self) -> float:
        return self._trial.stop_confidence

    def codebooks(
        self, bs_source: CodebookSource | None = None, ue_source: CodebookSource | None = None
    ) -> tuple[Patterns, Patterns]:
        bs, ue = self._trial.codebooks(bs_source, ue_source)
        return for_bursts(bs), for_bursts(ue)


class _SymbolSounder(Sounder):
    """Takes each train as bursts, as few as the radios allow."""

    def __init__(self, source: Sounder) -> None:
        frame = replace(source.frame, beacon_symbols=1)
        costs = source._seed, source._turn_round_s
        super().__init__(source.bs, source.ue, frame, seed=costs[0], turn_round_s=costs[1])
        self._source = source

    def _read(self, bs_weights: Complex, ue_weights: Complex) -> Readings:
        count = math.ceil(len(bs_weights) / self._source.most_burst_pairs)
        parts = (np.array_split(weights, count) for weights in (bs_weights, ue_weights))
        bursts = list(map(self._source._read_burst, *parts))
        symbols = np.concatenate([burst.symbols for burst in bursts])
        return Readings(symbols, sum(burst.seconds for burst in bursts))
