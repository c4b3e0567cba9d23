"""The example against the real GNU Radio. It is not part of bahw's own suite.

GNU_RADIO_PYTHON=/usr/bin/python3 pytest examples/gnu_radio
"""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
BLOCKS = 200


def free_addresses():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in (a, b)]


def test_16_qam_arrives_before_and_after_a_blockage(monkeypatch):
    source, sink = free_addresses()
    python = os.environ.get("GNU_RADIO_PYTHON", "/usr/bin/python3")
    options = f"--source={source}", f"--sink={sink}", f"--blocks={BLOCKS}"
    command = [python, "-E", HERE / "flowgraph.py", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as flowgraph:
        try:
            assert flowgraph.stdout.readline().startswith("block"), "is GNU Radio installed?"
            monkeypatch.setenv("PYTHONPATH", str(HERE), prepend=os.pathsep)
            demo = ["bahw", "demo", HERE / "link.yaml", "--ues=1", "--seconds=1.1"]
            addresses = f"--set=link.waveform.options={{source: '{source}', sink: '{sink}'}}"
            subprocess.run([sys.executable, "-m", "bahw.cli", *demo, addresses], check=True)
            flowgraph.wait(30)
            lines = flowgraph.stdout.readlines()
        finally:
            flowgraph.kill()
    print("".join(lines))
    _, time_s, aod_deg, aoa_deg, snr_db, wrong = np.loadtxt(lines).T
    assert len(lines) == BLOCKS
    refined = (time_s > 0.25) & (time_s < 0.49)  # a first link may lie on a sidelobe
    for stretch, angles_deg in ((refined, (10, -20)), (time_s > 0.7, (-35, 40))):
        assert stretch.sum() >= 20
        beams_deg = np.median(aod_deg[stretch]), np.median(aoa_deg[stretch])
        assert beams_deg == pytest.approx(angles_deg, abs=2)
        assert snr_db[stretch].min() > 18
        assert wrong[stretch].sum() == 0
