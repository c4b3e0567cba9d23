import numpy as np
import pytest

import bahw
from bahw.config.receiver import new_machine, receiver_settings
from bahw.phy.beacon import Beacon
from bahw.phy.burst import BurstReadings
from bahw.protocol.pairs import Aperture, Apertures
from bahw.ue.core import Reading, UeCore
from bahw.ue.receiver import Receiver


@pytest.mark.parametrize(
    ("ahead_of", "burst_first", "order"),
    [(None, False, [3, 4]), (4, False, [3, "burst", 4]), (4, True, [3, "burst", 4])],
)
def test_a_burst_may_join_the_beacons_that_wait(ahead_of, burst_first, order):
    """A replay meets the burst first, since beacons are recorded once they are weighed."""
    scenario, array, seen = bahw.load_scenario("burst"), bahw.LinearArray(16), []
    settings, own = receiver_settings(scenario, "ue1"), bahw.Beamformer(array)
    receiver = Receiver(settings, array, own, synchronised=True)
    receiver.add = lambda bs, ue, beacon: seen.append(beacon.noise_power)
    receiver.add_burst = lambda *_: seen.append("burst")
    ends = Apertures(Aperture(array), Aperture(array))
    core = UeCore(receiver, new_machine(scenario, "ue1", ends, print, two_way=True, refine=True))
    weights, symbols = own.pencil(0), np.ones((1, 1, 3, 14))

    def beacons():
        for serial in (3, 4):
            core.take(Reading(serial, serial, 0.0, weights, weights, Beacon(symbols, serial)))

    def burst():
        core.tick(5, 5, 0.0, linked=False)
        core.hear_burst(weights, weights, BurstReadings(symbols, 1), ahead_of)

    for step in (burst, beacons) if burst_first else (beacons, burst):
        step()
    core.next_batch().run()
    assert seen == order
