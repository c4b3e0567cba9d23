"""The best direction for each row of a power log, from the sampler of steady paths."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bahw.arrays import Complex, Integers, Real
from bahw.estimation.bayes.decision import decide
from bahw.estimation.bayes.dictionary import Beams, Lattice
from bahw.estimation.bayes.draws import Draws
from bahw.estimation.bayes.parameters import TUNING
from bahw.estimation.bayes.steady.sampler import SteadySampler
from bahw.estimation.bayes.steady.state import Magnitudes
from bahw.estimation.powerlog.ends import End
from bahw.estimation.powerlog.log import PowerLog
from bahw.estimation.powerlog.mixture import Mixture, Sample
from bahw.estimation.powerlog.pointing import PointingError
from bahw.estimation.powerlog.signatures import SeenBefore
from bahw.lanes import LANES, padded


class Settings(NamedTuple):
    """benchmarks/fit_power_logs.py tries each against its neighbours."""

    chains: int = 32
    sweeps: int = 2  # many more spread the power over all the paths, and lower the confidence
    sweeps_from_one_path: int = 12  # where starts with two would take too long
    rounds: int = 4  # draws of each chain
    level_deviation: float = 0.5
    floor_deviation: float = 0.5
    smooth_error: float = 0.8  # the power of the errors in the patterns that move an angle
    margin_db: float = 0.8  # the standard error of a pencil beam's loss, given a draw
    outside_view: float = 0.1  # the prior of a cell there, against one in view


SETTINGS = Settings()

_MOST_WORK = 200_000  # for one row, in the unit of `Tuning.steady_work`
_MAIN_LOBE = 0.5  # of a pencil beam's peak power
_AGREED = 0.8  # of the draws
_ALIAS_DEG = 45  # neighbours on the grid that are farther apart are different grating lobes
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
    readings_of_ends: Sequence[tuple[End, End]],
    seen: SeenBefore | None = None,
    settings: Settings = SETTINGS,
) -> Bearings:
    """Of several ways to read the ends' beams, the one that explains the log best is used.

    A row with no reading gets 0 degrees and a confidence of 0.
    """
    bearings = Bearings(np.zeros((len(log.powers_db), 2, 2)), np.zeros(len(log.powers_db)))
    if not len(heard := np.flatnonzero(log.heard)):
        return bearings
    mixtures = (Mixture(log.powers_db[heard], log.beams, ends, seen) for ends in readings_of_ends)
    solver = _RowSolver(max(mixtures, key=lambda mixture: mixture.log_likelihood), settings)
    for index, row in enumerate(heard):
        bearings.angles_deg[row], bearings.confidence[row] = solver.solve(index)
        if index and not index % _REPORT_EVERY_ROWS:
            _log.info("%d of %d rows", index, len(heard))
    return bearings


class _RowSolver:
    def __init__(self, mixture: Mixture, settings: Settings) -> None:
        self._mixture, self._settings = mixture, settings
        self._ends = sent, heard = mixture.ends
        self._beams = _beams(sent.pencils(), False), _beams(heard.pencils(), True)
        self._lattices = self._lattice(sent), self._lattice(heard)
        self._tuning = TUNING._replace(margin_db=settings.margin_db, line_db=3.0)
        self._pointing = [
            PointingError(end, responses, settings.smooth_error)
            for end, responses in zip(mixture.ends, mixture.responses, strict=True)
        ]
        draws = settings.chains * settings.rounds
        self._normals = ndtri((np.arange(draws) + 0.5) / draws)

    def solve(self, row: int) -> tuple[Real, float]:
        settings = self._settings
        sample = self._mixture.sample(row, settings.chains)
        stored = sample.cells[:, 0, 1] >= len(self._ends[1].places)
        sample.cells[stored, 0, 1] = self._mixture.cells_of(sample.cells[stored, 0, 1])
        draws = self._draw(sample)
        rng = np.random.default_rng(sample.seed)
        for side, pointing in enumerate(self._pointing):
            # Each chain gets its share of large and small errors.
            strata = self._normals.reshape(settings.rounds, settings.chains)
            normals = np.stack(
                [rng.permuted(rng.permuted(strata, axis=1), axis=0).ravel() for _ in range(2)],
                axis=1,
            )
            draws.atoms[..., side] = pointing.scatter(draws.atoms[..., side], normals)
        # A signature is a whole scene with a known best cell, so there is nothing to add to it.
        known = np.tile(stored, settings.rounds)
        draws.steady[known], draws.powers[known] = 0, 0
        draws.steady[known, 0], draws.powers[known, 0, 0] = 1, 1
        draws.atoms[known, 0] = np.tile(sample.cells[stored, 0], (settings.rounds, 1))
        weights = np.full(len(draws.levels), 1 / len(draws.levels))
        pairs = decide(draws, weights, self._beams, 0.0, self._tuning)
        responses, live = self._mixture.responses, np.flatnonzero(sample.noise)
        angles_deg = []
        for index, end in enumerate(self._ends):
            far = np.flatnonzero(self._ends[1 - index].in_view)[pairs.beams[0, 1 - index]]
            through = responses[index][:, live] * responses[1 - index][far, live]
            chosen, bests = pairs.beams[0, index], pairs.bests[:, index]
            angles_deg.append(_between_cells(end, chosen, bests, through, sample.magnitudes[live]))
        return np.array(angles_deg), min(float(pairs.probability[0]), 1.0) * sample.presence

    def _draw(self, sample: Sample) -> Draws:
        settings = self._settings
        error = max(sample.error, 1e-3)
        priors = TUNING.priors._replace(
            floor=error / 2,
            pattern_error=error / 8,
            drift=error / 4,
            floor_deviation=settings.floor_deviation,
            level_deviation=settings.level_deviation,
        )
        magnitudes, noise = sample.magnitudes[None, None, None], sample.noise[None, None]
        data = Magnitudes(0.0, 1e-3, self._mixture.waves, magnitudes, noise)
        sampler = SteadySampler(self._lattices, settings.chains, priors, (1, 1))
        chains = np.arange(settings.chains)
        sampler.start(chains, sample.cells, sample.amplitudes, data, priors.floor)
        wanted = settings.sweeps if self._mixture.has_two_paths else settings.sweeps_from_one_path
        sweeps = min(wanted, max(round(_MOST_WORK / sampler.sweep_work(data)), 2))
        draws = Draws.empty(settings.chains * settings.rounds, 1, 1)
        sampler.run(data, sweeps, sample.seed, draws)
        return draws

    def _lattice(self, end: End) -> Lattice:
        prior = np.where(end.in_view, 1, self._settings.outside_view)
        cells = np.arange(len(end.places))[None]
        return Lattice.of(end.places, end.oversampling // 2, np.log(prior), cells)


def _beams(pencils: Complex, receiving: bool) -> Beams:
    """`decide` conjugates the receiving end's responses, so they are given conjugated."""
    cells, count = pencils.shape
    waves = np.zeros((cells, 2, padded(count)), np.float32)
    waves[:, 0, :count], waves[:, 1, :count] = pencils.real, pencils.imag * (-1 if receiving else 1)
    gains = np.square(waves).sum(axis=1)
    aims = gains[:, :count].argmax(axis=0)
    lanes = [
        np.unique(np.flatnonzero(lobe > _MAIN_LOBE * lobe.max()) // LANES) for lobe in gains[aims]
    ]
    nearby = np.full((count, max(map(len, lanes))), -1)
    for row, firsts in zip(nearby, lanes, strict=True):
        row[: len(firsts)] = firsts * LANES
    return Beams(waves, gains, gains.argmax(axis=1), aims, nearby)


def _between_cells(end: End, chosen: int, bests: Integers, responses: Complex, row: Real) -> Real:
    """The mean of the draws' best directions in the top of the chosen beam's main lobe.

    If the draws agree on one cell, the grid is too coarse for them. Then it is the top of a
    parabola through the match of `responses` [cell, reading] with the `row`'s magnitudes.
    """
    cells = np.flatnonzero(end.in_view)
    cell, near = cells[chosen], cells[bests]
    reach = max(end.oversampling // 3, 1)
    near = np.append(near[np.abs(end.places[near] - end.places[cell]).max(axis=1) <= reach], cell)
    near = near[np.abs(end.angles_deg[near] - end.angles_deg[cell]).max(axis=1) < _ALIAS_DEG]
    if np.mean(near == (cell := np.bincount(near).argmax())) < _AGREED:
        return end.view.clip(end.angles_deg[near].mean(axis=0))
    angles_deg = end.angles_deg[cell].copy()
    for step in np.eye(2, dtype=int):
        three = end.moved(np.full(3, cell), np.outer([-1, 0, 1], step))
        shapes = np.abs(responses[three]) + 1e-9
        before, middle, after = shapes @ row / np.linalg.norm(shapes, axis=1)
        span_deg = end.angles_deg[three[2]] - end.angles_deg[three[0]]
        if len(set(three)) == 3 and middle > max(before, after) and max(abs(span_deg)) < _ALIAS_DEG:
            angles_deg += span_deg / 4 * (before - after) / (before - 2 * middle + after)
    return end.view.clip(angles_deg)
