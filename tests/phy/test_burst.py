"""Bursts through the emulator's medium, whose weights change symbol by symbol."""

from dataclasses import replace

import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from bahw.phy.beacon import beacon_waveform, demodulate_beacon
from bahw.phy.burst import Burst, SweptCapture
from bahw.phy.packet import packet_waveform
from bahw.phy.sync import NO_OFFSETS, Offsets
from tests.support.emulation import RadioPair, mismatch_db, random_weights, scenario_with
from tests.support.phy_link import SMALL, noise

FRAME = {"subcarriers": 256, "subcarrier_spacing_hz": 120e3}
PATHS = [
    {"aod_deg": 20, "aoa_deg": -35, "delay_s": 0},
    {"aod_deg": -10, "aoa_deg": 5, "delay_s": 25e-9, "power_db": -6},
]
START = 700  # the sample of the capture at which the burst begins
SETTLING_S = 200e-9


class Sweep:
    """A burst of 14 pairs, heard by a UE that changes its beams `behind` samples after the BS.

    With None it holds one pattern.
    """

    def __init__(self, snr_db=60, behind=0, seed=0, chains=(1, 1), flaws=None, paths=PATHS):
        self.ends = [Beamformer(LinearArray(16), count) for count in chains]
        channel = {"snr_db": snr_db, "paths": paths}
        sections = {"frame": FRAME, "channel": channel, "seed": seed}
        self.radios = radios = RadioPair(*self.ends, ue_flaws=flaws, **sections)
        self.burst = burst = Burst(replace(SMALL, streams=chains[0]), 14, key=seed)
        rng = np.random.default_rng(seed)
        self.weights = [random_weights(rng, 14, end) for end in self.ends]
        self.swept_from = None if behind is None else START + behind
        if behind is None:
            self.weights[1][:] = self.weights[1][0]
        for port, direction, weights, changes in (
            (radios.bs, "transmit", self.weights[0], burst.changes(START)),
            (radios.ue, "receive", self.weights[1], burst.changes(self.swept_from or START)),
        ):
            port.set_weights(0, direction, weights[0])
            for sample, step in zip(changes, weights[1:], strict=True):
                port.set_weights(self.time_ns(sample), direction, step, 1e9 * SETTLING_S)
        radios.bs.transmit(self.time_ns(START), burst.waveform(), once=True)
        self.iq = radios.ue.capture(0, burst.samples + 2 * START)

    def time_ns(self, sample):
        return round(1e9 * sample / self.radios.rate_hz)

    def read(self, offsets=NO_OFFSETS):
        return self.burst.read(SweptCapture(self.iq, self.swept_from, SETTLING_S), offsets)

    def as_beacons(self):
        """The same pairs, each held for a whole beacon."""
        frame, radios, heard = self.burst.frame, self.radios, []
        for pair, (bs, ue) in enumerate(zip(*self.weights, strict=True)):
            time_ns = (pair + 1) * 10**7
            radios.bs.set_weights(time_ns, "transmit", bs)
            radios.ue.set_weights(time_ns, "receive", ue)
            radios.bs.transmit(time_ns, beacon_waveform(frame))
            iq = radios.ue.capture(time_ns, frame.beacon_samples)
            heard.append(demodulate_beacon(frame, iq, NO_OFFSETS).symbols[..., :1])
        return np.array(heard)


def without_timing(symbols, expected):
    """Each tooth turned to fit: a capture's timing gives it a phase that all pairs share."""
    return symbols * np.exp(1j * np.angle((symbols.conj() * expected).sum((0, 2), keepdims=True)))


@pytest.mark.parametrize(("chains", "behind"), [((1, 1), 0), ((3, 2), -35), ((1, 1), 35)])
def test_each_symbol_reads_what_a_beacon_through_its_pair_would(chains, behind):
    sweep = Sweep(chains=chains, behind=behind)
    symbols, expected = sweep.read().symbols, sweep.as_beacons()
    assert symbols.shape == (14, *chains, 3, 1)
    assert mismatch_db(without_timing(symbols, expected), expected) < -40


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_pairs_share_a_phase_despite_the_offsets(mirrored):
    flaws = {"carrier_offset_hz": 45e3, "clock_offset_ppm": 40, "mirrored": mirrored}
    offsets = Offsets(45e3 if mirrored else -45e3, -40, mirrored)
    symbols, expected = Sweep(flaws=flaws).read(offsets).symbols, Sweep().as_beacons()
    assert mismatch_db(without_timing(symbols, expected), expected) < -35


