import gzip
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bahw.config.loading import change_scenario, dump_scenario, load_scenario, ready_scenarios
from bahw.config.scenario import Scenario
from bahw.errors import InputError

ADI = "ue:\n  radio:\n    backend: adi\n    profile: phaser\n    uri: ip:127.0.0.1:1\n"


@pytest.fixture
def load(tmp_path):
    def load_text(text, *changes):
        (path := tmp_path / "lab.yaml").write_text(text, encoding="utf-8")
        return load_scenario(path, changes)

    return load_text


def test_a_file_holds_only_what_it_changes(load):
    assert load("# nothing\n") == load("channel:\nues:\n") == Scenario()
    assert load("bs: {fingers: 4}\n").bs == Scenario().bs.model_copy(update={"fingers": 4})


@pytest.mark.parametrize("text", ["28e9", "2.8e10", "28 GHz", "28000MHz", "28,0 ghz", "'28e9'"])
def test_a_frequency_may_have_a_unit(load, text):
    assert load(f"carrier_hz: {text}\n").carrier_hz == 28e9


@pytest.mark.parametrize("text", ["0.02", "20 ms", "20000 µs", "20000us", "2e7 ns"])
def test_a_time_may_have_a_unit(load, text):
    assert load(f"frame:\n  dwell_s: {text}\n").frame.dwell_s == 0.02


def test_ue_ids_stay_text_and_switches_take_words(load):
    scenario = load(
        "ues:\n  no:\n  010: {adaptive: no}\n  8: {fingers: 010}\n", "ues.1e3.fingers=2"
    )
    assert list(scenario.ues) == ["no", "010", "8", "1e3"]
    assert scenario.ue_settings("010").adaptive is False
    assert scenario.ue_settings("8").fingers == 10


def test_a_scenario_saved_on_windows_is_the_same(tmp_path):
    text = "# Büro\n" + ready_scenarios()["paper"].read_text(encoding="utf-8")
    (path := tmp_path / "saved").write_bytes(
        gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))
    )
    assert load_scenario(path) == load_scenario("paper")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bs:\n  finger: 4\n", "line 2: unknown key bs.finger; did you mean fingers?"),
        ("seed: 1\nsnr_db: 4\n", "line 2: unknown key snr_db; did you mean channel.snr_db?"),
        ("bs:\n  elements: 1000000\n", "line 2: bs.elements is 1000000, but it must be at most"),
        ("bs:\n  fingers: true\n", "line 2: bs.fingers is true, but it must be a number"),
        ("ue:\n  first_guess_deg: [1, false]\n", "line 2: ue.first_guess_deg is [1, false], but"),
        ("channel:\n  snr_db: nan\n", 'line 2: channel.snr_db is "nan", but it must be a finite'),
        ("carrier_hz: 20 ms\n", 'line 1: carrier_hz is "20 ms", but it must be a frequency'),
        ("carrier_hz: 2,400 MHz\n", 'line 1: carrier_hz is "2,400 MHz", but it must be a freq'),
        ("ue:\n  codebook: papr\n", "did you mean paper?"),
        ("bs:\n  chains: 2\n  fingers: 40\n", "line 3: bs: fingers is 40, more than"),
        ("seed: 1\nue:\n  elements: 1\n", "line 2: ue: chains is 2 by default, more than"),
        ("channel:\n  paths:\n  - {}\n  - aod_deg: 91\n", "line 4: channel.paths.1.aod_deg is 91"),
        (ADI + "    url: x\n", "line 6: unknown key ue.radio.url; did you mean uri?"),
        ("ue:\n  radio:\n    backend: adi\n", "line 2: ue.radio.profile is missing"),
        ("ues:\n  a:\n    radio:\n      spacing: x\n", 'line 4: ues.a.radio.spacing is "x"'),
        ("ues:\n  a:\n    channel: {snr: 1}\n", "line 3: unknown key ues.a.channel.snr; did you"),
        ("ue: {estimator: exhaustive}\nues:\n  a: {adaptive: no}\n", "line 3: ues.a: the exhaust"),
        ("frame: {subcarrier_spacing_hz: 100, data_symbols: 90000}\n", "a frame would last 1125 s"),
        ("network:\n  bs_host: ''\n", 'line 2: network.bs_host is "", but it must have at least'),
        ("air:\n  frames_per_s: 1e-320\n", "but it must be at least 0.01"),
        ("ues: [a, b]\n", "line 1: ues must be a section"),
        ("novelty: 1\nversion: 2\n", "line 2: version 2 is newer"),
    ],
)
def test_a_wrong_value_gets_one_message_with_its_line(load, text, message):
    with pytest.raises(InputError) as refusal:
        load(text)
    assert message in str(refusal.value)
    assert "lab.yaml, line" in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("bs.elements=2", "fingers is 4, more than the array's 2 elements"),
        ("bs.fingers", "write it as dotted.key=value"),
        ("bs.fingers.a=1", "bs.fingers is one value"),
        ("bs.fingers=[1", "not valid YAML"),
        ("channel.paths.5.aod_deg=1", "channel.paths is a list of 1"),
        ("chanel.snr_db=1", "did you mean channel?"),
        ("ues.a.chains=0", "ues.a.chains is 0, but it must be at least 1"),
    ],
)
def test_a_wrong_change_is_blamed_on_its_flag(load, change, message):
    with pytest.raises(InputError) as refusal:
        load("bs:\n  fingers: 4\n", change)
    assert str(refusal.value).startswith(f"--set {change}: ")
    assert message in str(refusal.value)


