"""Each way in which libiio and its binding go wrong has its own remedy."""

import sys

import pytest

from bahw.errors import RunError
from bahw.radio.adi import library
from tests.support.benches import require_libiio

BINDING = "Context = Device = object\nversion = "


@pytest.mark.parametrize(
    ("module", "binding", "c_library", "message"),
    [
        ("raise ImportError('no iio')", "0.25", "libiio.so.0", "binding is missing"),
        ("raise AttributeError('undefined symbol')", "0.25", None, "apt install libiio0"),
        (
            "raise AttributeError('undefined symbol')",
            "0.25",
            "libiio.so.1",
            "C library libiio.so.1",
        ),
        ("raise FileNotFoundError()", "1.0", "libiio.so.0", "pylibiio 1.0 .*'pylibiio<1'"),
        ("def read(): pass", "0.25", "libiio.so.0", "pip uninstall iio"),
        (BINDING + "(1, 0, 'x')", "1.0", "libiio.so.1", "never stops a cyclic transmitter"),
        (BINDING + "(0, 21, 'x')", "0.21", "libiio.so.0", "libiio 0.21 .*0.24 to 0.26"),
    ],
)
def test_the_remedy_fits_the_fault(module, binding, c_library, message, tmp_path, monkeypatch):
    (tmp_path / "iio.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "iio", None)  # so that whatever is there now comes back
    del sys.modules["iio"]
    monkeypatch.setattr(library, "find_library", lambda name: c_library)
    monkeypatch.setattr(library.metadata, "version", lambda name: binding)
    with pytest.raises(RunError, match=message):
        library.load_library.__wrapped__()


def test_a_buffer_that_was_never_finished_is_destroyed_in_silence():
    require_libiio()
    buffer_class = library.load_library().iio.Buffer
    buffer_class.__new__(buffer_class).__del__()
