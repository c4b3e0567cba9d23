"""The Phaser and its ADAR1000s, through pyadi-iio."""

import csv

import numpy as np
import pytest

from tests.support.virtual_boards import (
    CARRIER_HZ,
    IF_HZ,
    TIDY,
    TONE_HZ,
    PhaserClient,
    is_noise,
    level_db,
    open_channels,
    peak,
    pyadi,
    tone,
    tuned,
)

STEP_DEG = 2.8125
ALTERNATING_DEG = [0, 180] * 4
FULL_DB = 20 * np.log10(8 / 2 * 316.2)  # eight elements, two combiners, 30 dB over 10 LSB


def toward(angle_deg, spacing_m=0.014):
    """The phases that undo a wave's lag from one element to the next."""
    return 360 * spacing_m * CARRIER_HZ / 3e8 * np.sin(np.radians(angle_deg)) * np.arange(8)


def test_the_cn0566_class_configures_and_steers_it(lit_phaser):
    bench = lit_phaser(angle_deg=25)
    phaser = pyadi().CN0566(bench.array_uri("ue1"))
    sdr = tuned(pyadi().ad9361(bench.uri("ue1")))
    phaser.configure("rx")
    phaser.lo = CARRIER_HZ + IF_HZ
    for element in range(8):
        phaser.set_chan_gain(element, 127)
    levels_db = {}
    for angle_deg in range(-45, 50, 10):
        phaser.set_beam_phase_diff(toward(angle_deg)[1])
        levels_db[angle_deg] = level_db(sum(sdr.rx()))
    assert max(levels_db, key=levels_db.get) == 25
    assert levels_db[25] == pytest.approx(FULL_DB, abs=0.2)
    assert levels_db[-25] < FULL_DB - 12
    assert phaser.read_monitor()[1:4] == pytest.approx([1.8, 3.0, 3.3], abs=0.01)
    assert 1.2 < phaser.read_monitor()[7] < 1.6  # amperes, as ADI's production test demands


@pytest.mark.parametrize("name", ["bs", "ue1"])
def test_it_meets_the_limits_of_adis_production_test(rig, name):
    """The settings and limits are those of pyadi-iio's examples/phaser/phaser_prod_tst.py."""
    bench = rig({"board": "phaser"}, {"board": "phaser"})
    phaser, sdr = pyadi().CN0566(bench.array_uri(name)), pyadi().ad9361(bench.uri(name))
    phaser.configure("rx")
    phaser.lo = 12_100_000_000
    lowest = [20, 1.75, 2.85, 3.15, 4.25, 13, 4.75, 1.2, 1]
    highest = [60, 1.85, 3.15, 3.45, 4.75, 16, 5.25, 1.6, 14]
    assert np.array_equal(np.clip(monitor := phaser.read_monitor(), lowest, highest), monitor)
    sdr._rxadc.set_kernel_buffers_count(1)
    tuned(sdr, lo_hz=1_900_000_000, rate_hz=30_000_000)
    sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = 6
    sdr.tx_hardwaregain_chan0, sdr.tx_hardwaregain_chan1 = -88, -3
    sdr.dds_single_tone(500_000, 0.9, 1)

    def level(*elements):
        for element in range(8):
            phaser.set_chan_gain(element, 127 * (element in elements), apply_cal=False)
        sdr.rx()
        return peak(sum(sdr.rx()))[1]

    levels = np.array([level(element) for element in range(8)])
    assert levels.min() > 80 / 0.857  # its flat-top window reads that much of an amplitude
    assert levels.min() / levels.max() > 0.5
    assert abs(20 * np.log10(level(0, 1, 2, 3) / level(4, 5, 6, 7))) < 10
    responses = bench.boards[name].responses["receive"]
    steps_deg = np.diff(np.angle(responses / responses[0], deg=True))
    assert (np.abs(steps_deg) < [90, 90, 90, 120, 90, 90, 90]).all()


