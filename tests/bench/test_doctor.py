import errno
import json
import socket

import pytest

from bahw.bench import doctor
from bahw.bench.calibration import measure_calibration
from bahw.bench.doctor import diagnose
from bahw.bench.signal import check_signal
from bahw.config.loading import change_scenario, dump_scenario, load_scenario
from bahw.errors import InputError, RadioError, RunError
from bahw.radio.adi.library import load_library
from tests.radio.test_contract import opened
from tests.support.benches import board_scenario, edited_profile, require_libiio, virtual_bench
from tests.support.processes import run


@pytest.fixture(scope="module")
def phasers():
    with virtual_bench(board_scenario(changes=["frame.dwell_s=10"])) as bench:
        yield bench


def failures(scenario, names=()):
    findings = diagnose(scenario, names).findings
    return "\n".join(
        f"{f.subject} {f.check}: {f.message}" for f in findings if f.status == "failed"
    )


def test_a_sound_bench_passes_every_check(phasers, tmp_path):
    (tmp_path / "bench.yaml").write_text(dump_scenario(phasers.calibrated(tmp_path)))
    done = run("bahw", "doctor", tmp_path / "bench.yaml", "--json")
    report = json.loads(done.stdout)
    statuses = {finding["check"]: finding["status"] for finding in report["findings"]}
    checks = "libraries tuning board timing calibration level frequency silence beams dwell"
    assert statuses == dict.fromkeys([*checks.split(), "sample rate"], "ok")
    assert (done.returncode, report["healthy"]) == (0, True)
    assert 0.01 <= report["suggested_dwell_s"] <= 10
    assert not phasers.boards["bs"].transmitting


def test_absent_boards_are_each_named_with_their_errno(tmp_path):
    require_libiio()
    (tmp_path / "bench.yaml").write_text(dump_scenario(board_scenario()))
    done = run("bahw", "doctor", tmp_path / "bench.yaml")
    assert done.returncode == 1
    for section in ("bs", "ue"):
        assert f"errno {errno.ECONNREFUSED}); check {section}.radio.uri" in done.stdout


def test_the_doctor_rehearses_a_fault_on_virtual_boards_of_its_own():
    require_libiio()
    changes = ["bs.radio.tx_gain_db=-80"]
    findings = diagnose(board_scenario("pluto", "pluto", changes=changes), virtual=True).findings
    failed = [(f.subject, f.check) for f in findings if f.status == "failed"]
    assert failed == [("bs to ue1", "level")]


def test_the_radio_of_a_running_bs_is_left_alone(phasers):
    scenario, before = phasers.scenario, phasers.boards["bs"].round_trips
    with socket.create_server(("127.0.0.1", scenario.network.control_port)):
        assert "a bahw-bs seems to run" in failures(scenario, ["bs"])
        with pytest.raises(RadioError, match="a bahw-bs seems to run"):
            measure_calibration(scenario, "ue1")
    assert phasers.boards["bs"].round_trips == before


def test_an_emulated_scenario_has_nothing_to_check():
    diagnosis = diagnose(load_scenario("default"))
    assert diagnosis.healthy
    assert "nothing to check" in diagnosis.findings[0].message


def test_a_broken_library_is_a_finding(monkeypatch):
    def broken():
        raise RunError("no libiio")

    monkeypatch.setattr(doctor, "load_library", broken)
    assert failures(load_scenario("phaser")) == "this host libraries: no libiio"


def test_a_slow_board_calls_for_a_longer_dwell():
    changes = ["ue.radio.virtual.write_latency_s=3 ms", "frame.dwell_s=20 ms"]
    with virtual_bench(board_scenario(changes=changes)) as bench:
        diagnosis = diagnose(bench.scenario, ["ue1"])
        assert bench.boards["bs"].round_trips == 0
    assert diagnosis.suggested_dwell_s >= 2 * 10 * 3e-3
    assert diagnosis.findings[-1].status == "warning"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("ue.radio.rx_gain_db=70", "level: the receiver clips"),
        ("bs.radio.tx_gain_db=-80", "level: no tone arrives"),
        ("frame.max_offset_subcarriers=0", "raise frame.max_offset_subcarriers from 0 to"),
    ],
)
def test_a_faulty_link_is_explained(phasers, change, message):
    assert message in failures(change_scenario(phasers.scenario, [change]))


