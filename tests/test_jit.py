"""The kernel cache, in real processes. A file where a folder should be stops even root."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from bahw.jit import TESTED_NUMBA, kernel_path
from bahw.jit.locks import claim, private_folder

KERNEL = "from bahw.jit import kernel\n@kernel\ndef {}(value): return {}\n"
SCRIPT = "import doubling; print(doubling.outer(20))"


@pytest.fixture
def install(tmp_path):
    (tmp_path / "adding.py").write_text(KERNEL.format("inner", "value + 1"))
    (tmp_path / "doubling.py").write_text(
        "from adding import inner\n" + KERNEL.format("outer", "2 * inner(value)")
    )
    (tmp_path / "tmp").mkdir()
    return tmp_path


def start(install, script=SCRIPT):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    return subprocess.Popen(
        [sys.executable, "-c", script],
        cwd=install,
        env=kept | {"HOME": str(install / "home"), "TMPDIR": str(install / "tmp")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def log_of(process):
    stdout, stderr = process.communicate(timeout=240)
    assert stdout == "42\n", stderr
    return stderr


def test_processes_that_start_together_compile_once(install):
    logs = [log_of(process) for process in [start(install) for _ in range(3)]]
    assert "".join(logs).count("compiling doubling") == 1


SOURCES = {
    "named": "NAMED = 1",
    "dotted": "DOTTED = 1",
    "table": "import numpy; TABLE = numpy.array([1.0])",
    "deep": "DEEP = 1",
    "routines": "from bahw.jit import routine\nfrom deep import DEEP\n"
    "@routine\ndef called(): return DEEP * 1",
    "inlines": "from bahw.jit import inline\n@inline\ndef copied(): return 1",
    "kernels": KERNEL.format("nested", "value * 1"),
    "lowered": "from numba import extending, types\ndef emitted(): pass\n"
    "extending.type_callable(emitted)(lambda _: lambda: types.int64)\n"
    "extending.lower_builtin(emitted)(lambda context, *_: context.get_constant(types.int64, 1))",
}
READER = """
import dotted
from bahw.jit import kernel, routine
from inlines import copied
from kernels import nested
from lowered import emitted
from named import NAMED
from routines import called
from table import TABLE

@kernel
def read(): return later() + dotted.DOTTED + TABLE[0] + called() + copied() + nested(1) + emitted()

@routine
def later(): return NAMED
"""
UNTESTED = "import bahw.jit; bahw.jit.TESTED_NUMBA = {(0, 1)}; "


@pytest.fixture
def reader(install):
    for name, source in (SOURCES | {"reader": READER}).items():
        (install / f"{name}.py").write_text(source)
    return install


def test_every_source_of_a_kernel_is_in_its_fingerprint(reader):
    script = f"""
import importlib, pathlib, sys
sys.dont_write_bytecode = True
from bahw.jit import sources
for name in ["", "adding", *{list(SOURCES)}]:
    if name:
        path = pathlib.Path(name + ".py")
        path.write_text("2".join(path.read_text().rsplit("1", 1)))
    for module in ["reader", *{list(SOURCES)}]:
        sys.modules.pop(module, None)
    sources._file_digest.cache_clear()
    print(sources.fingerprint(importlib.import_module("reader").read))
"""
    first, unrelated, *changed = start(reader, script).communicate(timeout=240)[0].split()
    assert unrelated == first
    assert len({first, *changed}) == 1 + len(SOURCES)


@pytest.mark.parametrize("prelude", ["", UNTESTED], ids=["tested", "untested"])
def test_a_changed_constant_is_compiled_in_and_then_kept(reader, prelude):
    def run():
        script = prelude + "import reader; print(reader.read())"
        return start(reader, script).communicate(timeout=240)

    def kept():
        return {path: path.stat().st_mtime_ns for path in reader.glob("__pycache__/*.nb?")}

    assert run()[0] == "7.0\n"
    (reader / "deep.py").write_text("DEEP = 100")
    assert run()[0] == "106.0\n"
    before = kept()
    stdout, stderr = run()
    assert stdout == "106.0\n"
    assert kept() == before
    assert len(before) == (4 if prelude else 2)  # only a tested numba's stale files are removed
    assert ("has not been tested with numba" in stderr) == bool(prelude)


def test_an_untested_numba_gets_only_public_calls(install):
    (install / "__pycache__").touch()
    (install / "home").touch()
    script = f"""{UNTESTED}import sys, numpy
sys.modules["bahw.jit.cache"] = sys.modules["bahw.jit.pipeline"] = None
from bahw.jit.lanes import load, power, total
norm = bahw.jit.fast_kernel(lambda x: total(power((load(x, (0,)), load(x, (16,))))))
print(10 + int(norm(numpy.ones(32, numpy.float32))))
"""
    log_of(start(install, script))


def test_the_pinned_numba_is_a_tested_one():
    pins = (Path(__file__).parents[1] / "constraints.txt").read_text()
    assert tuple(map(int, re.search(r"numba==(\d+)\.(\d+)", pins).groups())) in TESTED_NUMBA


def test_only_tested_versions_of_numba_can_be_installed():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    (numba,) = (each for each in map(Requirement, project["dependencies"]) if each.name == "numba")
    assert {(0, minor) for minor in range(200) if f"0.{minor}.1" in numba.specifier} == TESTED_NUMBA


def test_the_interpreted_path_says_what_it_is(install):
    script = "import os; os.environ['NUMBA_DISABLE_JIT'] = '1'; import bahw.jit, doubling; "
    stdout, stderr = start(install, script + "print(bahw.jit.kernel_path())").communicate(
        timeout=60
    )
    assert (stdout, kernel_path()) == ("interpreted\n", "compiled")
    assert stderr.count("a seed gives other numbers") == 1


def test_a_job_is_claimed_by_one_at_a_time():
    job = f"test-{os.getpid()}"
    with claim(job) as first, claim(job) as second:
        assert (first, second) == (True, False)
    with claim(job) as third:
        assert third
    (private_folder() / f"{job}.lock").unlink()


def test_a_cache_that_was_cut_short_is_made_again(install):
    log_of(start(install))
    for path in (install / "__pycache__").glob("*.nb?"):
        path.write_bytes(path.read_bytes()[:20])
    assert "compiling doubling" in log_of(start(install))
    assert log_of(start(install)) == ""


def test_with_no_home_and_a_read_only_install_it_still_compiles_once(install):
    (install / "__pycache__").touch()
    (install / "home").touch()
    assert "first run only" in log_of(start(install))
    assert log_of(start(install)) == ""


def test_a_temporary_folder_that_others_can_write_is_not_used(install):
    (install / "__pycache__").touch()
    (install / "home").touch()
    folder = install / "tmp" / f"bahw-kernels-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    assert "set NUMBA_CACHE_DIR" in log_of(start(install))
    assert not list(folder.iterdir())


def test_a_frozen_lock_holder_is_not_waited_for_without_end(install):
    fcntl = pytest.importorskip("fcntl")
    (install / "__pycache__").mkdir()
    impatient = "import logging, bahw.jit.locks as locks; locks.LOCK_TIMEOUT_S = 0.2; "
    with (install / "__pycache__" / "doubling.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        log = log_of(start(install, impatient + "logging.basicConfig(level='INFO'); " + SCRIPT))
    assert "waiting for another process" in log
