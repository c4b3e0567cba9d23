"""What every figure of the paper needs: trials of changed scenarios, and a place for results."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bahw.config.arguments import Changes
from bahw.config.scenario import Scenario
from sim_backend.experiments.results import PointResult
from sim_backend.experiments.runner import Runner
from sim_backend.experiments.sweep import make_point, measure

SLOTS = (5, 10, 15, 20, 30, 40, 50, 70, 100)
MIN_TRIALS = 8


@dataclass(frozen=True)
class FigureRun:
    """One figure's share of a run. `scenario` is the paper's, and `stem` names the files."""

    runner: Runner
    scenario: Scenario
    trials: int
    stem: Path

    @property
    def table(self) -> Path:
        return self.stem.with_suffix(".csv")

    @property
    def images(self) -> list[Path]:
        return [self.stem.with_suffix(".png"), self.stem.with_suffix(".pdf")]

    def measure(
        self, points: Iterable[Changes], slots: Sequence[int] = SLOTS, share: float = 1.0
    ) -> list[PointResult]:
        """Run the scenario with each set of changes. Costly points take a `share` of the trials."""
        made = [make_point(self.scenario, changes, slots) for changes in points]
        trials = max(min(MIN_TRIALS, self.trials), round(share * self.trials))
        return measure(self.runner, made, trials, self.stem.name)
