import json
from dataclasses import replace

import pytest

from benchmarks import scoreboard
from benchmarks.scoreboard_cells import CELLS, IRREGULAR, TRACES, TUNING
from benchmarks.scoreboard_page import page


@pytest.fixture
def board(tmp_path, monkeypatch, capsys):
    """Runs the sector sweep on a small cell, and returns the rows that were measured."""
    monkeypatch.setitem(CELLS, "bench", replace(CELLS["bench"], trials=4))

    def run(*arguments):
        files = "--store", tmp_path / "store.json", "--page", tmp_path / "page.md"
        usual = "--schemes", "sector-sweep", "--workers", 1
        assert scoreboard.main(list(map(str, (*arguments, *usual, *files)))) == 0
        return capsys.readouterr().out.splitlines()

    return run


def test_a_finished_cell_is_kept_until_its_source_or_definition_changes(
    board, tmp_path, monkeypatch
):
    assert len(board("bench")) == 1
    assert "| 47: 1.00 |" in (tmp_path / "page.md").read_text()
    assert board("bench") == []
    monkeypatch.setattr(scoreboard, "own_source_digest", lambda: "newer")
    assert board("bench", "--missing") == []
    assert len(board("bench")) == 1
    monkeypatch.setitem(CELLS, "bench", replace(CELLS["bench"], seed=5))
    assert len(board("bench", "--missing")) == 1


def test_tuning_cells_and_short_runs_stay_off_the_page(board, tmp_path):
    assert len(board("tune-two", "bench", "--trials", 2)) == 2
    assert json.loads((tmp_path / "store.json").read_text()) == {}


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


def test_the_page_shows_the_stored_figures():
    stored = scoreboard.load_store(scoreboard.STORE)
    assert f"\n\n{page(stored).strip()}\n\n<!-- end of scoreboard" in scoreboard.PAGE.read_text(
        encoding="utf-8"
    )
