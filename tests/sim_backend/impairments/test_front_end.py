import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from sim_backend.medium.medium import NOISE_POWER
from tests.support.emulation import RadioPair, mismatch_db, power_db, random_buffer, tone


def spectrum_db(iq):
    """Against the nominal power."""
    return 20 * np.log10(np.abs(np.fft.fft(iq[0], norm="forward")) / 0.25)


@pytest.mark.parametrize("way", [RadioPair.downlink, RadioPair.uplink])
@pytest.mark.parametrize(
    ("gain_db", "phase_deg", "image_db"), [(1, 0, -24.81), (0, 5, -27.20), (-1, 5, -22.83)]
)
def test_iq_imbalance_leaves_the_textbook_image(way, gain_db, phase_deg, image_db):
    flaws = {"iq_gain_imbalance_db": gain_db, "iq_phase_imbalance_deg": phase_deg}
    heard = way(RadioPair(ue_flaws=flaws), tone(5, 64), 64)
    spectrum = spectrum_db(heard)
    assert spectrum[-5] - spectrum[5] == pytest.approx(image_db, abs=0.02)
    assert power_db(heard) == pytest.approx(power_db(tone(5, 64)), abs=0.01)


def test_a_dc_offset_stands_above_the_noise():
    heard = RadioPair(ue_flaws={"dc_offset_db": 10}).ue.capture(0, 20_000)
    assert abs(heard.mean()) ** 2 / NOISE_POWER == pytest.approx(10, rel=0.03)
    assert heard.var() / NOISE_POWER == pytest.approx(1, rel=0.03)


def test_an_amplifier_is_linear_at_first_and_then_saturates():
    bench = RadioPair(bs_flaws={"amplifier_backoff_db": 6})
    out_db = [
        spectrum_db(bench.downlink(tone(5, 64) * 10 ** (db / 20), 64))[5] for db in (-20, 6, 40)
    ]
    assert out_db == pytest.approx([-20, 6 - 1.505, 6], abs=0.01)


def test_two_streams_in_one_amplifier_mix():
    def third_order_db(flaws):
        bench = RadioPair(Beamformer(LinearArray(4), 2), bs_flaws=flaws)
        streams = np.vstack([tone(10, 256), tone(12, 256)]) / 2**0.5
        return spectrum_db(bench.downlink(streams, 256))[[8, 14]]

    assert (third_order_db({}) < -90).all()
    assert (third_order_db({"amplifier_backoff_db": 3}) > -25).all()


def test_weights_that_pile_power_on_one_element_compress_first():
    bench = RadioPair(Beamformer(LinearArray(16)), bs_flaws={"amplifier_backoff_db": 6})
    assert spectrum_db(bench.downlink(tone(5, 64), 64))[5] == pytest.approx(12.04, abs=0.2)
    bench.bs.set_weights(0, "transmit", np.eye(16)[:1])
    assert spectrum_db(bench.downlink(tone(5, 64), 64))[5] == pytest.approx(-6.04, abs=0.2)


@pytest.mark.parametrize(
    ("bits", "best_sqnr_db"), [(1, 4.4), (2, 9.3), (4, 19.4), (6, 29.8), (8, 40.3)]
)
def test_an_adc_comes_near_the_best_uniform_quantiser_of_a_gaussian(bits, best_sqnr_db):
    buffer = random_buffer(50_000)
    heard = RadioPair(ue_flaws={"adc_bits": bits}).downlink(buffer, 50_000)
    assert len(np.unique(heard.real)) <= 2**bits
    sqnr_db = -mismatch_db(heard, RadioPair().downlink(buffer, 50_000))
    assert sqnr_db == pytest.approx(best_sqnr_db, abs=0.4)
