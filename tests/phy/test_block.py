import numpy as np
import pytest

from bahw.phy.block import block_capture_samples, block_waveform, find_block
from bahw.phy.sync import NO_OFFSETS
from tests.support.emulation import power_db, random_buffer
from tests.support.phy_link import SMALL, displaced, gaussian

SAMPLES = 700
SENT = random_buffer(SAMPLES)[0] * np.hanning(SAMPLES) ** 0.25
TIMES = np.arange(block_capture_samples(SAMPLES))


def heard(period, start, gain=0.02j):
    ramp = np.exp(2j * np.pi * np.fft.fftfreq(len(period)) * start)
    return gain * np.tile(np.fft.ifft(np.fft.fft(period) * ramp), 2)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("start", [0, 0.4, 100.5, 255.8, 600.25, 1211.7])
def test_a_block_comes_out_as_it_went_in_from_any_start(start, mirrored):
    offsets = displaced(SMALL, 3.3, mirrored=mirrored)
    carrier = np.exp(2j * np.pi * 3.3 / SMALL.subcarriers * TIMES)
    down = heard(block_waveform(SMALL, 7, SENT), start)
    down = (down.conj() if mirrored else down) * carrier
    up = heard(block_waveform(SMALL, 7, SENT, offsets), start) * carrier.conj()
    for capture, known in ((down, offsets), (up.conj() if mirrored else up, NO_OFFSETS)):
        block = find_block(SMALL, 7, capture, SAMPLES, known)
        assert abs(block.gain) == pytest.approx(0.02, rel=0.03)
        assert power_db(block.iq / block.gain - SENT) - power_db(SENT) < -25


def test_what_is_left_of_the_carrier_offset_is_taken_out():
    drift = np.exp(1j * TIMES / SAMPLES)  # a radian over the block
    block = find_block(SMALL, 7, heard(block_waveform(SMALL, 7, SENT), 40.3) * drift, SAMPLES)
    assert power_db(block.iq / block.gain - SENT) - power_db(SENT) < -30


@pytest.mark.parametrize("snr_db", [-5, 15])
def test_its_snr_is_measured_beside_a_dc_spur(snr_db):
    rng, found = np.random.default_rng(1), []
    for key in range(20):
        signal = heard(block_waveform(SMALL, key, SENT), rng.uniform(0, 1212), 4)
        noise = gaussian(rng, len(TIMES)) * 10 ** (-snr_db / 20)
        found.append(find_block(SMALL, key, signal + noise + 5, SAMPLES).snr_db)
    assert np.mean(found) == pytest.approx(snr_db, abs=0.7)


def test_noise_silence_and_another_slots_block_are_not_taken_for_it():
    rng = np.random.default_rng(2)
    stale = heard(block_waveform(SMALL, 1000, SENT), 33)
    for key in range(50):
        for capture in (stale, gaussian(rng, len(TIMES)), 0 * stale):
            assert find_block(SMALL, key, capture, SAMPLES) is None
