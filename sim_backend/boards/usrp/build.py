"""Compiling the virtual USRP's SoapySDR module, the first time that it is needed."""

import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from bahw.errors import RunError
from bahw.files.text import reason
from bahw.radio.soapy.library import library_version

DRIVER = "virtual-usrp"

_SOURCE = Path(__file__).with_name("module.cpp")
_TIMEOUT_S = 300

_log = logging.getLogger(__name__)


def built_module() -> Path:
    """The module's file in the user's cache. `CXX` and `CXXFLAGS` choose how it is compiled."""
    made_from = _SOURCE.read_bytes() + f"{library_version()} {platform.machine()}".encode()
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bahw"
    module = folder / f"{DRIVER}-{hashlib.sha256(made_from).hexdigest()[:16]}.so"
    try:
        if not module.exists():
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                _compile(Path(scratch) / module.name).replace(module)
    except OSError as error:
        raise RunError(
            f"cannot keep the virtual USRP's module in {folder}: {reason(error)}; "
            "set XDG_CACHE_HOME to a folder that you can write"
        ) from error
    return module


def _compile(module: Path) -> Path:
    compiler = shlex.split(os.environ.get("CXX") or "c++")
    if shutil.which(compiler[0]) is None:
        raise RunError(
            f"a virtual USRP needs a C++ compiler, and {compiler[0]} is not installed; "
            "run `apt install g++ libsoapysdr-dev`"
        )
    _log.info("compiling the virtual USRP's SoapySDR module, on the first run only")
    flags = ["-std=c++17", "-shared", "-fPIC", *shlex.split(os.environ.get("CXXFLAGS", ""))]
    command = [*compiler, *flags, str(_SOURCE), "-o", str(module), "-lSoapySDR"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        raise RunError(f"{compiler[0]} did not finish in {_TIMEOUT_S} s; try again") from None
    if done.returncode == 0:
        return module
    cause = next((line for line in done.stderr.splitlines() if "error" in line), done.stderr)
    if "SoapySDR/Device.hpp" in cause or "-lSoapySDR" in done.stderr:
        raise RunError("a virtual USRP needs SoapySDR's headers; run `apt install libsoapysdr-dev`")
    raise RunError(
        f"the virtual USRP's module does not compile ({cause.strip()[:300]}); "
        "set CXX to a compiler that knows C++17"
    )
