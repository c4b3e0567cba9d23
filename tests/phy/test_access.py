from dataclasses import replace

import numpy as np
import pytest

from bahw.errors import InputError
from bahw.phy import access
from bahw.phy.access import access_waveform, detect_access
from bahw.phy.frame import NOMINAL_POWER
from bahw.phy.sync import Offsets
from tests.support.phy_link import NOISE_POWER, REFERENCE, SMALL, displaced, noise, phase_noise


def heard(frame, resource, snr_db, believed=None, true=None):
    """The tone as the BS gets it from a UE that sees the BS at `true` offsets."""
    believed, true = believed or Offsets(), true or Offsets()
    times = np.arange(frame.access_samples)
    iq = access_waveform(frame, resource, believed).take(times + 123, mode="wrap")
    iq = iq * np.exp(-2j * np.pi * true.carrier_hz / frame.sample_rate_hz * times)
    amplitude = np.sqrt(10 ** (snr_db / 10) * NOISE_POWER / NOMINAL_POWER / frame.subcarriers)
    return amplitude * (iq.conj() if true.mirrored else iq)


def test_the_buffer_is_seamless_and_of_nominal_power():
    waveform = access_waveform(REFERENCE, 5, displaced(REFERENCE, 3.4137, 37, True))
    steps = np.roll(waveform, -1) / waveform
    np.testing.assert_allclose(steps, steps[0], atol=1e-5)
    np.testing.assert_allclose(np.abs(waveform) ** 2, NOMINAL_POWER, rtol=1e-5)


@pytest.mark.parametrize("frame", [REFERENCE, SMALL])
@pytest.mark.parametrize("residual", [0, -0.45, 0.3])
def test_each_resource_is_found_through_offsets_with_its_snr(frame, residual):
    rng = np.random.default_rng(1)
    snrs = []
    for resource in range(8):
        true = displaced(frame, rng.uniform(-6, 6), 0, resource % 2 == 1)
        believed = replace(true, carrier_hz=true.carrier_hz + residual * frame.spacing_hz)
        iq = noise(rng, 3, frame.access_samples)
        iq[resource % 3] += heard(frame, resource, 6, believed, true)
        found = detect_access(frame, iq)
        assert list(found) == [resource]
        snrs.append(found[resource])
    assert np.mean(snrs) == pytest.approx(6, abs=1)


def test_all_resources_at_once_over_40_db():
    iq = noise(np.random.default_rng(2), 3, SMALL.access_samples)
    iq += sum(heard(SMALL, resource, 50 if resource % 2 else 10) for resource in range(8))
    assert list(detect_access(SMALL, iq)) == list(range(8))


@pytest.mark.parametrize(
    "frame",
    [REFERENCE, SMALL, replace(SMALL, access_resources=29), replace(SMALL, access_symbols=1)],
)
@pytest.mark.parametrize("linewidth_subcarriers", [0, 0.02])
def test_a_very_strong_tone_shows_nowhere_else(frame, linewidth_subcarriers):
    rng = np.random.default_rng(3)
    for resource in range(8):
        iq = heard(frame, resource, 90, displaced(frame, rng.uniform(-0.4, 0.4)))
        iq *= phase_noise(rng, frame, len(iq), linewidth_subcarriers)
        iq = iq + 0.05 * iq.conj() + 0.3 + noise(rng, 3, len(iq))
        assert list(detect_access(frame, iq)) == [resource]


def test_false_alarms_are_as_rare_as_the_threshold_is_set_for(monkeypatch):
    monkeypatch.setattr(access, "FALSE_ALARM", 0.05)  # a rate that a test can count
    rng = np.random.default_rng(4)
    alarms = [bool(detect_access(SMALL, noise(rng, 3, SMALL.access_samples))) for _ in range(1000)]
    assert 0.02 < np.mean(alarms) < 0.065


def test_noise_and_zeros_show_no_tone():
    rng = np.random.default_rng(5)
    assert not any(detect_access(SMALL, noise(rng, 3, SMALL.access_samples)) for _ in range(200))
    assert detect_access(SMALL, np.zeros((3, SMALL.access_samples), complex)) == {}


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="0 to 7"):
        access_waveform(SMALL, 8, Offsets())
    with pytest.raises(InputError, match="NaN"):
        detect_access(SMALL, np.full((3, SMALL.access_samples), np.nan, complex))
