"""A BS that is no radio at all, but a steady tone such as an HB100's."""

from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.radio.checks import check_weights
from bahw.radio.interface import Capabilities, Direction, Radio

BACKEND = "steady-source"


class SteadySource(Radio):
    """One antenna that is always on, and that bahw can neither steer nor silence."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        super().__init__(scenario, name)
        self.capabilities = Capabilities(Beamformer(LinearArray(1)), None)

    def open(self) -> None:
        pass

    def close(self) -> None:
        pass

    def silence(self) -> None:
        pass

    def set_weights(self, direction: Direction, weights: Complex) -> Complex:
        return check_weights(self, direction, weights).pencil(0.0)

    def transmit(self, iq: Complex) -> None:
        raise InputError(
            "a steady source sends no beacons or packets; measure it with `bahw survey` or "
            "`bahw compare`, and start no BS"
        )

    def capture(self, samples: int) -> Complex:
        raise InputError("a steady source cannot receive; capture at the UE")


def steady_bs(scenario: Scenario, name: str) -> SteadySource:
    node = scenario.node(name)
    if name != BS or node.elements != 1 or getattr(node.radio, "options", None):
        raise InputError(
            f"a {BACKEND} is a BS with one antenna and no options; give it to bs.radio alone, "
            "and set bs.elements, bs.chains and bs.fingers to 1"
        )
    return SteadySource(scenario, name)


def has_steady_source(scenario: Scenario) -> bool:
    return scenario.bs.radio.backend == BACKEND
