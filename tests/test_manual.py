"""The manual says what the code does: its reference is current, and its examples run."""

import doctest
import os
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from tests.support.benches import require_soapy
from tests.support.fixtures import PROJECT
from tests.support.runs import PATIENT_USRPS, UNHURRIED, settings
from tools import reference

WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(PROJECT).with_suffix("").parts)
    for package in ("bahw", "sim_backend")
    for path in (PROJECT / package).rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("name", reference.PAGES)
def test_a_reference_page_is_current(name):
    kept = (reference.FOLDER / name).read_text(encoding="utf-8")
    assert kept == reference.text_of(name), "run `make reference`"


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(import_module(module))
    assert tried
    assert not failed


def test_the_python_tutorial_finds_its_path_in_each_way(capsys):
    text = (PROJECT / "docs" / "api.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"(?ms)^```python\n(.*?)^```", text)), {})
    lines = capsys.readouterr().out.splitlines()
    at_once, in_turn, in_a_burst = (map(float, line.split()) for line in lines)
    for aod_deg, aoa_deg, confidence in (at_once, in_turn, in_a_burst):
        assert (aod_deg, aoa_deg) == pytest.approx((20, -35), abs=1.5)
        assert confidence >= 0.95


@pytest.mark.timeout(900)  # six commands, which may have to compile
def test_the_tutorial_runs_as_written(tmp_path):
    """Each YAML block goes into lab.yaml, and each `sh` block is run.

    Virtual USRPs keep to the wall clock, so they get the timing of a busy host.
    """
    text = (PROJECT / "docs" / "your-lab.md").read_text(encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    scenario, printed = {}, []
    for language, block in re.findall(r"(?ms)^```(yaml|sh)\n(.*?)^```", text):
        if language == "yaml":
            sections = re.findall(r"(?m)^((\w+):.*\n(?: .*\n)*)", block)
            scenario |= {key: section for section, key in sections}
            (tmp_path / "lab.yaml").write_text("".join(scenario.values()))
            continue
        if "soapy" in scenario["bs"]:
            require_soapy()
            block = f"{block.strip()} {shlex.join(settings(UNHURRIED, *PATIENT_USRPS))}"
        done = subprocess.run(
            ["sh", "-ec", block],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, block + done.stderr
        printed.append(done.stdout)
    print(*printed, sep="\n")
    assert "within 3 dB" in printed[1]
    assert (tmp_path / "range.png").exists()
    assert (tmp_path / "run" / "report" / "index.html").exists()
