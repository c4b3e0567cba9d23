import gzip
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bahw.errors import InputError
from sim_backend.channels.build import check_channel
from tests.support.emulation import best_pair, channel_with, ray_responses, scenario_with, truth_of

TABLE = "aod_deg,aoa_deg,power_db,delay_s\n10.5,-20,-80,1e-6\n-40,35.5,-86,1.05e-6\n"
LINK = {
    "TX": 0,
    "RX": 1,
    "Delay": [[1e-8, 3e-8], 2e-8, []],
    "Gain": [[-70, -80], -90, []],
    "Phase": [[0, np.pi], 0, []],
    "AODAZ": [[120, 90], 60, []],
    "AODEL": [[90, 90], 90, []],
    "AOAAZ": [[270, 180], 0, []],
    "AOAEL": [[30, 90], 90, []],
}


@pytest.fixture
def play(tmp_path):
    def play(content, model="csv", ue_id="ue1", trace=None, **more):
        file = tmp_path / f"trace{len(list(tmp_path.iterdir()))}"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        trace = {"file": file, "frames_per_step": 1} | (trace or {})
        channel = {"model": model, "trace": trace, "snr_db": 0} | more
        check_channel(scenario_with(channel=channel), ue_id)
        return channel_with(ue_id=ue_id, **channel)

    return play


def nist(outside_data, scene, **trace):
    file = outside_data / "nist-qd" / scene / "qdOutput.json"
    return {"model": "nist-qd", "snr_db": 0, "trace": {"file": file} | trace}


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.partition("\n")[2],
        ("Paths of room 4\r\n\r\n" + TABLE.replace(",", ";").replace(".", ",")).encode("utf-16"),
        gzip.compress(TABLE.encode("utf-8-sig"), mtime=0),  # it is part of the test's id
        "name,Power dB,hops,AoA_deg,delay_s,aod_deg\nlos,0,0,-20,0,10.5\nwall,-6,1,35.5,5e-8,-40",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(play, content):
    paths = play(content).paths(0)
    assert [*paths.aod_deg, *paths.aoa_deg] == pytest.approx([10.5, -40, -20, 35.5])
    assert paths.power == pytest.approx([0.7992, 0.2008], abs=1e-4)
    assert paths.delay_s == pytest.approx([0, 50e-9], abs=1e-15)


def test_a_table_gives_each_ue_its_rows_step_by_step(play):
    table = "step,ue,aod_deg,aoa_deg,power_db\n1,7,1,0,0\n1,10,2,0,0\n2,7,3,0,-10\n3,10,4,0,0\n"
    first = play(table, trace={"frames_per_step": 5})
    assert [first.paths(frame).power.sum() for frame in (4, 5, 10)] == pytest.approx([1, 0.1, 0])
    for second in (play(table, ue_id="ue2"), play(table, trace={"ue_node": 10})):
        assert best_pair(second) == pytest.approx((2, 0))
        assert best_pair(second, 1) is None
        assert best_pair(second, 10**6) == pytest.approx((4, 0))
    assert best_pair(play(table.replace(",7,", ",010,"), ue_id="010")) == pytest.approx((1, 0))
    named = "ue,aod_deg,aoa_deg,power_db\ncar,1,0,0\nbus,2,0,0\ntram,,,-inf\n"
    assert best_pair(play(named, ue_id="car")) == pytest.approx((1, 0))
    assert best_pair(play(named, ue_id="tram")) is None


def test_a_table_with_zeniths_and_phases(play):
    table = "aod_deg,aoa_deg,zoa_deg,power_db,phase_deg\n100,90,30,0,90\n"
    channel = play(table, bs_facing_deg=90, fading="none")
    assert best_pair(channel) == pytest.approx((10, 30))
    assert channel.gains(0, 1).item() == pytest.approx(1j)


@pytest.mark.parametrize(
    ("delay_s", "settings", "best_deg"),
    [
        (0, {"fading": "none"}, 40),
        (0.3e-9, {"fading": "none"}, 40),
        (20e-9, {"fading": "none"}, 0),
        (0.3e-9, {"fading": "common"}, 0),
    ],
)
def test_a_close_and_still_ground_echo_cancels_the_line_of_sight(play, delay_s, settings, best_deg):
    table = "aod_deg,aoa_deg,power_db,delay_s,phase_deg\n"
    table += f"0,0,0,0,0\n0,0,-1,{delay_s},180\n40,40,-4,5e-9,0\n"
    channel = play(table, bs_facing_deg=0, ue_facing_deg=0, **settings)
    assert best_pair(channel) == pytest.approx((best_deg, best_deg), abs=0.1)


def test_an_edited_file_is_read_again(tmp_path):
    file = tmp_path / "paths.csv"
    for aod_deg in (5, 25):
        file.write_text(f"{aod_deg},0,0\n")
        assert best_pair(channel_with(model="csv", trace={"file": file}))[0] == pytest.approx(
            aod_deg
        )


