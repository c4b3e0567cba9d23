"""What the SoapySDR radio does beyond the contract, through the real library."""

import ctypes
import threading
import time

import numpy as np
import pytest

from bahw.config.loading import change_scenario, load_scenario
from bahw.config.node import PluginRadioSettings
from bahw.errors import InputError, RadioError, RunError
from bahw.radio.backends import make_radio
from bahw.radio.soapy import feeding, library
from bahw.radio.soapy.capturing import ATTEMPTS
from sim_backend.boards.usrp import build, streams
from sim_backend.boards.usrp.device import StreamFaults
from tests.radio import test_contract as contract
from tests.support.benches import paired_scenario, require_soapy, virtual_bench
from tests.support.processes import run
from tests.support.tones import send_tone, tone_sounder
from tests.support.virtual_boards import wait_until

# Broadside at both ends, so that the rows which a radio opens with hear each other.
FACING = ["channel.paths=[{aod_deg: 0, aoa_deg: 0}]", "bs.radio.lead_s=0.2"]


@pytest.fixture(scope="module")
def usrps():
    with virtual_bench(paired_scenario(changes=FACING)) as bench:
        yield bench


@pytest.fixture
def link(usrps):
    with contract.opened(usrps.scenario) as link:
        yield link
        for board in usrps.boards.values():
            board.usrp.faults = StreamFaults()


def replace_write(monkeypatch, write):
    """Have the sender's loop call `write(real, *arguments)` in place of writeStream."""
    real, *others = feeding.c_functions()
    callback = type(real)(lambda *arguments: write(real, *arguments))
    monkeypatch.setattr(feeding, "c_functions", lambda: (callback, *others))


def purity(iq):
    """The share of a capture's power in its one strongest tone. A gap in the samples lowers it."""
    spectrum = np.abs(np.fft.fft(iq, 32 * len(iq))) ** 2
    return spectrum.max() / len(iq) / np.sum(np.abs(iq) ** 2)


@pytest.mark.parametrize(
    ("code", "event"),
    [(-4, "overflow"), (0, "overflow"), (-2, "late"), (-3, "corrupt")],
    ids=["overflow", "unreported gap", "late", "corrupt"],
)
def test_a_spoilt_capture_is_dropped_and_reported(usrps, link, code, event, caplog):
    send_tone(link.bs, 0.25)
    faults = usrps.boards["ue1"].usrp.faults
    faults.most_samples = 1000
    faults.reads.append(code)
    assert purity(link.ue.capture(2000)[0]) > 0.95
    assert link.ue.sdr.events == {event: 1}
    assert "ue1" in caplog.text


def test_a_stream_that_always_overflows_is_an_error(usrps, link):
    faults = usrps.boards["ue1"].usrp.faults
    faults.most_samples = 1000
    faults.reads.extend([-4] * ATTEMPTS)
    with pytest.raises(RadioError, match=r"overflow\); lower the sample rate"):
        link.ue.capture(2000)


def test_a_device_without_bursts_or_messages_keeps_the_contract(usrps, link):
    usrps.boards["ue1"].usrp.faults.counts_samples = False
    usrps.boards["bs"].usrp.faults.has_messages = False
    send_tone(link.bs, 0.25)
    assert contract.heard(link.ue).detected
    link.bs.silence()
    wait_until(lambda: not usrps.boards["bs"].transmitting)
    assert not contract.heard(link.ue).detected


def test_underflows_and_late_bursts_are_reported_and_sending_goes_on(usrps, link, caplog):
    send_tone(link.bs, 0.25)
    usrps.boards["bs"].usrp.faults.messages.extend([-7, -6])
    wait_until(lambda: link.bs.sdr.events["late"])
    assert link.bs.sdr.events["underflow"]
    assert "raise radio.lead_s" in caplog.text
    assert contract.heard(link.ue).detected


