import json
import re
import signal

import pytest
from selenium.webdriver.common.by import By

from bahw import load_recording
from tests.support.browser import chromium, resize, texts, wait_until
from tests.support.recordings import ONE_PATH, SMALL
from tests.support.runs import settings

HTML_NAME = "<img src=x onerror=alert(1)>&amp;"
DRAWN = {
    "#map image": 2,
    "#map .estimate": 1,
    "#map .truth": 1,
    "#history .curve": 1,
    "#bs-patterns .lobe": 2,
    "#ue-patterns .lobe": 2,
    "#ue-patterns .pencil": 1,
    "#spectrum .tooth": 2,
    "#constellation .symbols": 16,
}


def number(page, selector):
    (text,) = texts(page, selector)
    return float(re.search(r"-?[\d.]+", text.replace("\N{MINUS SIGN}", "-"))[0])


def centre(page, selector):
    script = "const b = document.querySelector(arguments[0]).getBBox(); return [b.x + b.width / 2,"
    return page.execute_script(f"{script} b.y + b.height / 2, b.width, b.height]", selector)


def test_a_browser_watches_a_demo_connect(processes, base_port, tmp_path):
    other = "{channel: {paths: [{aod_deg: -40, aoa_deg: 10}]}}"
    changes = settings(*SMALL, ONE_PATH, f'ues={{"{HTML_NAME}": {{}}, ue2: {other}}}')
    with chromium(tmp_path / "browser") as page:
        arguments = ("--dashboard", "--ues=2", "--json", f"--base-port={base_port}", *changes)
        demo = processes.start("bahw", "demo", *arguments, f"--record={tmp_path / 'run'}")
        (url,) = demo.wait_for(r"http://\S+")
        resize(page, 1400, 800)
        page.get(url)
        wait_until(page, lambda: texts(page, "nav .pill") == ["connected"] * 2)
        wait_until(page, lambda: all(texts(page, "#true-aoa, #loss, #evm")))

        assert texts(page, "nav b") == [HTML_NAME, "ue2"]
        assert texts(page, "#name, #state") == ["connected", HTML_NAME]
        wait_until(page, lambda: f"{HTML_NAME} is connected" in texts(page, "#log span"))
        assert len(texts(page, "img")) == 1
        assert (number(page, "#true-aod"), number(page, "#true-aoa")) == (20, -35)
        assert (number(page, "#aod"), number(page, "#aoa")) == pytest.approx((20, -35), abs=3)
        assert number(page, "#snr") == pytest.approx(-5 + 18, abs=3)  # 8 x 8 elements
        offset_khz = number(page, "#offset")
        assert number(page, "#confidence") > 80
        wait_until(page, lambda: texts(page, "#map image"))  # made at the first beacon watched
        assert {selector: len(texts(page, selector)) for selector in DRAWN} == DRAWN
        (x, y, width, height), marker = centre(page, "#map image"), centre(page, "#map .estimate")
        sines = 2 * (marker[0] - x) / width, 2 * (y - marker[1]) / height
        assert sines == pytest.approx((0.34, -0.57), abs=0.13)
        assert texts(page, "#slots")[0].startswith("last asked after")
        slots = number(page, "#slots")
        wait_until(page, lambda: re.search("switches 0 .* bit/s/Hz", texts(page, "#counts")[0]))
        assert re.match(r"first link after 0\.\d+ s, \d+ slots", texts(page, "#counts")[0])

        page.find_elements(By.CSS_SELECTOR, "nav button")[1].click()
        wait_until(page, lambda: texts(page, "#true-aoa") == ["truth 10.0°"])
        assert number(page, "#aod") == pytest.approx(-40, abs=4)
        resize(page, 380, 800)
        wait_until(page, lambda: 200 < centre(page, "#map image")[2] < 380)
        assert page.execute_script("return document.documentElement.scrollWidth") <= 380
        assert page.get_log("browser") == []

        demo.send(signal.SIGINT)
        assert demo.finish() == 0
        first, second = json.loads(demo.stdout)["ues"]
        assert (first["id"], second["connected"]) == (HTML_NAME, True)
        assert first["slots"] <= slots  # the page counts up to the last request
        tracked_khz = load_recording(tmp_path / "run").ues[0].carrier_offset_hz / 1e3
        assert offset_khz in [pytest.approx(each, abs=0.051) for each in tracked_khz]
        wait_until(page, lambda: texts(page, "#connection") == ["ended"])
        assert re.match(r"The run is over. ue2 ended at \d\d:\d\d:\d\d", texts(page, "#news li")[0])
        page.find_elements(By.CSS_SELECTOR, "nav button")[0].click()
        assert texts(page, "#name, #state") == ["stopped", HTML_NAME]
        processes.start("bahw", "dashboard", "default", f"--base-port={base_port}")
        wait_until(page, lambda: texts(page, "#connection, #name") == ["live", "No UE yet"])