@pytest.mark.parametrize(("delay_samples", "fits"), [(30, True), (90, False)])
def test_an_echo_brings_the_last_pair_into_a_symbol_unless_it_fits_the_prefix(delay_samples, fits):
    echo = PATHS[1] | {"delay_s": delay_samples / SMALL.sample_rate_hz, "power_db": 0}
    sweep = Sweep(paths=[PATHS[0], echo])
    readings = sweep.read()
    assert (readings is not None) == fits
    if fits:
        expected = sweep.as_beacons()
        assert mismatch_db(without_timing(readings.symbols, expected), expected) < -40


def test_the_noise_power_is_that_of_the_symbols():
    noisy, clean = Sweep(snr_db=0, chains=(3, 2)), Sweep(snr_db=60, chains=(3, 2))
    readings, expected = noisy.read(), clean.read().symbols / 1000
    error = without_timing(readings.symbols, expected) - expected
    assert np.mean(np.abs(error) ** 2) == pytest.approx(readings.noise_power, rel=0.2)


@pytest.mark.parametrize("snr_db", [-5, 60])
@pytest.mark.parametrize("behind", [-320, -160, -100, 100, 130, 160, 250, 320])
def test_a_ue_whose_changes_would_fall_in_the_symbols_reads_nothing(behind, snr_db):
    assert not any(Sweep(snr_db, behind, seed).read() for seed in range(2))


@pytest.mark.parametrize("behind", [None, -30, 0, 30])
def test_the_start_is_the_bss_and_not_that_of_the_ues_own_changes(behind):
    sweeps = [Sweep(1, behind, seed) for seed in range(6)]  # as strong as `bench`
    assert max(abs(sweep.read().start - START) for sweep in sweeps) <= 8


@pytest.mark.parametrize("snr_db", [0, 60])
def test_another_burst_or_a_part_of_this_one_is_never_taken_for_it(snr_db):
    sweep = Sweep(snr_db, None)
    frame, iq = sweep.burst.frame, sweep.iq
    assert all(
        Burst(frame, 14, key).read(SweptCapture(iq), NO_OFFSETS) is None for key in range(1, 60)
    )
    for cut in (START + 200, START + 320, START + 640):
        assert sweep.burst.read(SweptCapture(iq[:, cut:]), NO_OFFSETS) is None
        assert sweep.burst.read(SweptCapture(iq[:, :-cut]), NO_OFFSETS) is None


def test_noise_a_beacon_and_a_packet_are_not_bursts():
    rng, samples = np.random.default_rng(1), 8000
    for key in range(20):
        for signal in (np.zeros(1), beacon_waveform(SMALL)[0], packet_waveform(SMALL, key)):
            iq = noise(rng, 1, samples) + np.resize(signal, samples)
            assert Burst(SMALL, 14, key).read(SweptCapture(iq), NO_OFFSETS) is None
    assert (
        Burst(SMALL, 14, 0).read(SweptCapture(np.zeros((1, samples), complex)), NO_OFFSETS) is None
    )


def test_a_burst_is_found_beside_a_stronger_packet_and_a_spur():
    sweep = Sweep(10, None)
    frame, level = sweep.burst.frame, np.abs(sweep.iq).std()
    iq = np.hstack([100 * level * packet_waveform(frame, 1)[None], sweep.iq])
    iq += level * np.exp(2j * np.pi * frame.marker_tones[9] / 256 * np.arange(iq.shape[1]))
    assert (
        abs(
            sweep.burst.read(SweptCapture(iq), NO_OFFSETS).start - START - frame.packet_samples // 2
        )
        <= 8
    )


@pytest.mark.parametrize(
    ("frame", "advice"),
    [
        ({"burst_pairs": 3}, "make it 8 to 128"),
        ({"burst_pairs": 14, "subcarriers": 128, "comb_size": 8}, "lower frame.comb_size"),
    ],
)
def test_a_burst_that_could_not_be_found_is_refused(frame, advice):
    with pytest.raises(ValueError, match=advice):
        scenario_with(frame=frame)