def test_a_host_that_falls_behind_underflows(usrps, link, monkeypatch):
    replace_write(monkeypatch, lambda real, *call: (time.sleep(0.1), real(*call))[1])
    send_tone(link.bs, 0.25)
    wait_until(lambda: link.bs.sdr.events["underflow"])
    assert link.bs.had_gap()
    link.bs.silence()
    assert not link.bs.had_gap()


def test_a_thread_that_keeps_the_gil_for_longer_than_the_lead_leaves_no_gap(link):
    send_tone(link.bs, 0.25)
    ctypes.PyDLL(None).usleep(600_000)  # three leads, without letting go of the GIL
    assert not link.bs.had_gap()
    assert not link.bs.sdr.events
    assert contract.heard(link.ue).detected


def test_a_virtual_usrp_that_falls_silent_by_its_own_fault_reports_a_gap(usrps, link, monkeypatch):
    run_dry, early_ns = streams.TransmitStream.run_dry, iter([10**10])
    send_tone(link.bs, 0.25)
    monkeypatch.setattr(
        streams.TransmitStream,
        "run_dry",
        lambda stream, by_ns: run_dry(stream, by_ns + (next(early_ns, 0) if stream.dry_ns else 0)),
    )
    wait_until(link.bs.had_gap, 20)
    wait_until(lambda: usrps.boards["bs"].transmitting, 20)


def test_a_tone_with_a_gap_is_listened_to_again(usrps, link, monkeypatch):
    capture, spoil = link.ue.capture, iter([True])

    def capture_in_a_gap(samples):
        if not next(spoil, False):
            return capture(samples)
        usrps.boards["bs"].usrp.faults.messages.append(library.UNDERFLOW)
        wait_until(link.bs.had_gap)
        return np.zeros((1, samples))

    monkeypatch.setattr(link.ue, "capture", capture_in_a_gap)
    sounder = tone_sounder(link.bs, link.ue, 0.25)
    assert purity(sounder.listen(2000)[0, 0]) > 0.95
    monkeypatch.setattr(link.bs, "had_gap", lambda: True)
    with pytest.raises(RadioError, match=r"bs left a gap in its signal .* radio\.lead_s"):
        sounder.listen(100)


def test_the_samples_arrive_exactly_and_in_order_when_taken_in_parts(usrps, link, monkeypatch):
    taken = []

    def write(real, device, stream, channels, samples, flags, time_ns, timeout_us):
        samples, first = min(samples, 7001), ctypes.c_void_p.from_address(channels).value
        if not ctypes.c_int.from_address(flags).value:
            taken.append(np.frombuffer(ctypes.string_at(first, 8 * samples), np.complex64))
        return samples

    replace_write(monkeypatch, write)
    monkeypatch.setattr(link.bs.sdr._sender, "_lead_s", 0.01)  # so that many blocks follow it
    period = (np.arange(997) / 600 * (1 - 0.5j)).astype(np.complex64)
    link.bs.transmit(period[None])
    wait_until(lambda: len(taken) > 200)
    link.bs.silence()
    stream = np.concatenate(taken)
    expected = np.minimum(period.real, 1) + 1j * period.imag  # cut off at full scale
    assert np.array_equal(stream, np.resize(expected, len(stream)))


def test_a_waveform_longer_than_the_lead_is_on_the_air_when_transmit_returns(link, monkeypatch):
    writes = []
    replace_write(
        monkeypatch, lambda real, *call: (time.sleep(0.02), writes.append(0), real(*call))[2]
    )
    monkeypatch.setattr(link.bs.sdr._sender, "_lead_s", 0.01)
    link.bs.transmit(np.full((1, 2**17), 0.25))
    assert writes


def test_a_stalled_device_is_an_error_within_the_timeout(usrps):
    scenario = change_scenario(usrps.scenario, ["bs.radio.timeout_s=0.2"])
    with make_radio(scenario, "bs") as radio:
        usrps.boards["bs"].usrp.faults.stalled = True
        with pytest.raises(RadioError, match=r"no samples for 0\.2 s"):
            radio.capture(100)
        with pytest.raises(RadioError, match=r"took no samples for 0\.2 s"):
            send_tone(radio, 0.25)
        usrps.boards["bs"].usrp.faults.stalled = False


