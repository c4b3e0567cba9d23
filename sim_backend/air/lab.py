"""An air and its radios on ports of their own, for one test."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from bahw.config.loading import change_scenario, load_scenario
from bahw.config.scenario import BS, Scenario
from bahw.config.unread import refuse_unread
from bahw.errors import InputError
from bahw.files.text import PathLike
from bahw.radio.backends import make_radio
from bahw.radio.interface import Radio
from sim_backend.air.background import running_air
from sim_backend.air.ports import on_own_ports, spare_bases
from sim_backend.boards.bench import on_virtual_boards
from sim_backend.checking import check_scenario

_MOST_UES = 16


@dataclass(frozen=True)
class Lab:
    scenario: Scenario  # with the ports in use
    bs: Radio
    ues: Mapping[str, Radio]

    @property
    def ue(self) -> Radio:
        return next(iter(self.ues.values()))


@contextmanager
def open_lab(
    scenario: Scenario | PathLike = "default", *changes: str, ues: Sequence[str] | None = None
) -> Iterator[Lab]:
    """`ues` are the ids of the UEs, by default the scenario's. Its ADI boards become virtual."""
    if isinstance(scenario, Scenario):
        scenario = change_scenario(scenario, changes)
    else:
        scenario = load_scenario(scenario, changes)
    ue_ids = scenario.ue_ids if ues is None else ues
    if isinstance(ue_ids, str | int) or not 1 <= len(ue_ids) <= _MOST_UES:
        raise InputError(f"ues is {ues!r}; give a list of 1 to {_MOST_UES} ids, such as ['ue1']")
    refuse_unread([scenario])
    with ExitStack() as stack:
        scenario = stack.enter_context(on_own_ports(scenario, spare_bases(), 1 + len(ue_ids)))
        scenario = on_virtual_boards(scenario, ue_ids)
        check_scenario(scenario, ue_ids)
        stack.enter_context(running_air(scenario, ue_ids, one_thread=True))
        bs, *radios = (stack.enter_context(make_radio(scenario, name)) for name in (BS, *ue_ids))
        yield Lab(scenario, bs, dict(zip(ue_ids, radios, strict=True)))
