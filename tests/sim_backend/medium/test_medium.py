import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from bahw.errors import InputError
from bahw.phy.packet import measure_packet, packet_waveform
from sim_backend.medium.medium import NOISE_POWER, Medium
from tests.support.emulation import (
    ANTENNA,
    LINE,
    RadioPair,
    frequency_hz,
    mismatch_db,
    power_db,
    random_buffer,
    random_weights,
    ray_responses,
    scenario_with,
    series_at,
    tone,
)

NOISE_DB = 10 * np.log10(NOISE_POWER)
SENT_DB = power_db(tone(1, 8))
buffers = pytest.mark.parametrize("buffer", [tone(5, 64), random_buffer(301)], ids=["tone", "wide"])


def test_one_antenna_to_one_antenna_arrives_at_the_snr_before_beamforming():
    bench = RadioPair(channel={"snr_db": 3})
    assert power_db(bench.ue.capture(0, 50_000)) == pytest.approx(NOISE_DB, abs=0.1)
    bench.bs.transmit(0, random_buffer(1000))
    snr = 10 ** ((power_db(bench.ue.capture(0, 50_000)) - NOISE_DB) / 10) - 1
    assert 10 * np.log10(snr) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(("wiring", "chain_gain"), [("full", 8 / 2), ("subarrays", 4)])
def test_array_gain_and_the_split_in_both_directions(wiring, chain_gain):
    bs, ue = Beamformer(LINE), Beamformer(LinearArray(8), 2, wiring)
    bench = RadioPair(bs, ue, channel={"paths": [{"aod_deg": 20, "aoa_deg": -50}]})
    for direction in ("transmit", "receive"):
        bench.bs.set_weights(0, direction, bs.pencil(20))
        bench.ue.set_weights(0, direction, ue.pencil(-50))
    down, up = bench.downlink(tone(3, 64), 64), bench.uplink(ue.spread(tone(3, 64)[0]), 64)
    gains_db = np.array([power_db(iq) for iq in (down, ue.combine(down), up)]) - SENT_DB
    assert gains_db == pytest.approx(10 * np.log10([32 * chain_gain, 256, 256]), abs=0.01)


def test_pencil_beams_meet_the_same_multipath_both_ways():
    array = Beamformer(LinearArray(4))
    bench = RadioPair(array, array, channel={"paths": [{}] * 5, "fading": "common"})
    for direction in ("transmit", "receive"):
        bench.bs.set_weights(0, direction, array.pencil(10))
        bench.ue.set_weights(0, direction, array.pencil(-25))
    buffer = random_buffer(2048)
    assert mismatch_db(bench.uplink(buffer, 2048), bench.downlink(buffer, 2048)) < -70


@pytest.mark.parametrize("fading", ["common", "independent"])
@pytest.mark.parametrize("channel", [{"paths": [{}] * 3}, {"model": "cdl"}])
def test_the_frequency_response_is_the_channels(channel, fading):
    bench = RadioPair(channel=channel | {"fading": fading})
    buffer, start_ns = random_buffer(2048), 7 * bench.scenario.frame_ns
    bench.bs.transmit(start_ns, buffer)
    heard = np.fft.fft(bench.ue.capture(start_ns, 2048)[0])
    response = ray_responses(bench.medium.channel("ue1"), 7, np.fft.fftfreq(2048) * bench.rate_hz)
    assert mismatch_db(heard / 4e-4, response.sum(axis=0) * np.fft.fft(buffer[0])) < -70


@pytest.mark.parametrize("channel", [{"paths": [{}] * 3}, {"model": "cdl"}])
def test_every_ray_has_its_own_doppler_through_a_long_capture(channel):
    bench = RadioPair(channel=channel | {"speed_m_s": 30}, frame={"subcarrier_spacing_hz": 1e3})
    truth, start_ns = bench.medium.channel("ue1"), 10**6
    times_s = start_ns / 1e9 + np.arange(2000) / bench.rate_hz
    turning = np.exp(2j * np.pi * np.outer(truth.paths(0).doppler_hz, times_s))
    expected = truth.gains(0, 1)[0] @ turning * tone(0, 1) / 1e5
    assert mismatch_db(bench.downlink(tone(0, 1), 2000, start_ns), expected) < -70


