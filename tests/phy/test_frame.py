from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bahw.errors import InputError
from bahw.phy.beacon import beacon_waveform
from bahw.phy.frame import NOMINAL_POWER, Frame
from tests.support.phy_link import REFERENCE, SMALL

DENSE = replace(REFERENCE, streams=6, comb_size=30)


def test_reference_numerology():
    assert REFERENCE.sample_rate_hz == 983.04e6
    assert 384 * REFERENCE.symbol_s == pytest.approx(1e-3)
    assert REFERENCE.prefix_s == pytest.approx(0.25 / 480e3)
    assert REFERENCE.beacon_samples == 14 * 2560


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(128, 2048), st.integers(1, 6), st.integers(1, 30), st.floats(0, 8))
def test_every_frame_that_is_accepted_keeps_its_promises(size, streams, comb_size, offset):
    try:
        frame = Frame(size, 120e3, size // 4, streams, comb_size, 14, 14, 8, 64, 4, offset)
    except InputError:
        assert 3 * streams * comb_size > 0.8 * size - 4 * offset - 8
        return
    teeth = frame.combs.ravel()
    assert frame.combs.shape == (streams, comb_size)
    assert np.diff(np.sort(teeth)).min(initial=2) >= 2
    assert not set(teeth) & set(-teeth)
    for used in (teeth, frame.access_tones, frame.link_tones):
        assert len(set(used)) == len(used)
        assert np.abs(used).min() >= offset + 2
        assert np.abs(used).max() + offset <= 0.4 * size
    waveform = beacon_waveform(frame)
    assert np.mean(np.abs(waveform) ** 2) * streams == pytest.approx(NOMINAL_POWER, rel=1e-4)
    assert np.abs(waveform).max() <= 1


@pytest.mark.parametrize("frame", [REFERENCE, SMALL, replace(REFERENCE, comb_size=30), DENSE])
def test_no_shift_or_mirror_image_of_the_comb_passes_for_it(frame):
    teeth = set(frame.combs.ravel())
    for sign in (1, -1):
        for shift in range(-12, 13):
            if (sign, shift) != (1, 0):
                assert len(teeth & {sign * tooth + shift for tooth in teeth}) <= len(teeth) / 4


@pytest.mark.parametrize(
    ("frame", "most_db"), [(REFERENCE, 2.5), (replace(REFERENCE, comb_size=10), 3.5), (DENSE, 7)]
)
def test_pilots_have_a_low_crest(frame, most_db):
    power = np.abs(beacon_waveform(frame)) ** 2
    assert 10 * np.log10(power.max() / power.mean()) < most_db


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"comb_size": 30}, "frame.comb_size"),
        ({"access_resources": 64}, "access.resources"),
        ({"link_subcarriers": 256}, "link.subcarriers"),
        ({"max_offset_subcarriers": 64}, "frame.max_offset_subcarriers"),
        ({"max_offset_subcarriers": float("nan")}, "frame.max_offset_subcarriers"),
        ({"streams": 0}, "bs.chains"),
        ({"prefix_samples": 300}, "frame.prefix"),
        ({"subcarriers": 10**12}, "frame.subcarriers"),
        ({"subcarriers": 32768, "beacon_symbols": 256}, "frame.beacon_symbols"),
        ({"subcarriers": 32768, "streams": 8, "comb_size": 256}, "at most 128"),
    ],
)
def test_a_frame_that_cannot_be_names_the_key(change, key):
    with pytest.raises(InputError, match=key):
        replace(SMALL, **change)


def test_a_narrow_band_names_at_once_all_that_does_not_fit():
    with pytest.raises(InputError, match=r"access.resources is 64.*link.subcarriers is 256"):
        replace(SMALL, access_resources=64, link_subcarriers=256)
