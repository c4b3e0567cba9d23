import contextlib
import socket

import numpy as np
import pytest

from bahw.config.loading import load_scenario
from bahw.errors import InputError, RunError
from sim_backend.boards.bench import VirtualBench, on_virtual_boards
from sim_backend.medium.medium import Medium
from tests.support.virtual_boards import Rig, board_scenario


def bench_of(scenario, names=("bs", "ue1")):
    return VirtualBench(scenario, Medium(scenario), names, lambda: 0)


def uris(scenario, name):
    radio = scenario.node(name).radio
    return radio.uri, radio.array_uri


@pytest.mark.parametrize(("name", "bs"), [("phaser", "phaser"), ("stingray-phaser", "stingray")])
def test_the_ready_scenarios_already_point_at_their_boards(name, bs):
    scenario = load_scenario(name)
    moved = on_virtual_boards(scenario, ["ue1"])
    assert [uris(moved, node) for node in ("bs", "ue1")] == [
        uris(scenario, node) for node in ("bs", "ue1")
    ]
    assert moved.bs.radio.virtual.board == bs


def test_every_node_gets_loopback_ports_of_its_own_and_keeps_its_switches():
    changes = ["ue.radio.uri=ip:192.0.2.1", "ue.radio.virtual.latching=false"]
    moved = on_virtual_boards(load_scenario("phaser", changes), ["a", "b"])
    assert uris(moved, "b") == ("ip:127.0.0.1:28408", "ip:127.0.0.1:28409")
    assert "192.0.2.1" not in moved.model_dump_json()
    assert not moved.node("b").radio.virtual.latching


def test_http_stands_in_for_a_plugin_which_would_reach_the_real_array(caplog):
    plugin = "ue.radio.array={gpio: null, plugin: {control: 'absent:Array'}}"
    scenario = load_scenario("usrp", [plugin])
    with pytest.raises(InputError, match=r"plug-in of ue1 .* run `bahw demo`"):
        bench_of(scenario)
    moved = on_virtual_boards(scenario, ["ue1"])
    assert "absent" not in moved.model_dump_json()
    assert "ue1: its plug-in is not run" in caplog.text
    assert bench_of(moved).boards["ue1"].ports == [28406, 28407]


def test_emulated_radios_get_no_board():
    scenario = load_scenario("default")
    assert bench_of(on_virtual_boards(scenario, ["ue1"])).boards == {}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("ue.radio.uri=ip:192.0.2.1", "loopback only"),
        ("ue.radio.uri=ip:127.0.0.1:99999", "loopback only"),
        ("ue.radio.uri=ip:127.0.0.1:28404", "bs and ue1 are both at port 28404"),
        ("ue.radio.profile=ours.yaml", "radio.virtual.board"),
        ("ue.radio.virtual.labels=[A, a]", "2 ADAR1000 chips"),
        ("ue.radio.virtual.receive_errors={gain_db: [0], phase_deg: [0]}", "the board has 8"),
        ("ue.radio.virtual.receive_errors={gain_db: [0], phase_deg: []}", "one of each"),
    ],
)
def test_a_bench_that_cannot_be_built_is_refused_before_anything_listens(change, message):
    with pytest.raises(InputError, match=message):
        bench_of(load_scenario("phaser", [change]))


def test_a_port_in_use_is_one_error_and_leaves_no_port_open():
    scenario = board_scenario({"board": "phaser"}, {"board": "phaser"})
    port = scenario.network.first_board_port + 3
    with (
        socket.create_server(("127.0.0.1", port)),
        pytest.raises(
            RunError, match=f"phaser of ue1 cannot listen on 127.0.0.1:{port}.*base-port"
        ),
        bench_of(scenario),
    ):
        pass
    with contextlib.ExitStack() as stack:
        assert Rig(stack, scenario).boards["ue1"].ports == [port - 1, port]


def test_drawn_errors_are_the_size_of_real_ones(outside_data):
    path = outside_data / "phaser-cal" / "element_calibration.csv"
    gains, phases_deg = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(3, 4)).T
    real = (np.exp(-1j * np.radians(phases_deg)) / gains).reshape(-1, 8)
    scenario = load_scenario("phaser")
    benches = [bench_of(scenario.model_copy(update={"seed": seed}), ["ue1"]) for seed in range(60)]
    drawn = np.array([bench.boards["ue1"].responses["receive"] for bench in benches])

    def sizes(responses):
        halves = responses.reshape(-1, 2, 4)
        sums = halves.sum(axis=2, keepdims=True)
        return (
            np.sqrt(np.mean(np.var(20 * np.log10(np.abs(responses)), axis=1))),
            np.std(np.angle(halves / sums)),
            np.mean(np.abs(np.angle(sums[:, 0] / sums[:, 1]))),
        )

    assert sizes(drawn) == pytest.approx(sizes(real), rel=0.25)
