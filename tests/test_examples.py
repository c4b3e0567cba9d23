"""The examples run as their readers would run them."""

import os
import subprocess
import sys

import pytest

from tests.support.fixtures import PROJECT
from tests.support.runs import QUICK, Run, connected

EXAMPLES = PROJECT / "examples"


def python(*arguments, cwd):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("script", ["align.py", "custom_estimator.py"])
def test_a_script_prints_its_angles(script, tmp_path):
    assert "AoA" in python(EXAMPLES / script, cwd=tmp_path)


def test_a_comparison_takes_under_60_lines_and_saves_its_figure(tmp_path):
    """It runs 3 of its 30 trials, to keep the suite short."""
    text = (EXAMPLES / "compare_methods.py").read_text()
    assert len(text.splitlines()) < 60
    (tmp_path / "script.py").write_text(text.replace("trials=30", "trials=3"))
    assert "Amplitude match, chirps" in python("script.py", cwd=tmp_path)
    assert (tmp_path / "comparison.pdf").read_bytes().startswith(b"%PDF")


def test_a_figure_from_radios_takes_under_60_lines(tmp_path):
    """It runs at two of its ten positions, to keep the suite short."""
    text = (EXAMPLES / "compare_on_radios.py").read_text()
    assert len(text.splitlines()) < 60
    (tmp_path / "script.py").write_text(text.replace("18, 10)", "18, 2)"))
    assert "alternate" in python("script.py", cwd=tmp_path)
    assert len((tmp_path / "trials.csv").read_text().splitlines()) == 1 + 2 * 3 * 3
    assert (tmp_path / "loss.pdf").read_bytes().startswith(b"%PDF")


def test_a_network_learns_from_a_data_set(tmp_path):
    _, scheme, within_3db, *_ = (
        python(EXAMPLES / "learned_estimator.py", cwd=tmp_path).split("\n")[2].split()
    )
    assert (scheme, float(within_3db) > 0.7) == ("Learned", True)


def test_the_test_to_copy_passes_under_xdist(tmp_path):
    (tmp_path / "test_copy.py").write_text((EXAMPLES / "test_my_lab.py").read_text())
    plugin = "-p", "sim_backend.pytest_plugin"  # .ci/check-wheel shows that pytest finds it alone
    assert "2 passed" in python("-m", "pytest", "-q", "-n", 2, *plugin, cwd=tmp_path)


def test_a_radio_from_another_package_joins_the_bs(processes, base_port, tmp_path, monkeypatch):
    site = tmp_path / "site"
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    python("-m", "pip", "install", *offline, "-t", site, EXAMPLES / "custom_radio", cwd=tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    lab = Run(processes, base_port, *QUICK, "channel.paths=[{aod_deg: 20, aoa_deg: -30}]")
    lab.air()
    lab.bs()
    outcome = connected(lab.ue("--once", "--set=ue.radio.backend=two-bit-kit"))
    assert (outcome["aod_deg"], outcome["aoa_deg"]) == pytest.approx((20, -30), abs=1.5)
    assert outcome["uplink"] is None
