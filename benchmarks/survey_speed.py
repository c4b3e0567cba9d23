"""`bahw survey --virtual` against a bare script that takes the same readings.

Both are whole processes that start the same virtual radios, and they run in turn.

    python -m benchmarks.survey_speed [--scenario usrp] [--rounds 2]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time

import numpy as np

import bahw
import sim_backend
from bahw.phy.beacon import beacon_waveform


def bare_script(name: str) -> None:
    """Every pair of rows: set the beam that changed, capture, and keep the power."""
    with (
        sim_backend.virtual_radios(bahw.load_scenario(name)) as lab,
        bahw.make_radio(lab, "bs") as bs,
        bahw.make_radio(lab, "ue1") as ue,
    ):
        transmit, receive = bs.capabilities.transmit, ue.capabilities.receive
        if not (transmit and receive and transmit.table and receive.table):
            raise SystemExit("give a scenario with a beam table at both ends")
        bs.transmit(beacon_waveform(lab.phy))
        powers = []
        for bs_row in transmit.table.weights:
            bs.set_weights("transmit", bs_row[None])
            for ue_row in receive.table.weights:
                ue.set_weights("receive", ue_row[None])
                powers.append(np.var(ue.capture(lab.phy.beacon_samples)))
        best = divmod(int(np.argmax(powers)), len(receive.table))
    print(json.dumps({"best": [{"bs_beam": best[0], "ue_beam": best[1]}]}))


def timed(*arguments: str) -> tuple[float, tuple[int, int]]:
    """The seconds that a Python module takes, and the best pair that it prints."""
    start_s = time.perf_counter()
    done = subprocess.run([sys.executable, "-m", *arguments], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    best = json.loads(done.stdout)["best"][0]
    return time.perf_counter() - start_s, (best["bs_beam"], best["ue_beam"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="usrp")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--bare", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.bare:
        bare_script(given.scenario)
        return
    for _ in range(given.rounds):
        bare_s, bare_best = timed(
            "benchmarks.survey_speed", "--bare", f"--scenario={given.scenario}"
        )
        with tempfile.TemporaryDirectory() as folder:
            flags = "--virtual", "--json", f"--out={folder}"
            survey_s, best = timed("bahw.cli", "bahw", "survey", given.scenario, *flags)
        print(
            f"bare script {bare_s:.1f} s, best pair {bare_best}; survey {survey_s:.1f} s, "
            f"best pair {best}; ratio {survey_s / bare_s:.2f}"
        )


if __name__ == "__main__":
    main()
