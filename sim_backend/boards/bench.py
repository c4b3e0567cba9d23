"""Virtual boards in place of a scenario's ADI radios."""

import re
from collections.abc import Callable, Iterable
from typing import Any, Self, get_args

from bahw.config.adi import AdiRadioSettings
from bahw.config.scenario import BS, Scenario, merge
from bahw.config.virtual_board import BoardName, VirtualBoardSettings
from bahw.errors import InputError
from sim_backend.boards.board import VirtualBoard
from sim_backend.boards.iiod.server import LOOPBACK
from sim_backend.boards.saved import SavedBoard, saved_hosts
from sim_backend.medium.medium import Medium

_BOARDS = get_args(BoardName)
_BOARD_OF_PROFILE = {board: board for board in _BOARDS} | {"phaser-tx": "phaser"}
_LOOPBACK_URI = re.compile(r"ip:(?:127\.0\.0\.1|localhost)(?::([0-9]{1,5}))?")
_IIOD_PORT, _LAST_PORT = 30431, 65535


class VirtualBench:
    """A board for each ADI radio among `names`, listening at that radio's URIs while entered."""

    def __init__(
        self, scenario: Scenario, medium: Medium, names: Iterable[str], now_ns: Callable[[], int]
    ) -> None:
        self.boards: dict[str, VirtualBoard | SavedBoard] = {}
        for name in names:
            if isinstance(radio := scenario.node(name).radio, AdiRadioSettings):
                uris = dict.fromkeys(uri for uri in (radio.uri, radio.array_uri) if uri)
                ports = [_port(name, uri) for uri in uris]
                settings = _virtual_settings(name, radio)
                self.boards[name] = (
                    SavedBoard(name, saved_hosts(settings.report, name), ports)
                    if settings.report
                    else VirtualBoard(scenario, name, settings, ports, medium, now_ns)
                )
        _refuse_shared_ports(self.boards)

    def __enter__(self) -> Self:
        try:
            for board in self.boards.values():
                board.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        for board in self.boards.values():
            board.stop()


def on_virtual_boards(scenario: Scenario, ue_ids: Iterable[str]) -> Scenario:
    """The scenario with every ADI radio moved to loopback: two ports a node, the BS first."""
    settings = scenario.model_dump()
    for number, name in enumerate((BS, *ue_ids)):
        if not isinstance(radio := scenario.node(name).radio, AdiRadioSettings):
            continue
        change = {"radio": _moved(name, radio, scenario.network.first_board_port + 2 * number)}
        if name == BS:
            settings["bs"] = merge(settings["bs"], change)
            continue
        settings["ues"][name] = merge(settings["ues"].get(name, {}), change)
        if number == 1 and isinstance(scenario.ue.radio, AdiRadioSettings):
            # So that `ue` alone never points at a real board either.
            shared = _moved(name, scenario.ue.radio, scenario.network.first_board_port + 2)
            del shared["virtual"]
            settings["ue"] = merge(settings["ue"], {"radio": shared})
    return Scenario.model_validate(settings)


def _moved(name: str, radio: AdiRadioSettings, port: int) -> dict[str, Any]:
    if port >= _LAST_PORT:
        raise InputError(f"no ports are left for the board of {name}; lower --base-port")
    return {
        "uri": f"ip:{LOOPBACK}:{port}",
        "array_uri": radio.array_uri and f"ip:{LOOPBACK}:{port + 1}",
        "virtual": _virtual_settings(name, radio).model_dump(),
    }


def _virtual_settings(name: str, radio: AdiRadioSettings) -> VirtualBoardSettings:
    settings = radio.virtual or VirtualBoardSettings()
    if settings.report:
        return settings
    if (board := settings.board or _BOARD_OF_PROFILE.get(str(radio.profile))) is None:
        raise InputError(
            f"no virtual board is known for the profile {radio.profile} of {name}; "
            f"set its radio.virtual.board to one of {', '.join(_BOARDS)}"
        )
    return settings.model_copy(update={"board": board})


def _port(name: str, uri: str) -> int:
    match = _LOOPBACK_URI.fullmatch(uri)
    if match is None or not 0 < (port := int(match[1] or _IIOD_PORT)) <= _LAST_PORT:
        raise InputError(
            f"virtual boards listen on loopback only, but the radio of {name} is at {uri}; "
            f"give it a URI such as ip:{LOOPBACK}:28404"
        )
    return port


def _refuse_shared_ports(boards: dict[str, VirtualBoard | SavedBoard]) -> None:
    owners: dict[int, str] = {}
    for name, board in boards.items():
        for port in board.ports:
            if port in owners:
                raise InputError(
                    f"the radios of {owners[port]} and {name} are both at port {port}; "
                    f"give each URI a port of its own, under ues.{name}.radio"
                )
            owners[port] = name
