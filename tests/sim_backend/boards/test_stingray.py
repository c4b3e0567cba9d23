"""The Stingray with its XUD1A and AD9081, through pyadi-iio."""

import numpy as np
import pytest

from tests.support.virtual_boards import (
    CARRIER_HZ,
    TIDY,
    PhaserClient,
    StingrayClient,
    is_noise,
    peak,
    tone,
    write,
)

RATE_HZ = 250e6
OFFSET_HZ = 1e6


@pytest.fixture
def beacon(rig):
    """A Stingray that sends a tone to a Phaser which lies 25 degrees off its broadside."""
    bs, ue = {"board": "stingray"} | TIDY, {"board": "phaser"} | TIDY
    bench = rig(bs, ue, snr_db=0, paths=[{"aod_deg": 25, "aoa_deg": 0}])
    sender = StingrayClient(bench, "bs").bring_up("tx")
    sender.array.steer_tx(25, 0)
    sender.converter.tx([tone(OFFSET_HZ, RATE_HZ, 1000) / 2] * 4)
    hearer = PhaserClient(bench)
    yield bench.boards["bs"], sender, hearer
    sender.converter.tx_destroy_buffer()
    hearer.sdr.rx_destroy_buffer()


@pytest.fixture
def lit(rig):
    def start(**virtual):
        source = {"angle_deg": 0, "frequency_hz": CARRIER_HZ + OFFSET_HZ, "snr_db": 30}
        bench = rig({"board": "stingray", "source": source} | TIDY | virtual, {"board": "pluto"})
        return bench.boards["bs"], StingrayClient(bench, "bs")

    return start


def test_it_beams_to_a_phaser_with_the_gain_of_eight_columns(beacon):
    board, sender, hearer = beacon
    frequency_hz, amplitude = peak(sum(hearer.sdr.rx()))
    assert frequency_hz == pytest.approx(OFFSET_HZ, abs=400)
    assert amplitude == pytest.approx(np.sqrt(8) * 4 * 10, rel=0.03)
    sender.array.steer_tx(-25, 0)
    assert peak(sum(hearer.sdr.rx()))[1] < amplitude / 4
    sender.array.steer_tx(25, 29.2)  # a quarter turn from row to row
    assert peak(sum(hearer.sdr.rx()))[1] < amplitude / 20
    assert board.violations == []


def each_chip(sender, key, value):
    for chip in sender.array.devices.values():
        setattr(chip, key, value)


def pinch_off(sender):
    for element in sender.array.elements.values():
        element.pa_bias_on = -2.5


