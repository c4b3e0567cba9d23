"""Run benchmarks, and put what each prints into its section of docs/results.md and the README.

    python -m benchmarks.results --data FOLDER      # everything
    python -m benchmarks.results scoreboard rates   # seeded, so the host may be busy
    python -m benchmarks.results timings            # these need an idle host
    python -m benchmarks.results speed link         # only these; the others keep their figures

FOLDER holds the outside data that docs/development.md lists. BAHW_DATA is the default.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from benchmarks.results_page import PAGES, PROJECT, keep_section

DATA = "DATA"
SCOREBOARD = {"scoreboard": f"-m benchmarks.scoreboard --traces {DATA}/nist-qd"}
"""It uses every core, and writes its own sections cell by cell."""
RATES = {
    "link": "-m benchmarks.link_quality --daemons --jobs 1 "
    "bench:60 five-paths:40 cdl-b:10 blocked:10",
    "faults": f"-m benchmarks.faults faults sound --trials 10 --traces {DATA}/nist-qd",
    "burst-rooms": "-m benchmarks.aligner_cases burst burst-five burst-traced "
    f"burst-rough --traces {DATA}/nist-qd",
    "power-logs": f"-m benchmarks.power_logs {DATA} --rows 500 --only mmRAPID NLOS6 DeepSense",
    "passer-by": "-m benchmarks.faults passer-by --trials 100",
    "passer-by-sure": "-m benchmarks.aligner_cases passer-by",
    "bursts": "-m benchmarks.bursts 100",
}
"""Most take one core, so several run at once, the longest first."""
TIMINGS = {
    "seconds": "-m benchmarks.seconds usrp usrp-timed pluto-http phaser stingray-phaser --seeds 5",
    "turning": "-m benchmarks.seconds usrp --turn 7,15,30 --seeds 5",
    "boards": "-m benchmarks.boards usrp n310 b210 bladerf hackrf",
    "survey": "-m benchmarks.survey_speed --rounds 3",
    "compare": "-m benchmarks.measured_truth --trials 1 --seed 7301",
    "speed": "benchmarks/speed.py --only updates hard_updates burst whole_slot first_demo",
}
"""Each runs alone, on the wall clock or against a peer."""
GROUPS = {"scoreboard": SCOREBOARD, "rates": RATES, "timings": TIMINGS}
COMMANDS = SCOREBOARD | RATES | TIMINGS


def printed_by(name: str, data: Path | None, pages: Sequence[Path]) -> str | None:
    """None after a crash, which leaves the old figures. A miss is a result."""
    arguments = [word.replace(DATA, str(data)) for word in COMMANDS[name].split()]
    if name in SCOREBOARD:
        arguments += ["--pages", *map(str, pages)]
    print(f"measuring {name}: python {COMMANDS[name]}", file=sys.stderr)
    start_s = time.monotonic()
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=PROJECT,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=name not in SCOREBOARD,
        text=True,
    )
    printed, errors = done.stdout or "", done.stderr or ""
    missed = done.returncode == 1 and "MISS" in printed and "Traceback" not in errors
    if done.returncode and not missed:
        print(f"{name} failed, and keeps its old figures:\n{errors}", file=sys.stderr)
        return None
    print(f"{printed}{name} took {time.monotonic() - start_s:.0f} s", file=sys.stderr)
    return printed


def section(command: str, printed: str) -> str:
    """Markdown tables stay as they are, and any other output keeps its columns in a code block."""
    body = printed.strip("\n")
    if body.startswith("|"):
        body = re.sub(r"\|\n(?=[^|\n])", "|\n\n", body).replace(" --- ", "---")
        body = re.sub(r"\n\n\| Until refined(.*\n?)*", "", body)  # where the time went
    else:
        body = f"```text\n{body}\n```"
    return f"{body}\n\n`python {command}`"


def _host() -> str:
    details = Path("/proc/cpuinfo")
    named = details.exists() and re.search(r"model name\s*: (.*)", details.read_text())
    processor = named[1] if named else platform.processor() or platform.machine()
    return f"{os.cpu_count()} cores ({processor}) with Python {platform.python_version()}"


def measure(names: Sequence[str], data: Path | None, pages: Sequence[Path]) -> bool:
    """Whether all were written. Each is kept as soon as it ends."""
    written = []
    for group in GROUPS.values():
        host = f", on {_host()}." if group is TIMINGS else ""
        pool = ThreadPoolExecutor(os.cpu_count() if group is RATES else 1)
        runs = {pool.submit(printed_by, name, data, pages): name for name in group if name in names}
        try:
            for run in as_completed(runs):
                name, printed = runs[run], run.result()
                written.append(printed is not None)
                if printed:
                    keep_section(name, section(COMMANDS[name], printed) + host, pages)
        finally:
            pool.shutdown(cancel_futures=True)
    return all(written)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    choices = ", ".join(GROUPS | COMMANDS)
    parser.add_argument("sections", nargs="*", default=GROUPS, metavar="SECTION", help=choices)
    parser.add_argument("--data", type=Path, default=os.environ.get("BAHW_DATA"))
    parser.add_argument("--pages", type=Path, nargs="+", default=PAGES)
    options = parser.parse_args(arguments)
    names = [name for given in options.sections for name in GROUPS.get(given, [given])]
    for name in names:
        if name not in COMMANDS:
            parser.error(f"there is no section {name!r}; choose from {choices}")
        if DATA in COMMANDS[name] and options.data is None:
            parser.error(f"{name} needs outside data; give --data, or name other sections")
    pages = [page.resolve() for page in options.pages]
    return 0 if measure(names, options.data and options.data.resolve(), pages) else 1


if __name__ == "__main__":
    sys.exit(main())
