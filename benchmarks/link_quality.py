"""The link that a UE ends on, with refinement.

    python benchmarks/link_quality.py [--daemons] [--seed N] [--ues N] [--jobs N] [CASE[:UES] ...]

By default each UE runs on the short cut. With --daemons it is the UE daemon, on IQ, with `bahw air`
and `bahw-bs` in processes of their own. Every 20 UEs get a new BS and seed. They join one after
another in one process, which saves a second of start-up for each. --jobs such batches run at once,
and do not change the figures.

The rules in bahw/protocol were tuned with --seed 77; the docs' figures are from the default seed.
"""

import argparse
import multiprocessing
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np

from bahw.config.loading import dump_scenario, load_scenario
from bahw.config.scenario import AIR, BS, Scenario
from bahw.daemons.events import Event
from bahw.daemons.ue import UeDaemon
from bahw.errors import RunError
from bahw.protocol.notes import PAIR_DETAILS, Note
from bahw.radio.backends import make_radio
from bahw.ue.outcome import outcome_of
from sim_backend.air.connection import ask_truth
from sim_backend.air.ports import on_own_ports, spare_bases
from sim_backend.demo.children import Children
from sim_backend.experiments.emulated import EmulatedTrial
from sim_backend.experiments.schemes.procedure import Procedure
from sim_backend.experiments.trials import Experiment

UES_FOR_A_BS = 20
BLOCKED_FROM, BLOCKED_UNTIL, RUN_FRAMES = 100, 250, 320  # frames of 1 ms, in each UE's turn
DIRECT_AOD_DEG, WALL_AOD_DEG, ON_PATH_DEG = 10, -35, 4

FIVE_PATHS = ", ".join(f"{{power_db: {power}}}" for power in (0, -3, -4, -6, -8))
CDL = "channel={model: cdl, cdl: {profile: %s}}"
ROUGH = "impairments={gain_error_db: 2, phase_error_deg: 30}"
BLOCKAGES = ", ".join(
    f"{{path: 0, start_s: {at + BLOCKED_FROM} ms, stop_s: {at + BLOCKED_UNTIL} ms, loss_db: 20}}"
    for at in range(0, UES_FOR_A_BS * RUN_FRAMES, RUN_FRAMES)
)
BLOCKED = [
    "carrier_hz=28 GHz",
    "bs={elements: 16, chains: 1, fingers: 4, radio: {phase_bits: 6}}",
    "ue={elements: 8, chains: 1, fingers: 2, radio: {phase_bits: 6}}",
    "channel={snr_db: 20, fading: none}",
    f"channel.paths=[{{aod_deg: {DIRECT_AOD_DEG}, aoa_deg: -20, delay_s: 0}},"
    f" {{aod_deg: {WALL_AOD_DEG}, aoa_deg: 40, power_db: -6, delay_s: 12 ns}}]",
    f"channel.blockages=[{BLOCKAGES}]",
]
CASES = {  # the scenario, the changes to it, and the usual number of UEs
    "bench": ("bench", [], 200),
    "five-paths": ("bench", [f"channel.paths=[{FIVE_PATHS}]"], 200),
    "rough-arrays": ("bench", [f"bs.{ROUGH}", f"ue.{ROUGH}"], 200),
    **{f"cdl-{name.lower()}": ("default", [CDL % name], 70) for name in "ABC"},
    "blocked": ("default", BLOCKED, 30),
    "default": ("default", [], 40),
    "default-unrefined": ("default", ["ue.refine=false"], 40),
    "planar": ("planar", [], 10),
    "beam-table": ("beam-table", [], 60),
}
HEADINGS = (
    "Case",
    "UEs",
    "Linked by slot 150",
    "Of those, within 3 dB",
    "Within 1 dB",
    "Worst loss",
    "Sure",
    "Median slots to a link",
    "Pilots",
    "Beacons and pilots until refined",
)

Ue = dict[str, Any]
"""An outcome, with its `loss_db` and its `moves`: the AoD that it held, by frame."""


class Batch(NamedTuple):
    """The UEs of a case that share a BS."""

    case: str
    ues: range
    seed: int
    daemons: bool


def run_batch(batch: Batch) -> list[Ue]:
    case, ues, seed, daemons = batch
    if not daemons:
        return list(in_process(case, ues, _scenario(case, seed)))
    with on_own_ports(_scenario(case, seed + ues.start), spare_bases()) as scenario:
        return list(through_daemons(case, len(ues), scenario))


def in_process(case: str, trials: range, scenario: Scenario) -> Iterator[Ue]:
    experiment = Experiment(scenario, [1])
    for trial in trials:
        link = experiment.link(trial)
        procedure, moves = Procedure(EmulatedTrial(link)), dict[int, float]()
        machine = procedure.machine
        for _ in procedure.slots():
            if machine.pair:
                moves[procedure.frame] = machine.pair.aod_deg
            done = procedure.frame >= RUN_FRAMES if case == "blocked" else machine.settled
            if done or machine.slots_without_link >= scenario.ue.max_slots:
                break
        ue = outcome_of("ue", machine, "").as_json() | {"moves": moves}
        if ue["connected"]:
            heard = range(max(0, procedure.frame - scenario.ue.memory_slots), procedure.frame + 1)
            ue["loss_db"] = link.scorer.over(heard).loss_db(*(ue[key] for key in PAIR_DETAILS))
        yield ue