def test_changes_take_yaml_values_and_list_indices(load):
    scenario = load(
        "bs: {fingers: 4}\nframe: {dwell_s: 1}\n",
        "bs={chains: 2}",
        "frame.dwell_s=null",
        "ue.first_guess_deg=[1, -2]",
        "channel.paths.0.aod_deg=10",
        "channel.paths.1={aod_deg: 20}",
        "ues.010.channel.paths.1.aod_deg=30",
    )
    assert (scenario.bs.fingers, scenario.bs.chains, scenario.frame.dwell_s) == (4, 2, None)
    assert scenario.ue.first_guess_deg == (1, -2)
    assert [path.aod_deg for path in scenario.channel.paths] == [10, 20]
    assert [path.aod_deg for path in scenario.channel_settings("010").paths] == [10, 30]
    assert change_scenario(scenario, ["bs={}"]).bs == Scenario().bs


def test_another_backend_starts_the_radio_afresh():
    phaser = load_scenario("phaser")
    assert change_scenario(phaser, ["ue.radio.backend=adi"]) == phaser
    changed = load_scenario("phaser", ["ue.radio.phase_bits=3", "ue.radio.backend=emulated"])
    assert changed.ue.radio == Scenario().ue.radio.model_copy(update={"phase_bits": 3})
    one = change_scenario(phaser, ["ues.a.radio.backend=emulated"])
    assert one.ue_settings("a").radio == Scenario().ue.radio


def test_paths_are_relative_to_where_they_were_written(load, tmp_path, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    text = "network: {keys: keys}\nues:\n  a:\n    channel: {trace: {file: a.csv}}\n"
    scenario = load(text, "channel.trace.file=b.csv")
    monkeypatch.chdir(Path(__file__).parent)
    for same in (scenario, change_scenario(scenario, ["seed=2"])):
        assert same.network.keys == tmp_path / "keys"
        assert same.channel_settings("a").trace.file == tmp_path / "a.csv"
        assert same.channel.trace.file == elsewhere / "b.csv"


@pytest.mark.parametrize("name", ready_scenarios())
def test_a_dump_loads_to_the_same_scenario(load, name):
    scenario = load_scenario(name, ["ues.no.impairments.carrier_offset_hz=1 kHz", "ues.010={}"])
    assert load(dump_scenario(scenario)) == scenario


def test_a_misspelt_name_gets_the_nearest_scenario():
    with pytest.raises(InputError, match="did you mean paper"):
        load_scenario("papr")


def every_key(values, prefix=""):
    for name, value in values.items() if isinstance(values, dict) else enumerate(values):
        yield f"{prefix}{name}"
        if isinstance(value, dict | list):
            yield from every_key(value, f"{prefix}{name}.")


PHASER = load_scenario("phaser", ["ues.a.channel.paths.0.aod_deg=1", "ues.a.radio={}"])
ODD_VALUES = [
    "",
    "0",
    "-1",
    "1e999",
    "9" * 40,
    "true",
    "x",
    "[]",
    "[[1]]",
    "{}",
    "{a: 1}",
    "1e-300",
]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from([*every_key(PHASER.model_dump(mode="json"))]), st.sampled_from(ODD_VALUES))
def test_any_value_at_any_key_is_accepted_or_gets_one_line(key, value):
    try:
        outcome = str(type(change_scenario(PHASER, [f"{key}={value}"])))
    except InputError as error:
        outcome = str(error)
    assert "\n" not in outcome
    assert "<adi>" not in outcome


def test_a_value_may_repeat_the_unit_of_its_key_and_no_other(load):
    assert load("channel: {snr_db: -30 dB}").channel.snr_db == -30
    with pytest.raises(InputError, match="snr_db"):
        load("channel: {snr_db: -30 deg}")
    channel = load("channel: {speed_m_s: 1.5 m/s, paths: [{aoa_rate_deg_s: -15 deg/s}]}").channel
    assert (channel.speed_m_s, channel.paths[0].aoa_rate_deg_s) == (1.5, -15)
    with pytest.raises(InputError, match="speed_m_s"):
        load("channel: {speed_m_s: 5 km/h}")
