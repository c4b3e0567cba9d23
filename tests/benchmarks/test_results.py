import re

import pytest

from benchmarks import results
from benchmarks.results_page import PAGES, marked
from benchmarks.scoreboard_page import sections


@pytest.fixture
def run(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text(f"The method.\n\n{marked('speed', 'old speed')}\n{marked('link', 'old link')}")

    def run(source):
        (tmp_path / "script.py").write_text(source)
        monkeypatch.setitem(results.COMMANDS, "speed", str(tmp_path / "script.py"))
        return results.main(["speed", "--pages", str(page)]), page.read_text()

    return run


def test_a_benchmark_replaces_its_own_section_and_no_other(run):
    status, text = run(r"print('a\\1  3 x  MISSED'); raise SystemExit(1)")
    assert status == 0
    assert text.startswith("The method.\n\n<!-- speed -->\n\n```text\na\\1  3 x  MISSED\n```")
    assert "old speed" not in text
    assert "old link" in text


def test_a_crash_keeps_the_old_figures(run):
    status, text = run("print('MISSED'); 1 / 0")
    assert (status, "old speed" in text) == (1, True)


def test_the_page_has_a_section_for_each_benchmark():
    found = re.findall(r"<!-- end of (\S+) -->", "".join(page.read_text() for page in PAGES))
    assert set(found) == {*results.RATES, *results.TIMINGS, *sections({})}
