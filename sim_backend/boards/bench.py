"""Virtual boards in place of a scenario's ADI and SoapySDR radios."""

import logging
from collections.abc import Callable, Iterable
from typing import Any, Self, cast, get_args

from bahw.config.composed import ComposedRadioSettings, adi_profile
from bahw.config.profile import load_profile
from bahw.config.scenario import BS, Scenario, merge
from bahw.config.soapy import SoapyRadioSettings, device_arguments
from bahw.config.virtual_board import BoardName, VirtualBoardSettings
from bahw.errors import InputError
from sim_backend.boards.addresses import LAST_PORT, board_ports, iio_ports, on_loopback
from sim_backend.boards.board import VirtualBoard
from sim_backend.boards.circuits.circuit import stated_lo_hz
from sim_backend.boards.saved import SavedBoard, saved_hosts
from sim_backend.boards.usrp.families import FAMILIES
from sim_backend.medium.medium import Medium

_BOARDS = get_args(BoardName)
_BOARD_OF_PROFILE = {board: board for board in _BOARDS} | {
    "phaser-tx": "phaser",
    "stingray-panel": "stingray",
}
_FAMILY_OF_DEVICE = {family.driver_key.lower(): name for name, family in FAMILIES.items()}
_SOAPY_KEYS = {"family", "receive_port", "reference", "filter_delay_s"}

_log = logging.getLogger(__name__)


class VirtualBench:
    """A board for each such radio among `names`, listening at its addresses while entered."""

    def __init__(
        self, scenario: Scenario, medium: Medium, names: Iterable[str], now_ns: Callable[[], int]
    ) -> None:
        self.boards: dict[str, VirtualBoard | SavedBoard] = {}
        names = list(names)
        for name in names:
            if has_board(scenario, name) and not (name == BS and _host_of_bs(scenario, names)):
                self.boards[name] = _make_board(scenario, name, medium, now_ns)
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


def has_board(scenario: Scenario, name: str) -> bool:
    """Whether a virtual board is what stands in for that radio."""
    return isinstance(scenario.node(name).radio, ComposedRadioSettings)


def on_virtual_boards(scenario: Scenario, ue_ids: Iterable[str]) -> Scenario:
    """The scenario with each such radio moved to loopback: two ports a node, the BS first."""
    settings = scenario.model_dump()
    names = [BS, *ue_ids]
    host = _host_of_bs(scenario, names)
    for number, name in enumerate(names):
        if not isinstance(radio := scenario.node(name).radio, ComposedRadioSettings):
            continue
        board = names.index(host) if host and name == BS else number
        change = {"radio": _moved(name, radio, scenario.network.first_board_port + 2 * board)}
        if name == BS:
            settings["bs"] = merge(settings["bs"], change)
            continue
        settings["ues"][name] = merge(settings["ues"].get(name, {}), change)
        if number == 1 and isinstance(scenario.ue.radio, ComposedRadioSettings):
            # So that `ue` alone never points at a real board either.
            shared = on_loopback(scenario.ue.radio, scenario.network.first_board_port + 2)
            settings["ue"] = merge(settings["ue"], {"radio": shared})
    return Scenario.model_validate(settings)


def _host_of_bs(scenario: Scenario, names: Iterable[str]) -> str | None:
    """The UE whose board is also the BS, which it can be if that UE only receives."""
    for name in filter(scenario.shares_board, names):
        profile = adi_profile(cast(ComposedRadioSettings, scenario.node(name).radio))
        if profile and not load_profile(profile).dacs:
            return name
    return None


def _make_board(
    scenario: Scenario, name: str, medium: Medium, now_ns: Callable[[], int]
) -> VirtualBoard | SavedBoard:
    radio = scenario.node(name).radio
    assert isinstance(radio, ComposedRadioSettings)
    ports, settings = board_ports(name, radio), _virtual_settings(name, radio)
    if settings.report is None:
        settings = _with_converter(settings, radio, scenario.carrier_hz)
        return VirtualBoard(scenario, name, settings, ports, medium, now_ns)
    hosts, saved_ports, rest = saved_hosts(settings.report, name), iio_ports(name, radio), None
    if saved_ports != ports:  # the profile's board tells a USRP how many channels to have
        settings = VirtualBoardSettings(board=_BOARD_OF_PROFILE.get(adi_profile(radio)))
        rest = VirtualBoard(scenario, name, settings, ports, medium, now_ns)
    return SavedBoard(name, hosts, saved_ports, rest)


def _moved(name: str, radio: ComposedRadioSettings, port: int) -> dict[str, Any]:
    if port >= LAST_PORT:
        raise InputError(f"no ports are left for the board of {name}; lower --base-port")
    if radio.array and radio.array.plugin and radio.array.table:
        _log.warning("%s: its plug-in is not run; HTTP selects the virtual array's beams", name)
    return on_loopback(radio, port) | {"virtual": _virtual_settings(name, radio).model_dump()}


def _virtual_settings(name: str, radio: ComposedRadioSettings) -> VirtualBoardSettings:
    settings = radio.virtual or VirtualBoardSettings()
    profile = adi_profile(radio)
    if settings.report and profile is None:
        raise InputError(f"a report describes ADI boards only; remove {name}'s virtual.report")
    if isinstance(radio, SoapyRadioSettings):
        given = device_arguments(radio.device)
        named = _FAMILY_OF_DEVICE.get(given.get("type", given["driver"]).lower())
        if not (settings.family or settings.report):
            settings = settings.model_copy(update={"family": named})
    elif unused := settings.model_dump(exclude_defaults=True).keys() & _SOAPY_KEYS:
        raise InputError(f"virtual.{min(unused)} has no effect on {name}'s ADI radio; remove it")
    if settings.report or profile is None:
        return settings
    if (board := settings.board or _BOARD_OF_PROFILE.get(profile)) is None:
        raise InputError(
            f"no virtual board is known for the profile {profile} of {name}; "
            f"set its radio.virtual.board to one of {', '.join(_BOARDS)}"
        )
    return settings.model_copy(update={"board": board})


def _with_converter(
    settings: VirtualBoardSettings, radio: ComposedRadioSettings, carrier_hz: float
) -> VirtualBoardSettings:
    """An LO that a lab's own profile has it set by hand is taken to be set right."""
    profile = adi_profile(radio)
    if settings.converter_lo_hz or profile is None or profile in _BOARD_OF_PROFILE:
        return settings
    mixers = load_profile(profile).mixers
    if len(mixers) != 1 or mixers[0].synthesiser or (radio.array and radio.array.mixers):
        return settings
    return settings.model_copy(update={"converter_lo_hz": stated_lo_hz(mixers[0], carrier_hz)})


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