def test_a_search_with_the_settings_of_adis_scripts_finds_the_hb100(rig, outside_data):
    """They load an LTE filter last, and step the LO by 10 MHz on the strength of its 30.72 MS/s."""
    source = {"frequency_hz": 10.5237e9, "snr_db": 40}
    bench = rig({"board": "pluto"}, {"board": "phaser", "source": source})
    phaser, sdr = pyadi().CN0566(bench.array_uri("ue1")), pyadi().ad9361(bench.uri("ue1"))
    phaser.configure("rx")
    sdr._ctrl.debug_attrs["initialize"].value = "1"
    sdr._rxadc.set_kernel_buffers_count(1)
    tuned(sdr, lo_hz=2_000_000_000, rate_hz=30_000_000)
    sdr.filter = str(outside_data / "iio-dumps" / "LTE20_MHz.ftr")
    for element in range(8):
        phaser.set_chan_gain(element, 64)
    heard = []
    for centre_hz in range(10_400_000_000, 10_700_000_000, 10_000_000):
        phaser.lo = centre_hz + sdr.rx_lo
        offset_hz, amplitude = peak(sum(sdr.rx()), 30.72e6)
        heard.append((amplitude, centre_hz - offset_hz))
    assert max(heard)[1] == pytest.approx(source["frequency_hz"], abs=100e3)


@pytest.mark.parametrize("boot_state", [True, False])
def test_it_hears_nothing_until_it_is_configured(lit_phaser, boot_state):
    client = PhaserClient(lit_phaser(boot_state=boot_state), configure=False)
    client.set_pin("VCTRL_1", 1)
    assert client.array.devices[1].beam_mem_enable == boot_state
    assert is_noise(sum(client.sdr.rx())) == boot_state


@pytest.mark.parametrize("latching", [True, False])
def test_nothing_changes_until_the_receive_latch(lit_phaser, latching):
    client = PhaserClient(lit_phaser(latching=latching))
    client.set_phases(ALTERNATING_DEG)
    client.array.latch_tx_settings()
    assert is_noise(sum(client.sdr.rx())) != latching
    client.array.devices[1].latch_rx_settings()
    assert [is_noise(iq) for iq in client.sdr.rx()] == [True, not latching]
    client.set_pin("RX_LOAD", 1)
    assert is_noise(sum(client.sdr.rx()))


@pytest.mark.parametrize(
    ("switches", "down_db"),
    [
        ({}, {117: 1, 95: 3, 60: 6, 27: 10, 10: 15, 0: 22, 128: 22}),
        ({"gain_law": False}, {113: 1, 90: 3, 64: 6, 40: 10, 23: 15}),
    ],
)
def test_gain_law_and_attenuator(lit_phaser, switches, down_db):
    client = PhaserClient(lit_phaser(**switches))
    element = client.only(3)
    full_db = client.total_db()
    for code, expected_db in down_db.items():
        element.rx_gain = code
        client.array.latch_rx_settings()
        assert full_db - client.total_db() == pytest.approx(expected_db, abs=0.5)
    element.rx_gain, element.rx_attenuator = 127, True
    client.array.latch_rx_settings()
    assert full_db - client.total_db() == pytest.approx(15, abs=0.3)


@pytest.mark.parametrize("leaky_zero", [True, False])
def test_code_zero_is_not_off(lit_phaser, leaky_zero):
    client = PhaserClient(lit_phaser(leaky_zero=leaky_zero))
    client.only(3).rx_gain = 0
    client.array.latch_rx_settings()
    assert is_noise(client.sdr.rx()[1]) != leaky_zero


@pytest.mark.parametrize(
    ("rounding", "expected_deg"),
    [(True, [357.1875, 320.625, 42.1875]), (False, [0, 317.8125, 45])],
)
def test_the_drivers_phase_rounding(lit_phaser, rounding, expected_deg):
    client = PhaserClient(lit_phaser(driver_rounding=rounding))
    element, chip = client.array.elements[1], client.array.devices[2]
    read_deg = []
    for phase_deg in (359.9, -41.9):
        element.rx_phase = phase_deg
        read_deg.append(element.rx_phase)
    assert read_deg == expected_deg[:2]
    for other in (2, 3, 4):
        client.array.elements[other].rx_enable = False
    element.save_rx_beam(9, False, 127, 43.9)  # read by the driver as 43.000009
    chip.beam_mem_enable, element.rx_beam_state = True, 9
    chip.latch_rx_settings()
    reference, shifted = client.sdr.rx()
    assert np.angle(np.vdot(shifted, reference), deg=True) == pytest.approx(
        expected_deg[2], abs=0.5
    )
    with pytest.raises(OSError, match="Invalid argument"):
        element.rx_phase = 1e-15


