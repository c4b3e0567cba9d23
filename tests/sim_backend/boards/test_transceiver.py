"""The AD936x and its buffers, through pyadi-iio."""

import errno
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.support.virtual_boards import (
    IF_HZ,
    RATE_HZ,
    SAMPLES,
    TIDY,
    TONE_HZ,
    is_noise,
    level_db,
    peak,
    pyadi,
    tone,
    tuned,
    wait_until,
)


def test_the_scenarios_snr_holds_at_the_reference_gains(plutos):
    _, sender, hearer = plutos(snr_db=7)
    frequency_hz, amplitude = peak(hearer.rx())
    sender.tx_destroy_buffer()
    noise = np.std(hearer.rx())
    assert frequency_hz == pytest.approx(TONE_HZ, abs=300)
    assert 20 * np.log10(amplitude / noise) == pytest.approx(7, abs=0.3)
    assert noise == pytest.approx(10, rel=0.05)


def test_transmit_gain_raises_the_signal_and_receive_gain_raises_the_noise_too(plutos):
    _, sender, hearer = plutos()
    before_db = level_db(hearer.rx())
    sender.tx_hardwaregain_chan0 = -4
    hearer.rx_hardwaregain_chan0 = 40
    assert level_db(hearer.rx()) - before_db == pytest.approx(16, abs=0.3)
    sender.tx_destroy_buffer()
    assert np.std(hearer.rx()) == pytest.approx(31.6, rel=0.05)


@pytest.mark.parametrize(("clipping", "largest"), [(True, 2047), (False, 10_000)])
def test_too_much_gain_clips_at_twelve_bits(plutos, clipping, largest):
    _, _, hearer = plutos(snr_db=40, clipping=clipping)
    hearer.rx_hardwaregain_chan0 = 50
    assert hearer.rx().real.max() == pytest.approx(largest, rel=0 if clipping else 0.05)


def test_it_boots_with_automatic_gain_which_hides_a_change_of_level(plutos):
    bench, sender, _ = plutos(snr_db=30)
    bench.boards["ue1"].come_back()
    hearer = pyadi().Pluto(bench.uri("ue1"))
    hearer.rx_lo = IF_HZ
    assert hearer.gain_control_mode_chan0 == "slow_attack"
    before_db, before_gain_db = level_db(hearer.rx()), hearer.rx_hardwaregain_chan0
    sender.tx_hardwaregain_chan0 = -20
    assert level_db(hearer.rx()) == pytest.approx(before_db, abs=1.5)
    assert hearer.rx_hardwaregain_chan0 - before_gain_db == pytest.approx(10, abs=1)


@pytest.mark.parametrize("rate_hz", [600_000, 3_000_000, 61_440_000])
def test_each_end_has_its_own_rate_and_tuning(plutos, rate_hz):
    _, _, hearer = plutos()
    tuned(hearer, lo_hz=IF_HZ + 700_000, rate_hz=rate_hz)
    assert peak(hearer.rx(), rate_hz)[0] == pytest.approx(TONE_HZ - 700_000, abs=rate_hz / SAMPLES)
    hearer.rx_lo = IF_HZ + 100_000_000
    assert is_noise(hearer.rx())


def test_a_filter_file_sets_the_rate_that_it_was_designed_for(plutos, outside_data):
    _, _, hearer = plutos()
    hearer.filter = str(outside_data / "iio-dumps" / "LTE20_MHz.ftr")
    assert hearer.sample_rate == 30_720_000
    assert peak(hearer.rx(), 30.72e6)[0] == pytest.approx(TONE_HZ, abs=1000)
    hearer.sample_rate = RATE_HZ  # whose own filter lists no clocks
    assert hearer.sample_rate == RATE_HZ


def test_it_hears_its_own_transmitter(plutos):
    _, sender, _ = plutos()
    sender.rx_lo = IF_HZ + 100_000
    frequency_hz, amplitude = peak(sender.rx())
    assert frequency_hz == pytest.approx(TONE_HZ - 100_000, abs=300)
    assert 20 * np.log10(amplitude / 10) == pytest.approx(30, abs=0.3)
    sender.rx_lo = IF_HZ + 100_000_000
    assert is_noise(sender.rx())
    sender.loopback = 1
    assert np.abs(sender.rx() - tone() / 16).max() < 2


