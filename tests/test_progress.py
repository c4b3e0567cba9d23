from types import SimpleNamespace

from bahw import progress


def test_the_time_left_does_not_count_the_compiling_before_the_first_trial(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: now_s)
    monkeypatch.setattr(progress, "time", clock)
    now_s = 0
    with progress.show_progress("simulate", 0, 100) as advance:
        now_s += 40
        for _ in range(6):
            now_s += 1
            advance(1)
    assert capsys.readouterr().err == "simulate: 6 of 100 trials, about 94 s left\n"