MISTAKES = {
    "TDD with the transmitter off": lambda s: s.set_tdd({2, 5}),
    "TDD overriding the pins": lambda s: s.set_tdd({2, 4}),
    "XUD receiving": lambda s: [s.set_xud(pin, 0) for pin in (1, 2, 3, 4)],
    "PLL not selected": lambda s: s.set_xud(5, 0),
    "PLL down": lambda s: write(s.array.ctx, "adf4371-0", "altvoltage2", "powerdown", 1),
    "wrong NCO": lambda s: setattr(s.converter, "tx_main_nco_frequencies", [4_600_000_000] * 4),
    "chips receiving": lambda s: each_chip(s, "mode", "rx"),
    "T/R pin low": lambda s: each_chip(s, "tr_source", "external"),
    "PAs pinched off": pinch_off,
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_one_wrong_setting_means_no_signal(beacon, mistake):
    _, sender, hearer = beacon
    MISTAKES[mistake](sender)
    assert is_noise(sum(hearer.sdr.rx()))


def test_the_tdd_engine_turns_it_whatever_the_pins_say(beacon):
    board, sender, _ = beacon
    for pin in (1, 2, 3, 4):
        sender.set_xud(pin, 0)
    assert not board.transmitting
    sender.set_tdd({2, 4, 5})
    assert board.transmitting


def test_a_gain_scale_of_one_doubles_the_words_and_saturates_those_above_half(beacon):
    _, sender, hearer = beacon

    def amplitudes(words):
        sender.converter.tx_destroy_buffer()
        sender.converter.tx([words / 2**13 * tone(OFFSET_HZ, RATE_HZ, 1000)] * 4)
        for scale in (0.5, 1.0):
            sender.converter.tx_channel_nco_gain_scales = [scale] * 4
            yield peak(sum(hearer.sdr.rx()))[1]

    assert np.divide(*amplitudes(2**14)) == pytest.approx(0.5, abs=0.01)
    # A sine that is cut off at half its height keeps 0.61 of its fundamental.
    assert np.divide(*amplitudes(2**15 - 1)) == pytest.approx(0.5 / 0.609, abs=0.02)


def test_a_capture_longer_than_the_fpgas_memory_fails(lit):
    converter = lit()[1].converter
    converter.rx_buffer_size = 2**16 + 4
    with pytest.raises(TimeoutError):
        converter.rx()


def test_tdd_settings_wait_for_the_engine_to_be_enabled_again(beacon):
    board, sender, _ = beacon
    sender.set_tdd({2, 5})
    sender.tdd.frame_length_ms = sender.outputs[4].off_ms = 1
    sender.outputs[4].enable = True
    assert not board.transmitting
    sender.tdd.enable = False
    sender.tdd.enable = True
    assert board.transmitting


@pytest.mark.parametrize(("swapped", "adcs"), [(True, (3, 1, 0, 2)), (False, (0, 1, 2, 3))])
def test_each_subarray_has_its_own_direction_pin_and_adc(lit, swapped, adcs):
    _, client = lit(swapped_channels=swapped)
    assert all(map(is_noise, client.converter.rx()))
    client.bring_up("rx")
    for pin, adc in zip((3, 4, 2, 1), adcs, strict=True):
        client.set_xud(pin, 1)
        assert [is_noise(iq) for iq in client.converter.rx()] == [n == adc for n in range(4)]
        client.set_xud(pin, 0)


def test_receiving_needs_no_tdd_engine_and_the_ncos_sign_sets_the_mirror(lit):
    _, client = lit()
    converter = client.bring_up("rx").converter
    frequency_hz, amplitude = peak(sum(converter.rx()), RATE_HZ)
    assert frequency_hz == pytest.approx(-OFFSET_HZ, abs=2000)
    assert amplitude == pytest.approx(np.sqrt(32) * 3162, rel=0.02)
    converter.rx_main_nco_frequencies = [-500_000_000] * 4
    client.set_xud(0, 0)
    frequency_hz, low_gain_amplitude = peak(sum(converter.rx()), RATE_HZ)
    assert frequency_hz == pytest.approx(OFFSET_HZ, abs=2000)
    assert amplitude / low_gain_amplitude == pytest.approx(5, rel=0.02)
    client.set_tdd({2})
    assert is_noise(sum(converter.rx()))


def pulse(client, pin):
    for level in (1, 0):
        write(client.array.ctx, "stingray_control", f"voltage{pin}", "raw", level)


HARMS = {
    "5V_CTRL was pulsed": lambda c: pulse(c, 4),
    "PWR_UP_DOWN was pulsed": lambda c: pulse(c, 5),
    "csb_1_1 was reset": lambda c: c.array.devices[1].reset(),
    "csb_1_2 was reset": lambda c: c.array.devices[2].initialize(),
    "csb_1_3 was reset": lambda c: c.array.devices[3]._ctrl.reg_write(0, 0x81),
    "gate of adar1000_csb_1_1": lambda c: setattr(c.array.elements[1], "pa_bias_on", -0.5),
    "gate of adar1000_csb_1_2": lambda c: setattr(c.array.elements[3], "pa_bias_off", 0),
    "gate of adar1000_csb_1_4": lambda c: setattr(c.array.devices[4], "common_mem_enable", False),
}


@pytest.mark.parametrize("harm", HARMS)
def test_an_act_that_could_damage_it_is_recorded_and_logged(lit, harm, caplog):
    board, client = lit()
    HARMS[harm](client)
    assert harm in board.violations[0]
    assert harm in caplog.text


def test_a_pulse_really_takes_the_power_away(beacon):
    board, sender, _ = beacon
    assert board.transmitting
    pulse(sender, 4)
    assert not board.transmitting
    sender.array.devices[1].reset()
    assert len(board.violations) == 1
