from dataclasses import replace

import pytest

from benchmarks import scoreboard
from benchmarks.results_page import PAGES, marked
from benchmarks.scoreboard_cells import CELLS, IRREGULAR, TRACES, TUNING
from benchmarks.scoreboard_page import sections
from benchmarks.scoreboard_table import read_figures


@pytest.fixture
def board(tmp_path, monkeypatch, capsys):
    """Runs the sector sweep on a small cell, and returns the rows that were measured."""
    monkeypatch.setitem(CELLS, "bench", replace(CELLS["bench"], trials=4))
    (tmp_path / "page.md").write_text(marked("rivals", "old"))

    def run(*arguments):
        files = "--store", tmp_path / "store.csv", "--pages", tmp_path / "page.md"
        usual = "--schemes", "sector-sweep", "--workers", 1
        assert scoreboard.main(list(map(str, (*arguments, *usual, *files)))) == 0
        return capsys.readouterr().out.splitlines()

    return run


def test_a_finished_cell_is_kept_until_its_source_or_definition_changes(
    board, tmp_path, monkeypatch
):
    assert len(board("bench")) == 1
    assert "| 1.00 after 47 (0.049 s) |" in (tmp_path / "page.md").read_text()
    assert board("bench") == []
    monkeypatch.setattr(scoreboard, "own_source_digest", lambda: "newer")
    assert board("bench", "--missing") == []
    assert len(board("bench")) == 1
    monkeypatch.setitem(CELLS, "bench", replace(CELLS["bench"], seed=5))
    assert len(board("bench", "--missing")) == 1


def test_measuring_one_scheme_again_keeps_the_other_rows(board, tmp_path):
    store = tmp_path / "store.csv"
    store.write_bytes(scoreboard.STORE.read_bytes())
    before = scoreboard.load_store(store)
    before["bench", "sector-sweep"]["source"] = "older"
    scoreboard.save(before, store, [])
    board("bench")
    after = read_figures(store)
    assert [key for key in before if before[key] != after[key]] == [("bench", "sector-sweep")]


def test_tuning_cells_and_short_runs_stay_off_the_page(board, tmp_path):
    assert len(board("tune-two", "bench", "--trials", 2)) == 2
    assert read_figures(tmp_path / "store.csv") == {}


def test_tuning_shares_no_seed_and_no_channel_with_what_is_reported():
    def seeds_and_channels(cells):
        seeds = {cell.seed + index for cell in cells for index in range(len(cell.places))}
        paths = {each for cell in cells for each in cell.changes if "channel.paths" in each}
        return seeds | paths

    reported = [cell for cell in CELLS.values() if cell not in TUNING]
    assert not seeds_and_channels(TUNING) & seeds_and_channels(reported)


def test_every_cell_is_a_valid_experiment(tmp_path):
    scoreboard.write_irregular_array(tmp_path / "array.csv")
    for cell in CELLS.values():
        if TRACES not in repr(cell):
            scoreboard.experiments(cell, cell.schemes[0], {IRREGULAR: str(tmp_path / "array.csv")})


def test_the_pages_show_the_stored_figures():
    shown = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for name, text in sections(scoreboard.load_store(scoreboard.STORE)).items():
        assert marked(name, text) in shown


def test_a_miss_is_shown_in_a_cell_that_is_otherwise_left_out():
    found = scoreboard.load_store(scoreboard.STORE)["bench", "default"] | {"stopped": 100}
    for right, shown in ((92, False), (91, True)):
        table = sections({("two-bits", "default"): found | {"right_at_stop": right}})["sureness"]
        assert ("2-bit phases" in table, "**91/100**" in table) == (shown, shown)