def test_the_fpga_filter_divides_the_rate_by_eight(plutos):
    _, _, hearer = plutos()
    hearer.rx_lo = IF_HZ + 700_000
    hearer.rx_dec8_filter_en = True
    assert peak(hearer.rx(), RATE_HZ / 8)[0] == pytest.approx(TONE_HZ - 700_000, abs=100)


@pytest.mark.parametrize(
    ("switch", "blocks", "stale_reads"), [(True, None, 3), (True, 1, 0), (False, None, 0)]
)
def test_queued_blocks_still_hold_the_old_signal(plutos, switch, blocks, stale_reads):
    _, sender, hearer = plutos(stale_buffers=switch)
    if blocks:
        hearer._rxadc.set_kernel_buffers_count(blocks)
    assert not is_noise(hearer.rx())  # the first of four blocks, all filled on opening
    sender.tx_destroy_buffer()
    fresh = [is_noise(hearer.rx()) for _ in range(5)]
    assert fresh == [False] * stale_reads + [True] * (5 - stale_reads)


def test_a_gap_between_blocks_sets_the_overflow_flag(plutos):
    _, _, hearer = plutos()
    hearer.rx()
    hearer.rx()
    assert hearer._rxadc.reg_read(0x80000088) == 4
    hearer._rxadc.reg_write(0x80000088, 4)
    assert hearer._rxadc.reg_read(0x80000088) == 0


def test_one_crystal_shifts_the_carrier_and_the_sample_clock_alike(plutos):
    _, sender, hearer = plutos(snr_db=40, crystal_error=True)
    sender.tx_destroy_buffer()
    far_hz = 1600 * RATE_HZ / SAMPLES
    sender.tx(tone(far_hz) + tone(-far_hz))
    hearer.rx_buffer_size = 2**15
    iq = hearer.rx()
    steps = []
    for nominal_hz in (far_hz, -far_hz):
        near = np.fft.fft(iq * tone(-nominal_hz, samples=len(iq)) * np.hanning(len(iq)))
        near[np.abs(np.fft.fftfreq(len(iq))) > 0.02] = 0
        phase = np.unwrap(np.angle(np.fft.ifft(near)[6000:-6000]))
        steps.append(np.polyfit(np.arange(len(phase)), phase, 1)[0] * RATE_HZ / (2 * np.pi))
    carrier_ppm = 1e6 * np.mean(steps) / IF_HZ
    assert 2 < abs(carrier_ppm) < 50
    assert 1e6 * (steps[0] - steps[1]) / (2 * far_hz) == pytest.approx(carrier_ppm, abs=0.3)


def test_xo_correction_trims_the_crystal(plutos):
    _, _, hearer = plutos()
    hearer._ctrl.attrs["xo_correction"].value = str(40_000_000 + 400)
    assert peak(hearer.rx())[0] - TONE_HZ == pytest.approx(10e-6 * IF_HZ, abs=400)


@pytest.mark.parametrize(("switch", "spur"), [(True, 6), (False, 0)])
def test_dc_spur(plutos, switch, spur):
    _, _, hearer = plutos(dc_spur=switch)
    assert abs(hearer.rx().mean()) == pytest.approx(spur, abs=0.6)


@pytest.mark.parametrize(
    ("key", "value", "limit"),
    [
        ("rx_lo", 310_000_000, 325_000_000),
        ("tx_lo", 5_000_000_000, 3_800_000_000),
        ("rx_hardwaregain_chan0", 80, 71),
        ("tx_hardwaregain_chan0", 3, 0),
        ("sample_rate", 70_000_000, 61_440_000),
    ],
)
def test_values_out_of_range_are_refused(plutos, key, value, limit):
    strict, lenient = (plutos(range_checks=switch)[2] for switch in (True, False))
    with pytest.raises(OSError, match="Invalid argument"):
        setattr(strict, key, value)
    setattr(lenient, key, value)
    assert getattr(lenient, key) == limit


