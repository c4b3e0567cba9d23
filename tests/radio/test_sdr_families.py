"""The SoapySDR radio on each family of SDR, and that the virtual ones have their traps."""

import ctypes
import time
from contextlib import contextmanager

import numpy as np
import pytest

from bahw.bench.tone import find_tone
from bahw.config.loading import change_scenario, load_scenario
from bahw.errors import InputError, RadioError
from bahw.radio.backends import make_radio
from bahw.radio.soapy import library
from bahw.radio.soapy.device import SoapyDevice, SoapyStream
from bahw.radio.soapy.library import RECEIVE, TRANSMIT
from sim_backend.boards.bench import on_virtual_boards
from tests.radio import test_contract as contract
from tests.support.benches import board_scenario, on_free_ports, paired_scenario, virtual_bench
from tests.support.tones import send_tone, tone_sounder
from tests.support.virtual_boards import wait_until

FACING = "channel.paths=[{aod_deg: 0, aoa_deg: 0}]"
PORTS = {"x310": "TX/RX", "n310": "TX/RX", "b210": "TX/RX", "hackrf": "TX/RX", "bladerf": "RX"}
SLOW = "frame.subcarrier_spacing_hz=9765.625"  # 1.25 MS/s, so that a buffer outlasts a busy host


def family_changes(family):
    radio = f"{{virtual: {{family: {family}}}, rx_antenna: {PORTS[family]}, lead_s: 0.04}}"
    return [f"{end}.radio={radio}" for end in ("bs", "ue")]


@contextmanager
def bench_of(family, *changes, control="usrp-gpio"):
    changes = [FACING, *family_changes(family), *changes]
    with virtual_bench(paired_scenario(control, control, changes), time.monotonic_ns) as bench:
        yield bench


@contextmanager
def bare_device(bench, name="bs"):
    """The device as another program would see it."""
    device = SoapyDevice(bench.scenario.node(name).radio.device, "device")
    try:
        yield device
    finally:
        device.close()


def tune(device, direction, channel, frequency_hz=3e9):
    device.call("setFrequency", direction, channel, frequency_hz, ctypes.byref(library.Kwargs()))


def tone_power(link, amplitude=0.25):
    return find_tone(tone_sounder(link.bs, link.ue, amplitude).listen(2048)[:, 0]).power


@pytest.mark.parametrize("family", PORTS)
def test_each_capture_holds_the_present_beam_and_waveform(family):
    control = "usrp-gpio" if family in ("x310", "n310", "b210") else "usrp-http"
    rate = [] if family == "hackrf" else [SLOW]
    with bench_of(family, *rate, control=control) as bench, contract.opened(bench.scenario) as link:
        rows = link.ue.capabilities.receive.table.weights
        loud = tone_power(link)
        assert loud == pytest.approx(256 * 0.002**2, rel=0.3)  # 0 dB SNR and 16 x 16 elements
        link.ue.set_weights("receive", rows[[0]])
        assert tone_power(link) < loud / 30
        link.ue.set_weights("receive", rows[[32]])
        assert tone_power(link, 0.125) == pytest.approx(loud / 4, rel=0.3)
        link.bs.silence()
        assert not contract.heard(link.ue).detected


def test_a_hackrfs_empty_first_packets_are_no_gap():
    with bench_of("hackrf", "bs.radio.lead_s=0.15", control="usrp-http") as bench:
        with make_radio(bench.scenario, "bs") as radio:
            for amplitude in (0.25, 0.2):
                send_tone(radio, amplitude)
                assert not radio.had_gap()
        with bare_device(bench) as device:
            stream = SoapyStream(device, TRANSMIT, [0], "")
            stream.write(np.ones((1, 2**17), np.complex64), 0, 0, 1)
            assert stream.status(0)[0] == library.UNDERFLOW
            stream.close()


