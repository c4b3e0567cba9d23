"""Imports keep the receiver from the scenario. The daemons hold one, so their code is read."""

import ast
from pathlib import Path

import bahw.daemons


def test_no_daemon_reads_the_channel_of_its_scenario():
    files = list(Path(bahw.daemons.__file__).parent.glob("*.py"))
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert "timetable" in read
    assert not read & {"channel", "channel_settings", "ues", "impairments", "model_dump"}
