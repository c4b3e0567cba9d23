"""What a daemon needs from its radio, and how it keeps the radio open and busy."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from bahw.beams.beamformer import Beamformer
from bahw.errors import InputError, RadioError
from bahw.radio.interface import Radio
from bahw.transport.waiting import Wait

_REOPEN_AFTER_S = 1.0
_SWITCH_INTERVAL_S = 1e-4

ResultT = TypeVar("ResultT")


def keep_open(
    radio: Radio,
    work: Callable[[], ResultT],
    progress: Callable[[], int],
    lost: Callable[[RadioError], None],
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
                lost(error)
            if stuck or not opened:
                wait.go_on("the radio", str(error))
        time.sleep(_REOPEN_AFTER_S)


@contextmanager
def prompt_threads(wanted: bool) -> Iterator[None]:
    """Python lets a busy thread keep the others waiting for 5 ms, longer than a reading takes."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(min(usual_s, _SWITCH_INTERVAL_S) if wanted else usual_s)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)


def bs_transmitter(radio: Radio) -> Beamformer:
    return _checked(radio, radio.capabilities.transmit, "bs", "transmit")


def ue_receiver(radio: Radio) -> Beamformer:
    return _checked(radio, radio.capabilities.receive, "ue", "receive")


def _checked(radio: Radio, beamformer: Beamformer | None, section: str, verb: str) -> Beamformer:
    if beamformer is None:
        raise InputError(
            f"the radio of {radio.name} cannot {verb}; set {section}.radio to one that can"
        )
    node = radio.scenario.node(radio.name)
    elements, chains = beamformer.array.elements, beamformer.chains
    if (elements, chains) != (node.elements, node.chains):
        raise InputError(
            f"the radio of {radio.name} has {elements} elements and {chains} chains to {verb}; "
            f"set {section}.elements and {section}.chains to match"
        )
    return beamformer
