"""The dashboard and the report in one browser, fed with made-up events."""

import re
from contextlib import suppress

import msgspec
import pytest
from selenium.common import TimeoutException
from selenium.webdriver.common.by import By

from bahw.config.loading import load_scenario
from bahw.dashboard.publisher import Publisher
from bahw.faults.watcher import BenchWarning
from bahw.protocol.notes import Note
from bahw.radio.backends import make_radio
from bahw.recording.header import describe
from bahw.recording.recorder import Recorder
from bahw.recording.report.page import write_report
from bahw.ue.outcome import INTERRUPTED, Outcome
from tests.dashboard.test_page import centre, number
from tests.dashboard.test_server import await_state
from tests.support.browser import chromium, cut_off, resize, texts, wait_until
from tests.support.recordings import small_radio
from tests.support.stories import Story

CLIPPING = BenchWarning("clipping", "Lower the gain")
LONG_NAME = "a-user-with-a-very-long-name"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("browser")) as page:
        yield page


@pytest.fixture
def page(browser, processes, base_port):
    dashboard = processes.start("bahw", "dashboard", "default", f"--base-port={base_port}")
    resize(browser, 1400, 900)
    await_state(base_port, bool)
    browser.get(f"http://127.0.0.1:{base_port + 3}/")
    yield browser
    dashboard.kill()


def says(page, selector, pattern):
    with suppress(TimeoutException):
        wait_until(page, lambda: re.search(pattern, " ".join(texts(page, selector)), re.S))
    assert re.search(pattern, " ".join(texts(page, selector)), re.S)


def test_an_outage_a_warning_and_the_end_are_told_and_stay(page, base_port, tmp_path):
    radio, bs = (small_radio(name, f"network.base_port={base_port}") for name in (LONG_NAME, "bs"))
    with Publisher(radio) as publisher, Recorder(tmp_path, radio) as recorder:
        story = Story(radio, publisher, recorder)
        with pytest.raises(KeyboardInterrupt), Publisher(bs):  # noqa: PT012
            story.link()
            story.packets(8, 20.0)
            says(page, "#state, #snr, #run", "BS at.* connected 20.0 dB")
            says(page, "#terms", "slot is one reading.* Confidence is .* within 3 dB")

            story.note("tracking", "finds its link weakened", tracking="weakened")
            says(page, "nav .pill, #state, #tracking", "^weakened connected weakened$")
            story.packets(1, None)
            says(page, "nav .pill, #state, #snr, #loss", "outage outage no signal outage since")
            story.packets(1, -9.0)
            says(page, "#state, #snr", "outage \N{MINUS SIGN}9.0 dB")
            story.note("cleared", "finds its path stronger", tracking="holding")
            story.note("warning", CLIPPING.message, cause=CLIPPING.cause)
            story.packets(8, 17.0)
            says(page, "#state, #snr, #news", "connected 17.0 dB Warning, clipping: Lower the gain")
            assert texts(page, "#history .mark text")[:2] == ["linked", "cleared"]
            assert texts(page, "#history .state") == [
                "searching",
                "connected",
                "weakened",
                "outage",
                "connected",
            ]
            assert len(texts(page, "#history .lost")) == 1
            raise KeyboardInterrupt
        story.show(Note(story.frame, "bs-lost", "the BS stopped answering"))
        says(page, "#news", r"The BS ended at \d\d:\d\d:\d\d.*: it was told to stop")
        story.show(Outcome(LONG_NAME, reason=INTERRUPTED, warnings=(CLIPPING,)))  # names no link
    says(page, "#news", "The run is over.* had a link on AoD 10.0°.* at 17.0 dB .*BS stopped")
    assert texts(page, "#connection, #aod, #snr, #hint") == ["ended", "10.0°", "17.0 dB", ""]
    resize(page, 320, 700)
    wait_until(page, lambda: centre(page, "#history .curve")[2] < 320)
    assert cut_off(page) == []

    page.get(write_report(tmp_path, tmp_path / "report").as_uri())
    said = " ".join(texts(page, "h2 + p, .warning, td"))
    assert re.search(r"Connected until [\d.]+ s: the BS stopped", said)
    assert all(part in said for part in ("10.0°", "17.0 dB", "Warning, clipping: Lower the gain."))
    assert INTERRUPTED not in said
    for summary in page.find_elements(By.TAG_NAME, "summary"):
        summary.click()
    for width in (320, 700, 970):
        resize(page, width, 700)
        assert cut_off(page) == []


def test_tables_show_their_rows_and_panels_their_elevations(page, base_port):
    def greeted(name):
        scenario = load_scenario(name, [f"network.base_port={base_port}"])
        bs = describe(make_radio(scenario, "bs"), False)[0].antennas
        antennas = msgspec.json.encode(bs.array).decode()
        radio = make_radio(scenario, name)
        return radio, bs.beamformer(), antennas

    radio, bs, antennas = greeted("beam-table")
    angles = bs.table.azimuth_deg[7], radio.capabilities.receive.table.azimuth_deg[40], 0, 0
    with Publisher(radio) as publisher:
        Story(radio, publisher, angles=angles).link(antennas)
        says(page, "#bs-row, #ue-row", "^row 7 row 40$")

    radio, _, antennas = greeted("planar")
    with Publisher(radio) as publisher:
        Story(radio, publisher, angles=(30, -45, -20, 15)).link(antennas)
        wait_until(page, lambda: len(texts(page, "nav button")) == 2)
        page.find_elements(By.CSS_SELECTOR, "nav button")[1].click()
        says(page, "#skies text", "Azimuth at the BS.* Elevation.* Azimuth at the UE.* Elevation")
    says(page, "#state", "stopped")
    assert (number(page, "#aod-elevation"), texts(page, "#bs-row")) == (-20, [""])
    for sky, direction in (("#bs-sky", (30, -20)), ("#ue-sky", (-45, 15))):
        (x, y, width, height), ring = centre(page, f"{sky} image"), centre(page, f"{sky} .estimate")
        marked = 182.5 * (ring[0] - x) / width, 182.5 * (y - ring[1]) / height
        assert marked == pytest.approx(direction, abs=0.5)
