"""Loopback ports for one run, so that its programs find each other and no one else."""

import random
import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from bahw.config.loading import change_scenario
from bahw.config.network import NetworkSettings
from bahw.config.scenario import Scenario
from bahw.errors import RunError

_HOST = "127.0.0.1"
_SPARE_BASES = range(29_000, 32_000)  # above the default ports, and below the ephemeral ones


def spare_bases() -> list[int]:
    return random.SystemRandom().sample(_SPARE_BASES, 50)


def usual_bases(scenario: Scenario) -> list[int]:
    """The scenario's base port. Only the default one gives way to others."""
    own = scenario.network.base_port
    return [own, *spare_bases()] if own == NetworkSettings().base_port else [own]


@contextmanager
def on_own_ports(scenario: Scenario, bases: Sequence[int], boards: int = 0) -> Iterator[Scenario]:
    """The scenario on this host, at the first of `bases` whose ports are free and unclaimed."""
    count = scenario.network.first_board_port - scenario.network.base_port + 2 * boards
    for base in bases:
        with ExitStack() as claims:
            try:
                for port in range(base, base + count):
                    _claim(port, claims)
            except OSError:
                continue
            network = f"{{bs_host: {_HOST}, air_host: {_HOST}, keys: null, base_port: {base}}}"
            yield change_scenario(scenario, [f"network={network}"])
            return
    raise RunError(
        f"port {port} is in use; stop the program that has it, or choose another --base-port"
    )


def _claim(port: int, claims: ExitStack) -> None:
    """A program takes seconds to listen on its TCP port, so the UDP port marks it as taken."""
    claims.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind((_HOST, port))
    socket.create_server((_HOST, port)).close()