def through_daemons(case: str, ues: int, scenario: Scenario) -> Iterator[Ue]:
    with tempfile.TemporaryDirectory() as folder, Children(lambda *_: None) as children:
        path = Path(folder) / "scenario.yaml"
        path.write_text(dump_scenario(scenario), encoding="utf-8")
        servers = (
            children.start(AIR, "bahw", "air", str(path)),
            children.start(BS, "bahw-bs", str(path)),
        )
        for turn in range(ues):
            ue = _run_ue(scenario, turn, stays=case == "blocked")
            if ended := [server for server in servers if server.status is not None]:
                raise RunError(f"{ended[0].name} stopped: {ended[0].last_line}")
            yield ue


def _run_ue(scenario: Scenario, turn: int, stays: bool) -> Ue:
    """One that `stays` counts frames from the start of its turn, and so of its own blockage."""
    name, moves = f"ue{turn + 1}", dict[int, float]()

    def watch(event: Event) -> None:
        if isinstance(event, Note) and event.pair:
            moves[event.frame - turn * RUN_FRAMES] = event.pair.aod_deg

    daemon = UeDaemon(make_radio(scenario, name), [watch], not stays, RUN_FRAMES if stays else None)
    ue = daemon.run().as_json()
    if ue["connected"]:
        ue["loss_db"] = ask_truth(scenario, name, *(ue[key] for key in PAIR_DETAILS)).loss_db
    return ue | {"moves": moves}


def _scenario(case: str, seed: int) -> Scenario:
    name, changes, _ = CASES[case]
    return load_scenario(name, [*changes, f"seed={seed}"])


def row(case: str, ues: list[Ue]) -> list[str]:
    """A UE that linked late or never counts in the first share, and in no other figure."""
    linked = [ue for ue in ues if ue["connected"] and ue["first_link_slots"] <= 150]
    cells = [f"`{case}`", str(len(ues)), f"{len(linked) / len(ues):.3f}"]
    if not linked:
        return cells
    loss_db = np.array([np.inf if ue["loss_db"] is None else ue["loss_db"] for ue in linked])
    keys = "sure", "first_link_slots", "refined_after_slots", "refinement_slots"
    sure, first, refined, pilots = np.array([[ue[key] or 0 for ue in linked] for key in keys])
    shares = [f"{np.mean(loss_db <= limit_db):.3f}" for limit_db in (3, 1)]
    medians = np.median([first, pilots, np.maximum(first, refined) + pilots], axis=1)
    cells += [*shares, f"{loss_db.max():z.1f} dB", f"{sure.mean():.2f}"]
    return cells + [f"{median:g}" for median in medians]


def blockage_figures(ues: list[Ue]) -> str:
    def slowest(start: int, aod_deg: float) -> float:
        def delay(moves: dict[int, float]) -> float:
            there = [at for at, held_deg in moves.items() if abs(held_deg - aod_deg) < ON_PATH_DEG]
            return min((at - start for at in there if at >= start), default=np.inf)

        return max(delay(ue["moves"]) for ue in ues)

    return (
        f"In `blocked` the slowest UE was on the wall {slowest(BLOCKED_FROM, WALL_AOD_DEG):g} "
        f"frames after the blocker came, and back {slowest(BLOCKED_UNTIL, DIRECT_AOD_DEG):g} "
        f"frames after it left. None switched more than {max(ue['switches'] for ue in ues)} times. "
        f"That row counts the pilots of all {RUN_FRAMES} frames."
    )


def _print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _exit_on_interrupt() -> None:
    """A UE would take Ctrl-C as its own."""
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--daemons", action="store_true")
    parser.add_argument("--seed", type=int, default=9000)
    parser.add_argument("--ues", type=int, help="for each case that gives no number")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    wanted = dict(each.partition(":")[::2] for each in given.cases)
    if unknown := wanted.keys() - CASES.keys():
        parser.error(f"no case is called {min(unknown)}; choose from {', '.join(CASES)}")
    counts = {case: int(ues or given.ues or CASES[case][2]) for case, ues in wanted.items()}
    batches = [
        Batch(case, range(first, min(first + UES_FOR_A_BS, count)), given.seed, given.daemons)
        for case, count in counts.items()
        for first in range(0, count, UES_FOR_A_BS)
    ]
    _exit_on_interrupt()
    _print_row(list(HEADINGS))
    _print_row(["---"] * len(HEADINGS))
    results = {}
    with multiprocessing.get_context("spawn").Pool(given.jobs, _exit_on_interrupt) as pool:
        ues = (ue for batch in pool.imap(run_batch, batches) for ue in batch)
        for case, count in counts.items():
            results[case] = list(islice(ues, count))
            _print_row(row(case, results[case]))
    if "blocked" in results:
        print(blockage_figures(results["blocked"]))


if __name__ == "__main__":
    main()
