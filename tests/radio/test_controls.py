"""The HTTP control against a server of the test's own, and a plug-in around a vendor's module."""

import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

import bahw
from bahw.config.front_end import HttpSettings
from bahw.config.loading import change_scenario, load_scenario
from bahw.errors import InputError, RadioError
from bahw.radio.controls.http import HttpControl
from tests.radio import test_contract as contract
from tests.support.benches import paired_scenario, virtual_bench
from tests.support.fixtures import PROJECT
from tests.support.tones import send_tone

BEAM = bahw.Beam(np.ones(4), index=7, azimuth_deg=-12.3456, elevation_deg=-0.0)
AWKWARD = 'a&b=c/d "e" \\ {index} #é\r\n'


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        self.server.requests.append((self.command, self.path, self.headers["Content-Type"], body))
        path = urlsplit(self.path).path
        self.send_response({"/moved": 302, "/broken": 500}.get(path, 200))
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        try:
            for letter in b"<html>\n<p>done</p>" * (500 if path == "/slow" else 1):
                self.wfile.write(bytes([letter]))
                time.sleep(0.05 * (path == "/slow"))
        except OSError:
            self.server.left.set()

    do_GET = do_POST = answer  # noqa: N815

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.left = [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def opened(timeout_s=30, **settings):
    control = HttpControl(HttpSettings.model_validate(settings), "array.http", timeout_s)
    control.open(28e9)
    return control


def test_values_arrive_as_they_were_in_a_url_a_form_and_json(server):
    values = {"name": AWKWARD}
    query = "beam={index}&az={azimuth_deg}&el={elevation_deg}&way={direction}&name={name}"
    posted = {"url": f"{server.url}/set", "method": "POST"}
    for select in (
        f"{server.url}/set?{query}",
        posted | {"body": query, "body_type": "form"},
        posted | {"body": '{"az": {azimuth_deg}, "more": {"name": "{name}"}}'},
    ):
        opened(select=select, values=values).select("receive", BEAM)
    in_url, in_form, in_json = server.requests
    expected = {"beam": ["7"], "az": ["-12.35"], "el": ["0"], "way": ["rx"], "name": [AWKWARD]}
    assert parse_qs(urlsplit(in_url[1]).query) == parse_qs(in_form[3]) == expected
    assert json.loads(in_json[3]) == {"az": -12.35, "more": {"name": AWKWARD}}
    assert in_json[:3] == ("POST", "/set", "application/json")


@pytest.mark.parametrize(
    ("path", "expect", "message"),
    [
        ("moved", None, "with 302"),
        ("broken", None, "with 500 'done'"),
        ("set", "OK", "'done', not 'OK'"),
        ("set", "{index}", "'done', not '7'"),
    ],
)
def test_an_answer_that_is_no_success_is_an_error(server, path, expect, message):
    control = opened(select={"url": f"{server.url}/{path}?i={{index}}", "expect": expect})
    with pytest.raises(RadioError, match=f"{message}.*array.http"):
        control.select("receive", BEAM)
    assert len(server.requests) == 1


def test_the_deadline_holds_against_an_answer_that_trickles(server):
    with pytest.raises(RadioError, match=r"no answer in time.*radio\.timeout_s \(0\.3 s\)"):
        opened(0.3, select=f"{server.url}/slow?i={{index}}").select("receive", BEAM)
    assert server.left.wait(30)


@pytest.mark.parametrize(
    ("http", "message"),
    [
        ("{select: 'http://127.0.0.{index}/'}", "placeholders only after the port"),
        ("{select: 'file:///beam?{index}'}", "does not name one server"),
        ("{select: 'http://me:secret@127.0.0.1/{index}'}", "or a password"),
        ("{select: 'http://127.0.0.1/{beam}'}", r"no value for \{beam\}; use index"),
        ("{select: 'http://127.0.0.1/set'}", "one beam always"),
        ("{select: 'http://127.0.0.1/{elevation_deg}'}", "same beam for two rows"),
        ("{select: {url: 'http://127.0.0.1/', body: '{index}'}}", "no effect on a GET"),
        ("{select: 'http://127.0.0.1/{index}', on_open: ['http://127.0.0.1/{index}']}", "on_open"),
    ],
)
def test_a_wrong_template_is_refused(http, message):
    with pytest.raises(InputError, match=message):
        bahw.make_radio(
            load_scenario("usrp", [f"bs.radio.array={{gpio: null, http: {http}}}"]), "bs"
        )


def test_an_array_that_takes_angles_keeps_the_contract_and_ends_facing_in():
    url = "http://127.0.0.1:1"
    select = f"""{{url: '{url}/steer', method: PUT, body: '{{"theta": {{azimuth_deg}}}}'}}"""
    select = select.replace("method:", "expect: 'at {azimuth_deg}', method:")
    http = f"{{select: {select}, on_transmit: ['{url}/tx'], on_receive: ['{url}/rx']}}"
    scenario = paired_scenario(
        ue="pluto-http", changes=[f"bs.radio.array={{gpio: null, http: {http}}}"]
    )
    with virtual_bench(scenario) as bench:
        with contract.opened(scenario) as link:
            contract.test_beams_have_the_patterns_of_the_applied_weights(link)
            send_tone(link.bs, 0.25)
            assert bench.boards["bs"]._circuit.transmitting
        assert bench.boards["bs"]._circuit.transmitting is False


@pytest.fixture
def plugged(monkeypatch):
    """The example plug-in on a virtual array, with a stand-in for its vendor's module."""
    with virtual_bench(paired_scenario("pluto-http", "pluto-http")) as bench:
        board = bench.boards["ue1"]

        def change(**state):
            vars(board._circuit).update(state)
            board._changed()

        kit = SimpleNamespace(
            set_mode=lambda mode: change(transmitting=mode == "tx"),
            set_beam=lambda index: change(row=index),
            disconnect=lambda: None,
        )
        monkeypatch.setitem(sys.modules, "vendor_sdk", SimpleNamespace(connect=lambda *_: kit))
        monkeypatch.syspath_prepend(PROJECT / "examples" / "array_control")
        plugin = "{control: 'my_array:MyArray', options: {address: kit-1}}"
        yield (
            change_scenario(bench.scenario, [f"ue.radio.array={{http: null, plugin: {plugin}}}"]),
            kit,
        )
    sys.modules.pop("my_array", None)


def test_the_example_plugin_keeps_the_contract_and_its_failures_are_radio_errors(plugged):
    scenario, kit = plugged
    with contract.opened(scenario) as link:
        contract.test_beams_have_the_patterns_of_the_applied_weights(link)
        link.ue.capture(16)
        link.ue.set_weights("receive", link.ue.capabilities.receive.pencil(0))
        kit.set_beam = lambda index: 1 / 0
        with pytest.raises(RadioError, match="MyArray failed while changing beam: ZeroDivision"):
            link.ue.set_weights("receive", link.ue.capabilities.receive.pencil(-44))


def test_a_plugin_without_a_table_gets_each_elements_gain(plugged, monkeypatch):
    beams = {}
    scenario = change_scenario(plugged[0], ["ue.radio.array.table=null"])
    radio = bahw.make_radio(scenario, "ue1")
    monkeypatch.setattr("my_array.MyArray.select", lambda _, way, beam: beams.update({way: beam}))
    array, rng = radio.capabilities.receive.array, np.random.default_rng(1)
    wanted = rng.uniform(0.3, 1, (1, 16)) * np.exp(2j * np.pi * rng.random(16))
    with radio:
        heard, sent = (radio.set_weights(way, wanted)[0] for way in ("receive", "transmit"))
        send_tone(radio, 0.25)
    steering = array.steering([-40, 5, 31])
    assert steering @ beams["receive"].gains / 4 == pytest.approx(steering @ heard.conj())
    # But for a phase that depends on the direction alone, what leaves is a^H w.
    leaving = steering @ beams["transmit"].gains / 4 / steering[:, -1]
    assert leaving == pytest.approx(steering.conj() @ sent)
    assert np.abs(np.angle(heard / wanted, deg=True)).max() <= 360 / 128


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        ("{control: 'no_such_module:Array'}", "put its folder on PYTHONPATH"),
        ("{control: 'json:JSONDecoder'}", "not a subclass of bahw.ArrayControl"),
        ("{control: 'bahw:ArrayControl'}", "has no .*select method"),
        ("{control: 'my_array.py'}", "a module and a class"),
    ],
)
def test_a_wrong_plugin_is_refused(plugin, message):
    change = f"bs.radio.array={{gpio: null, plugin: {plugin}}}"
    with pytest.raises(InputError, match=message):
        bahw.make_radio(load_scenario("usrp", [change]), "bs")
