"""`bahw doctor --save`, and the virtual boards that start from its file."""

import errno
import json
import re
from pathlib import Path

import pytest

import bahw
from bahw.bench.doctor import diagnose
from bahw.bench.report import load_report
from bahw.config.loading import change_scenario, dump_scenario
from bahw.errors import InputError
from bahw.radio.adi.inventory import SavedAttribute
from sim_backend import running_air
from sim_backend.boards.iiod.tree import Attribute, IioError
from sim_backend.boards.saved import SavedBoard
from tests.support.benches import board_scenario, on_free_ports, paired_scenario, virtual_bench
from tests.support.processes import run


def board_findings(scenario, save=None):
    return [f for f in diagnose(scenario, ["ue1"], save=save).findings if f.check == "board"]


def from_report(scenario, path):
    radio = scenario.model_dump(mode="json")
    radio["ue"]["radio"]["virtual"] = {"report": str(path)}
    return type(scenario).model_validate(radio)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    with virtual_bench(board_scenario()) as bench:
        (folder / "bench.yaml").write_text(dump_scenario(bench.calibrated(folder)))
        done = run("bahw", "doctor", folder / "bench.yaml", "--save", folder / "report.json")
    assert done.returncode == 0
    return bench.scenario, folder / "report.json"


def test_a_report_holds_devices_as_found_versions_timings_and_captures(saved):
    report = load_report(saved[1])
    pluto, pi = report.radios["ue1"].hosts
    (chip,) = (device for device in pi.devices if device.label == "BEAM1")
    assert chip.attributes["beam_mem_enable"].value == "1"  # opening turns it off
    assert pluto.iiod.startswith("0.24")
    assert report.radios["ue1"].timing_s["capture_s"] > 0
    assert {of: (len(iq), len(iq[0])) for of, iq in report.radios["ue1"].captures.items()} == {
        "quiet": (2, 512),
        "tone from bs": (2, 512),
    }
    assert "pyadi-iio" in report.findings[0].message


def test_a_report_names_no_board_host_or_folder(saved, tmp_path):
    scenario, path = saved
    assert not re.search(f"127\\.0\\.0\\.1|{path.parent}", path.read_text())
    hosts = load_report(path).radios["ue1"].hosts
    hosts[0].facts |= {"hw_serial": "104473abc", "unique_id": "0ad904", "fw_version": "v0.39"}
    hosts[0].devices[0].attributes |= {
        "serial_number": SavedAttribute("SN-77123"),
        "note": SavedAttribute("at 10.44.3.53 or 00:05:f7:80:e8:12"),
    }
    uris = scenario.ue.radio.uri, scenario.ue.radio.array_uri
    board = SavedBoard("ue1", hosts, [int(uri.rpartition(":")[2]) for uri in uris])
    by_name = change_scenario(
        scenario, [f"ue.radio.uri={uris[0].replace('127.0.0.1', 'localhost')}"]
    )
    board.start()
    try:
        diagnose(by_name, ["ue1"], save=tmp_path / "second.json")
    finally:
        board.stop()
    text = (tmp_path / "second.json").read_text()
    assert "v0.39" in text
    assert not re.search(r"104473abc|0ad904|SN-77123|10\.44\.3|00:05:f7|localhost", text)


def refuse(*arguments):
    raise IioError(errno.EINVAL)


def phy_channel(board, name, output):
    channels = board._circuit.devices[0].channels
    return next(c for c in channels if (c.id, c.output) == (name, output)).attributes


def refuse_a_write(board):
    phy_channel(board, "voltage0", False)["rf_bandwidth"] = Attribute(lambda: 1, refuse)


def keep_another_rate(board):
    phy_channel(board, "voltage0", False)["sampling_frequency"] = Attribute(lambda: 10**7, str)


def refuse_a_buffer(board):
    board._circuit.transceiver.dac.open = refuse


def lose_the_pi(board):
    board._servers.pop().close()


def assert_report_reproduces(scenario, fault, message, tmp_path):
    with virtual_bench(scenario) as bench:
        fault(bench.boards["ue1"])
        (real,) = board_findings(scenario, tmp_path / "report.json")
    assert message in real.message
    with running_air(from_report(scenario, tmp_path / "report.json")):
        assert board_findings(scenario) == [real]


