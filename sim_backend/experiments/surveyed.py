"""Trials whose channel is a stored survey."""

import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.beams.beamformer import Beamformer
from bahw.bench.compare.truth import MeasuredTruth
from bahw.bench.survey.stored import Survey, snr_of
from bahw.config.scenario import BS, Scenario
from bahw.config.trial import ScenarioTrial, trial_scenario
from bahw.errors import BahwError, InputError
from bahw.phy.frame import Frame
from bahw.radio.backends import make_radio
from bahw.schemes.accuracy import PairAngles
from bahw.schemes.named import OWN_SCHEME, SchemeSource
from bahw.schemes.outcomes import score
from bahw.schemes.scheme import Trial
from bahw.schemes.sounder import Readings, Sounder
from bahw.seeds import generator
from sim_backend.experiments.schemes.procedure import ProcedureScheme
from sim_backend.experiments.trials import Trials

_SAME_BEAM = 0.99  # the least overlap of two sets of weights: 0.1 dB at the peak
_FREE_KEYS = (
    *("seed", "costs", "frame.comb_size", "frame.beacon_symbols"),
    *(f"{end}.{key}" for end in ("bs", "ue") for key in ("codebook", "codebook_seed", "fingers")),
    *("ue.estimator", "ue.adaptive", "ue.confidence"),
)


@dataclass(frozen=True)
class SurveyedEnd(Beamformer):
    """Its table is the surveyed beams. `real` is the radio's own, if it can still be built."""

    name: str = "BS"
    real: Beamformer | None = None

    def realise(self, weights: Complex) -> Complex:
        return super().realise(self.rows[self.beams(weights)])

    def beams(self, weights: Complex) -> Integers:
        """The surveyed beam that the radio would apply for each of weights [..., element]."""
        assert self.table is not None
        weights = np.asarray(weights, complex) * self.reach
        if self.real is not None and self.real.table is not None:
            weights = self.real.one_chain.realise(weights)
        beams = self.table.nearest_rows(weights)
        nearest = self.rows[beams]
        norms = np.linalg.norm(weights, axis=-1) * np.linalg.norm(nearest, axis=-1)
        if (np.abs(np.vecdot(weights, nearest)) <= _SAME_BEAM * norms).any():
            raise InputError(
                f"the survey cannot answer for a {self.name} pattern that is none of its "
                f"{len(self.table)} beams; take the weights from `pencil` or `table`, survey "
                "those beams too, or run the scheme with `bahw compare`"
            )
        return beams

    @property
    def rows(self) -> Complex:
        assert self.table is not None
        return self.table.weights


class SurveySounder(Sounder):
    """`gains` [BS beam, UE beam, repeat, tone] are heard at a random phase, in fresh noise."""

    def __init__(
        self, ends: tuple[SurveyedEnd, SurveyedEnd], frame: Frame, gains: Complex, run: Scenario
    ) -> None:
        super().__init__(*ends, frame)
        self._ends, self._gains, self._reading_s = ends, gains, run.reading_s
        self._draws = generator(run.seed, "survey readings")

    def _read(self, bs_weights: Complex, ue_weights: Complex) -> Readings:
        (bs, ue), (repeats, tones) = self._ends, self._gains.shape[2:]
        pairs = self._gains[bs.beams(bs_weights)[:, 0], ue.beams(ue_weights)[:, 0]]
        draws, symbols = self._draws, []
        for gains in pairs:  # one at a time, so that the lengths of the trains change no draw
            turn, repeat = draws.random(), draws.integers(repeats)
            noise = draws.normal(0, 0.5**0.5, (tones, 2 * self.frame.beacon_symbols)).view(complex)
            symbols.append(np.exp(2j * np.pi * turn) * gains[repeat, :, None] + noise)
        return Readings(np.array(symbols)[:, None, None], len(pairs) * self._reading_s)


