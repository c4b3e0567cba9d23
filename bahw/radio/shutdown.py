"""Closing every open radio when the process ends, however the program was written.

An exception or Ctrl-C ends in `atexit`. SIGTERM and SIGHUP do not, so they get a handler unless
the program has its own.
"""

import atexit
import os
import signal
import threading
from contextlib import ExitStack
from types import FrameType

from bahw.radio.interface import Radio

_open_radios: set[Radio] = set()


def close_at_exit(radio: Radio) -> None:
    _open_radios.add(radio)
    if threading.current_thread() is not threading.main_thread():
        return  # Python lets no other thread set a handler
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _close_and_die)


def forget(radio: Radio) -> None:
    _open_radios.discard(radio)


def _close_all() -> None:
    with ExitStack() as steps:
        for radio in list(_open_radios):
            steps.callback(radio.close)


def _close_and_die(number: int, frame: FrameType | None) -> None:
    try:
        _close_all()
    finally:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


atexit.register(_close_all)
if hasattr(os, "register_at_fork"):  # a worker that ends must not close its parent's radios
    os.register_at_fork(after_in_child=_open_radios.clear)
