import numpy as np
import pytest

from bahw.phy.access import access_waveform, detect_access
from bahw.phy.packet import measure_packet, packet_waveform
from bahw.phy.sync import Offsets
from tests.support.emulation import (
    RadioPair,
    frequency_hz,
    mismatch_db,
    random_buffer,
    series_at,
    tone,
)
from tests.support.iq_beacons import true_offsets

TONE_HZ = 100 * 480e3


def heard_hz(bench):
    """Where a tone on subcarrier 100 lands, on the downlink and on the uplink."""
    captures = (way(tone(100, 2048), 20_000, 10**9) for way in (bench.downlink, bench.uplink))
    return [frequency_hz(iq[0], bench.rate_hz) for iq in captures]


def test_a_carrier_offset_shifts_the_two_directions_oppositely():
    bench = RadioPair(bs_flaws={"carrier_offset_hz": 1e4}, ue_flaws={"carrier_offset_hz": 1.1e5})
    assert heard_hz(bench) == pytest.approx([TONE_HZ - 1e5, TONE_HZ + 1e5], abs=1)


def test_a_fast_clock_stretches_the_spectrum_it_sends_and_shrinks_the_one_it_hears():
    heard = heard_hz(RadioPair(ue_flaws={"clock_offset_ppm": 25}))
    assert heard == pytest.approx([TONE_HZ - 1200, TONE_HZ + 1200], abs=1)


def test_a_mirror_turns_the_spectrum_over_and_two_cancel():
    mirrored = {"mirrored": True}
    assert heard_hz(RadioPair(ue_flaws=mirrored)) == pytest.approx([-TONE_HZ] * 2, abs=1)
    assert heard_hz(RadioPair(bs_flaws=mirrored, ue_flaws=mirrored)) == pytest.approx(
        [TONE_HZ] * 2, abs=1
    )


@pytest.mark.parametrize("offset_s", [3.3e-9, -0.0123])
def test_a_timing_offset_delays_what_is_heard_and_advances_what_is_sent(offset_s):
    bench, buffer = RadioPair(ue_flaws={"timing_offset_s": offset_s}), random_buffer(333)
    late = offset_s * bench.rate_hz
    assert mismatch_db(bench.downlink(buffer, 500), series_at(buffer, np.arange(500) - late)) < -80
    assert mismatch_db(bench.uplink(buffer, 500), series_at(buffer, np.arange(500) + late)) < -80


@pytest.mark.parametrize("way", [RadioPair.downlink, RadioPair.uplink])
def test_the_phase_wanders_as_the_two_linewidths_say(way):
    key = "phase_noise_linewidth_hz"
    bench = RadioPair(bs_flaws={key: 1e4}, ue_flaws={key: 3e4})
    heard = way(bench, tone(0, 1), 200_000)[0]
    assert np.abs(heard) == pytest.approx(0.25, rel=1e-3)
    for lag in (10, 200):
        wander = np.var(np.angle(heard[lag:] * heard[:-lag].conj()))
        assert wander == pytest.approx(2 * np.pi * 4e4 * lag / bench.rate_hz, rel=0.12)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_ue_that_corrects_by_what_it_heard_lands_on_frequency(mirrored):
    bench = RadioPair(
        bs_flaws={"carrier_offset_hz": -4e5, "clock_offset_ppm": -20},
        ue_flaws={
            "carrier_offset_hz": 1.232e6,
            "clock_offset_ppm": 25,
            "timing_offset_s": 0.0077,
            "mirrored": mirrored,
        },
        channel={"snr_db": 20},
    )
    frame = bench.scenario.phy
    centre_hz, upper_hz = (
        frequency_hz(bench.downlink(tone(cycles, 2048), 100_000)[0], bench.rate_hz)
        for cycles in (0, 100)
    )
    stretch = (upper_hz - centre_hz) / TONE_HZ
    offsets = Offsets(centre_hz, (abs(stretch) - 1) * 1e6, stretch < 0)
    truth = true_offsets(*bench.medium.channel("ue1").impairments)
    assert vars(offsets) == pytest.approx(vars(truth), abs=5)  # noise: 1.2 Hz rms

    tone_heard = bench.uplink(access_waveform(frame, 6, offsets)[None], frame.access_samples)
    assert detect_access(frame, tone_heard).keys() == {6}
    iq = bench.uplink(packet_waveform(frame, 1, offsets)[None], frame.packet_samples)
    assert measure_packet(frame, iq[0], 1).snr_db == pytest.approx(20 + 15.05, abs=1)
