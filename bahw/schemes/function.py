"""A lab's whole scheme, written as one function."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bahw.errors import InputError, RunError
from bahw.estimation.alignment import Alignment
from bahw.schemes.scheme import Choice, Plan, Scheme, Trial
from bahw.schemes.sounder import Sounder


@dataclass(frozen=True, eq=False)
class FunctionScheme(Scheme):
    """`function(sounder, slots)` runs once for each number of slots, on the same channel.

    It returns an `Alignment`, the two azimuths with or without the two elevations, or None.
    """

    function: Callable[[Sounder, int], Any]

    @property
    def name(self) -> str:  # type: ignore[override]
        named = getattr(self.function, "func", self.function)  # a partial has no name
        return str(getattr(named, "__name__", type(named).__name__))

    def run(self, trial: Trial, plan: Plan) -> list[Choice | None]:
        return [self._search(trial.sounder(count), count) for count in plan.slots]

    def _search(self, sounder: Sounder, slots: int) -> Choice | None:
        try:
            answer = self.function(sounder, slots)
        except InputError as error:
            raise InputError(f"in the scheme {self.name}: {error}") from error
        if answer is None:
            return None
        if isinstance(answer, Alignment):
            choice, count = Choice.of(answer), 5
        else:
            choice, count = self._from_angles(answer), 4
        if not math.isfinite(sum(choice[:count])):  # type: ignore[arg-type]
            raise RunError(
                f"the scheme {self.name} gave {answer!r} for {slots} slots; make it give finite "
                "numbers, or None if it has no answer"
            )
        return choice.charged(sounder)

    def _from_angles(self, answer: Any) -> Choice:
        try:
            angles = [float(angle) for angle in answer]
        except (TypeError, ValueError):
            angles = []
        if len(angles) not in (2, 4):
            raise RunError(
                f"the scheme {self.name} returned {repr(answer)[:80]}; make it return "
                "(aod_deg, aoa_deg) or a bahw.Alignment"
            )
        aod, aoa, aod_elevation, aoa_elevation = [*angles, 0.0, 0.0][:4]
        return Choice(aod, aoa, aod_elevation, aoa_elevation)
