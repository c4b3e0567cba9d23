import importlib.metadata
import json
import subprocess
from pathlib import Path

import pytest

from bahw.cli.check import check
from bahw.cli.init import init
from bahw.config.loading import load_scenario, ready_scenarios
from bahw.config.scenario import Scenario
from tests.support.processes import command, run, run_json


@pytest.mark.parametrize("name", ready_scenarios())
def test_what_init_prints_checks_as_the_ready_scenario(name, tmp_path, capsys):
    mine = tmp_path / "mine.yaml"
    init(name)
    mine.write_text(capsys.readouterr().out)
    check(str(mine), as_json=True)
    assert Scenario.model_validate(json.loads(capsys.readouterr().out)) == load_scenario(name)


def test_init_and_check_agree_as_programs_too(tmp_path):
    (mine := tmp_path / "mine.yaml").write_text(run("bahw", "init", "bench").stdout)
    assert Scenario.model_validate(run_json("bahw", "check", mine)) == load_scenario("bench")


def test_check_names_the_channel_of_each_ue(capsys):
    check("default", ["ues={a: {}, b: {channel: {model: cdl, snr_db: -20}}}"])
    said = capsys.readouterr().out
    assert "channel of a: paths (1 listed), SNR -33 dB" in said
    assert "channel of b: cdl (profile A), SNR -20 dB" in said


def test_the_default_scenario_shows_the_defaults():
    assert load_scenario("default", ["ue.impairments={}"]) == Scenario()


@pytest.mark.parametrize(
    ("program", "change", "words"),
    [
        (["bahw", "check"], "bs.fingers=33", ["fingers", "32"]),
        (["bahw", "demo"], "frame={subcarriers: 64, comb_size: 30}", ["comb"]),
        (["bahw", "air"], "channel.paths=[{delay_s: 5 us}]", ["delay", "prefix"]),
        (["bahw-bs"], "bs.fingres=4", ["fingres", "fingers"]),
        (["bahw-ue"], "ue.estimator=nnsl", ["nnsl", "nnls"]),
        (["bahw-ue"], "frame.data_symbols=10", ["data_symbols"]),
        (["bahw-bs"], "frame.dwell_s=1 us", ["dwell_s", "at least"]),
        (["bahw", "check"], "bs.radio.wiring=subarrays", ["32 elements", "3"]),
        (["bahw", "check"], "ue.radio.backend=usrp", ["usrp", "emulated"]),
        (["bahw", "check"], "ues.bs={}", ["'bs' cannot be"]),
        (["bahw", "check"], "channel.trace.file=p.csv", ["channel.model", "csv"]),
        (["bahw", "demo"], "channel.cdl.profile=D", ["channel.model to cdl"]),
        (["bahw", "demo"], "bs.elements=1000000", ["elements", "1024"]),
    ],
)
def test_an_impossible_setting_gets_one_message(program, change, words, base_port):
    done = run(*program, "default", f"--set={change}", f"--base-port={base_port}")
    assert (done.returncode, done.stdout) == (2, "")
    (message,) = done.stderr.splitlines()
    assert all(word in message for word in words), message


def test_help_imports_no_numerics():
    done = run("bahw", "--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "demo" in done.stdout
    assert "typer" in done.stderr
    assert "numpy" not in done.stderr
    assert "pydantic" not in done.stderr


def test_a_full_disk_behind_standard_output_gets_one_message():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            command("bahw", "init"), stdout=full, stderr=subprocess.PIPE, text=True
        )
    (message,) = done.stderr.splitlines()
    assert (done.returncode, "No space left" in message) == (1, True)


def test_the_version_is_the_installed_one():
    assert run("bahw", "--version").stdout == f"bahw {importlib.metadata.version('bahw')}\n"
