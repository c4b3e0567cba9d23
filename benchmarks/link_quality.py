"""The link that a UE ends on, with refinement.

    python benchmarks/link_quality.py [--daemons] [--seed N] [--ues N] [CASE ...]

By default each UE runs in this process, on the short cut. --daemons runs `bahw demo`. The rules
in bahw/protocol were tuned with --seed 77; the figures in the docs are from the default seed.
"""

import argparse
import json
import re
import subprocess
import sys
from typing import Any

import numpy as np

from bahw.config.loading import load_scenario
from bahw.daemons.outcome import outcome_of
from sim_backend.experiments.schemes.procedure import Procedure
from sim_backend.experiments.sounder import EmulatedSounder
from sim_backend.experiments.trials import Experiment

UES_AT_ONCE = 10
ROOMY_FRAME = "frame.data_symbols=700"  # so that ten UEs get their grants as one alone would
BLOCKED_FRAMES, RUN_FRAMES = (100, 250), 320

FIVE_PATHS = ", ".join(f"{{power_db: {power}}}" for power in (0, -3, -4, -6, -8))
ROUGH = "impairments={gain_error_db: 2, phase_error_deg: 30}"
BLOCKED = [
    "carrier_hz=28 GHz",
    "bs={elements: 16, chains: 1, fingers: 4, radio: {phase_bits: 6}}",
    "ue={elements: 8, chains: 1, fingers: 2, radio: {phase_bits: 6}}",
    "channel={snr_db: 20, fading: none}",
    "channel.paths=[{aod_deg: 10, aoa_deg: -20, delay_s: 0},"
    " {aod_deg: -35, aoa_deg: 40, power_db: -6, delay_s: 12 ns}]",
    "channel.blockages=[{path: 0, start_s: 0.1, stop_s: 0.25, loss_db: 20}]",
]
CASES = {
    "bench": ("bench", []),
    "five-paths": ("bench", [f"channel.paths=[{FIVE_PATHS}]"]),
    "rough-arrays": ("bench", [f"bs.{ROUGH}", f"ue.{ROUGH}"]),
    **{
        f"cdl-{name.lower()}": ("default", [f"channel={{model: cdl, cdl: {{profile: {name}}}}}"])
        for name in "ABC"
    },
    "blocked": ("default", BLOCKED),
    "default": ("default", []),
    "default-unrefined": ("default", ["ue.refine=false"]),
    "planar": ("planar", []),
    "beam-table": ("beam-table", []),
}

Ue = dict[str, Any]


def in_process(case: str, ues: int, seed: int) -> list[Ue]:
    name, changes = CASES[case]
    scenario = load_scenario(name, [*changes, f"seed={seed}"])
    experiment, results = Experiment(scenario, [1]), []
    for trial in range(ues):
        link = experiment.link(trial)
        procedure, switched = Procedure(EmulatedSounder(link)), list[int]()
        machine = procedure.machine
        for _ in procedure.slots():
            switched += [procedure.frame] * (machine.history.switches - len(switched))
            done = procedure.frame >= RUN_FRAMES if case == "blocked" else machine.settled
            if done or machine.slots_without_link >= scenario.ue.max_slots:
                break
        ue = outcome_of("ue", machine, "").as_json() | {"switched": switched}
        if ue["connected"]:
            heard = range(max(0, procedure.frame - scenario.ue.memory_slots), procedure.frame + 1)
            keys = "aod_deg", "aoa_deg", "aod_elevation_deg", "aoa_elevation_deg"
            ue["loss_db"] = link.scorer.over(heard).loss_db(*(ue[key] for key in keys))
        results.append(ue)
    return results


def through_daemons(case: str, ues: int, seed: int) -> list[Ue]:
    name, changes = CASES[case]
    crowded = name in ("bench", "beam-table")
    changes = [*changes, f"link.grants_per_frame={UES_AT_ONCE}", *[ROOMY_FRAME] * crowded]
    results = []
    for first in range(0, ues, UES_AT_ONCE):
        flags = [f"--ues={min(UES_AT_ONCE, ues - first)}", f"--seed={seed + first}", "--json"]
        flags += [f"--set={change}" for change in changes]
        flags += [f"--frames={RUN_FRAMES}"] * (case == "blocked")
        command = [sys.executable, "-m", "bahw.cli", "demo", name, *flags]
        done = subprocess.run(command, capture_output=True, text=True, timeout=1800)
        if not done.stdout:
            sys.exit(done.stderr)
        for ue in json.loads(done.stdout)["ues"]:
            frames = re.findall(rf"{ue['id']} \| frame (\d+): measured a better", done.stderr)
            results.append(ue | {"switched": [int(frame) for frame in frames]})
    return results


def summary(case: str, ues: list[Ue]) -> str:
    linked = [ue for ue in ues if ue["connected"]]
    loss_db, first, refined, pilots, switches, sure = np.array(
        [
            [ue[key] or 0 for ue in linked]
            for key in (
                "loss_db",
                "first_link_slots",
                "refined_after_slots",
                "refinement_slots",
                "switches",
                "sure",
            )
        ]
    )
    total = np.maximum(first, refined) + pilots
    text = (
        f"{case}: {len(ues)} UEs, {np.sum(first <= 150) / len(ues):.3f} linked by slot 150; "
        f"within 3 dB {np.mean(loss_db <= 3):.3f}, 1 dB {np.mean(loss_db <= 1):.3f}, worst "
        f"{loss_db.max():.1f} dB; sure {sure.mean():.2f}; median slots to a link "
        f"{np.median(first):g}, pilots {np.median(pilots):g}, in all {np.median(total):g} (mean "
        f"{total.mean():.1f}); most switches {switches.max():g}"
    )
    for start in BLOCKED_FRAMES * (case == "blocked"):
        delays = [
            min((at - start for at in ue["switched"] if at >= start), default=np.inf) for ue in ues
        ]
        text += f"; switched within {max(delays):g} frames of frame {start}"
    return text


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--daemons", action="store_true")
    parser.add_argument("--seed", type=int, default=9000)
    parser.add_argument("--ues", type=int, default=200)
    arguments = parser.parse_args()
    run = through_daemons if arguments.daemons else in_process
    for case in arguments.cases:
        print(summary(case, run(case, arguments.ues, arguments.seed)), flush=True)
