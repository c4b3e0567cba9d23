"""The `bahw_lab` fixture. pytest finds it wherever bahw is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from sim_backend.air.lab import Lab


@pytest.fixture
def bahw_lab() -> Iterator[Callable[..., "Lab"]]:
    """Start an air on free ports, with open radios that the test's own thread drives.

    Call it with a scenario (a name, a file or a loaded one), then any `dotted.key=value`:

        def test_the_ue_captures(bahw_lab):
            lab = bahw_lab("bench", "channel.snr_db=20")
            assert lab.ue.capture(64).shape == (1, 64)

    The result has `scenario`, `bs`, `ue` (the first UE) and `ues` (all, by id). Everything is
    closed when the test ends.
    """
    from sim_backend.air.lab import open_lab  # so that other projects' tests never load numpy

    with ExitStack() as stack:

        def start(*arguments: Any, **options: Any) -> "Lab":
            return stack.enter_context(open_lab(*arguments, **options))

        yield start
