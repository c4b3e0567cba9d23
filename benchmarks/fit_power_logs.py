"""Try each setting of the power logs' inference at half and at twice its value.

    python benchmarks/fit_power_logs.py FOLDER [SETTING...]

It uses rows from the first halves of UCLA's captures, which no reported figure scores. Each cell
is the share within 3 dB and the mean confidence; a good setting has them high and alike.
"""

import sys
from pathlib import Path

import numpy as np
from power_logs import FINGERED, PENCILS_DEG, PSEUDO_RANDOM, WIDE, load_half, load_phases, some_rows

from bahw import LinearArray
from bahw.estimation.powerlog.ends import End
from bahw.estimation.powerlog.inference import SETTINGS, Settings, estimate_directions
from bahw.estimation.powerlog.log import PowerLog
from bahw.estimation.powerlog.view import View

ROWS = 150
CELLS = (
    ("teslaLOS", "pn", PSEUDO_RANDOM[:5]),
    ("p6n8", "pn", PSEUDO_RANDOM[:10]),
    ("NLOS6", "pn", PSEUDO_RANDOM),
    ("teslaLOS", "qpd", WIDE),
    ("teslaLOS", "dftsa", FINGERED),
    ("NLOS6", "dftsa", FINGERED),
)


def score(data: Path, settings: Settings) -> str:
    phases_deg, cells = load_phases(data), []
    for name, kind, beams in CELLS:
        logs = list(data.glob(f"ucla-multipath/*{name}/*_pn.csv.gz"))
        powers_db, swept_db = (some_rows(load_half(logs, k, 0), ROWS) for k in (kind, "dft"))
        log = PowerLog(np.where(powers_db == -100, np.nan, powers_db)[:, : len(beams)])
        weights = np.exp(1j * np.radians(phases_deg[beams]))
        end = End.of_weights(LinearArray(36, 0.57), weights, View.parse("45", ""))
        found = estimate_directions(log, [(End.isotropic(), end)], None, settings)
        chosen = np.abs(found.aoa_deg[:, None] - PENCILS_DEG).argmin(axis=1)
        good = swept_db[np.arange(ROWS), chosen] >= swept_db.max(axis=1) - 3
        cells.append(f"{good.mean():.2f} ({found.confidence.mean():.2f})")
    return "  ".join(cells)


def main() -> None:
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(Settings._fields):
        sys.exit(__doc__)
    data = Path(sys.argv[1])
    print(", ".join(f"{name} {kind} {len(beams)}" for name, kind, beams in CELLS))
    print(score(data, SETTINGS), "as they are")
    for name in sys.argv[2:] or Settings._fields:
        usual = getattr(SETTINGS, name)
        for value in (type(usual)(usual / 2), usual * 2):
            print(score(data, SETTINGS._replace(**{name: value})), name, value, flush=True)


if __name__ == "__main__":
    main()
