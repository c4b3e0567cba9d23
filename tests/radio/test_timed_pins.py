"""Timed sweeps on a virtual USRP's pins, and the doctor's check of them."""

import re
import threading
import time

import numpy as np
import pytest

from bahw.bench.aiming import aim
from bahw.bench.sweeps import check_sweeps
from bahw.config.loading import change_scenario, load_scenario
from bahw.errors import InputError
from bahw.radio.backends import make_radio
from bahw.radio.soapy.clock import DeviceClock
from bahw.radio.soapy.device import SoapyDevice
from tests.radio import test_contract as contract
from tests.radio.test_sdr_families import bare_device, bench_of
from tests.support.tones import send_tone, tone_sounder

TIMED = "timed_sweep={rx_delay_s: 2 us, tx_delay_s: 2 us, lead_s: 0.02}"
LOUD, QUIET = 32, 0  # rows
STEP, SETTLING = 160, 10  # samples
PATTERN = np.array([1, 0, 0, 1, 0, 1, 1, 0, 1], bool)
CHANGES = list(STEP * np.arange(1, len(PATTERN)))
SAMPLES = STEP * len(PATTERN)
AHEAD_NS = 10**8


@pytest.fixture(scope="module", params=["null", "7"], ids=["index", "strobe"])
def usrps(request):
    changes = [
        f"{end}.radio.{change}"
        for end in ("bs", "ue")
        for change in (TIMED, f"array.gpio.strobe_pin={request.param}", "lead_s=0.1")
    ]
    with bench_of("x310", "channel.snr_db=15", *changes) as bench:
        yield bench


@pytest.fixture
def link(usrps):
    with contract.opened(usrps.scenario) as link:
        yield link


def weights(radio, direction):
    return getattr(radio.capabilities, direction).table.weights[
        np.where(PATTERN, LOUD, QUIET), None
    ]


def assert_follows_the_pattern(iq):
    """Every sample is right, but for those within the settling time after a change."""
    loud = (np.abs(iq) > np.abs(iq).max() / 2).reshape(-1, STEP)
    assert (loud[:, SETTLING:] == PATTERN[:, None]).all()


def in_time(sweep):
    """A busy host may be late, and say so."""
    return next(found for ahead in (1, 3, 10, 30) if (found := sweep(ahead * AHEAD_NS)) is not None)


def test_received_beams_change_at_the_samples_named(link):
    send_tone(link.bs, 0.25)
    wanted = weights(link.ue, "receive")
    applied, iq = in_time(
        lambda ahead_ns: link.ue.capture_sweep(
            wanted, CHANGES, link.ue.sample_time_ns() + ahead_ns, SAMPLES
        )
    )
    assert np.allclose(applied, wanted)
    assert_follows_the_pattern(iq[0])
    assert np.abs(link.ue.capture(100)).min() > np.abs(iq).max() / 2  # the last beam stays


def test_a_sweep_is_sent_once_and_later_calls_wait_for_it(link):
    def sweep(ahead_ns):
        start_ns, heard_from_ns = link.bs.sample_time_ns(), link.ue.sample_time_ns()
        tone = 0.25 * np.exp(2j * np.pi * np.arange(SAMPLES) / 8)[None]
        rows = weights(link.bs, "transmit")
        if link.bs.transmit_sweep(rows, CHANGES, start_ns + ahead_ns, tone) is None:
            return None
        steer = threading.Thread(target=link.bs.set_weights, args=("transmit", rows[1]))
        steer.start()
        own = weights(link.ue, "receive")[:1]
        taken = link.ue.capture_sweep(own, [], heard_from_ns + ahead_ns - 10**7, 150_000)
        steer.join()
        return taken[1][0] if taken and np.abs(taken[1]).max() > 0.1 else None

    iq = in_time(sweep)
    first, *_, last = np.flatnonzero(np.abs(iq) > np.abs(iq).max() / 2)
    assert last - first == pytest.approx(SAMPLES, abs=2)
    assert_follows_the_pattern(iq[first - 1 : first - 1 + SAMPLES])


