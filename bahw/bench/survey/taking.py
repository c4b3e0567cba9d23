"""Taking a survey, or the rest of one that was interrupted."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.beams.description import ArrayDescription
from bahw.beams.table import MAX_ROWS, BeamTable
from bahw.bench.faults import probe_and_warn
from bahw.bench.positioner import Positioner, chosen_positions, make_positioner, visit
from bahw.bench.sounder import RadioSounder, Reading, SignalLostError, make_sounder, open_radios
from bahw.bench.survey import folder as stored
from bahw.bench.survey.folder import Journal, Plan
from bahw.bench.survey.stored import Survey, snr_of
from bahw.config.loading import dump_scenario
from bahw.config.scenario import Scenario
from bahw.errors import BahwError, InputError, RunError, check_count
from bahw.files.text import check_writable, counted, write_bytes, write_text
from bahw.phy.frame import Frame
from bahw.progress import show_progress
from bahw.radio.interface import Direction

_log = logging.getLogger(__name__)

REFERENCE_EVERY = 128
"""Readings between two of the reference pair."""

_BETTER_REFERENCE = 4.0  # a pair with so many times its power takes the reference's place
_MOST_TONES = 32
_USUAL_BEAMS = 64
_SAME_BEAM = 0.98  # the least overlap of the weights before and after an interruption
# How the radios are reached and paced, which may well have to change after a failure.
_FREE_KEYS = {"network", "air", "dwell_s", "max_slots", "timeout_s", "lead_s"}
_FREE_KEYS |= {"uri", "array_uri", "device", "url"}


@dataclass(frozen=True)
class Request:
    """What to survey. Beams are numbers in an end's `beams_of`, and None is all of them.

    `moved` names the radio that a virtual positioner turns, if not the UE.
    """

    bs_beams: Sequence[float] | None = None
    ue_beams: Sequence[float] | None = None
    repeats: int = 1
    positioner: Positioner | str | None = None
    positions: Iterable[float] | None = None
    moved: str | None = None
    ue: str | None = None
    virtual: bool = False
    remote_bs: bool = False


def beams_of(beamformer: Beamformer) -> BeamTable:
    """A radio's table, or else pencil beams: 4, 2 or 1 to a beamwidth, for 64 at most if it can."""
    if beamformer.table is not None:
        return beamformer.table
    grids = map(beamformer.array.grid, (4, 2))
    grid = next((each for each in grids if len(each) <= _USUAL_BEAMS), beamformer.array.grid(1))
    azimuth_deg, elevation_deg = grid.azimuth_deg[:MAX_ROWS], grid.elevation_deg[:MAX_ROWS]
    return BeamTable(beamformer.pencils(azimuth_deg, elevation_deg), azimuth_deg, elevation_deg)