def test_a_new_bandwidth_detunes_an_n310_which_reports_the_old_frequency():
    with bench_of("n310") as bench, bare_device(bench) as device:
        tune(device, TRANSMIT, 0)
        device.call("setBandwidth", TRANSMIT, 0, 20e6)
        assert device.call("getFrequency", TRANSMIT, 0) == 3e9
        assert bench.boards["bs"].usrp.tunings(True)[0].frequency_hz == pytest.approx(2.5e9, 1e-5)


@pytest.mark.parametrize(
    ("family", "held_s"), [("x310", 0.0105), ("n310", 0.0052), ("b210", 0.004)]
)
def test_a_usrp_holds_milliseconds_of_signal_and_then_underflows(family, held_s):
    """It is filled at a low rate, so that a busy host cannot blur the count."""
    with bench_of(family) as bench, bare_device(bench) as device:
        device.call("setSampleRate", TRANSMIT, 0, 2e5)
        stream = SoapyStream(device, TRANSMIT, [0], "")
        taken = stream.write(np.ones((1, 10**6), np.complex64), 0, 0, 0)
        assert taken / 12.5e6 == pytest.approx(held_s, rel=0.02)
        assert stream.status(5)[0] == library.UNDERFLOW
        stream.close()


def test_a_lead_that_the_buffer_cannot_hold_says_so_and_a_gap_lengthens_the_default(caplog):
    with bench_of("x310", "bs.radio.stream_args=''", "ue.radio.lead_s=null") as bench:
        with contract.opened(bench.scenario) as link:
            sender = link.ue.sdr._sender
            assert sender._lead_s == 0.004
            send_tone(link.ue, 0.25)
            bench.boards["ue1"].usrp.faults.messages.append(library.UNDERFLOW)
            wait_until(link.ue.had_gap)
            link.ue.silence()
            assert sender._lead_s == 0.008
        assert "bs can queue only 10.5 ms, so the rest of bs.radio.lead_s has no" in caplog.text
        assert "ue1 can queue" not in caplog.text


@pytest.mark.parametrize(
    ("family", "change", "message"),
    [
        ("x310", "array.gpio.bank=RXA", r"no GPIO connector RXA.* one of: FP0, FP0A, FP0B$"),
        ("x310", "array.gpio.transmit_pin=12", "pins 0 to 11, and no pin 12"),
        ("b210", "array.gpio.transmit_pin=8", "pins 0 to 7, and no pin 8"),
        ("b210", "timed_sweep={}", r"holds only 2 timed writes.*bs\.radio\.timed_sweep"),
        ("hackrf", "channel=0", "has no GPIO pins; select the beams by http"),
        ("bladerf", "channel=0", "one of: EXPANSION$"),
        ("x310", "device=driver=lime,serial=1", "soapysdr-module-lms7"),
    ],
)
def test_a_family_that_cannot_do_the_job_is_refused_with_the_reason(family, change, message):
    with bench_of(family) as bench, pytest.raises((InputError, RadioError), match=message):
        make_radio(change_scenario(bench.scenario, [f"bs.radio.{change}"]), "bs").open()


def test_an_array_on_the_port_that_transmits_needs_it_named(caplog):
    with bench_of("x310") as bench:
        unnamed = change_scenario(bench.scenario, ["ue.radio.rx_antenna=null"])
        with contract.opened(unnamed) as link:
            send_tone(link.bs, 0.25)
            assert not contract.heard(link.ue).detected
    assert "set ue.radio.rx_antenna to the one that the array is cabled to" in caplog.text


@pytest.mark.parametrize("family", ["b210", "x310"])
def test_a_missing_reference_stops_the_run(family):
    external = "bs.radio={clock_source: external, time_source: external, timeout_s: 0.2}"
    with bench_of(family, external) as bench:
        with make_radio(bench.scenario, "bs") as radio:
            assert bench.boards["bs"].usrp.rate_hz(True) == 12.5e6
            bench.boards["bs"].usrp.has_reference = False
            radio.sdr._reference_checked_at = 0  # as if a second had passed
            with pytest.raises(RadioError, match="not locked to its external reference"):
                radio.capture(100)
        with pytest.raises(InputError, match=r"not locked .* remove bs\.radio\.clock_source"):
            radio.open()


