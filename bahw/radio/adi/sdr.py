"""An ADI transceiver as the SDR of a radio."""

from bahw.arrays import Complex
from bahw.radio.adi.ad936x import Ad936xTransceiver
from bahw.radio.adi.ad9081 import Ad9081Transceiver
from bahw.radio.adi.host import Hosts
from bahw.radio.adi.plan import AdiPlan
from bahw.radio.adi.transceiver import AdiTransceiver
from bahw.radio.sdr import Sdr


class AdiSdr(Sdr):
    """It has a `transceiver` from `open` to `close`."""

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