@buffers
@pytest.mark.parametrize(("rate_hz", "samples"), [(1e6, 700), (1.00002e6, 700), (3.3e6, 140_000)])
def test_other_rates_and_tunings_sample_the_same_wave(buffer, rate_hz, samples):
    bench, start_ns = RadioPair(), 3_600_000_000_123
    bench.bs.tune("transmit", 1e6, 10e9 + 12_345)
    bench.ue.tune("receive", rate_hz, 10e9)
    chosen = np.linspace(0, samples - 1, 300).astype(int)
    times_s = start_ns / 1e9 + chosen / rate_hz
    expected = series_at(buffer, times_s * 1e6) * np.exp(2j * np.pi * 12_345 * times_s)
    assert mismatch_db(bench.downlink(buffer, samples, start_ns)[:, chosen], expected) < -80


def test_what_lies_outside_the_tuned_band_vanishes_and_noise_follows_the_rate():
    bench = RadioPair()
    bench.ue.tune("receive", bench.rate_hz / 10, 70e9)
    heard = bench.downlink(tone(3, 100) + tone(6, 100), 1000)[0]
    assert frequency_hz(heard, 0.1) == pytest.approx(0.03)
    assert power_db(heard) == pytest.approx(SENT_DB, abs=0.01)
    assert power_db(bench.downlink(random_buffer(4000), 400)) == pytest.approx(
        SENT_DB - 9.03, abs=0.05
    )
    bench.ue.tune("receive", bench.rate_hz / 10, 71e9)
    assert power_db(bench.ue.capture(0, 10_000)) == pytest.approx(NOISE_DB - 10, abs=0.2)


def test_changes_take_hold_in_mid_capture_and_the_past_stays_as_it_was():
    bench = RadioPair()
    for port, direction in ((bench.bs, "transmit"), (bench.ue, "receive")):
        port.tune(direction, 1e9, 70e9)
    bench.bs.transmit(100, np.ones((1, 7)))
    bench.bs.set_weights(200, "transmit", [[0.5]])
    bench.bs.transmit(400, np.arange(100)[None] / 100)
    bench.ue.set_weights(300, "receive", [[0.2j]])
    bench.bs.transmit(500, None)
    bench.bs.set_weights(10**9, "transmit", [[0]])
    expected = np.repeat([0, 1, 0.5, -0.1j, -0.1j, 0], 100)
    expected[400:500] *= np.arange(100) / 100
    assert mismatch_db(bench.at_sent_level(bench.ue.capture(0, 600))[0], expected) < -80


def test_the_channel_fades_at_the_frame_boundary():
    bench = RadioPair(channel={"fading": "common"})
    heard = bench.downlink(np.ones((1, 1)), 200, start_ns=bench.scenario.frame_ns - 100)[0]
    rho = bench.medium.channel("ue1").gains(0, 2).ravel() / 1e5
    assert mismatch_db(heard, np.repeat(rho, (99, 101))) < -80


def test_the_bs_hears_every_ue_and_ues_hear_only_the_bs():
    bench = RadioPair()
    other = bench.medium.join("ue2", ANTENNA, ANTENNA)
    other.transmit(0, tone(9, 64))
    assert power_db(bench.ue.capture(0, 2000)) == pytest.approx(NOISE_DB, abs=0.5)

    def tones():
        return np.flatnonzero(np.abs(np.fft.fft(bench.uplink(tone(2, 64), 64)[0])) > 1).tolist()

    assert tones() == [2, 9]
    other.leave()
    assert tones() == [2]


def test_a_radio_that_joins_again_replaces_the_old_one():
    medium = Medium(scenario_with(channel={"snr_db": 30, "fading": "none"}))
    ue = medium.join("ue1", None, ANTENNA)
    assert medium.channel("ue1") is None
    old = medium.join("bs", ANTENNA, None)
    old.transmit(0, tone(1, 8))
    channel, new = medium.channel("ue1"), medium.join("bs", ANTENNA, None)
    assert power_db(ue.capture(0, 2000)) == pytest.approx(NOISE_DB, abs=0.5)
    new.transmit(0, tone(1, 8))
    old.leave()
    assert power_db(ue.capture(0, 2000)) == pytest.approx(NOISE_DB + 30, abs=0.1)
    ue.leave()
    assert medium.channel("ue1") is channel


