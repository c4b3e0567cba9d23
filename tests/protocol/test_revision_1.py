"""A released UE must go on joining. Its messages were kept by bahw 0.1.0, and are never remade."""

import json
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import pytest

import bahw
from bahw.daemons.bs_control import BsControl, OpenSlot, bs_endpoint
from bahw.daemons.ue_control import UeControl
from bahw.protocol import messages as m
from bahw.protocol import wire
from bahw.protocol.pairs import aperture_fields
from bahw.radio.interface import WallClock
from bahw.transport.client import Client
from sim_backend.air import messages as air

KEPT = {
    name: bytes.fromhex(data)
    for name, data in json.loads(
        (Path(__file__).parent / "revision-1/messages.json").read_text()
    ).items()
}
HEADER_BYTES = len(wire.header(1))
WEIGHTS = wire.Matrix.of(np.ones((1, 2), complex))
ANTENNAS = air.Antennas(2, 0.5, 1, "full")
FIGURES = m.LinkFigures(8, 3.5, 0.25, 2, 4096, 3, 18.5, 2.0)


def fields(data):
    return msgspec.msgpack.decode(data[HEADER_BYTES:])


@pytest.mark.parametrize(
    ("name", "union", "meaning"),
    [
        ("hello", m.Request, m.Hello("ue1", revision=1)),
        ("poll", m.Request, m.Poll()),
        ("request", m.Request, m.AccessRequest(2, 1, 10.0, -3.0, 5)),
        ("report", m.Request, m.Report(1, 12.5, pilot=None)),
        ("goodbye", m.Request, m.Goodbye()),
        ("describe", air.AirRequest, air.Describe()),
        ("attach", air.AirRequest, air.Attach("ue1", ANTENNAS, ANTENNAS)),
        ("step", air.AirRequest, air.Step(receive_weights=WEIGHTS, capture_samples=10)),
        ("detach", air.AirRequest, air.Detach()),
    ],
)
def test_its_questions_keep_their_meaning(name, union, meaning):
    assert wire.Decoder(union).decode(KEPT[name]) == (1, meaning)


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("description", air.Description({"bs.elements": "2"})),
        ("done", air.Done(5, WEIGHTS)),
        ("waiting", air.Waiting("the BS", None)),
        ("dropped", air.Dropped("why")),
    ],
)
def test_the_air_answers_with_the_same_bytes(name, answer):
    assert wire.encode(1, answer) == KEPT[name]


def test_a_new_ue_on_a_line_asks_an_old_bs_with_the_same_bytes():
    level = float("0")
    assert wire.encode(1, m.AccessRequest(2, 1, 10.0, -3.0, 5, level)) == KEPT["request"]
    assert wire.encode(1, m.Report(1, 12.5, level, None, False, None)) == KEPT["report"]
    assert wire.encode(1, m.Hello("ue1")) == KEPT["hello"]


class StoppedClock(WallClock):
    def now_ns(self):
        return 0


@pytest.fixture
def scenario(base_port):
    return bahw.load_scenario("default", [f"network.base_port={base_port}"])


def old_ue(scenario):
    """It takes any fields, so that the test can compare them."""
    return closing(Client(bs_endpoint(scenario), wire.Decoder(dict), "ue1"))


def test_the_bs_answers_it_with_the_fields_that_it_knows(scenario):
    cosine = aperture_fields(bahw.LinearArray(2, 0.5, 1.0))[2]
    welcome = m.Welcome(1, {"bs.elements": "2"}, 2, 0.5, "paper", 7, True, cosine)
    slots = [
        ("beacon", m.BeaconSlot(WEIGHTS)),
        ("access", m.AccessSlot()),
        (
            "downlink",
            m.DownlinkSlot("ue1", 1, 10.0, 99, FIGURES, aod_elevation_deg=5.0, subcarriers=16),
        ),
        ("uplink", m.UplinkSlot("ue1", 99, subcarriers=16)),
        ("idle", m.PilotSlot("another", (10.0, 0.0), WEIGHTS)),
    ]
    with BsControl(scenario, welcome, StoppedClock(), False) as bs, old_ue(scenario) as ue:
        assert ue.ask(fields(KEPT["hello"]), 30) == fields(KEPT["welcome"])
        for name, slot in slots:
            bs.open_slot(OpenSlot(2, 3, slot, 40, 1000, frozenset(["ue1"])))
            assert ue.ask(fields(KEPT["poll"]), 30) == fields(KEPT[name])


def test_a_panel_is_described_to_a_new_ue_and_stops_an_old_one(scenario):
    panel = bahw.PlanarArray(8, 4)
    settings = scenario.shared_settings() | {m.REVISION_KEY: "2"}
    welcome = m.Welcome(1, settings, 32, 0.5, "paper", 7, True, aperture_fields(panel)[2])
    with BsControl(scenario, welcome, WallClock(), False):
        with closing(UeControl(scenario, "ue2", WallClock())) as ue:
            assert ue.greet().aperture.array == panel
        with old_ue(scenario) as ue, pytest.raises(bahw.InputError, match="upgrade bahw-ue"):
            scenario.require_same(ue.ask(fields(KEPT["hello"]), 30)["settings"], "the BS")
