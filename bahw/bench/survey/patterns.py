"""The turntable job: each beam's gain toward each direction, as a file for `table.patterns`."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from bahw.arrays import Real
from bahw.bench.positioner import Positioner, chosen_positions, visit
from bahw.bench.sounder import RadioSounder
from bahw.bench.survey.folder import is_survey
from bahw.bench.survey.stored import Survey
from bahw.bench.survey.taking import Request, beams_of, take_survey
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.files.tables import format_table
from bahw.files.text import check_writable, write_text

_log = logging.getLogger(__name__)


def measure_patterns(
    scenario: Scenario, out: Path, request: Request, angle_deg: float = 0.0, reverse: bool = False
) -> Survey:
    """Turn the radio `request.moved`, which sees the other at `angle_deg` from position 0.

    At position p it sees it at `angle_deg` - p, or + p with `reverse`. The other end keeps its best
    beam. The readings are a survey beside `out`, which the same call resumes.
    """
    if out.suffix.lower() != ".csv":
        raise InputError(f"cannot write patterns to {out}; name a file that ends in .csv")
    check_writable(out)
    if request.positioner is None:
        raise InputError("patterns need a turntable; give --positioner and --positions")
    positions = np.array(chosen_positions(request.positioner, request.positions))
    azimuth_deg = (angle_deg + (positions if reverse else -positions) + 180) % 360 - 180
    if len(np.unique(azimuth_deg[np.abs(azimuth_deg) <= 90])) < 3:
        raise InputError("patterns need 3 or more positions, in degrees, that face the other radio")
    folder, turns_bs = out.with_suffix(".survey"), request.moved == BS
    ahead = int(np.abs(azimuth_deg).argmin())
    earlier = Survey(folder) if is_survey(folder) else None

    def aim_the_other_end(sounder: RadioSounder, positioner: Positioner | None) -> Request:
        if earlier and earlier.measured.any():
            beam = (earlier.plan.ue_beams if turns_bs else earlier.plan.bs_beams)[0]
        else:
            next(visit(sounder, positioner, [float(positions[ahead])]))
            beam = _best_other_beam(sounder, turns_bs, float(azimuth_deg[ahead]))
        return replace(request, ue_beams=[beam]) if turns_bs else replace(request, bs_beams=[beam])

    survey = take_survey(scenario, folder, request, aim_the_other_end)
    gain_db = survey.snr_db.reshape(len(positions), -1)
    _check_sense(survey.tables[not turns_bs].azimuth_deg, azimuth_deg, gain_db)
    rows = np.column_stack([azimuth_deg, gain_db - gain_db.max()])[np.argsort(azimuth_deg)]
    header = ["azimuth_deg", *(f"beam{beam}_db" for beam in range(gain_db.shape[1]))]
    write_text(out, format_table(header, (rows.round(3) + 0.0).tolist()))
    return survey


def _best_other_beam(sounder: RadioSounder, turns_bs: bool, azimuth_deg: float) -> int:
    own, other = (sounder.bs, sounder.ue) if turns_bs else (sounder.ue, sounder.bs)
    if own.array.elements == 1:
        raise InputError("that radio has one antenna, and so no beams; name the other with --node")
    held, swept = own.pencil(azimuth_deg)[None], beams_of(other).weights
    symbols = sounder.measure_train(*((held, swept) if turns_bs else (swept, held)))
    return int(np.sum(np.abs(symbols.reshape(len(swept), -1)) ** 2, axis=1).argmax())


def _check_sense(nominal_deg: Real, azimuth_deg: Real, gain_db: Real) -> None:
    """Beams that are said to point right should peak to the right of those that point left."""
    peaks_deg = azimuth_deg[gain_db.argmax(axis=0)]
    spreads = (peaks_deg - peaks_deg.mean()), (nominal_deg - nominal_deg.mean())
    if spreads[0] @ spreads[1] < -0.5 * np.linalg.norm(spreads[0]) * np.linalg.norm(spreads[1]):
        _log.warning(
            "the beams peak on the other side from where the table puts them; if the turntable "
            "counts the other way, repeat the command with --reverse changed, which measures "
            "nothing again"
        )