def two_channels(family):
    """A USRP in place of a Phaser's Pluto, which hears another Phaser."""
    array = "{adar1000: {profile: phaser, uri: 'ip:127.0.0.1'}}"
    usrp = f"backend: soapy, device: 'driver=uhd,addr=127.0.0.1', virtual: {{family: {family}}}"
    change = f"ue.radio={{{usrp}, rx_gain_db: 15, array: {array}}}"
    return virtual_bench(on_free_ports(board_scenario(changes=[change])), time.monotonic_ns)


@pytest.mark.parametrize(("family", "holds"), [("x310", True), ("b210", True), ("n310", False)])
def test_two_channels_keep_their_phase_over_a_retune_or_say_that_they_will_not(
    family, holds, caplog
):
    rate = ["frame.subcarriers=128", "frame.subcarrier_spacing_hz=97.65625 kHz"]
    phases = []
    with two_channels(family) as bench:
        scenario = change_scenario(bench.scenario, rate)
        with make_radio(scenario, "bs") as source:
            send_tone(source, 0.25)
            for _ in range(3):
                with make_radio(scenario, "ue1") as radio:
                    radio.set_weights("receive", radio.capabilities.receive.pencil(23.0))
                    first, second = radio.capture(8192)
                    phases.append(np.exp(1j * np.angle(np.vdot(first, second))))
    assert (np.abs(np.diff(phases)).max() < 0.1) == holds
    assert ("voids a stored calibration" in caplog.text) != holds


def test_two_channels_of_a_usrp_need_a_stated_time():
    with two_channels("x310") as bench, bare_device(bench, "ue1") as device:
        stream = SoapyStream(device, RECEIVE, [0, 1], "")
        with pytest.raises(RadioError, match="stream now on multiple channels"):
            stream.activate()
        stream.close()
        for channel in (0, 1):
            tune(device, RECEIVE, channel)
        first, second = bench.boards["ue1"].usrp.tunings(False)
        assert abs(np.angle(first.gain / second.gain)) > 0.1


def test_two_channels_send_in_phase():
    array = "{adar1000: {profile: stingray, uri: 'ip:127.0.0.1'}}"
    usrp = (
        "backend: soapy, device: 'driver=uhd,addr=127.0.0.1', tx_gain_db: 15, max_tx_gain_db: 15, "
        "lead_s: 0.1, stream_args: streamer=replay_buffered"
    )
    rate = ["frame.subcarriers=128", "frame.subcarrier_spacing_hz=97.65625 kHz"]
    changes = [*rate, "channel.snr_db=35", f"bs.radio={{{usrp}, array: {array}}}"]
    scenario = on_free_ports(board_scenario("stingray", "phaser", changes))
    with virtual_bench(scenario, time.monotonic_ns) as bench, contract.opened(scenario) as link:
        assert bench.boards["bs"].usrp.chains > 1
        powers = []
        for _ in range(4):
            powers.append(tone_power(link, 0.1))
            link.bs.silence()
    assert max(powers) < 1.1 * min(powers)


def test_a_rehearsal_takes_its_family_from_the_device():
    for device, family in (
        ("driver=uhd,type=b200,serial=1", "b210"),
        ("driver=hackrf,serial=1", "hackrf"),
        ("driver=uhd,addr=192.0.2.1", None),
    ):
        scenario = on_virtual_boards(load_scenario("usrp", [f"bs.radio.device={device}"]), ["ue1"])
        assert scenario.bs.radio.virtual.family == family
    with pytest.raises(InputError, match=r"virtual\.family has no effect on bs's ADI radio"):
        on_virtual_boards(load_scenario("phaser", ["bs.radio.virtual={family: b210}"]), ["ue1"])
    with pytest.raises(InputError, match="write key=value"):
        load_scenario("usrp", ["bs.radio.stream_args=replay_buffered"])