def test_a_device_that_was_stuck_in_its_driver_opens_afresh_once_it_lets_go(monkeypatch):
    released = threading.Event()
    replace_write(monkeypatch, lambda real, *call: released.wait(60) and real(*call))
    with virtual_bench(paired_scenario(changes=["bs.radio.timeout_s=0.1"])) as bench:
        with make_radio(bench.scenario, "bs") as radio:
            sender = radio.sdr._sender
            with pytest.raises(RadioError, match="took no samples"):
                send_tone(radio, 0.25)
        with pytest.raises(RadioError, match="stuck in its driver"):
            radio.open()
        bench.boards["bs"].come_back()  # which breaks the connections that the old device has
        released.set()
        wait_until(lambda: not sender.busy)
        with radio:
            assert "virtual USRP" in str(radio.versions())


def test_a_device_lost_while_sending_is_an_error_and_then_a_reconnect():
    with (
        virtual_bench(paired_scenario(changes=FACING)) as bench,
        contract.opened(bench.scenario) as link,
    ):
        send_tone(link.bs, 0.25)
        bench.boards["bs"].vanish()
        wait_until(lambda: not link.bs.sdr._sender.busy)
        with pytest.raises(RadioError, match="power and cable"):
            send_tone(link.bs, 0.25)  # the same waveform, which must not pass for still playing
        with pytest.raises(RadioError, match=r"cannot open .*refused.*bs\.radio\.device"):
            link.bs.open()
        bench.boards["bs"].come_back()
        link.bs.open()
        send_tone(link.bs, 0.25)
        assert contract.heard(link.ue).detected


def test_the_pins_carry_the_index_and_the_direction_and_no_others_change():
    wiring = "{pins: [9, 8, 5, 4, 3, 1, 0], strobe_pin: 7, transmit_pin: 10}"
    changes = [f"bs.radio.array={{first_index: 1, gpio: {wiring}}}"]
    with virtual_bench(paired_scenario(changes=changes)) as bench:
        usrp = bench.boards["bs"].usrp
        for register, level in (("FP0:CTRL", 0), ("FP0:DDR", 4), ("FP0", 4)):
            usrp.write_gpio(register, level, 4)  # somebody else's pin 2
        with make_radio(bench.scenario, "bs") as radio:
            radio.set_weights("transmit", radio.capabilities.transmit.table.weights[[40]])
            send_tone(radio, 0.25)
            assert usrp.pins == 1 << 10 | 1 << 9 | 1 << 4 | 1 << 1 | 1 << 2  # 41 is 1 + 8 + 32
            assert bench.boards["bs"]._circuit.row == 40
        assert not usrp.pins & 1 << 10
        assert usrp.get("gain", True, 0) == 0


def test_an_array_that_takes_baseband_keeps_the_spectrum_upright():
    """One LO is a little above the carrier, and the other a little below."""
    changes = [
        f"{end}.radio={{array: {{mixers: [{{lo_hz: 28 GHz}}]}}, "
        f"virtual: {{crystal_error: false, converter_lo_hz: {28e9 + off_hz}}}}}"
        for end, off_hz in (("bs", 2e4), ("ue", -2e4))
    ]
    with (
        virtual_bench(paired_scenario(changes=[*FACING, *changes])) as bench,
        contract.opened(bench.scenario) as link,
    ):
        contract.test_the_spectrum_is_upright_and_on_frequency(link)