def wide_frame(frame: Frame) -> Frame:
    """One stream, with as many teeth across the band as stay clear of each other."""
    for teeth in range(min(_MOST_TONES, frame.subcarriers // 5), 1, -1):
        with suppress(InputError):
            return replace(frame, streams=1, comb_size=teeth)
    return replace(frame, streams=1, comb_size=1)


def take_survey(
    scenario: Scenario,
    folder: Path,
    request: Request,
    prepare: Callable[[RadioSounder, Positioner | None], Request] | None = None,
) -> Survey:
    """Measure whatever `folder` still lacks. `prepare` may settle the beams once the radios are up.

    However it ends, the source is left silent and the readings so far are kept.
    """
    check_count("--repeats", request.repeats, 1, 10_000)
    positions = chosen_positions(request.positioner, request.positions)
    earlier = _earlier_survey(folder, scenario)
    try:
        with open_radios(scenario, request.ue, request.virtual, request.remote_bs) as radios:
            sounder = make_sounder(*radios, wide_frame(scenario.phy))
            moved = request.moved or sounder.listener.name
            positioner = make_positioner(request.positioner, sounder.scenario, moved)
            run = _Run(sounder, prepare(sounder, positioner) if prepare else request, positions)
            if earlier:
                _require_same_plan(folder, earlier.plan, run.plan)
            else:
                write_text(folder / stored.SCENARIO, dump_scenario(scenario))
                write_bytes(folder / stored.READINGS, b"")
                stored.write_plan(folder, run.plan)
            run.measure(earlier or Survey(folder), positioner)
    except (RunError, KeyboardInterrupt) as error:
        if not (kept := _what_is_kept(folder)):
            raise
        if isinstance(error, KeyboardInterrupt):
            _log.warning("stopped. %s", kept)
            raise
        raise type(error)(f"{error}. {kept}") from error
    survey = Survey(folder)
    survey.save_matlab(folder / "survey.mat")
    return survey


class _Run:
    def __init__(self, sounder: RadioSounder, request: Request, positions: Sequence[float]) -> None:
        self._sounder, frame = sounder, sounder.frame
        bs_beams, self._bs_weights, bs = _end(sounder, "transmit", request.bs_beams)
        ue_beams, self._ue_weights, ue = _end(sounder, "receive", request.ue_beams)
        share = frame.comb_size / frame.subcarriers  # a tone's SNR is the band's over this
        self._scale = math.sqrt(share) / frame.beacon_symbols * _joining(sounder.ue)
        self.plan = Plan(
            version=stored.VERSION,
            ue_id=sounder.listener.name,
            carrier_hz=sounder.scenario.carrier_hz,
            frequencies_hz=sounder.signal.tones_hz.tolist(),
            response_noise=share / frame.beacon_symbols,
            bs=bs,
            ue=ue,
            bs_beams=bs_beams,
            ue_beams=ue_beams,
            positions=list(positions),
            repeats=request.repeats,
        )

    def measure(self, survey: Survey, positioner: Positioner | None) -> None:
        done, total = int(survey.measured.sum()), survey.measured.size
        unfinished = np.flatnonzero(~survey.measured.all(axis=(1, 2, 3))).tolist()
        if done:
            _log.info("%s already has %d of its %d readings", survey.folder, done, total)
        if not unfinished:
            return
        stops = visit(self._sounder, positioner, survey.positions[unfinished].tolist())
        try:
            with (
                Journal(survey.folder, self.plan) as self._journal,
                show_progress("survey", done, total, unit="readings") as self._advance,
            ):
                for position, _ in zip(unfinished, stops, strict=True):
                    if position == unfinished[len(unfinished) // 2]:
                        probe_and_warn(self._sounder)
                    self._at_position(position, survey)
        finally:
            with suppress(BahwError):  # which must not hide why it ended
                stored.add_warnings(survey.folder, self._sounder.warnings)

    def _at_position(self, position: int, survey: Survey) -> None:
        """The UE's beam changes fastest, and a repeat is a whole pass."""
        earlier = [at for at in survey.references["place"].tolist() if at[0] == position]
        reference, level = (earlier[-1][1], earlier[-1][2]) if earlier else None, 0.0
        strongest: tuple[float, int, int] = (-math.inf, 0, 0)
        missing = np.argwhere(~survey.measured[position].transpose(2, 0, 1)).tolist()
        for first, stop in pairwise([0, *range(1, len(missing), REFERENCE_EVERY), len(missing)]):
            places = [(position, bs, ue, repeat) for repeat, bs, ue in missing[first:stop]]
            for snr, (_, bs_beam, ue_beam, _) in zip(self._read(*places), places, strict=True):
                strongest = max(strongest, (snr, bs_beam, ue_beam))
            if reference:
                (level,) = self._read((position, *reference, -1))
            if not reference or strongest[0] > _BETTER_REFERENCE * level:
                reference = strongest[1:]
                (level,) = self._read((position, *reference, -1))

    def _read(self, *places: tuple[int, int, int, int]) -> list[float]:
        """Take readings and store them. Returns their linear SNRs."""
        snrs: list[float] = []

        def keep(reading: Reading) -> None:
            place, response = places[len(snrs)], self._scale @ reading.symbols[0].sum(axis=-1)
            self._journal.add(place, time.time(), reading.seconds, reading.noise_power, response)
            snrs.append(float(snr_of(response, self.plan.response_noise)))
            if place[3] >= 0:
                self._advance(1)

        pairs = ((self._bs_weights[bs], self._ue_weights[ue]) for _, bs, ue, _ in places)
        try:
            self._sounder.take_each(pairs, keep)
        except SignalLostError as error:
            self._journal.withdraw(error.readings)
            raise
        return snrs


def _joining(receiver: Beamformer) -> Complex:
    """What makes one beam of the streams [stream] when every chain points the same way."""
    joined = receiver.mixer @ receiver.combine(np.eye(receiver.chains, dtype=complex))
    return np.asarray(joined)


def _end(
    sounder: RadioSounder, direction: Direction, chosen: Sequence[float] | None
) -> tuple[list[int], Complex, ArrayDescription]:
    """The beams' numbers, their weights [beam, chain, element], and those that are applied."""
    end, flag = (
        (sounder.bs, "--bs-beams") if direction == "transmit" else (sounder.ue, "--ue-beams")
    )
    table = beams_of(end)
    chosen = range(len(table)) if chosen is None else chosen
    if strangers := [number for number in chosen if number not in range(len(table))]:
        raise InputError(
            f"{flag} has {strangers[0]:g}, but that end has {counted(len(table), 'beam')}; "
            f"give whole numbers from 0 to {len(table) - 1}"
        )
    numbers = [int(number) for number in dict.fromkeys(chosen)]
    weights = end.realise(table.weights[numbers, None])
    applied = [end.mixer[0] @ sounder.steer(direction, each) for each in weights]
    surveyed = BeamTable(applied, table.azimuth_deg[numbers], table.elevation_deg[numbers])
    return numbers, weights, ArrayDescription.of(end.array, surveyed)


def _earlier_survey(folder: Path, scenario: Scenario) -> Survey | None:
    """What an earlier run of the same scenario left there, if it measured anything."""
    if not stored.is_survey(folder):
        if (folder / stored.SCENARIO).exists() and not (folder / stored.READINGS).exists():
            raise InputError(f"{folder} has a {stored.SCENARIO} of its own; choose another --out")
        if (folder / stored.READINGS).exists() and (folder / stored.READINGS).stat().st_size:
            raise InputError(f"{folder} has readings but no {stored.PLAN}; choose another --out")
        check_writable(folder / stored.PLAN)
        return None
    if not (survey := Survey(folder)).measured.any():
        return None
    if key := _difference(survey.scenario.model_dump(), scenario.model_dump()):
        raise _other_survey(folder, f"another {key}")
    return survey


def _difference(one: Any, other: Any) -> str | None:
    """The first dotted key at which two scenarios differ in more than `_FREE_KEYS`."""
    if not (isinstance(one, dict) and isinstance(other, dict)):
        return None if one == other else ""
    for key in sorted((one.keys() | other.keys()) - _FREE_KEYS):
        if (rest := _difference(one.get(key), other.get(key))) is not None:
            return f"{key}.{rest}".rstrip(".")
    return None


def _require_same_plan(folder: Path, earlier: Plan, plan: Plan) -> None:
    for field in ("ue_id", "positions", "repeats", "bs_beams", "ue_beams", "frequencies_hz"):
        if getattr(earlier, field) != getattr(plan, field):
            raise _other_survey(folder, f"other {field.replace('_', ' ')}")
    for before, now in ((earlier.bs.table, plan.bs.table), (earlier.ue.table, plan.ue.table)):
        assert before is not None
        assert now is not None
        norms = np.linalg.norm(before.weights, axis=1) * np.linalg.norm(now.weights, axis=1)
        if (np.abs(np.vecdot(before.weights, now.weights)) < _SAME_BEAM * norms).any():
            raise _other_survey(folder, "other weights, from another table or calibration")


def _other_survey(folder: Path, what: str) -> InputError:
    return InputError(
        f"{folder} holds a survey with {what}; repeat its command to go on with it, or choose "
        "another --out"
    )


def _what_is_kept(folder: Path) -> str | None:
    try:
        survey = Survey(folder)
    except BahwError:
        return None
    if not (done := int(survey.measured.sum())):
        return None
    with suppress(BahwError):  # the disk may be full
        survey.save_matlab(folder / "survey.mat")
    return f"{folder} keeps {done} of {survey.measured.size} readings; repeat the command to go on"
