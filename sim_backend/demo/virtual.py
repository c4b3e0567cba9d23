"""A scenario's radios as virtual ones on this host, and a turntable under one of them."""

import logging
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bahw.bench.positioner import Positioner
from bahw.config.loading import dump_scenario
from bahw.config.scenario import AIR, BS, Scenario
from bahw.config.unread import refuse_unread, without_unread
from bahw.errors import InputError, RunError
from bahw.files.text import write_text
from bahw.radio import steady
from sim_backend.air.background import running_air
from sim_backend.air.connection import turn_radio
from sim_backend.air.ports import on_own_ports, usual_bases
from sim_backend.boards.bench import has_board, on_virtual_boards
from sim_backend.boards.usrp.build import built_module
from sim_backend.checking import check_scenario
from sim_backend.demo.calibration import calibrated
from sim_backend.demo.children import Children

_log = logging.getLogger(__name__)


class VirtualPositioner(Positioner):
    """A turntable in the air of `scenario`, under its first UE or the radio `name`.

    A position is the azimuth in degrees at which the array's broadside points. So a path that
    arrived from 20 degrees arrives from 5 at position 15.
    """

    def __init__(
        self, scenario: Scenario, positions: Iterable[float] | None = None, name: str | None = None
    ) -> None:
        super().__init__(positions)
        self._scenario, self._name = scenario, name or scenario.ue_ids[0]

    def move(self, position: float) -> None:
        turn_radio(self._scenario, self._name, (float(position) + 180) % 360 - 180)


@contextmanager
def virtual_radios(scenario: Scenario, ue_ids: Sequence[str] | None = None) -> Iterator[Scenario]:
    """Serve the air for one thread, with a calibrated virtual board in place of each real one.

    It yields the scenario that reaches them.

    >>> import bahw
    >>> with virtual_radios(bahw.load_scenario("bench")) as lab, bahw.open_sounder(lab) as sounder:
    ...     VirtualPositioner(lab).move(15)
    """
    refuse_unread([scenario])
    ue_ids = ue_ids or scenario.ue_ids[:1]
    with ExitStack() as stack:
        scenario = without_unread(stack.enter_context(on_this_host(scenario, ue_ids)))
        check_scenario(scenario, ue_ids)
        if not any(has_board(scenario, name) for name in (BS, *ue_ids)):
            stack.enter_context(running_air(scenario, ue_ids, one_thread=True))
            yield scenario
            return
        # Boards run in real time, so they get a process, and with it a core, of their own.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bahw-")))
        scenario = calibrated(scenario, ue_ids, folder, _say)
        write_text(folder / "scenario.yaml", dump_scenario(scenario))
        children = stack.enter_context(Children(_say))
        air = children.start(AIR, "bahw", "air", str(folder / "scenario.yaml"))
        air.await_word()
        if air.status is not None:
            raise RunError(f"the air stopped: {air.last_line.partition(': ')[2]}")
        yield scenario


@contextmanager
def on_this_host(scenario: Scenario, ue_ids: Sequence[str]) -> Iterator[Scenario]:
    """The scenario with only these UEs, and with every address on loopback ports of its own."""
    boards = {name for name in (BS, *ue_ids) if has_board(scenario, name)}
    backends = {scenario.node(name).radio.backend for name in {BS, *ue_ids} - boards}
    if others := backends - {"emulated", steady.BACKEND}:
        raise InputError(
            f"the emulator has no stand-in for the radio backend {min(others)!r}; use that radio "
            "itself (bahw-bs and bahw-ue, or no --virtual), or set radio.backend to emulated"
        )
    with on_own_ports(scenario, usual_bases(scenario), 1 + len(ue_ids) if boards else 0) as local:
        local = local.model_copy(update={"ues": {n: local.ues.get(n, {}) for n in ue_ids}})
        if any(local.node(name).radio.backend == "soapy" for name in boards):
            built_module()  # once, and before any process has been started in vain
        yield on_virtual_boards(local, ue_ids) if boards else local


def _say(name: str, line: str) -> None:
    _log.info("%s: %s", name, line)