def test_every_phase_step_is_exact_and_registers_reach_the_same_state(lit_phaser):
    client = PhaserClient(lit_phaser())
    channel, registers = client.array.devices[1].channel1, client.array.devices[1]._ctrl
    for step in range(128):
        channel.rx_phase = step * STEP_DEG
        assert channel.rx_phase == step * STEP_DEG
    registers.reg_write(0x14, 0x16)  # the data sheet's codes for 135 degrees
    registers.reg_write(0x15, 0x35)
    assert channel.rx_phase == 135
    registers.reg_write(0x2E, 0x3F)
    assert not channel.rx_enable


def test_beam_ram_recalls_whole_beams(lit_phaser):
    client = PhaserClient(lit_phaser(angle_deg=-30))
    for position, angle_deg in ((0, 30), (120, -30)):
        for element, phase_deg in zip(
            client.array.elements.values(), toward(angle_deg), strict=True
        ):
            element.save_rx_beam(position, False, 127, f"{phase_deg % 360:.6f}")
    levels_db = []
    for position in (0, 120):
        for chip in client.array.devices.values():
            chip.beam_mem_enable, chip.common_rx_beam_state = True, position
            chip.latch_rx_settings()
        levels_db.append(client.total_db())
    assert levels_db[0] < FULL_DB - 12
    assert levels_db[1] == pytest.approx(FULL_DB, abs=0.2)
    with pytest.raises(OSError, match="Invalid argument"):
        client.array.elements[1].rx_beam_state = 121


@pytest.mark.parametrize("swapped", [True, False])
def test_channel_zero_carries_the_last_four_elements(lit_phaser, swapped):
    client = PhaserClient(lit_phaser(swapped_channels=swapped))
    for number in range(1, 9):
        client.only(number)
        assert is_noise(client.sdr.rx()[0]) == ((number <= 4) == swapped)


@pytest.mark.parametrize(("mirrored", "sign"), [(True, -1), (False, 1)])
def test_the_high_side_lo_mirrors_frequencies_and_phases(lit_phaser, mirrored, sign):
    client = PhaserClient(lit_phaser(mirrored=mirrored))
    client.set_phases([45] * 4 + [0] * 4)
    client.array.latch_rx_settings()
    plain, shifted = client.sdr.rx()
    assert peak(plain)[0] == pytest.approx(sign * TONE_HZ, abs=300)
    assert np.angle(np.vdot(plain, shifted), deg=True) == pytest.approx(sign * 45, abs=0.5)


def test_between_two_phasers_the_mirrors_cancel_and_every_switch_must_be_right(rig):
    board = {"board": "phaser"} | TIDY
    bench = rig(board, board, paths=[{"aoa_deg": -20}])
    sender, hearer = PhaserClient(bench, "bs"), PhaserClient(bench)
    hearer.set_phases(toward(-20))
    hearer.array.latch_rx_settings()
    sender.sdr.tx([0 * tone(), tone()])
    frequency_hz, amplitude = peak(sum(hearer.sdr.rx()))
    assert frequency_hz == pytest.approx(TONE_HZ, abs=300)
    assert amplitude == pytest.approx(4 * 31.6, rel=0.03)
    for pin, right in (("TX_SW", 0), ("VCTRL_1", 1), ("VCTRL_2", 1)):
        sender.set_pin(pin, 1 - right)
        assert is_noise(sum(hearer.sdr.rx()))
        assert not bench.boards["bs"].transmitting
        sender.set_pin(pin, right)
        assert bench.boards["bs"].transmitting
    for wrong_lo_hz in (CARRIER_HZ + IF_HZ + 50e6, CARRIER_HZ - IF_HZ):
        hearer.set_lo(wrong_lo_hz)
        assert is_noise(sum(hearer.sdr.rx()))
    hearer.set_lo(CARRIER_HZ + IF_HZ)
    sender.sdr.tx_destroy_buffer()
    sender.sdr.tx([tone(), 0 * tone()])
    assert is_noise(sum(hearer.sdr.rx()))