def test_a_sweep_is_queued_long_before_it_starts_so_that_it_can_be_announced(link):
    start_ns, iq = link.bs.sample_time_ns() + 10**9, np.full((1, SAMPLES), 0.25)
    began = time.monotonic()
    assert link.bs.transmit_sweep(weights(link.bs, "transmit"), CHANGES, start_ns, iq) is not None
    assert time.monotonic() - began < 0.8


@pytest.mark.parametrize("held_up_at", [0, 5])
def test_a_sweep_with_a_late_write_is_dropped(usrps, link, monkeypatch, held_up_at):
    call, writes = SoapyDevice.call, []

    def slowly(device, function, *arguments):
        if function == "writeGPIOMasked":
            time.sleep(0.06 * (len(writes) == held_up_at))
            writes.append(arguments)
        return call(device, function, *arguments)

    link.bs.transmit(np.zeros((1, 16)))  # so that it already faces out
    link.bs.silence()
    monkeypatch.setattr(SoapyDevice, "call", slowly)
    start_ns = link.ue.sample_time_ns() + 5 * 10**7
    assert link.ue.capture_sweep(weights(link.ue, "receive"), CHANGES, start_ns, SAMPLES) is None
    assert usrps.boards["ue1"]._circuit.row == LOUD
    writes.clear()
    start_ns, iq = link.bs.sample_time_ns() + 5 * 10**7, np.full((1, SAMPLES), 0.25)
    assert link.bs.transmit_sweep(weights(link.bs, "transmit"), CHANGES, start_ns, iq) is None
    assert link.ue.capture_sweep(weights(link.ue, "receive"), CHANGES, 1, SAMPLES) is None
    assert link.ue.capture(100).shape == (1, 100)


@pytest.mark.parametrize(("family", "depth"), [("x310", 100), ("b210", 2)])
def test_the_queue_keeps_its_order_blocks_when_full_and_runs_a_late_write(family, depth):
    with (
        bench_of(family, "bs.radio.virtual.boot_state=false") as bench,
        bare_device(bench) as device,
    ):
        clock, usrp = DeviceClock(device), bench.boards["bs"].usrp
        device.call("writeGPIODirMasked", "FP0", 1, 1)
        with clock.stamping(1):
            device.call("writeGPIOMasked", "FP0", 1, 1)
        assert usrp.pins == 1
        due_ns = clock.read_ns() + 8 * 10**8
        with clock.stamping(due_ns):
            device.call("writeGPIOMasked", "FP0", 0, 1)
        for _ in range(depth - 1):  # these have no time, but wait behind it
            device.call("writeGPIOMasked", "FP0", 0, 1)
        assert clock.is_ahead(due_ns)
        device.call("writeGPIOMasked", "FP0", 0, 1)
        assert not clock.is_ahead(due_ns)


def test_the_doctor_measures_the_pins_delay_and_says_whether_bursts_will_work():
    changes = [
        f"{end}.radio={{virtual: {{filter_delay_s: 5 us}}, lead_s: 0.1}}" for end in ("bs", "ue")
    ]
    changes += [f"bs.radio.{TIMED}", "ue.radio.timed_sweep={rx_delay_s: 5 us, lead_s: 0.15}"]
    with bench_of("x310", *changes) as bench, contract.opened(bench.scenario) as link:
        found = {
            each.subject: each
            for each in check_sweeps(link.bs, link.ue, aim(tone_sounder(link.bs, link.ue, 0.25)))
        }
    assert found["bs"].status == "failed"
    advised = re.search(
        r"set bs\.radio\.timed_sweep\.tx_delay_s to ([\d.]+) us", found["bs"].message
    )
    assert float(advised[1]) == pytest.approx(5, abs=0.2)
    assert found["ue1"].status == "ok"
    assert "bursts will work" in found["ue1"].message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("array={gpio: null, http: {select: 'http://127.0.0.1/{index}'}}", "only array.gpio"),
        ("sample_rate_hz=25 MHz", "resampling would smear"),
    ],
)
def test_a_timed_sweep_that_cannot_work_is_refused_before_opening(change, message):
    with pytest.raises(InputError, match=message):
        make_radio(change_scenario(load_scenario("usrp-timed"), [f"bs.radio.{change}"]), "bs")