def test_a_mixer_on_the_wrong_side_is_explained():
    low_side = "ue.radio.virtual.converter_lo_hz=8.05 GHz"
    with virtual_bench(board_scenario(ue="pluto-adar1000", changes=[low_side])) as bench:
        assert "the spectrum is mirrored" in failures(bench.scenario)


@pytest.mark.parametrize(("output", "rate"), [(False, "1.56"), (True, "100")])
def test_a_wrong_sample_rate_is_measured_and_the_antennas_are_not_blamed(output, rate):
    scenario = board_scenario("pluto", "pluto")
    with virtual_bench(scenario), opened(scenario) as link:
        sdr = (link.bs if output else link.ue).sdr.transceiver.sdr
        setattr(sdr, "tx_int8_filter_en" if output else "rx_dec8_filter_en", True)
        (finding,) = check_signal(link.bs, link.ue, lambda *capture: None)
    assert (finding.check, finding.status) == ("sample rate", "failed")
    assert float(finding.message.split()[2]) == pytest.approx(float(rate), rel=0.02)


def test_a_stingray_is_checked_within_its_short_buffer():
    with virtual_bench(board_scenario("stingray", "pluto-adar1000")) as bench:
        findings = diagnose(bench.scenario).findings
    heard = {f.check: f.status for f in findings if f.subject == "ue1 to bs"}
    assert heard.keys() == {"sample rate", "level", "frequency", "silence"}
    assert "failed" not in heard.values()


def test_old_samples_are_noticed(phasers, monkeypatch):
    device = load_library().iio.Device
    set_count = device.set_kernel_buffers_count
    monkeypatch.setattr(device, "set_kernel_buffers_count", lambda self, _: set_count(self, 2))
    assert "old samples" in failures(phasers.scenario)


@pytest.mark.parametrize(
    ("profile", "edit", "carrier", "message"),
    [
        ("fmcomms2", ("version", "version"), "2.4 GHz", "fw_setenv mode 2r2t"),
        ("pluto", ("[325 MHz,", "[70 MHz,"), "310 MHz", "tunes from 325 MHz to 3.8 GHz"),
    ],
)
def test_a_stock_plutos_limits_are_explained(profile, edit, carrier, message, tmp_path):
    path = edited_profile(tmp_path, profile, edit)
    changes = [f"carrier_hz={carrier}", f"bs.radio={{profile: {path}, virtual: {{board: pluto}}}}"]
    with virtual_bench(board_scenario(profile, "fmcomms2", changes)) as bench:
        assert message in failures(bench.scenario, ["bs"])


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(errno.EIO, "Input/output error"), "underpowered"),
        (KeyError("voltage_filter_fir_en"), "no attribute 'voltage_filter_fir_en'"),
    ],
)
def test_faults_that_virtual_boards_lack_are_explained(phasers, monkeypatch, error, message):
    def fail(self):
        raise error

    monkeypatch.setattr(load_library().adi.ad9361, "rx", fail)
    assert message in failures(phasers.scenario, ["ue1"])


@pytest.mark.parametrize("name", ["BS", "eu1", "ue", "ue0", "Car", "air", ""])
def test_a_mistyped_node_is_refused(name):
    scenario = load_scenario("default", ["ues.car={}"])
    with pytest.raises(InputError, match="choose from bs, car, ue1, ue2"):
        diagnose(scenario, ["bs", name])
    with pytest.raises(InputError, match="choose from bs, car, ue1, ue2"):
        measure_calibration(scenario, name)


def test_a_node_may_be_listed_or_numbered():
    assert diagnose(load_scenario("default", ["ues.car={}"]), ["bs", "car", "ue12"]).healthy