@pytest.mark.parametrize(
    ("changes", "fault", "message"),
    [
        (["ue.radio.virtual.labels=[LEFT, RIGHT]"], str, "no device BEAM0"),
        ([], refuse_a_write, "writing '12500000' to rf_bandwidth"),
        ([], keep_another_rate, "samples at 10 MHz"),
        ([], refuse_a_buffer, "silencing the transmitter"),
        ([], lose_the_pi, "cannot reach"),
    ],
)
def test_a_failure_to_open_is_reproduced_from_the_report(changes, fault, message, tmp_path):
    assert_report_reproduces(board_scenario(changes=changes), fault, message, tmp_path)


def phaser_behind_a_usrp():
    array = "{adar1000: {profile: phaser, uri: 'ip:127.0.0.1:1'}}"
    radio = f"{{backend: soapy, device: 'driver=virtual-usrp,addr=127.0.0.1:1', array: {array}}}"
    return on_free_ports(board_scenario(changes=[f"ue.radio={radio}", "ue.radio.timeout_s=60"]))


@pytest.mark.parametrize(
    ("make", "changes", "fault", "message"),
    [
        (lambda: paired_scenario(ue="pluto-http"), [], str, "ranges fit"),
        (lambda: paired_scenario(ue="pluto-http"), [], refuse_a_write, "to rf_bandwidth"),
        (phaser_behind_a_usrp, [], str, "ranges fit"),
        (phaser_behind_a_usrp, ["ue.radio.virtual.labels=[LEFT, RIGHT]"], str, "no device BEAM0"),
    ],
)
def test_the_adi_half_of_a_radio_starts_from_its_report(make, changes, fault, message, tmp_path):
    assert_report_reproduces(change_scenario(make(), changes), fault, message, tmp_path)


class AbsentArray(bahw.ArrayControl):
    def __init__(self, host, kit):
        self.error = LookupError(f"{host} has no kit {kit['serial']} or {kit['numbers'][0]}")

    def select(self, direction, beam):
        raise self.error


def test_a_report_leaves_out_a_plugins_options(tmp_path):
    options = "{host: kit.lab.example, kit: {serial: D2230E-28, numbers: [77123]}}"
    plugin = f"{{gpio: null, plugin: {{control: '{__name__}:AbsentArray', options: {options}}}}}"
    with virtual_bench(paired_scenario()) as bench:
        scenario = change_scenario(bench.scenario, [f"ue.radio.array={plugin}"])
        (finding,) = board_findings(scenario, tmp_path / "report.json")
    assert "kit.lab.example has no kit D2230E-28 or 77123" in finding.message
    assert (
        "(left out) has no kit (left out) or (left out)" in (tmp_path / "report.json").read_text()
    )


def test_a_report_of_version_1_opens():
    """A made-up board, as version 1 wrote it. Never write the file anew."""
    (host,) = load_report(Path(__file__).with_name("report-1.json")).radios["ue1"].hosts
    attributes = host.devices[0].channels[0].attributes
    assert attributes["rf_bandwidth"] == SavedAttribute("18000000", writes={"12500000": 22})
    assert attributes["rssi"].errno == errno.EINVAL


def test_a_sound_board_opens_from_its_report(saved):
    with running_air(from_report(*saved)):
        assert [finding.status for finding in board_findings(saved[0])] == ["ok"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("carrier_hz: 1", "not a report of the doctor"),
        (json.dumps({"version": 2}), "needs a newer bahw"),
        (json.dumps({"version": 1, "radios": {"bs": {"hosts": [None]}}}), "of bs, not of ue1"),
        (json.dumps({"version": 1, "radios": {"ue1": {"hosts": [None]}}}), "remove radio.array"),
    ],
)
def test_a_wrong_report_is_refused(text, message, tmp_path):
    (tmp_path / "report.json").write_text(text)
    scenario = from_report(board_scenario(), tmp_path / "report.json")
    with pytest.raises(InputError, match=message), running_air(scenario):
        pass
