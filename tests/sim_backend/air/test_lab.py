import time

import numpy as np
import pytest

import bahw
from sim_backend import running_air
from sim_backend.air.lab import open_lab

STILL = "channel={snr_db: 20, fading: none}"


def send_a_tone(bs):
    transmitter = bs.capabilities.transmit
    bs.set_weights("transmit", transmitter.pencil(0))
    bs.transmit(transmitter.spread(0.25 * np.exp(2j * np.pi * np.arange(64) / 8)))


def power(ue):
    ue.set_weights("receive", ue.capabilities.receive.pencil(0))
    return np.mean(np.abs(ue.capture(512)) ** 2)


def test_one_thread_drives_every_radio_on_virtual_time():
    blocked = "channel.blockages=[{start_s: 3600, loss_db: 20}]"
    path = "channel.paths=[{aod_deg: 0, aoa_deg: 0}]"
    with open_lab("default", STILL, path, blocked, ues=["a", "b"]) as lab:
        silent = power(lab.ue)
        send_a_tone(lab.bs)
        clear = power(lab.ue)
        assert power(lab.ues["b"]) == pytest.approx(clear, rel=0.05)
        assert clear > 1e4 * silent
        assert lab.bs.clock.now_ns() == lab.ue.clock.now_ns() > 0
        lab.bs.clock.sleep_until(3601 * 10**9)
        assert power(lab.ue) == pytest.approx(clear / 100, rel=0.05)
        lab.bs.silence()
        assert power(lab.ue) < 2 * silent


def test_labs_at_once_have_their_own_ports_and_a_seed_fixes_their_samples():
    with open_lab() as first, open_lab() as second:
        assert first.scenario.network.air_port != second.scenario.network.air_port
        captures = []
        for lab, pause_s in ((first, 0), (second, 0.05)):
            send_a_tone(lab.bs)
            time.sleep(pause_s)
            lab.ue.set_weights("receive", lab.ue.capabilities.receive.pencil(0))
            captures.append(lab.ue.capture(256))
    assert captures[0].any()
    np.testing.assert_array_equal(*captures)


def test_a_labs_boards_are_virtual():
    with open_lab("phaser") as lab:
        assert lab.scenario.ue.radio.uri.startswith("ip:127.0.0.1:")
        assert lab.ue.capture(1024).shape == (2, 1024)


def test_a_second_radio_of_one_thread_is_refused_at_once_in_lock_step(base_port):
    scenario = bahw.load_scenario("default", [f"network.base_port={base_port}"])
    bs, ue = bahw.make_radio(scenario, "bs"), bahw.make_radio(scenario, "ue1")
    with running_air(scenario), bs, pytest.raises(bahw.InputError, match="one_thread=True"):
        ue.open()
    with running_air(scenario, one_thread=True), ue, bs:
        assert ue.capture(16).shape == (2, 16)