def test_captures_depend_on_the_seed_and_the_time_alone_even_from_threads():
    def captures(times_ns, spread=map, seed=1):
        channel = {"snr_db": 0, "fading": "common", "correlation": 0.9}
        bench = RadioPair(channel=channel, seed=seed)
        bench.bs.transmit(0, random_buffer(500))
        return np.array(list(spread(lambda time_ns: bench.ue.capture(time_ns, 500), times_ns)))

    times_ns = [frame * 10**12 for frame in range(24)]
    first = captures(times_ns)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(captures(times_ns[::-1], pool.map)[::-1], first)
    assert first.dtype == np.complex64
    assert mismatch_db(captures(times_ns, seed=2), first) > 0


@pytest.mark.parametrize("comb_size", [3, 4, 30])
def test_packets_survive_independent_fading(comb_size):
    channel = {"fading": "independent", "snr_db": 15, "paths": [{"delay_s": 2e-7}]}
    bench = RadioPair(channel=channel, frame={"comb_size": comb_size})
    frame = bench.scenario.phy
    sent = packet_waveform(frame, 5)[None]
    captures = [bench.downlink(sent, frame.packet_samples, k * 10**6)[0] for k in range(9)]
    packets = [measure_packet(frame, iq, 5) for iq in captures]
    assert np.median([packet.bit_errors / packet.bits for packet in packets]) < 0.05
    if comb_size < 30:
        assert np.median([packet.evm for packet in packets]) < 0.06


def test_memory_stays_flat():
    array = Beamformer(LinearArray(4))
    moving = {"paths": [{"aoa_rate_deg_s": 1}], "fading": "common", "correlation": 0.9}
    bench = RadioPair(array, array, channel=moving)
    weights, packet = random_weights(np.random.default_rng(0), 1, array)[0], random_buffer(4096)

    def held_after(frames):
        for frame in frames:
            time_ns = frame * 10**6
            bench.ue.set_weights(time_ns, "transmit", weights)
            bench.ue.transmit(time_ns, packet * (frame / 1000))
            if frame % 10 == 0:
                bench.bs.capture(time_ns, 16)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        settled, later = held_after(range(600)), held_after(range(600, 1800))
    finally:
        tracemalloc.stop()
    assert later - settled < 50_000


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda port: port.transmit(0, [[1, np.nan]]), "samples of bs hold NaN"),
        (lambda port: port.transmit(0, [[1e300]]), "samples of bs hold NaN"),
        (lambda port: port.transmit(0, np.ones(8)), r"give \[chain, sample\]"),
        (lambda port: port.transmit(0, np.ones((1, 0))), "cannot repeat 0 samples"),
        (lambda port: port.set_weights(0, "receive", [[np.inf]]), "weights of bs hold NaN"),
        (lambda port: port.set_weights(0, "receive", [[1, 1]]), r"give \[chain, element\]"),
        (lambda port: port.capture(0, 10**12), "cannot capture"),
        (lambda port: port.tune("receive", 0, 1e9), "cannot tune"),
    ],
)
def test_bad_input_is_refused(act, words):
    with pytest.raises(InputError, match=words):
        act(RadioPair().bs)


def test_a_capture_across_countless_fades_is_refused():
    bench = RadioPair(channel={"fading": "common"})
    bench.ue.tune("receive", 1, 70e9)
    with pytest.raises(InputError, match="changes over 100000 times"):
        bench.downlink(tone(0, 1), 10_000)


def test_a_radio_cannot_use_a_direction_it_lacks():
    listener = RadioPair().medium.join("ue2", None, ANTENNA)
    listener.transmit(0, None)
    with pytest.raises(InputError, match="ue2 cannot transmit"):
        listener.transmit(0, tone(1, 8))
