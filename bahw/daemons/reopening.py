"""Keeps a daemon's radio open through its failures."""

import time
from collections.abc import Callable
from typing import TypeVar

from bahw.errors import RadioError
from bahw.radio.interface import Radio
from bahw.transport.waiting import Wait

_REOPEN_AFTER_S = 1.0

ResultT = TypeVar("ResultT")


def keep_open(
    radio: Radio,
    work: Callable[[], ResultT],
    progress: Callable[[], int],
    lost: Callable[[str], None],
) -> ResultT:
    """Do `work` on the open radio. If the radio fails, tell `lost`, reopen it and work on.

    Failures between which the count `progress` stands still make one wait, with one deadline.
    """
    wait, progress_at_failure = None, 0
    while True:
        opened = False
        try:
            with radio:
                opened = True
                return work()
        except RadioError as error:
            stuck = wait is not None and progress() == progress_at_failure
            if wait is None or not stuck:
                wait, progress_at_failure = Wait(radio.scenario.network.wait_s), progress()
            if opened:
                lost(str(error))
            if stuck or not opened:
                wait.go_on("the radio", str(error))
        time.sleep(_REOPEN_AFTER_S)
