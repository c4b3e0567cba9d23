"""A test for a lab to copy: its own code, run against the emulator by pytest.

`find_aoa` knows only the `Radio` interface, so it runs on boards as it stands. The fixture
`bahw_lab` comes with bahw, and gives each test an air and open radios on ports of its own.
"""

import numpy as np
import pytest

import bahw


def find_aoa(bs: bahw.Radio, ue: bahw.Radio) -> float:
    """The code under test: send a tone from one antenna, and sweep the UE's pencil beam."""
    transmitter, receiver = bs.capabilities.transmit, ue.capabilities.receive
    one_antenna = np.zeros((transmitter.chains, transmitter.array.elements))
    one_antenna[0, 0] = 1
    bs.set_weights("transmit", one_antenna)
    bs.transmit(transmitter.spread(0.25 * np.exp(2j * np.pi * np.arange(64) / 8)))

    def power(angle_deg: float) -> float:
        ue.set_weights("receive", receiver.pencil(angle_deg))
        return np.mean(np.abs(receiver.combine(ue.capture(1024))) ** 2)

    return max(np.arange(-60.0, 61.0), key=power)


@pytest.mark.parametrize("aoa_deg", [-40, 12])
def test_the_sweep_finds_the_path(bahw_lab, aoa_deg):
    lab = bahw_lab(
        "default",
        "channel={snr_db: 20, fading: none}",
        f"channel.paths=[{{aod_deg: 0, aoa_deg: {aoa_deg}}}]",
    )
    assert find_aoa(lab.bs, lab.ue) == pytest.approx(aoa_deg, abs=1)