def test_element_errors_are_real_and_depend_on_the_seed_and_the_name_alone(rig, lit_phaser):
    bench = lit_phaser(element_errors=True, seed=5)
    responses = bench.boards["ue1"].responses["receive"]
    client = PhaserClient(bench)
    assert client.total_db() == pytest.approx(
        FULL_DB + 20 * np.log10(abs(responses.mean())), abs=0.2
    )
    client.set_phases(-np.angle(responses, deg=True))
    client.array.latch_rx_settings()
    assert client.total_db() == pytest.approx(FULL_DB, abs=0.3)
    other = rig({"board": "phaser"}, {"board": "phaser"}, seed=5, snr_db=-3, paths=[{}, {}])
    assert np.array_equal(other.boards["ue1"].responses["receive"], responses)
    assert not np.allclose(other.boards["bs"].responses["receive"], responses)


def test_a_real_boards_errors_are_undone_by_its_owners_calibration(lit_phaser, outside_data):
    with (outside_data / "phaser-cal" / "element_calibration.csv").open() as file:
        rows = list(csv.DictReader(file))[:8]
    gains, phases_deg = (
        np.array([float(r[k]) for r in rows]) for k in ("gain_cal", "phase_cal_deg")
    )
    errors = {"gain_db": list(-20 * np.log10(gains)), "phase_deg": list(-phases_deg)}
    client = PhaserClient(lit_phaser(receive_errors=errors))
    raw_db = client.total_db()
    client.set_phases(phases_deg)
    client.array.latch_rx_settings()
    assert client.total_db() == pytest.approx(FULL_DB + 20 * np.log10(np.mean(1 / gains)), abs=0.1)
    assert client.total_db() - raw_db > 3


def test_evaluation_boards_steer_both_ways_with_the_same_phases(rig):
    board = {"board": "pluto-adar1000"} | TIDY
    bench = rig(board, board, snr_db=0, paths=[{"aod_deg": 20, "aoa_deg": -35}])
    ends = {}
    for name, mode in (("bs", "tx"), ("ue1", "rx")):
        array = pyadi().adar1000_array(
            bench.uri(name),
            ["csb1_chip1", "csb1_chip2"],
            [[1, 2]],
            [list(range(1, 9))],
            {1: [1, 2, 3, 4], 2: [5, 6, 7, 8]},
        )
        array.frequency = CARRIER_HZ
        array.initialize_devices()
        open_channels(array.devices.values(), mode)
        ends[name] = array, tuned(pyadi().Pluto(bench.uri(name)))
    (sending, sender), (hearing, hearer) = ends.values()
    sender.tx(tone())
    sending.steer_tx(20, 0)
    hearing.steer_rx(-35, 0)
    assert peak(hearer.rx())[1] == pytest.approx(8 * 10, rel=0.03)
    sending.steer_tx(-20, 0)
    assert peak(hearer.rx())[1] < 20


def test_the_bench_can_be_put_together_differently(rig):
    errors = {"gain_db": [-6], "phase_deg": [0]}
    bs = {
        "board": "phaser",
        "antenna_port": 1,
        "transmit_errors": errors,
        "converter_lo_hz": 12.45e9,
    }
    ue = {"board": "phaser", "spacing_m": 0.01, "labels": ["beam1", "beam0"]}
    bench = rig(bs | TIDY, ue | TIDY, paths=[{"aoa_deg": 40}])
    sender, hearer = PhaserClient(bench, "bs"), PhaserClient(bench)
    sender.set_pin("TX_SW", 1)
    sender.set_pin("VCTRL_1", 0)
    sender.sdr.tx([0 * tone(), tone()])
    hearer.set_phases(np.roll(toward(40, spacing_m=0.01), 4))  # the labels swap the halves
    hearer.array.latch_rx_settings()
    assert peak(sum(hearer.sdr.rx()))[1] == pytest.approx(4 * 31.6 / 2, rel=0.03)
