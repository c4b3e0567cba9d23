"""One virtual board: a circuit, its link to the medium and its servers."""

import errno
import logging
from collections.abc import Callable, Collection
from functools import partial

from bahw.arrays import Complex
from bahw.config.composed import ComposedRadioSettings
from bahw.config.scenario import Scenario
from bahw.config.soapy import SoapyRadioSettings
from bahw.config.virtual_board import VirtualBoardSettings
from bahw.errors import BahwError
from bahw.radio.interface import Direction
from sim_backend.boards.air_link import AirLink
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.circuits.circuit import Circuit
from sim_backend.boards.circuits.head import ArrayHead
from sim_backend.boards.circuits.phaser import Phaser
from sim_backend.boards.circuits.pluto import BareTransceiver, PlutoWithAdar1000
from sim_backend.boards.circuits.stingray import Stingray
from sim_backend.boards.iiod.session import VirtualHost, serve
from sim_backend.boards.iiod.tree import IioError, Tree
from sim_backend.boards.parts import ad9361
from sim_backend.boards.server import Serve, TcpServer
from sim_backend.boards.usrp.device import Usrp
from sim_backend.boards.usrp.released import serve_usrp
from sim_backend.boards.web import WebSession
from sim_backend.medium.medium import Medium

MAX_VIOLATIONS = 1000

_log = logging.getLogger(__name__)


class VirtualBoard:
    """Listens from `start` until `stop`, on `ports`: the radio's, then its array's if it has one.

    `violations` lists the acts that could have damaged a real board.
    """

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        settings: VirtualBoardSettings,
        ports: list[int],
        medium: Medium,
        now_ns: Callable[[], int],
    ) -> None:
        self.ports = ports
        self.violations: list[str] = []
        self._medium = medium
        self._node = scenario.node(name)
        assert isinstance(self._node.radio, ComposedRadioSettings)
        self._radio = self._node.radio
        self._host = VirtualHost(settings.write_latency_s)
        self._chassis = Chassis(
            name=name,
            seed=scenario.seed,
            carrier_hz=scenario.carrier_hz,
            settings=settings,
            lock=self._host.lock,
            now_ns=now_ns,
            changed=self._changed,
            listen=self._listen,
            violate=self._violate,
            clip_dbfs=self._node.impairments.clip_dbfs,
        )
        self._circuit = self._power_up()
        self._hazards: set[str] = set()
        self._link: AirLink | None = None
        self._servers: list[TcpServer] = []

    @property
    def transmitting(self) -> bool:
        with self._host.lock:
            return self._link is not None and self._link.transmitting

    @property
    def usrp(self) -> Usrp | None:
        transceiver = self._circuit.transceiver
        return transceiver if isinstance(transceiver, Usrp) else None

    @property
    def connections(self) -> int:
        """How many it serves. One that was lost counts until its buffers have been dealt with."""
        return sum(server.connections for server in self._servers)

    @property
    def round_trips(self) -> int:
        """How many commands it has answered."""
        return self._host.round_trips

    @property
    def malformed(self) -> int:
        """How many lines it could not parse, or refused as too large."""
        return self._host.malformed

    @property
    def responses(self) -> dict[Direction, Complex]:
        """Each element's true response, for tests: no client can read it."""
        return {"receive": self._circuit.responses[0], "transmit": self._circuit.responses[1]}

    def start(self, except_at: Collection[int] = ()) -> None:
        with self._host.lock:
            self._link = self._link or AirLink(self._medium, self._chassis, self._circuit)
        self._host.answering = True
        owner = f"the virtual {self._chassis.settings.board or 'radio'} of {self._chassis.name}"
        for port, service in zip(self.ports, self._services(), strict=True):
            if port not in except_at:
                self._servers.append(TcpServer(service, port, owner))

    def stop(self) -> None:
        self._drop_clients()
        with self._host.lock:
            if self._link is not None:
                self._link.leave()
                self._link = None

    def vanish(self, silently: bool = False) -> None:
        """Drop off the network and the air or, `silently`, run on but answer nothing."""
        if silently:
            self._host.answering = False
        else:
            self.stop()

    def come_back(self, reboot: bool = True) -> None:
        """Listen again, without the old connections. A `reboot` also forgets every setting."""
        self._drop_clients()
        if reboot:
            self.stop()
            self._circuit = self._power_up()
            self._hazards = set()
        self.start()

    def _drop_clients(self) -> None:
        while self._servers:
            self._servers.pop().close()

    def _services(self) -> list[Serve]:
        """What answers at each port."""
        host, circuit, model = self._host, self._circuit, self._chassis.settings.board or "board"
        services: list[Serve] = []
        groups = [circuit.devices, circuit.array_devices]
        if (usrp := self.usrp) is not None:
            services.append(partial(serve_usrp, host, usrp, []))
            groups = [circuit.array_devices + circuit.devices]
        elif len(self.ports) == 1:
            groups = [circuit.array_devices + circuit.devices]
        services += [partial(serve, host, Tree(model, group)) for group in groups]
        if isinstance(circuit, ArrayHead) and circuit.settings.http:
            services[1] = partial(WebSession, host, circuit, self._changed)
        return services[: len(self.ports)]

    def _power_up(self) -> Circuit:
        """A SoapySDR radio is the same circuit with a USRP in place of its transceiver."""
        circuit, radio = self._make_circuit(), self._radio
        if isinstance(radio, SoapyRadioSettings):
            replaced = circuit.transceiver.devices
            circuit.devices = [each for each in circuit.devices if each not in replaced]
            chains = len(circuit.route(False).coefficients)
            circuit.transceiver = Usrp(self._chassis, chains, radio)
        return circuit

    def _make_circuit(self) -> Circuit:
        if (array := self._radio.array) and not array.adar1000:
            return ArrayHead(self._chassis, self._node, array)
        match self._chassis.settings.board:
            case "phaser":
                return Phaser(self._chassis)
            case "stingray":
                return Stingray(self._chassis, self._node.elements)
            case "pluto-adar1000":
                return PlutoWithAdar1000(self._chassis, self._node.elements)
            case "fmcomms2":
                return BareTransceiver(self._chassis, ad9361.FMCOMMS2)
            case _:
                return BareTransceiver(self._chassis, ad9361.STOCK_PLUTO)

    def _changed(self) -> None:
        usrp = self.usrp
        if isinstance(self._circuit, ArrayHead) and usrp is not None:
            self._circuit.read_pins(usrp.pins)
        hazards = self._circuit.hazards()
        for hazard in sorted(hazards - self._hazards):
            self._violate(hazard)
        self._hazards = hazards
        if self._link is not None:
            self._link.refresh(usrp.acting_ns if usrp else None)

    def _listen(self, start_ns: int, samples: int) -> Complex:
        if (link := self._link) is None:
            raise ConnectionAbortedError
        try:
            return link.listen(start_ns, samples)
        except BahwError as error:
            _log.error("%s: %s", self._chassis.name, error)
            raise IioError(errno.EIO) from None

    def _violate(self, act: str) -> None:
        if len(self.violations) < MAX_VIOLATIONS:
            self.violations.append(act)
            _log.warning("%s: %s; this could damage a real board", self._chassis.name, act)
