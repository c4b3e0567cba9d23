"""A change in any code that an experiment runs gives it another fingerprint."""

import importlib
import sys

import numpy as np
import pytest

from bahw.config.loading import load_scenario
from sim_backend import BeaconScheme
from sim_backend.experiments import source_digests
from sim_backend.experiments.fingerprint import fingerprint
from sim_backend.experiments.trials import Experiment

ESTIMATOR = """
import bahw
class Mine(bahw.Estimator):
    def add(self, *slot):
        import lab_helper
    def estimate(self): ...
"""
CELL = """
import numpy as np
AIM = np.array([{aim}, 0])
def offset(): return {offset}
class Aimer:
    def __call__(self, sounder, slots): return AIM + offset()
scheme = Aimer()
"""


def name_of(scheme="beacon", *changes):
    return fingerprint(Experiment(load_scenario("paper", changes), (5,), scheme))


@pytest.mark.parametrize("edited", ["lab_kit/mine.py", "lab_kit/other.py", "lab_helper.py"])
def test_a_labs_package_counts_whole_and_with_what_it_imports(tmp_path, monkeypatch, edited):
    (tmp_path / "lab_kit").mkdir()
    for name in ("lab_kit/__init__.py", "lab_kit/other.py", "lab_helper.py"):
        (tmp_path / name).write_text("")
    (tmp_path / "lab_kit/mine.py").write_text(ESTIMATOR)
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("lab_kit", "lab_kit.mine"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    importlib.import_module("lab_kit.mine")
    before = name_of("lab_kit.mine:Mine")
    assert name_of("lab_kit.mine:Mine") == before
    with (tmp_path / edited).open("a") as file:
        file.write("STEP = 2\n")
    assert name_of("lab_kit.mine:Mine") != before


def test_a_notebooks_code_counts_with_the_functions_and_values_that_it_uses():
    def after_running(**cell):
        namespace = {"__name__": "__main__"}
        exec(CELL.format(**cell), namespace)
        return name_of(namespace["scheme"])

    first = after_running(aim=1, offset=0)
    assert after_running(aim=1, offset=0) == first
    assert len({first, after_running(aim=2, offset=0), after_running(aim=1, offset=1)}) == 3


def test_a_codebooks_weights_count(tmp_path):
    file, names = tmp_path / "beams.npy", set()
    for phase in (1j, -1j):
        weights = np.full((4, 32), 1 + 0j)
        weights[0, 0] = phase
        np.save(file, weights)
        names |= {name_of(BeaconScheme(bs_codebook=each)) for each in (weights, file)}
    assert len(names) == 4


def test_all_of_bahws_own_source_counts():
    counted = {
        path.name for name in source_digests._OWN for path in source_digests._source_files(name)
    }
    assert {"pipeline.py", "shortcut.py", "solver.py", "covariance.py"} <= counted
