"""What moves a radio between measurements: a turntable, a rail or a person."""

import math
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import cast

from bahw.bench.sounder import RadioSounder
from bahw.config.scenario import Scenario
from bahw.errors import InputError, RunError
from bahw.plugins import is_reference, load_class, load_object

MAX_POSITIONS = 10_000


class Positioner(ABC):
    """A lab's turntable or rail. A subclass needs one method, `move`.

    `positions` are the numbers to visit, in its own unit, unless a run is given others. A move
    that takes over `timeout_s` ends the run; None waits for ever.

    >>> class Turntable(Positioner):
    ...     def move(self, position):
    ...         print(f"GOTO {position:g}")
    >>> Turntable([-30, 0, 30]).move(30)
    GOTO 30
    """

    positions: Sequence[float] = ()
    timeout_s: float | None = 60.0

    def __init__(self, positions: Iterable[float] | None = None) -> None:
        if positions is not None:
            self.positions = tuple(positions)

    @abstractmethod
    def move(self, position: float) -> None:
        """Go there, and return once it stands still. The transmitter is silent meanwhile."""


class ManualPositioner(Positioner):
    """Asks a person to move the radio, and waits for Enter."""

    timeout_s = None

    def move(self, position: float) -> None:
        print(f"move to {position:g}, step away and press Enter", file=sys.stderr, flush=True)
        if not sys.stdin.readline():
            raise EOFError("no key can be read; run it from a terminal")


def chosen_positions(
    positioner: Positioner | str | None, positions: Iterable[float] | None
) -> tuple[float, ...]:
    """Where a run measures: at `positions`, or else the positioner's own. () without one."""
    if positioner is None:
        if positions is not None:
            raise InputError(
                "positions need a positioner; give one: virtual, manual or module:Class"
            )
        return ()
    own = None if positioner in ("virtual", "manual") else _kind_of(positioner).positions
    try:
        given = own if positions is None else positions
        chosen = tuple(float(position) for position in (() if given is None else given))
    except (TypeError, ValueError):
        chosen = (math.nan,)
    if not 1 <= len(chosen) <= MAX_POSITIONS or not all(map(math.isfinite, chosen)):
        raise InputError(f"the positioner needs its positions; give 1 to {MAX_POSITIONS} numbers")
    return chosen


def make_positioner(
    source: Positioner | str | None, scenario: Scenario, name: str
) -> Positioner | None:
    """`virtual` (which turns the radio `name`), `manual`, `module:Class`, or the thing itself."""
    if source == "virtual":
        kind = load_object("positioner", "sim_backend:VirtualPositioner")
        assert callable(kind)
        return cast(Positioner, kind(scenario, name=name))
    if source == "manual":
        return ManualPositioner()
    found = None if source is None else _kind_of(source)
    if not isinstance(found, type):
        return found
    try:
        return found()
    except Exception as error:
        raise RunError(f"the positioner {source} did not start: {_cause(error)}") from error


def visit(
    sounder: RadioSounder, positioner: Positioner | None, positions: Iterable[float]
) -> Iterator[float]:
    """Move to each position in turn, with the source silent. With no positioner, stay, as NaN."""
    if positioner is None:
        yield math.nan
        return
    for position in positions:
        sounder.silence()
        _move(positioner, position)
        yield position


def _kind_of(source: Positioner | str) -> Positioner | type[Positioner]:
    if isinstance(source, Positioner):
        return source
    if isinstance(source, str) and not is_reference(source):
        raise InputError(
            f"no positioner is called {source!r}; give virtual, manual or module:Class"
        )
    return load_class("positioner", source, Positioner)  # type: ignore[type-abstract]


def _move(positioner: Positioner, position: float) -> None:
    """In a thread that can be left behind, since a vendor's call may never return."""
    moved: Future[None] = Future()

    def move() -> None:
        try:
            positioner.move(position)
        except BaseException as error:
            moved.set_exception(error)
        else:
            moved.set_result(None)

    name = type(positioner).__name__
    if positioner.timeout_s is None:
        move()
    else:
        threading.Thread(target=move, name="positioner", daemon=True).start()
        if not wait([moved], positioner.timeout_s).done:
            raise RunError(
                f"{name} has not reached {position:g} after {positioner.timeout_s:g} s; see "
                "whether it is stuck, or raise its timeout_s"
            )
    if isinstance(error := moved.exception(), KeyboardInterrupt):
        raise error
    if error is not None:
        raise RunError(f"{name} failed on its way to {position:g}: {_cause(error)}") from error


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
