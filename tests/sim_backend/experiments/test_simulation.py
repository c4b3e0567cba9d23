"""`sim_backend.simulate`, as a researcher's script uses it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bahw
import sim_backend
from sim_backend import BeaconScheme, plot_results, simulate, summarise

ONE_PATH = {"channel.paths": [{"aod_deg": 30, "aoa_deg": 0}]}
SCRIPT = """
import sim_backend
print("started")
def pencils(sounder, slots):
    return tuple(sounder.rng.uniform(-60, 60, 2))
tables = [sim_backend.simulate("bench", trials=30, scheme=pencils, workers=n) for n in (1, 2)]
print(tables[0].equals(tables[1]))
"""


def fixed(*alignment, **more):
    class Fixed(bahw.Estimator):
        def add(self, *slot):
            pass

        def estimate(self):
            return bahw.Alignment(*alignment, **more)

    return Fixed


@pytest.fixture(scope="module")
def swept():
    return simulate(
        "paper",
        trials=12,
        slots=[10, 40],
        scheme=["beacon", "bisection"],
        sweep={"channel.snr_db": np.array([-60, -20]), "channel.paths": [[{}]]},
        stop_within=40,
    )


def test_the_table_has_a_row_for_each_point_scheme_trial_and_count(swept):
    assert len(swept) == 2 * 2 * 12 * 2
    assert list(swept)[:11] == [
        *("channel.snr_db", "channel.paths", "scheme", "trial", "slots", "loss_db", "confidence"),
        *("aod_deg", "aoa_deg", "true_aod_deg", "true_aoa_deg"),
    ]
    assert (swept.groupby("trial").true_aod_deg.nunique() == 1).all()
    scores = summarise(swept).set_index(["channel.snr_db", "scheme", "slots"])
    assert scores.within_3db[-20, "beacon", 40] == scores.right_at_stop[-20, "beacon", 40] == 1
    assert scores.stopped[-60, "beacon", 40] == scores.stopped[-20, "bisection", 40] == 0


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_the_plots_are_saved_and_show_the_table(swept, tmp_path, suffix, start):
    strong = swept[swept["channel.snr_db"] == -20]
    figure = plot_results(strong, tmp_path / f"figure.{suffix}")
    assert (tmp_path / f"figure.{suffix}").read_bytes().startswith(start)
    success, _, confidence = (axes.lines for axes in figure.axes)
    assert list(success[0].get_ydata()) == list(summarise(strong).within_3db[:2])
    assert (len(confidence[0].get_xdata()) > 0, len(confidence[1].get_xdata())) == (True, 0)


def test_the_fields_scores_have_their_known_values():
    """The path lies on a DFT beam, and the answer is one beam to its side at the BS."""
    beside_deg = np.degrees(np.arcsin(0.5 - 2 / 32))
    second = (bahw.PathEstimate(beside_deg, 0, 10), bahw.PathEstimate(30, 0, 9))
    schemes = {
        "right": fixed(30, 0.2, 0.5),
        "second": fixed(beside_deg, 0, 0.5, paths=second),
        "far": fixed(-40, 50, 0.5),
        "silent": lambda sounder, slots: None,
    }
    table = simulate("paper", trials=2, slots=3, scheme=schemes, changes=ONE_PATH)
    scores = summarise(table).set_index("scheme")
    assert scores.top_1.tolist() == scores.within_1db.tolist() == [1, 0, 0, 0]
    assert scores.top_3.tolist() == [1, 1, 0, 0]
    assert scores.answered.tolist() == [1, 1, 1, 0]
    assert scores.aod_error_deg[:3].tolist() == pytest.approx([0, 30 - beside_deg, 70])
    off_axis = bahw.LinearArray(32).gain(bahw.LinearArray(32).pencil(0.2), 0)
    assert scores.mean_loss_db["right"] == pytest.approx(10 * np.log10(32 / off_axis), abs=1e-3)


def test_a_function_measures_through_the_hardware_and_reports_its_slots():
    def one_sided(sounder, slots):
        angles = np.linspace(-60, 60, 25)
        heard = [sounder.measure(1e3 * sounder.bs.pencil(a), sounder.ue.pencil(0)) for a in angles]
        powers = np.mean(np.abs(heard) ** 2, axis=(1, 2, 3, 4))
        assert 10 * np.log10(powers.max()) == pytest.approx(20.3 + 24.1, abs=1.5)
        return angles[powers.argmax()], 0

    table = simulate("bench", trials=3, slots=40, scheme=one_sided, changes=ONE_PATH)
    assert table[["scheme", "slots_used", "aod_deg"]].drop_duplicates().to_numpy().tolist() == [
        ["one_sided", 25, 30]
    ]
    with pytest.raises(bahw.InputError, match=r"one_sided.*more than the 24 slots"):
        simulate("bench", trials=1, slots=24, scheme=one_sided)


@pytest.mark.parametrize(
    ("scheme", "words"),
    [
        (fixed(np.nan, 0, 0.5), "Fixed gave aod_deg = nan after 2 slots"),
        (fixed(0, 0, np.nan), "Fixed gave confidence = nan"),
        (
            type("Wild", (fixed(0, 0, 0),), {"propose": lambda *_: np.full((1, 16), np.nan)}),
            "Wild gave a proposed weight = nan",
        ),
        (type("Wide", (fixed(0, 0, 0),), {"propose": lambda *_: np.ones(5)}), "Wide proposed"),
        (lambda sounder, slots: (0, np.nan), "<lambda> gave"),
        (lambda sounder, slots: 7, "make it return"),
        (lambda sounder, slots: sounder.measure(np.ones(3), 1), "BS weights do not fit"),
    ],
)
def test_nonsense_from_a_labs_code_is_an_error_that_names_it(scheme, words):
    with pytest.raises(bahw.BahwError, match=words):
        simulate("bench", trials=1, slots=2, scheme=scheme)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"trials": 2.5}, "whole number"),
        ({"slots": [2.5]}, "whole numbers of slots"),
        ({"scheme": []}, "at least one"),
        ({"scheme": 3}, "not a scheme"),
        ({"scheme": [BeaconScheme(), BeaconScheme(adaptive=False)]}, "give a mapping"),
        ({"scheme": BeaconScheme(bs_codebook=np.ones((4, 7)))}, r"give \[beam, 32\]"),
        ({"sweep": {"ue.fingers": 4}}, "list of values"),
        ({"changes": {"ue.fingres": 4}}, "fingers"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(bahw.InputError, match=words):
        simulate("paper", **arguments)


def test_a_table_that_went_through_a_file_can_be_summarised(swept, tmp_path):
    swept.to_csv(tmp_path / "trials.csv", index=False)
    pd.testing.assert_frame_equal(summarise(pd.read_csv(tmp_path / "trials.csv")), summarise(swept))


def test_a_script_needs_no_guard_to_use_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert done.stdout.split() == ["started", "True"], done.stderr


def test_every_public_name_loads():
    assert all(callable(getattr(sim_backend, name)) for name in sim_backend.__all__)


def test_seconds_count_readings_and_the_turn_rounds_of_feedback():
    def in_a_loop(sounder, slots):
        for _ in range(5):
            sounder.measure(sounder.bs.pencil(0), sounder.ue.pencil(0))
        return 0, 0

    schemes = ["beacon", "exhaustive", "sector-sweep", "bisection", in_a_loop]
    costs = {"costs.reading_s": "1 ms", "costs.turn_round_s": 1, "ue.estimator": "nnls"}
    table = simulate(
        "bench", trials=1, slots=[32, 47], scheme=schemes, changes=costs, stop_within=47
    )
    turn_rounds = (table.seconds - table.slots_used / 1000).round(9)
    assert turn_rounds.tolist() == [0, 0, 0, 0, 0, 2, 4, 4, 4, 4]
    assert summarise(table).stop_seconds[5] == pytest.approx(2.047)
    (axes,) = plot_results(table, panels="loss-seconds").axes
    assert list(axes.lines[2].get_xdata()) == pytest.approx([0.032, 2.047])
    assert axes.get_ylim()[0] < 0  # or no loss at all would be hidden by the axis


def test_a_table_from_before_there_were_seconds_is_still_summarised(swept):
    older = swept.drop(columns=["seconds", "stop_seconds"])
    assert summarise(older).within_3db.equals(summarise(swept).within_3db)
