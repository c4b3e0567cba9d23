"""The best direction for each row of a power log, from the live search's model and decision.

Each row gives 256 starts: draws from the model cut down to two paths. If they give one answer a
confidence of 0.8, the sampler of steady paths runs on from 32 of them, and adds weaker paths.
Below that it would only add noise to the choice, so the starts decide.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.estimation.bayes.decision import Pairs, decide
from bahw.estimation.bayes.dictionary import Beams, Lattice, as_planes
from bahw.estimation.bayes.draws import PATTERN_ERROR, Draws
from bahw.estimation.bayes.parameters import Deciding, Priors
from bahw.estimation.bayes.steady.sampler import SteadySampler
from bahw.estimation.bayes.steady.state import SteadyData
from bahw.estimation.powerlog.calibrated import SeenBefore
from bahw.estimation.powerlog.ends import ALIAS_DEG, LoggedEnd
from bahw.estimation.powerlog.levelled import LevelledSweep, levelness
from bahw.estimation.powerlog.mixture import Mixture, Sample
from bahw.estimation.powerlog.pointing import PointingError
from bahw.files.logs.log import PowerLog


class LogSettings(NamedTuple):
    """Chosen by trial. benchmarks/fit_power_logs.py tries other values."""

    starts: int = 256  # fewer would choose among directions that are about as likely by chance
    clear: float = 0.8  # the starts' confidence from which the sampler runs
    chains: int = 32
    sweeps: int = 2
    smooth_error: float = 0.8  # the power of the errors in the patterns that move an angle


SETTINGS = LogSettings()

_DECIDING = Deciding(line_db=3.0)  # nothing stops on this confidence, so it needs no reserve
_MOST_WORK = 200_000  # for one row, in the unit of `Tuning.steady_work`
_SWEEPS_FROM_ONE_PATH = 12  # where starts with two paths would take too long
_AGREED = 0.8  # of the draws
_REPORT_EVERY_ROWS = 2000

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Bearings:
    angles_deg: Real  # [row, (transmit, receive), (azimuth, elevation)]
    confidence: Real  # [row]: the probability of being within 3 dB of the best pencil beams

    @property
    def aoa_deg(self) -> Real:
        return self.angles_deg[:, 1, 0]


def estimate_directions(
    log: PowerLog,
    candidates: Sequence[tuple[LoggedEnd, LoggedEnd]],
    seen: SeenBefore | None = None,
    settings: LogSettings = SETTINGS,
) -> Bearings:
    """Of the `candidates` for the two ends, such as w and conj(w), the likeliest is used.

    A row with no reading gets 0 degrees and a confidence of 0.
    """
    bearings = Bearings(np.zeros((len(log.powers_db), 2, 2)), np.zeros(len(log.powers_db)))
    if not len(heard := np.flatnonzero(log.heard)):
        return bearings
    level = 0.0 if seen else levelness(log, candidates[0])
    if sweep := LevelledSweep.if_apt(log, candidates[0], level):
        answers = map(sweep.solve, heard.tolist())
    else:
        powers_db = log.powers_db[heard]
        mixtures = (Mixture(powers_db, log.beams, ends, seen) for ends in candidates)
        mixture = max(mixtures, key=lambda mixture: mixture.log_likelihood)
        samples = (mixture.sample(index, settings.starts) for index in range(len(heard)))
        answers = map(RowSolver(mixture, settings).solve, samples)
    for index, (row, answer) in enumerate(zip(heard, answers, strict=True)):
        bearings.angles_deg[row], bearings.confidence[row] = answer
        if index and not index % _REPORT_EVERY_ROWS:
            _log.info("%d of %d rows", index, len(heard))
    if level > 1 and np.median(bearings.confidence[heard]) < 0.5:
        _log.warning(
            "the readings are nearly level, so they are mostly noise or were levelled by gain "
            "control; check the signal, and fix the receiver's gain"
        )
    elif level > 0 and sweep:
        _log.warning(
            "the readings look levelled, as by gain control, so the answers rest mostly on which "
            "beams were heard; for better ones, fix the receiver's gain or add it to the readings"
        )
    return bearings


class RowSolver:
    def __init__(self, mixture: Mixture, settings: LogSettings) -> None:
        self._mixture, self._settings = mixture, settings
        self._ends = sent, heard = mixture.ends
        # `decide` conjugates the receiving end's responses.
        self._beams = _beams(sent.pencils()), _beams(heard.pencils().conj())
        self._lattices = _lattice(sent), _lattice(heard)
        self._pointing = [
            PointingError(end, responses, settings.smooth_error)
            for end, responses in zip(mixture.ends, mixture.responses, strict=True)
        ]

    def solve(self, sample: Sample) -> tuple[Real, float]:
        """The angles [end, (azimuth, elevation)] and the confidence."""
        settings = self._settings
        few = sample.thinned(max(settings.starts // settings.chains, 1))
        if not self._mixture.has_two_paths:
            pairs = self._decide(few, _SWEEPS_FROM_ONE_PATH)
        elif (pairs := self._decide(sample, 0)).probability[0] >= settings.clear:
            pairs = self._decide(few, settings.sweeps) if not few.stored.all() else pairs
        responses, live = self._mixture.responses, np.flatnonzero(sample.noise)
        angles_deg = []
        for index, end in enumerate(self._ends):
            far = np.flatnonzero(self._ends[1 - index].in_view)[pairs.beams[0, 1 - index]]
            through = responses[index][:, live] * responses[1 - index][far, live]
            chosen, bests = pairs.beams[0, index], pairs.bests[:, index]
            angles_deg.append(_between_cells(end, chosen, bests, through, sample.magnitudes[live]))
        return np.array(angles_deg), min(float(pairs.probability[0]), 1.0) * sample.presence

    def _decide(self, sample: Sample, sweeps: int) -> Pairs:
        count, paths = sample.amplitudes.shape
        draws = Draws.empty(count, 1, 1)
        draws.atoms[:, :paths], draws.steady[:, :paths, 0, 0] = sample.cells, sample.amplitudes
        draws.powers[:, :paths, 0] = np.abs(sample.amplitudes) ** 2
        draws.levels[:, PATTERN_ERROR] = _priors(sample).pattern_error
        # Signatures come last. Each is a whole scene with a known best cell, and stays as it is.
        free = draws.take(slice(np.count_nonzero(~sample.stored)))
        if sweeps and len(free.atoms):
            self._run_sampler(sample, sweeps, free)
        rng = np.random.default_rng(sample.seed)
        for side, pointing in enumerate(self._pointing):
            free.atoms[..., side] = pointing.scatter(free.atoms[..., side], rng)
        return decide(draws, np.full(count, 1 / count), self._beams, 0.0, _DECIDING)

    def _run_sampler(self, sample: Sample, sweeps: int, draws: Draws) -> None:
        """Fill `draws` with one from a chain at each of the first starts."""
        chains, priors = np.arange(len(draws.atoms)), _priors(sample)
        data = SteadyData.of_magnitudes(self._mixture.waves, sample.magnitudes, sample.noise)
        sampler = SteadySampler(self._lattices, len(chains), priors, (1, 1))
        sampler.start(chains, sample.cells[chains], sample.amplitudes[chains], data, priors.floor)
        sweeps = min(sweeps, max(round(_MOST_WORK / sampler.sweep_work(data)), 2))
        sampler.run(data, sweeps, sample.seed, draws)


def _priors(sample: Sample) -> Priors:
    """Split the starts' unexplained power: 1/2 floor, 1/4 drift, 1/8 pattern error at each end."""
    error = max(sample.error, 1e-3)
    # A row is one moment, with no leakage; the starts have settled how many paths it has.
    plain = Priors(paths_absent=0.0, leakage_odds=0.0, blocking_rate=0.0)
    return plain._replace(floor=error / 2, pattern_error=error / 8, drift=error / 4)


