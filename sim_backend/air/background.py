"""The air in a thread of the calling program."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from bahw.config.scenario import Scenario
from sim_backend.air.one_thread import serving_one_thread
from sim_backend.air.server import Air
from sim_backend.air.timelines import SteppedTime


class _SteppedAir(Air):
    def __init__(self, scenario: Scenario, ue_ids: Sequence[str]) -> None:
        super().__init__(scenario, ue_ids)
        self._timeline = SteppedTime()


@contextmanager
def running_air(
    scenario: Scenario, ue_ids: Sequence[str] | None = None, *, one_thread: bool = False
) -> Iterator[None]:
    """What `bahw air` does, for the length of a `with` block.

    On virtual time each radio waits for the others, so each needs a thread or a process. With
    `one_thread`, none waits: time moves by each capture and each sleep.

    >>> import bahw
    >>> scenario = bahw.load_scenario("bench", ["network.base_port=28980"])
    >>> bs, ue = bahw.make_radio(scenario, "bs"), bahw.make_radio(scenario, "ue1")
    >>> with running_air(scenario, one_thread=True), bs, ue:
    ...     ue.capture(64).shape
    (1, 64)
    """
    stop = threading.Event()
    stepped = one_thread and scenario.frame.dwell_s is None
    with (
        (_SteppedAir if stepped else Air)(scenario, ue_ids or scenario.ue_ids) as air,
        serving_one_thread(scenario.network.air_port) if stepped else nullcontext(),
    ):
        thread = threading.Thread(target=air.serve, args=(stop,), name="air", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
