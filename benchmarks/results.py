"""Run benchmarks, and put what each prints into its own section of docs/results.md.

    python -m benchmarks.results --data FOLDER      # every section, which takes hours
    python -m benchmarks.results speed daemons      # only these; the others keep their figures

FOLDER holds the outside data that docs/development.md lists. BAHW_DATA is the default.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.results_page import PAGE, keep_section

DATA = "DATA"
COMMANDS = {
    "seconds": "-m benchmarks.seconds usrp --seeds 11",
    "other-seconds": "-m benchmarks.seconds pluto-http phaser stingray-phaser usrp-timed --seeds 5",
    "turning": "-m benchmarks.seconds usrp --turn 2,7,15,30 --seeds 5",
    "scoreboard": f"-m benchmarks.scoreboard --traces {DATA}/nist-qd",
    "link": "benchmarks/link_quality.py --daemons",
    "bursts": "benchmarks/bursts.py",
    "synchronisation": "benchmarks/synchronisation.py 50",
    "daemons": "benchmarks/daemons.py",
    "boards": "benchmarks/boards.py",
    "power-logs": f"benchmarks/power_logs.py {DATA} --rows 500",
    "levelled-sweeps": "benchmarks/levelled_sweeps.py",
    "nnls-confidence": "benchmarks/nnls_confidence.py",
    "nnls-reference": f"benchmarks/nnls_reference.py {DATA}/nnls-reference.csv",
    "speed": "benchmarks/speed.py",
    "panels": "benchmarks/array_cost.py",
    "data-sets": "benchmarks/simulate_speed.py",
    "emulator": "benchmarks/emulator_speed.py --frames 100000",
    "recording": "benchmarks/recording.py",
    "long-run": "benchmarks/long_run.py",
    "round-trips": "benchmarks/iio_round_trips.py",
    "virtual-boards": "benchmarks/virtual_boards.py",
}
_PROJECT = Path(__file__).parents[1]


def measure(name: str, data: Path | None, page: Path) -> bool:
    """Whether the section was written. A miss is a result, but a crash leaves the old figures."""
    arguments = [word.replace(DATA, str(data)) for word in COMMANDS[name].split()]
    if name == "scoreboard":  # it keeps its own section, cell by cell
        arguments += ["--page", str(page)]
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=_PROJECT,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    missed = done.returncode == 1 and "MISS" in done.stdout and "Traceback" not in done.stderr
    if done.returncode and not missed:
        print(f"{name} failed, and keeps its old figures:\n{done.stderr}", file=sys.stderr)
        return False
    if name != "scoreboard":
        keep_section(name, section(COMMANDS[name], done.stdout), page)
    return True


def section(command: str, printed: str) -> str:
    """Markdown tables stay as they are, and any other output keeps its columns in a code block."""
    body = printed.strip("\n")
    if body.startswith("|"):
        body = re.sub(r"\|\n(?=[^|\n])", "|\n\n", body)
    else:
        body = f"```text\n{body}\n```"
    return f"{body}\n\n`python {command}`, on {_host()}."


def _host() -> str:
    details = Path("/proc/cpuinfo")
    named = details.exists() and re.search(r"model name\s*: (.*)", details.read_text())
    processor = named[1] if named else platform.processor() or platform.machine()
    return f"{os.cpu_count()} cores ({processor}) with Python {platform.python_version()}"


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(COMMANDS))
    parser.add_argument("--data", type=Path, default=os.environ.get("BAHW_DATA"))
    parser.add_argument("--page", type=Path, default=PAGE)
    options = parser.parse_args(arguments)
    names = options.sections or list(COMMANDS)
    for name in names:
        if name not in COMMANDS:
            parser.error(f"there is no section {name!r}; choose from {', '.join(COMMANDS)}")
        if DATA in COMMANDS[name] and options.data is None:
            parser.error(f"{name} needs outside data; give --data, or name other sections")
    written = []
    for name in names:
        print(f"measuring {name}: python {COMMANDS[name]}", file=sys.stderr)
        written.append(
            measure(name, options.data and options.data.resolve(), options.page.resolve())
        )
    return 0 if all(written) else 1


if __name__ == "__main__":
    sys.exit(main())