def test_a_fixed_rate_a_second_channel_and_a_plain_antenna_keep_the_contract():
    plain = "{elements: 1, fingers: 1, radio: {array: null, channel: 1, sample_rate_hz: 25 MHz}}"
    changes = [f"bs={plain}", "ue.radio.array.mixers=[]", "carrier_hz=3.5 GHz"]
    with (
        virtual_bench(paired_scenario(changes=changes)) as bench,
        contract.opened(bench.scenario) as link,
    ):
        contract.test_the_spectrum_is_upright_and_on_frequency(link)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("frame.subcarrier_spacing_hz=120 kHz", "samples at 15.38.* when asked for 15.36"),
        ("bs.radio.array.mixers=[]", "tunes to 6 GHz when asked for 28 GHz"),
        ("bs.radio.rx_gain_db=50", r"0 to 37\.5 dB.*bs\.radio\.rx_gain_db"),
        ("bs.radio.channel=1", r"none numbered 1; change bs\.radio\.channel"),
        ("bs.radio.device=driver=absent,serial=1", "apt install soapysdr-module-absent"),
        ("bs.radio.rx_antenna=RX3", "setAntenna: RX3 is none of RX2, TX/RX"),
        ("bs.radio.array.gpio.bank=FP1", r"gpio\.bank to one of: FP0"),
    ],
)
def test_a_device_that_does_not_fit_the_settings_says_why(usrps, change, message):
    with pytest.raises((InputError, RadioError), match=message):
        make_radio(change_scenario(usrps.scenario, [change]), "bs").open()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("device=driver=uhd", "does not name one device"),
        ("device=addr=127.0.0.1", "does not name one device"),
        ("device=driver=uhd,addr=", "does not name one device"),
        ("device=driver=uhd,serial=31B92CD", "UHD broadcasts"),
        ("device=driver=uhd,type=x300,serial=31B92CD", "UHD broadcasts"),
        ("device=driver=remote,serial=1", "searches the network"),
        ("tx_gain_db=15.5", r"cap of 15 dB; lower bs\.radio\.tx_gain_db"),
        ("array.gpio.pins=[0, 1, 2, 3, 4]", "last index is 63, which needs 6 pins"),
        ("array.gpio.transmit_pin=5", "name a pin twice"),
        ("array.table=null", "describe them under table"),
        ("array.gpio=null", "needs a control"),
        ("array=null", "one antenna, not 16"),
    ],
)
def test_unsafe_or_impossible_settings_are_refused_before_any_device_is_touched(change, message):
    with pytest.raises(InputError, match=message):
        make_radio(load_scenario("usrp", [f"bs.radio.{change}"]), "bs")


def test_a_usb_device_goes_by_its_serial():
    for device in ("driver=uhd,type=b200,serial=31B92CD", "driver=lime,serial=1D3AC6"):
        assert load_scenario("usrp", [f"bs.radio.device={device}"]).bs.radio.device == device


def test_a_labs_own_backend_may_still_be_called_soapy():
    scenario = load_scenario("default", ["ue.radio={backend: soapy, options: {args: x}}"])
    assert isinstance(scenario.ue.radio, PluginRadioSettings)
    with pytest.raises(InputError, match=r"ue\.radio\.device"):
        make_radio(scenario, "ue1")


def test_only_opening_needs_the_library():
    script = (
        "import bahw; bahw.make_radio(bahw.load_scenario('usrp'), 'bs'); "
        "assert 'SoapySDR' not in open('/proc/self/maps').read()"
    )
    assert run("python", "-c", script).returncode == 0


def test_a_missing_library_compiler_or_header_is_named_with_its_package(monkeypatch, tmp_path):
    require_soapy()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CXXFLAGS", "-nostdinc")
    with pytest.raises(RunError, match="headers; run `apt install libsoapysdr-dev`"):
        build.built_module()
    monkeypatch.setenv("CXX", str(tmp_path / "c++"))
    with pytest.raises(RunError, match=r"apt install g\+\+ libsoapysdr-dev"):
        build.built_module()
    monkeypatch.setattr(library, "find_library", lambda name: None)
    with pytest.raises(RunError, match=r"apt install libsoapysdr0\.8"):
        library.load_library.__wrapped__()
