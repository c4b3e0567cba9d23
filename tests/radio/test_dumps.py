"""The driver and the virtual boards, each held against what real boards report."""

import errno
from contextlib import contextmanager
from xml.etree import ElementTree

import pytest

from bahw.config.loading import change_scenario
from bahw.errors import RadioError
from bahw.radio.adi import AdiRadio
from bahw.radio.adi.host import Host
from bahw.radio.adi.inventory import (
    Inventory,
    SavedAttribute,
    SavedChannel,
    SavedDevice,
    take_inventory,
)
from sim_backend.boards.saved import SavedBoard
from tests.support.benches import board_scenario, edited_profile, require_libiio, virtual_bench
from tests.support.tones import send_tone

PHASER_LABELS = {"adar1000_0": "BEAM0", "adar1000_1": "BEAM1"}  # which the dumps leave out
# The hosts' own sensors, clock chips and add-on boards, which nothing here models.
UNMODELLED = ("xadc", "ams", "cpu_thermal", "rpi_volt", "hmc7044", "iio-gen-mux", "adf4351")


def attributes(node, tag="attribute"):
    values = {each.get("name"): each.get("value", "") for each in node.findall(tag)}
    return {
        name: SavedAttribute(errno=errno.EINVAL) if value == "ERROR" else SavedAttribute(value)
        for name, value in values.items()
    }


def channel(node):
    scan = node.find("scan-element")
    scan = None if scan is None else (int(scan.get("index")), scan.get("format"))
    output = node.get("type") == "output"
    return SavedChannel(node.get("id"), output, attributes(node), node.get("name"), scan)


@pytest.fixture
def dump(outside_data):
    require_libiio()

    def load(name):
        root = ElementTree.parse(outside_data / "iio-dumps" / f"{name}.xml").getroot()
        devices = [
            SavedDevice(
                node.get("id"),
                node.get("name"),
                PHASER_LABELS.get(node.get("name")),
                [channel(each) for each in node.findall("channel")],
                attributes(node),
                attributes(node, "debug-attribute"),
                attributes(node, "buffer-attribute"),
            )
            for node in root.findall("device")
        ]
        return Inventory(devices)

    return load


def uris(scenario):
    return [uri for uri in (scenario.bs.radio.uri, scenario.bs.radio.array_uri) if uri]


@contextmanager
def serving(scenario, hosts):
    board = SavedBoard("bs", hosts, [int(uri.rpartition(":")[2]) for uri in uris(scenario)])
    board.start()
    try:
        yield
    finally:
        board.stop()


def virtual_devices(profile, *changes):
    with virtual_bench(board_scenario(profile, "pluto", changes)) as bench:
        hosts = [take_inventory(Host(uri, "uri", 60)) for uri in uris(bench.scenario)]
    return {device.name: device for host in hosts for device in host.devices}


def exercise(scenario):
    with AdiRadio(scenario, "bs") as radio:
        if receive := radio.capabilities.receive:
            radio.set_weights("receive", receive.pencil(20))
            assert radio.capture(1000).shape == (receive.chains, 1000)
        if transmit := radio.capabilities.transmit:
            radio.set_weights("transmit", transmit.pencil(20))
            send_tone(radio, 0.25)
        hosts = [take_inventory(Host(uri, "uri", 60)) for uri in uris(scenario)]
    return {
        (device.name, each.id, each.output, name): attribute.value
        for host in hosts
        for device in host.devices
        for each in device.channels
        for name, attribute in each.attributes.items()
    }


@pytest.mark.parametrize(
    ("profile", "dumps", "lo", "lo_hz"),
    [
        ("pluto", ["pluto"], "altvoltage0", 2.4e9),
        ("fmcomms2", ["fmcomms2-3"], "altvoltage1", 2.4e9),
        ("phaser", ["fmcomms2-3", "cn0566"], "altvoltage0", 2.2e9),
        ("phaser-tx", ["fmcomms2-3", "cn0566"], "altvoltage1", 2.2e9),
    ],
)
def test_the_driver_works_a_real_ad936x_board(dump, profile, dumps, lo, lo_hz):
    scenario = board_scenario(profile, "pluto")
    with serving(scenario, [dump(name) for name in dumps]):
        state = exercise(scenario)
    assert float(state["ad9361-phy", lo, True, "frequency"]) == lo_hz
    assert float(state["cf-ad9361-lpc", "voltage0", False, "sampling_frequency"]) == 12.5e6


@pytest.mark.parametrize("name", ["ad9081", "ad9081_tdd"])
def test_the_driver_works_a_real_ad9081(dump, name):
    """No dump has a Stingray, so a virtual one's front end is put beside the real converter."""
    front_end = [
        device
        for device in virtual_devices("stingray").values()
        if not device.name.startswith(("axi-ad9081", "iio-axi-tdd"))
    ]
    scenario = board_scenario("stingray", "pluto")
    with serving(scenario, [Inventory(dump(name).devices + front_end)]):
        state = exercise(scenario)
    converter = "axi-ad9081-rx-hpc", "voltage2_i"
    assert float(state[*converter, False, "main_nco_frequency"]) == 0.5e9
    assert float(state[*converter, True, "channel_nco_gain_scale"]) == 0.5
    assert float(state["axi-ad9081-tx-hpc", "altvoltage15", True, "scale"]) == 0


def test_a_phasers_chips_may_go_by_name(dump, tmp_path):
    pi = dump("cn0566")
    for device in pi.devices:
        device.label = None
    scenario = board_scenario("phaser", "pluto")
    names = [(f"{label}:", f"{name}:") for name, label in PHASER_LABELS.items()]
    profile = edited_profile(tmp_path, "phaser", *names)
    with serving(scenario, [dump("fmcomms2-3"), pi]):
        with pytest.raises(RadioError, match=r"no device BEAM0, only .*adar1000_0"):
            exercise(scenario)
        state = exercise(change_scenario(scenario, [f"bs.radio.profile={profile}"]))
    assert state["adar1000_1", "voltage0", False, "hardwaregain"] == "127"


def offers(device):
    """Everything but the debug attributes, which are for the driver's own developers."""
    offered = {("attribute", name) for name in device.attributes}
    offered |= {("buffer", name) for name in device.buffer}
    for each in device.channels:
        offered.add((each.id, each.output, each.name, each.scan))
        offered |= {(each.id, each.output, name) for name in each.attributes}
        if "label" in each.attributes and each.id != "temp0":
            offered.add((each.id, each.output, "label", each.attributes["label"].value))
    return offered


@pytest.mark.parametrize(
    ("name", "profile", "engine", "others"),
    [
        ("pluto", "pluto", "none", ()),
        ("fmcomms2-3", "fmcomms2", "none", ("ad7291",)),
        ("cn0566", "phaser", "current", ()),
        ("ad9081", "stingray", "none", ()),
        ("ad9081_tdd", "stingray", "older", ("axi-ad9081",)),  # whose attributes were renamed
    ],
)
def test_a_virtual_board_offers_what_the_real_one_does(dump, name, profile, engine, others):
    virtual = virtual_devices(profile, f"bs.radio.virtual.tdd_engine={engine}")
    real = [d for d in dump(name).devices if d.name and not d.name.startswith(UNMODELLED + others)]
    assert real
    for device in real:
        assert offers(virtual[device.name]) == offers(device), device.name
