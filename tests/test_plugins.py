import pytest

import bahw
from bahw.plugins import load_class


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\nraise OSError('no libkit.so')", r"OSError: no libkit.so; mend .*\.py, line 2"),
        ("import vendor_kit", r"No module named 'vendor_kit'; mend .*\.py, line 1"),
        ("x = 1\nclass Mine(", r"line 2\); mend that line"),
        ("class Other: ...", "has no attribute 'Mine'; check the name"),
        ("class Mine: ...", "not a subclass of bahw.Estimator"),
        ("import bahw\nclass Mine(bahw.Estimator):\n  def add(self): ...", "no estimate method"),
    ],
)
def test_a_fault_in_a_labs_module_is_named_with_its_place(tmp_path, monkeypatch, source, message):
    (tmp_path / f"{tmp_path.name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(bahw.InputError, match=message):
        load_class("estimator", f"{tmp_path.name}:Mine", bahw.Estimator)


def test_a_module_in_the_working_folder_is_pointed_out(tmp_path, monkeypatch):
    (tmp_path / "not_on_the_path.py").touch()
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bahw.InputError, match=r"is in this folder, .* PYTHONPATH=\.$"):
        load_class("estimator", "not_on_the_path:Mine", bahw.Estimator)
