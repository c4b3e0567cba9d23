"""The demo's child processes: started apart, heard line by line, and always stopped."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Self

from bahw.transport.waiting import ABSENT_PEERS

_START_WITHIN_S, _STOP_WITHIN_S = 60.0, 10.0
_ENVIRONMENT = {
    "BAHW_STOP_WITH_STDIN": "1",
    "BAHW_MUTE_LOGGER": ABSENT_PEERS.name,  # the demo starts everyone, so the advice would mislead
    "PYTHONUTF8": "1",
}


class Child:
    """One of bahw's programs. `say` gets each line that it logs."""

    def __init__(self, name: str, arguments: Sequence[str], say: Callable[[str], None]) -> None:
        self.name = name
        self.last_line = ""
        self._say = say
        self._asked_to_stop = False
        self._spoke, self._has_printed = threading.Event(), threading.Event()
        self._printed: list[str] = []
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "bahw.cli", *arguments],
            stdin=subprocess.PIPE,  # closed by us or by our death, which stops the child
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | _ENVIRONMENT,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,  # Ctrl-C reaches the demo alone, which stops them in order
        )
        self._relay = threading.Thread(target=self._relay_log, daemon=True)
        self._reader = threading.Thread(target=self._read_output, daemon=True)
        self._relay.start()
        self._reader.start()

    @property
    def status(self) -> int | None:
        """The exit status; None while it runs."""
        return self._process.poll()

    def ask_to_stop(self) -> None:
        self._asked_to_stop = True
        if self._process.stdin:
            self._process.stdin.close()

    def finish(self, deadline: float) -> None:
        try:
            self._process.wait(max(0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._relay.join()

    def await_word(self) -> None:
        """Until it has logged a line or has ended, but not for ever."""
        self._spoke.wait(_START_WITHIN_S)

    def first_line(self) -> str:
        """Wait for what it prints first; empty if it ends without a word."""
        self._has_printed.wait(_START_WITHIN_S)
        return "".join(self._printed[:1]).strip()

    def output(self) -> str:
        """What it printed, once it has ended."""
        self._relay.join()
        self._reader.join()
        return "".join(self._printed)

    def _read_output(self) -> None:
        """As it comes: a lab's own code may print more than a pipe holds."""
        for line in self._process.stdout or ():
            self._printed.append(line)
            self._has_printed.set()
        self._has_printed.set()

    def _relay_log(self) -> None:
        for line in self._process.stderr or ():
            self.last_line = line.rstrip()
            self._say(self.last_line)
            self._spoke.set()
        self._spoke.set()
        if self._process.wait() < 0 and not self._asked_to_stop:
            self._say(f"was killed by signal {-self._process.returncode}; is the memory full?")


class Children:
    """Stops whatever it started, however the block is left."""

    def __init__(self, progress: Callable[[str, str], None]) -> None:
        self._progress = progress
        self._children: list[Child] = []
        self._quiet = False

    def start(self, name: str, *arguments: str) -> Child:
        def say(line: str) -> None:
            if not self._quiet:
                self._progress(name, line)

        self._children.append(Child(name, arguments, say))
        return self._children[-1]

    def stop(self, children: Sequence[Child]) -> None:
        deadline = time.monotonic() + _STOP_WITHIN_S
        for child in children:
            child.ask_to_stop()
        for child in children:
            child.finish(deadline)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        self._quiet = failure is not None  # their last words would bury its cause
        self.stop(self._children[1:])
        self.stop(self._children[:1])  # the air goes last: boards must outlive their drivers