def test_a_write_takes_effect_only_after_its_latency(plutos):
    _, _, hearer = plutos(write_latency_s=0.01)
    start_s = time.monotonic()
    hearer.rx_lo = IF_HZ
    assert time.monotonic() - start_s >= 0.01


def test_the_tone_generators_transmit_and_raw_zero_silences_a_buffer(plutos):
    bench, sender, hearer = plutos()
    sender.disable_dds()
    assert not bench.boards["bs"].transmitting
    assert is_noise(hearer.rx())
    sender.dds_single_tone(-2_000_000, 0.25)
    frequency_hz, amplitude = peak(hearer.rx())
    assert frequency_hz == pytest.approx(-2e6, abs=400)
    assert amplitude == pytest.approx(31.6, rel=0.05)


def test_a_buffer_that_is_not_cyclic_plays_once(plutos):
    bench, sender, hearer = plutos()
    sender.tx_destroy_buffer()
    sender.tx_cyclic_buffer = False
    sender.tx(tone())
    assert not bench.boards["bs"].transmitting
    assert is_noise(hearer.rx())


def test_one_client_holds_the_cyclic_buffer(plutos):
    bench, sender, _ = plutos()
    rival = tuned(pyadi().Pluto(bench.uri("bs")))
    # Keeping the exception would leave the buffers to the garbage collector, which may free
    # their contexts first. libiio then crashes.
    with pytest.raises(OSError, match=f"Errno {errno.EBUSY}"):
        rival.tx(tone())
    sender.tx_destroy_buffer()
    rival.tx(tone())
    assert bench.boards["bs"].transmitting


KILLED_CLIENT = """
import iio, os, signal, sys
context = iio.Context(sys.argv[1])
dac = context.find_device("cf-ad9361-dds-core-lpc")
for name in ("voltage0", "voltage1"):
    dac.find_channel(name, True).enabled = True
buffer = iio.Buffer(dac, 64, True)
buffer.write(bytearray(b"\\0\\x20" * 128))
buffer.push()
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("lingering", [False, True])
def test_a_killed_clients_waveform_stops_unless_it_is_set_to_linger(plutos, lingering):
    bench, sender, _ = plutos(lingering_buffer=lingering)
    sender.tx_destroy_buffer()
    killed = subprocess.run([sys.executable, "-c", KILLED_CLIENT, bench.uri("bs")], timeout=120)
    assert killed.returncode == -9
    wait_until(lambda: bench.boards["bs"].connections == 1)  # the sender's own
    assert bench.boards["bs"].transmitting == lingering
    sender.disable_dds()
    assert not bench.boards["bs"].transmitting


def test_a_one_channel_pluto_fails_the_two_channel_class(plutos):
    bench, _, _ = plutos()
    with pytest.raises(Exception, match="voltage2 not found"):
        pyadi().ad9361(bench.uri("ue1")).rx()


def test_an_fmcomms2_hears_an_angle_as_a_phase_between_its_channels(rig):
    bs, ue = {"board": "pluto"} | TIDY, {"board": "fmcomms2"} | TIDY
    bench = rig(bs, ue, carrier_hz=IF_HZ, paths=[{"aoa_deg": 30}])
    sender = tuned(pyadi().Pluto(bench.uri("bs")))
    sender.tx(tone())
    first, second = tuned(pyadi().ad9361(bench.uri("ue1"))).rx()
    assert np.angle(np.vdot(first, second), deg=True) == pytest.approx(-90, abs=2)


@pytest.mark.parametrize(("lo_hz", "sign"), [(28e9 - IF_HZ, 1), (28e9 + IF_HZ, -1)])
def test_an_external_converter_reaches_millimetre_waves_on_either_side(rig, lo_hz, sign):
    ue = {"board": "pluto", "converter_lo_hz": lo_hz, "source": {"frequency_hz": 28e9 + 1e6}}
    bench = rig({"board": "pluto"}, ue | TIDY, carrier_hz=28e9)
    hearer = tuned(pyadi().Pluto(bench.uri("ue1")))
    assert peak(hearer.rx())[0] == pytest.approx(sign * 1e6, abs=400)
