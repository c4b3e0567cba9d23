"""Small benches on the medium, for measuring what the emulator does to a signal."""

import numpy as np

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import Scenario, merge
from bahw.phy.frame import NOMINAL_POWER
from sim_backend.channels.build import make_channel
from sim_backend.medium.medium import NOISE_POWER, Medium
from sim_backend.scoring.truth import Scorer

ANTENNA = Beamformer(LinearArray(1))
LINE = LinearArray(32)
CLEAN_SNR_DB = 100
ARRAY_FLAWS = {
    "gain_error_db": 2,
    "phase_error_deg": 30,
    "dead_elements": [3, 9],
    "coupling_db": -12,
    "element_pattern_exponent": 1,
}
SAMPLE_FLAWS = {
    "carrier_offset_hz": 1.632e6,
    "clock_offset_ppm": 40,
    "timing_offset_s": 0.0123,
    "phase_noise_linewidth_hz": 10,
    "mirrored": True,
    "iq_gain_imbalance_db": 0.2,
    "iq_phase_imbalance_deg": 1,
    "dc_offset_db": 20,
    "amplifier_backoff_db": 20,
    "adc_bits": 10,
}


def scenario_with(**sections):
    return Scenario.model_validate(sections)


def channel_with(seed=1, ue_id="ue1", arrays=(LINE, LINE), **settings):
    return make_channel(scenario_with(channel=settings), ue_id, *arrays, seed)


def truth_of(channel, frame=0):
    """What perfect radios would gather in one frame."""
    ends = Beamformer(channel.bs_array), Beamformer(channel.ue_array)
    return Scorer(channel, *ends, None).over(range(frame, frame + 1))


def best_pair(channel, frame=0):
    """The best AoD and AoA, or None."""
    best = truth_of(channel, frame).best_pair
    return best and best[:2]


def ray_responses(channel, frame, frequencies_hz):
    """rho exp(-j 2 pi f tau) at the start of a frame: [ray, frequency]."""
    delayed = np.exp(-2j * np.pi * np.outer(channel.paths(frame).delay_s, frequencies_hz))
    return channel.gains(frame, 1)[0, channel.bands(frequencies_hz)].T * delayed


def random_weights(rng, slots, beamformer):
    return beamformer.realise(np.exp(2j * np.pi * rng.random((slots, *beamformer.reach.shape))))


def tone(cycles, period):
    """One chain's buffer at the nominal power."""
    return NOMINAL_POWER**0.5 * np.exp(2j * np.pi * cycles * np.arange(period) / period)[None]


def random_buffer(period, chains=1, seed=0):
    """A buffer that fills the middle four fifths of the band."""
    rng = np.random.default_rng(seed)
    spectrum = np.exp(2j * np.pi * rng.random((chains, period)))
    iq = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(period)) < 0.4))
    return iq * (NOMINAL_POWER / chains / np.mean(np.abs(iq) ** 2)) ** 0.5


def series_at(buffer, positions):
    """A cyclic buffer between its samples, summed term by term."""
    turns = np.outer(np.fft.fftfreq(buffer.shape[-1]), positions)
    return np.fft.fft(buffer, norm="forward") @ np.exp(2j * np.pi * turns)


def power_db(iq):
    return 10 * np.log10(np.mean(np.abs(iq) ** 2))


def mismatch_db(heard, expected):
    """What is left of `heard` once `expected`, at any phase, is taken out."""
    turn = np.exp(1j * np.angle(np.vdot(expected, heard)))
    return power_db(heard - turn * expected) - power_db(expected)


def frequency_hz(iq, sample_rate_hz):
    """Of a single tone."""
    phase = np.unwrap(np.angle(iq.astype(complex)))
    return np.polyfit(np.arange(len(iq)), phase, 1)[0] * sample_rate_hz / (2 * np.pi)


class RadioPair:
    """A BS and a UE. Unless told otherwise: one antenna each, one still path, next to no noise."""

    def __init__(self, bs=ANTENNA, ue=ANTENNA, bs_flaws=None, ue_flaws=None, **sections):
        path = {"aod_deg": 0, "aoa_deg": 0, "delay_s": 0}
        clean = {
            "channel": {"snr_db": CLEAN_SNR_DB, "fading": "none", "paths": [path]},
            "bs": {"impairments": bs_flaws or {}},
            "ue": {"impairments": ue_flaws or {}},
        }
        self.scenario = scenario_with(**merge(clean, sections))
        self.rate_hz = self.scenario.phy.sample_rate_hz
        self.medium = Medium(self.scenario)
        self.bs = self.medium.join("bs", bs, bs)
        self.ue = self.medium.join("ue1", ue, ue)

    def downlink(self, buffer, samples, start_ns=0):
        self.bs.transmit(0, buffer)
        return self.at_sent_level(self.ue.capture(start_ns, samples))

    def uplink(self, buffer, samples, start_ns=0):
        self.ue.transmit(0, buffer)
        return self.at_sent_level(self.bs.capture(start_ns, samples))

    def at_sent_level(self, iq):
        """A capture with the channel's mean loss undone."""
        arriving = NOISE_POWER * 10 ** (self.scenario.channel.snr_db / 10)
        return iq * (NOMINAL_POWER / arriving) ** 0.5