def test_a_faint_late_echo_is_a_warning(play, caplog):
    assert len(play(TABLE + "0,0,-100,2e-6\n").paths(0).power) == 3
    assert "beyond the cyclic prefix" in caplog.text


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TABLE.replace("delay_s", "delay"), "delay but none named delay_s"),
        (TABLE.replace("power_db", "gain"), "no column power_db"),
        (TABLE.replace("aoa_deg", "aod_deg"), "two columns named aod_deg"),
        (TABLE.replace("-86", ""), "line 3: power_db is empty"),
        (TABLE.replace("-86", "1e9"), "gain beyond"),
        (TABLE.replace("e-6", "e3"), "give delays in seconds"),
        (TABLE.replace("1.05e-6", "2e-6"), "1000 ns, beyond the cyclic prefix"),
        ("1.5,2,3,4,5\n", "5 columns of numbers and no header"),
        ("ue,aod_deg,aoa_deg,power_db\ncar,1,0,0\n", "no rows for UE ue1, only for car"),
        ("1.5,2,3\n" * 5000, "has 5000 paths"),
    ],
    ids=range(10),
)
def test_a_faulty_table_is_refused(play, content, words):
    with pytest.raises(InputError, match=words):
        play(content)


def test_a_nist_link_is_projected_on_the_arrays_and_follows_its_gain(play):
    text = json.dumps(LINK) + "\n" + json.dumps(LINK | {"PAA_RX": 1, "AODAZ": [[0, 0], 0, []]})
    channel = play(text, "nist-qd", bs_facing_deg=90, ue_facing_deg=180, fading="none")
    assert channel.paths(0).aod_deg == pytest.approx([30, 0], abs=1e-9)
    assert channel.paths(0).aoa_deg == pytest.approx([30, 0], abs=1e-9)
    assert channel.paths(0).delay_s == pytest.approx([0, 2e-8])
    assert channel.gains(0, 1).ravel() == pytest.approx(np.array([1, -(0.1**0.5)]) / 1.1**0.5)
    assert channel.paths(1).power == pytest.approx([0.01 / 1.1])
    assert best_pair(channel, 2) is None
    later = play(text, "nist-qd", trace={"start_step": 1})
    level = play(text, "nist-qd", trace={"power": "normalised"})
    assert [*later.paths(0).power, *level.paths(1).power] == pytest.approx([1, 1])


def test_a_nist_file_saved_again_as_one_array_reads_the_same(play):
    resaved = json.dumps([LINK | {"TX": 0.0}], indent=2).encode("utf-16")
    assert best_pair(play(resaved, "nist-qd")) == best_pair(play(json.dumps(LINK), "nist-qd"))


@pytest.mark.parametrize(
    ("content", "trace", "words"),
    [
        (json.dumps(LINK), {"ue_node": 4}, "ue_node to one of 1"),
        (json.dumps(LINK), {"bs_node": 1}, "bs_node to one of 0"),
        (json.dumps(LINK), {"start_step": 3}, "use 0 to 2"),
        (json.dumps(LINK | {"Gain": [[-70], -90, []]}), {}, "differ in length"),
        (json.dumps(LINK | {"Delay": [[0, None], 0, []]}), {}, "step 0: a path has a value"),
        (json.dumps(LINK)[:-20], {}, "is not the qdOutput.json"),
        ('{"Node": 0, "Position": ' + "[" * 100_000, {}, "is not the qdOutput.json"),
        (TABLE, {}, "set channel.model to csv"),
        ("\n", {}, "holds no links"),
        ("", {"file": "absent.json"}, "does not exist"),
    ],
    ids=range(10),
)
def test_a_faulty_nist_file_is_refused(play, content, trace, words):
    with pytest.raises(InputError, match=words):
        play(content, "nist-qd", trace=trace)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.sampled_from(["csv", "nist-qd"]), st.integers(0, 250), st.integers(0, 9), st.data())
def test_a_damaged_file_is_refused_or_gives_finite_paths(tmp_path_factory, model, at, cut, data):
    text = TABLE if model == "csv" else json.dumps(LINK)
    patch = data.draw(st.sampled_from(["", "null", "nan", "e308", "-inf", *',;\n[]"x9-']))
    at %= len(text)
    file = tmp_path_factory.mktemp("damaged") / "trace"
    file.write_text(text[:at] + patch + text[at + cut :])
    channel = {"model": model, "trace": {"file": file}}
    try:
        check_channel(scenario_with(channel=channel), "ue1")
    except InputError:
        return
    assert np.isfinite(ray_responses(channel_with(**channel), 0, np.array([1e8]))).all()


def test_the_l_room_walk_points_at_the_walker_and_loses_power_at_the_corner(outside_data):
    room = nist(outside_data, "L-Room", frames_per_step=2)
    channel = channel_with(**room, bs_facing_deg=0, ue_facing_deg=180)
    nodes = (outside_data / "nist-qd" / "L-Room" / "NodePositions.json").read_text().splitlines()
    bs, ue = (np.array(json.loads(node)["Position"]) for node in nodes)
    for step in (0, 70, 120):
        line = ue[step] - bs[step]
        angle_deg = np.degrees(np.arcsin(line[1] / np.linalg.norm(line)))
        assert best_pair(channel, 2 * step) == pytest.approx((angle_deg, angle_deg), abs=0.1)
    before, after = (
        truth_of(channel, frame).snr_db(*best_pair(channel, frame)) for frame in (240, 260)
    )
    assert before - after == pytest.approx(16, abs=1)
    assert truth_of(channel, 260).loss_db(*best_pair(channel, 240)) > 10


def test_every_outdoor_link_plays_and_some_have_no_path(outside_data):
    pathless = 0
    for bs_node in range(16):
        for ue_id in (f"ue{number}" for number in range(1, 16)):
            hotspot = nist(outside_data, "OpenAreaHotspot", bs_node=bs_node)
            check_channel(scenario_with(channel=hotspot), ue_id)
            pathless += not channel_with(ue_id=ue_id, **hotspot).paths(0).power.size
    assert pathless == 32