def _lattice(end: LoggedEnd) -> Lattice:
    cells = np.arange(len(end.places))
    return Lattice.of(end.places, end.oversampling // 2, np.zeros(len(cells)), cells[None])


def _beams(pencils: Complex) -> Beams:
    waves = as_planes(pencils)
    return Beams.of(waves, np.square(waves).sum(axis=1), pencils.shape[1])


def _between_cells(
    end: LoggedEnd, chosen: int, bests: Integers, responses: Complex, row: Real
) -> Real:
    """The mean of the draws' best directions in the top of the chosen beam's main lobe.

    If the draws agree on one cell, the grid is too coarse for them. Then it is the top of a
    parabola through the match of `responses` [cell, reading] with the `row`'s magnitudes.
    """
    cells = np.flatnonzero(end.in_view)
    cell, near = cells[chosen], cells[bests]
    reach = max(end.oversampling // 3, 1)
    near = np.append(near[np.abs(end.places[near] - end.places[cell]).max(axis=1) <= reach], cell)
    near = near[np.abs(end.angles_deg[near] - end.angles_deg[cell]).max(axis=1) < ALIAS_DEG]
    if np.mean(near == (cell := np.bincount(near).argmax())) < _AGREED:
        return end.view.clip(end.angles_deg[near].mean(axis=0))
    angles_deg = end.angles_deg[cell].copy()
    for step in np.eye(2, dtype=int):
        three = end.moved(np.full(3, cell), np.outer([-1, 0, 1], step))
        shapes = np.abs(responses[three]) + 1e-9
        before, middle, after = shapes @ row / np.linalg.norm(shapes, axis=1)
        span_deg = end.angles_deg[three[2]] - end.angles_deg[three[0]]
        if len(set(three)) == 3 and middle > max(before, after) and max(abs(span_deg)) < ALIAS_DEG:
            angles_deg += span_deg / 4 * (before - after) / (before - 2 * middle + after)
    return end.view.clip(angles_deg)
