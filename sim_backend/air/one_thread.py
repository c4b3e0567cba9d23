"""Which airs and radios of this process share a thread.

In lock-step, a radio waits for all the others to wait too. If its thread drives one of them,
that never happens.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

from bahw.errors import InputError
from bahw.radio.interface import Radio

_one_thread_ports: set[int] = set()
_threads: WeakKeyDictionary[Radio, threading.Thread] = WeakKeyDictionary()
_lock = threading.Lock()


@contextmanager
def serving_one_thread(air_port: int) -> Iterator[None]:
    _one_thread_ports.add(air_port)
    try:
        yield
    finally:
        _one_thread_ports.discard(air_port)


def serves_one_thread(air_port: int) -> bool:
    return air_port in _one_thread_ports


def enter_lock_step(radio: Radio) -> None:
    """Note that this thread opens `radio`, and refuse if it has another open on the same air."""
    network, own = radio.scenario.network, threading.current_thread()
    with _lock:
        for other, thread in _threads.items():
            theirs = other.scenario.network
            same_air = (theirs.air_host, theirs.air_port) == (network.air_host, network.air_port)
            if thread is own and same_air and other.name != radio.name:
                raise InputError(
                    f"this thread already drives {other.name}, and on virtual time {radio.name} "
                    "would wait for it for ever; use running_air(scenario, one_thread=True), open "
                    "each radio in its own thread, or set frame.dwell_s to run on the wall clock"
                )
        _threads[radio] = own


def leave_lock_step(radio: Radio) -> None:
    with _lock:
        _threads.pop(radio, None)
