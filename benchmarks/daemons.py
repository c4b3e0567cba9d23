"""Whole runs with real processes: synchronisation and many UEs.

python benchmarks/daemons.py [sync] [crowd]
"""

import json
import subprocess
import sys
import time
from statistics import mean, median
from typing import Any

FIRST_SEED = 9000  # nothing was tuned on these


def demo(*arguments: str, seed: int) -> list[dict[str, Any]]:
    command = [sys.executable, "-m", "bahw.cli", "demo", *arguments, f"--seed={seed}", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    if not done.stdout:
        sys.exit(done.stderr)
    return json.loads(done.stdout)["ues"]


def good(ues: list[dict[str, Any]]) -> str:
    within = sum(ue["connected"] and ue["loss_db"] <= 3 for ue in ues)
    return f"{sum(ue['connected'] for ue in ues)}/{len(ues)} connected, {within} within 3 dB"


def sync() -> None:
    """Slots to a decision with unknown frequency and timing, against a synchronised UE."""
    cases = {"synchronised": ["--set=frame.max_offset_subcarriers=0", "--set=ue.impairments={}"]}
    for subcarriers in (0.3, 3.4):
        offset = f"--set=ue.impairments.carrier_offset_hz={subcarriers * 480e3}"
        cases[f"{subcarriers} subcarriers off"] = [offset]
    baseline = None
    for name, changes in cases.items():
        ues = [ue for run in range(4) for ue in demo("--ues=16", *changes, seed=FIRST_SEED + run)]
        slots = median(ue["slots"] for ue in ues)
        baseline = baseline or slots
        print(f"{name}: median {slots:g} slots ({slots / baseline:.2f} x), {good(ues)}", flush=True)


def crowd() -> None:
    """Beacon slots and access delay against the number of UEs."""
    for count in (1, 2, 4, 8, 16, 32, 64):
        runs, started = max(1, 16 // count), time.monotonic()
        ues = [ue for run in range(runs) for ue in demo(f"--ues={count}", seed=FIRST_SEED + run)]
        delays = [ue["access_frames"] for ue in ues if ue["connected"]]
        print(
            f"{count} UEs: median {median(ue['slots'] for ue in ues):g} slots, access delay mean "
            f"{mean(delays):.1f} and most {max(delays)} frames, {good(ues)}, "
            f"{(time.monotonic() - started) / runs:.1f} s a run",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sync, crowd)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()
