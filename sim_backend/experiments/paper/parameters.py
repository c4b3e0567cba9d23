"""How detection depends on the scheme's own parameters."""

from collections.abc import Mapping

from bahw.config.arguments import Changes
from bahw.files.tables import write_table
from sim_backend.experiments import intervals
from sim_backend.experiments.paper.figure_run import FigureRun
from sim_backend.experiments.plots import Curve, Panel, plot
from sim_backend.experiments.results import write_results
from sim_backend.experiments.sweep import combinations

# The paper's equations give one fade for all subcarriers; its text assumes one each.
FADINGS: dict[str, Changes] = {
    "Subcarriers fade together": {"channel.fading": "common"},
    "Subcarriers fade independently": {"channel.fading": "independent"},
}
CHAINS = (1, 2, 3, 4, 6)
SNRS_DB = (-30, -33, -36, -39)
DETECTION_TIME_SLOTS = (3, 6, 10, 15, 20, 30, 40, 55, 75, 100, 150)


def codebooks(run: FigureRun) -> None:
    """The paper's text gives this experiment 16 fingers and its caption 8, so both run."""
    panels = dict(map(_fingers, (8, 16)))
    curves = {f"BS codebook {seed}": {"bs.codebook_seed": seed} for seed in (1, 2, 3, 4)}
    _detection_curves(run, panels, curves)


def fingers(run: FigureRun) -> None:
    _detection_curves(run, FADINGS, dict(map(_fingers, (4, 8, 16, 25))))


def comb_size(run: FigureRun) -> None:
    curves = {f"$F$\N{PRIME} = {size}": {"frame.comb_size": size} for size in (1, 3, 10, 30)}
    _detection_curves(run, FADINGS, curves)


def dimensions(run: FigureRun) -> None:
    """Four ways to share out the same product of chains and fingers, 384."""
    keys = ("bs.chains", "ue.chains", "bs.fingers", "ue.fingers")
    label = r"$m = {}$, $n = {}$, $\kappa_u = {}$, $\kappa_v = {}$"
    designs = ((3, 2, 8, 8), (3, 1, 8, 16), (3, 4, 8, 4), (6, 2, 4, 8))
    curves = {label.format(*design): dict(zip(keys, design, strict=True)) for design in designs}
    _detection_curves(run, FADINGS, curves)


def chains(run: FigureRun) -> None:
    """The time to detect, against the UE's chains, at several SNRs."""
    points = combinations({"channel.snr_db": SNRS_DB, "ue.chains": CHAINS})
    results = run.measure(points, DETECTION_TIME_SLOTS, share=0.3)
    times = [
        intervals.mean(intervals.slots_to_succeed(each.outcomes.detected, each.slots)[:, None])
        for each in results
    ]
    write_table(
        run.table,
        [*points[0], "trials", "slots", "slots_low", "slots_high", "undetected_at_end"],
        (
            [
                *each.changes.values(),
                each.trials,
                *time.at(0),
                round(1 - each.outcomes.detected[:, -1].mean(), 6),
            ]
            for each, time in zip(results, times, strict=True)
        ),
    )
    curves = [
        Curve(
            f"SNR ${snr_db}$ dB", CHAINS, intervals.stack(times[row * len(CHAINS) :][: len(CHAINS)])
        )
        for row, snr_db in enumerate(SNRS_DB)
    ]
    panel = Panel("", curves, "Mean detection time (slots)", "UE chains $n$")
    plot(run.images, [panel])


def _fingers(count: int) -> tuple[str, Changes]:
    return rf"$\kappa_u = \kappa_v = {count}$", {"bs.fingers": count, "ue.fingers": count}


def _detection_curves(
    run: FigureRun, panels: Mapping[str, Changes], curves: Mapping[str, Changes]
) -> None:
    results = run.measure(
        {**panel, **curve} for panel in panels.values() for curve in curves.values()
    )
    write_results(run.table, results)
    shares = (each.share("detection") for each in results)
    plot(
        run.images,
        [
            Panel(title, [Curve(label, results[0].slots, next(shares)) for label in curves])
            for title in panels
        ],
    )
