"""Loading libiio, its Python binding and pyadi-iio, or saying exactly why they will not load."""

import re
from ctypes.util import find_library
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata
from typing import Any

from bahw.errors import RunError

_GET_LIBRARY = "install libiio 0.24 to 0.26 (`apt install libiio0`, or ADI's installer)"
_GET_BINDING = "run `pip install --force-reinstall 'pylibiio<1'`"


@dataclass(frozen=True)
class Library:
    """The modules `iio` and `adi`, and the versions of everything under them."""

    iio: Any
    adi: Any
    versions: str


@cache
def load_library() -> Library:
    iio = _binding()
    major, minor = iio.version[:2]
    if major != 0 or minor < 24:
        fault = "never stops a cyclic transmitter" if major else "cannot name a port in a URI"
        raise RunError(f"libiio {major}.{minor} ({_library_file()}) {fault}; {_GET_LIBRARY}")
    try:
        adi = import_module("adi")
    except Exception as error:
        raise RunError(
            f"pyadi-iio does not load ({error}); run `pip install --force-reinstall pyadi-iio "
            "'pylibiio<1'`"
        ) from error
    iio.Buffer._buffer = None  # its destructor reads this, also if Ctrl-C cut its making short
    versions = (
        f"libiio {major}.{minor} ({_library_file()}), pylibiio {_installed('pylibiio')}, "
        f"pyadi-iio {_installed('pyadi-iio')}"
    )
    return Library(iio, adi, versions)


def _binding() -> Any:
    try:
        iio = import_module("iio")
    except ImportError as error:
        raise RunError(f"libiio's Python binding is missing ({error}); {_GET_BINDING}") from error
    except Exception as error:  # ctypes raises OSError, AttributeError or TypeError
        raise RunError(_mismatch(error)) from error
    if not all(hasattr(iio, name) for name in ("Context", "Device", "version")):
        raise RunError(
            f"the module iio at {getattr(iio, '__file__', None)} is not libiio's binding; run "
            f"`pip uninstall iio`, which removes an unrelated package, then {_GET_BINDING}"
        )
    return iio


def _mismatch(error: Exception) -> str:
    binding = _installed("pylibiio")
    if re.match(r"[1-9]", binding):
        return f"pylibiio {binding} needs libiio 1.x, which bahw cannot use; {_GET_BINDING}"
    if find_library("iio") is None:
        return f"the C library libiio is not installed; {_GET_LIBRARY}"
    return (
        f"pylibiio {binding} does not match the C library {_library_file()}, which is either "
        f"1.x or too old ({error}); remove it and {_GET_LIBRARY}"
    )


def _library_file() -> str:
    return find_library("iio") or "libiio"


def _installed(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "of unknown version"
