import re
from dataclasses import replace
from functools import partial
from html.parser import HTMLParser

import numpy as np
import pytest

from bahw import load_recording
from bahw.phy.beacon import beacon_waveform
from bahw.protocol.notes import Note
from bahw.recording.recorder import Recorder
from bahw.recording.report.findings import findings, mean_spectrum
from bahw.recording.report.page import write_report
from bahw.ue.outcome import Outcome
from tests.support.processes import run
from tests.support.recordings import made_up_slot, small_radio

HTML_NAME = "<script>$\\bad$</script>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def record_without_lock(folder, name, signal, *changes):
    """Twelve slots of noise and `signal(radio)`, in which the UE found nothing."""
    radio = small_radio(name, "frame.subcarriers=256", *changes)
    with Recorder(folder, radio) as recorder:
        recorder(Note(0, "joined", HTML_NAME))
        for frame in range(12):
            slot = made_up_slot(radio, frame)
            iq = (slot.iq + signal(radio.scenario.phy)).astype(np.complex64)
            recorder(replace(slot, iq=iq, offsets=None, beacons=(), alignment=None))
        recorder(Outcome(name, slots=12, reason="no beacon found"))


def tone(phy, subcarriers):
    return np.exp(2j * np.pi * subcarriers * np.arange(phy.beacon_samples) / phy.subcarriers)


def shifted_comb(phy, subcarriers=9, mirrored=False):
    comb = np.resize(beacon_waveform(phy).sum(axis=0), phy.beacon_samples)
    return (comb.conj() if mirrored else comb) * tone(phy, subcarriers) / 10


def test_the_page_stands_alone_and_every_figure_is_a_file_too(copy):
    assert run("bahw", "report", copy).stdout.strip() == str(copy / "report" / "index.html")
    page = Page(copy / "report" / "index.html")
    assert {"connected", "20.1°", "20.0°", "\N{MINUS SIGN}34.7°"} <= set(page.texts)
    assert len(page.links) == 6
    assert all(link.startswith("data:image/png") for link in page.links)
    for suffix, mark in (("pdf", b"%PDF"), ("png", b"\x89PNG")):
        files = list((copy / "report").glob(f"ue-ue1-*.{suffix}"))
        assert [file.read_bytes()[:4] for file in files] == [mark] * 6


def test_a_run_without_a_link_has_a_report_and_names_stay_text(tmp_path):
    record_without_lock(tmp_path, HTML_NAME, shifted_comb)
    with Recorder(tmp_path, small_radio("alone")) as recorder:
        recorder(Outcome("alone", reason="no BS"))
    page = Page(write_report(tmp_path, tmp_path / "report"))
    assert "script" not in page.tags
    assert page.texts.count(HTML_NAME) == 3
    assert "No link: no beacon found." in page.texts
    assert any("kept no beacon slot" in text for text in page.texts)


@pytest.mark.parametrize(
    ("signal", "finding"),
    [
        (shifted_comb, r"comb at \+4320 kHz, beyond the search.* from 1 to 10"),
        (lambda phy: 0, "shows no comb"),
        (lambda phy: tone(phy, 30), "12 of 12 captures reach full scale.*shows no comb"),
    ],
)
def test_the_findings_tell_the_causes_apart(tmp_path, signal, finding):
    record_without_lock(tmp_path, "ue1", signal)
    (ue,) = load_recording(tmp_path).ues
    assert re.search(finding, " ".join(findings(ue, mean_spectrum(ue), ())))


def comb_finding(folder, subcarriers, *changes, mirrored=False):
    signal = partial(shifted_comb, subcarriers=subcarriers, mirrored=mirrored)
    record_without_lock(folder, "ue1", signal, *changes)
    (ue,) = load_recording(folder).ues
    return " ".join(findings(ue, mean_spectrum(ue), ()))


@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize("subcarriers", [16.67, -16.67, 5.5, -21.2])
def test_the_offset_is_the_true_one_and_its_advice_loads(tmp_path, subcarriers, streams):
    finding = comb_finding(tmp_path, subcarriers, f"bs.chains={streams}")
    offset_khz, search = re.search(r"comb at (\S+) kHz.* from 1 to (\d+)", finding).groups()
    assert float(offset_khz) / 480 == pytest.approx(subcarriers, abs=0.1)
    assert int(search) == np.ceil(abs(subcarriers)) + 1
    small_radio("ue1", "frame.subcarriers=256", f"frame.max_offset_subcarriers={search}")


def test_a_search_that_the_frame_cannot_hold_is_not_advised(tmp_path):
    finding = comb_finding(tmp_path, 24, "link.subcarriers=128")
    assert "no room to search 2" in finding
    assert "max_offset_subcarriers" not in finding


def test_a_mirrored_comb_comes_first_only_if_it_fits_better(tmp_path):
    uneven = comb_finding(tmp_path / "uneven", 9, "bs.chains=1", mirrored=True)
    assert "comb, mirrored, at +4320 kHz" in uneven
    even = comb_finding(tmp_path / "even", 9, "bs.chains=1", "frame.comb_size=2", mirrored=True)
    assert "Only if a mixer mirrors the spectrum is the offset +4320 kHz" in even
