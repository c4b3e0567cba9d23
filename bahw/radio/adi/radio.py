"""The `adi` backend: a transceiver and a front end, as a profile describes them."""

from dataclasses import replace

from bahw.arrays import Complex
from bahw.config.adi import AdiRadioSettings
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.radio.adi.ad936x import Ad936xTransceiver
from bahw.radio.adi.ad9081 import Ad9081Transceiver
from bahw.radio.adi.front_end import BoardFrontEnd, check_size
from bahw.radio.adi.host import Hosts
from bahw.radio.adi.plan import AdiPlan, make_plan
from bahw.radio.adi.transceiver import AdiTransceiver
from bahw.radio.composed import ComposedRadio
from bahw.radio.controls.choice import controlled_array
from bahw.radio.front_end import FrontEnd
from bahw.radio.plan import blaming
from bahw.radio.sdr import Sdr


class AdiSdr(Sdr):
    """An AD936x or AD9081 as a radio's SDR. `transceiver` exists from `open` to `close`."""

    def __init__(self, plan: AdiPlan, hosts: Hosts, uri: str) -> None:
        super().__init__()
        self.hosts, self._plan, self._uri = hosts, plan, uri
        self._transceiver: AdiTransceiver | None = None

    @property
    def transceiver(self) -> AdiTransceiver:
        assert self._transceiver is not None
        return self._transceiver

    def open(self) -> None:
        host = self.hosts.connect(self._uri, f"{self._plan.section}.radio.uri")
        part = (
            Ad9081Transceiver
            if self._plan.profile.transceiver.part == "ad9081"
            else Ad936xTransceiver
        )
        self._transceiver = part(host, self._plan)
        self._transceiver.clear()

    def tune(self) -> None:
        self.transceiver.configure()

    def stop(self) -> None:
        self.hosts.try_again()
        if self._transceiver is not None:
            self._transceiver.close()

    def close(self) -> None:
        self._transceiver = None
        self.hosts.close()

    def transmit(self, iq: Complex) -> None:
        self.transceiver.transmit(iq)

    def silence(self) -> None:
        self.transceiver.silence()

    def capture(self, samples: int) -> tuple[Complex, bool]:
        return self.transceiver.capture(samples)

    def lower_rx_gain(self, step_db: float) -> bool:
        return self.transceiver.lower_rx_gain(step_db)

    def versions(self) -> dict[str, str]:
        return {host.uri: host.versions for host in self.hosts}


class AdiRadio(ComposedRadio):
    plan: AdiPlan
    sdr: AdiSdr
    settings: AdiRadioSettings

    def __init__(self, scenario: Scenario, name: str, *, calibrated: bool = True) -> None:
        settings, section = scenario.node(name).radio, BS if name == BS else "ue"
        if not isinstance(settings, AdiRadioSettings):
            raise InputError(f"{name} has no ADI radio; set {section}.radio.backend to adi")
        with blaming(f"{name} (profile {settings.profile})"):
            plan = make_plan(scenario, settings, section)
            if scenario.shares_board(name) and not plan.profile.dacs:
                plan = replace(plan, leaves_transmitter=True)
            hosts = Hosts(settings.timeout_s)
            sdr = AdiSdr(plan, hosts, settings.uri)
            key = f"{section}.radio.{'array_uri' if settings.array_uri else 'uri'}"
            front_end: FrontEnd = BoardFrontEnd(
                plan.profile,
                scenario.carrier_hz,
                plan.lo_hz,
                hosts,
                settings.array_uri or settings.uri,
                key,
            )
            if settings.array is None:
                check_size(scenario.node(name), section, plan.profile)
            elif plan.profile.antennas > 1:
                raise InputError(
                    f"it has {plan.profile.antennas} antennas of its own; remove radio.array, or "
                    "use a profile with one, such as pluto"
                )
            else:
                front_end = controlled_array(
                    scenario, name, settings.array, settings.timeout_s, behind=front_end
                )
            super().__init__(scenario, name, plan, sdr, front_end, calibrated)