class SurveyTrials(Trials):
    """Trial k takes the k-th of the survey's finished positions, round and round.

    Each end has one chain, and the surveyed beams as its table. The loss is against the best pair
    in the survey. A reading costs what it took there, unless `costs.reading_s` is set.
    """

    def __init__(
        self,
        survey: Survey,
        scenario: Scenario,
        slots: Iterable[int],
        scheme: SchemeSource = OWN_SCHEME,
        *,
        detailed: bool = True,
        stop_within: int | None = None,
    ) -> None:
        _refuse_unread(survey.scenario.model_dump(), scenario.model_dump())
        finished = np.flatnonzero(survey.measured.any(axis=-1).all(axis=(1, 2)))
        if not len(finished):
            raise InputError(
                f"{survey.folder} has no position with every pair measured; finish it by "
                "repeating its `bahw survey` command"
            )
        reading_s = scenario.costs.reading_s or survey.reading_s
        costs = scenario.costs.model_copy(update={"reading_s": reading_s})
        frame = replace(scenario.phy, streams=1)
        scenario = scenario.model_copy(update={"costs": costs, "phy": frame})
        super().__init__(scenario, slots, scheme, detailed=detailed, stop_within=stop_within)
        self.ue_id, self.positions = survey.plan.ue_id, tuple(survey.positions[finished].tolist())
        self._ends = _end(survey, BS), _end(survey, self.ue_id)
        self._snr_db, self._gains = survey.snr_db[finished], _gains(survey, finished, frame)
        self.caveats = [*_caveats(survey, len(finished), self._ends)]
        if isinstance(self.scheme, ProcedureScheme):
            raise InputError("procedure needs the emulator's packets; on a survey, choose beacon")
        self.scheme.check(self.trial(0), self.plan)

    def trial(self, number: int) -> Trial:
        run, gains = trial_scenario(self.scenario, number), self._gains[number % len(self._gains)]
        source = partial(SurveySounder, self._ends, run.phy, gains, run)
        return ScenarioTrial(run, *self._ends, source, self.ue_id)

    def records(self, trials: Iterable[int]) -> Real:
        records, reading_s = [], self.scenario.reading_s
        for number in trials:
            truth_over = partial(self._truth, self._snr_db[number % len(self._snr_db)])
            choices = self.plan.padded(self.scheme.run(self.trial(number), self.plan))
            scores = score(truth_over, self.plan.counts, choices, reading_s, detailed=self.detailed)
            records.append(list(scores))
        return np.array(records, float)

    def channel_parts(self) -> tuple[bytes, list[object]]:
        arrays = self._gains, self._snr_db, *(end.rows for end in self._ends)
        return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest(), []

    def _truth(self, snr_db: Real, frames: range) -> MeasuredTruth:
        bs, ue = self._ends
        assert bs.table is not None
        assert ue.table is not None
        row, column = np.unravel_index(snr_db.argmax(), snr_db.shape)
        azimuths = bs.table.azimuth_deg.item(row), ue.table.azimuth_deg.item(column)
        elevations = bs.table.elevation_deg.item(row), ue.table.elevation_deg.item(column)

        def loss_db(pair: PairAngles) -> float:
            return float(snr_db.max() - snr_db[bs.row(*pair[0::2]), ue.row(*pair[1::2])])

        return MeasuredTruth(self._ends, PairAngles(*azimuths, *elevations), loss_db)


def _end(survey: Survey, name: str) -> SurveyedEnd:
    surveyed = survey.bs if name == BS else survey.ue
    try:
        radio = make_radio(survey.scenario, name).capabilities
        real = radio.transmit if name == BS else radio.receive
    except BahwError:  # its plug-in or its files are on the bench's host
        real = None
    label = "BS" if name == BS else "UE"
    return SurveyedEnd(surveyed.array, table=surveyed.table, name=label, real=real)


def _gains(survey: Survey, positions: Integers, frame: Frame) -> Complex:
    """Of the beacon's tones over a noise power of 1: [position, BS beam, UE beam, repeat, tone].

    A reading keeps its shape across the band. Its level is the unbiased one from all the survey's
    tones, since a single stored tone holds more noise than a new reading does.
    """
    response, measured = survey.response[positions], survey.measured[positions]
    first = np.take_along_axis(response, measured.argmax(axis=-1)[..., None, None], axis=-2)
    response = np.where(measured[..., None], response, first)
    snr = snr_of(response, survey.response_noise)
    kept = np.maximum(snr, 0) / np.maximum(snr + survey.response_noise, 1e-30)
    apart_hz = np.subtract.outer(frame.combs[0] * frame.spacing_hz, survey.frequencies_hz)
    tones = response[..., np.abs(apart_hz).argmin(axis=1)]
    scale = np.sqrt(kept * frame.subcarriers / frame.comb_size)[..., None]
    return np.asarray(tones * scale, np.complex64)


def _caveats(survey: Survey, finished: int, ends: Iterable[SurveyedEnd]) -> Iterator[str]:
    if left_out := len(survey.positions) - finished:
        yield f"{left_out} of the survey's positions are unfinished, and are left out"
    for end in ends:
        beams, real = len(end.rows), end.real
        stored = len(real.table) if real and real.table is not None else math.inf
        if end.array.elements > 1 and (beams < stored or (real and real.chains > 1)):
            yield f"the {end.name} is taken to have one chain, and only its {beams} surveyed beams"
    for warning in survey.warnings:
        yield f"the survey warns ({warning['cause']}): {warning['message']}"


def _refuse_unread(stored: dict[str, Any], changed: dict[str, Any], section: str = "") -> None:
    for name, value in changed.items():
        key, before = section + name, stored.get(name)
        if key in _FREE_KEYS or before == value:
            continue
        if isinstance(value, dict) and isinstance(before, dict):
            _refuse_unread(before, value, f"{key}.")
        else:
            raise InputError(
                f"{key} has no effect on a survey, which fixes the radios and the room; "
                f"change only {', '.join(_FREE_KEYS)}"
            )
