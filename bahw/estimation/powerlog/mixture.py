"""A log as a mixture of simple scenes, and 256 draws from each row's posterior over them.

A row has no path, one, two, or the scene of a stored signature, each with a floor and a noise
level. The shares of these components are fitted to at most 120 rows, and are each row's prior.
"""

import zlib
from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Integers, Mask, Real
from bahw.estimation.bayes.dictionary import as_planes
from bahw.estimation.powerlog.calibrated import SeenBefore, SignatureCells
from bahw.estimation.powerlog.ends import LoggedEnd
from bahw.estimation.powerlog.readings import Readings, as_readings, spread_rows
from bahw.estimation.powerlog.starts import (
    NO_PATH,
    ONE_PATH_FLOORS,
    SECOND_GAINS,
    TWO_PATH_FLOORS,
    PaddedRow,
    Starts,
    bin_weights,
    fit_shares,
    log_evidence,
    try_starts,
)
from bahw.jit.lanes import padded

_FITTED_ROWS = 120
_FIRST_PATHS = 40  # the most that are tried with every second path
_MOST_TERMS = 3e7  # starts times readings, for one kind and row
_MOST_FITTED_TERMS = 3e9
_RAYLEIGH_POWER = 1 / (1 - np.pi / 4)  # of noise alone, over the variance of its magnitude


class Sample(NamedTuple):
    """A row without its floor, scaled to a first path of power near 1, and starts for it."""

    magnitudes: Real  # [reading]
    noise: Real  # [reading]; 0 where there is none
    cells: Integers  # [start, path, (transmit, receive)]
    amplitudes: Complex  # [start, path]
    error: float  # the power that the starts leave unexplained
    presence: float  # the probability of any path
    seed: int
    stored: Mask  # [start]: it is a signature, and its first cell is the one that was best then

    def thinned(self, step: int) -> "Sample":
        """Every `step`-th start. They are in order, so these too are spread over the posterior."""
        return self._replace(
            cells=self.cells[::step], amplitudes=self.amplitudes[::step], stored=self.stored[::step]
        )


class _Kind(NamedTuple):
    paths: int  # 0 for a signature
    floor: float
    prior: float


class Mixture:
    def __init__(
        self,
        powers_db: Real,
        beams: Integers,
        ends: tuple[LoggedEnd, LoggedEnd],
        seen: SeenBefore | None,
    ) -> None:
        """`powers_db` [row, reading] were heard through `beams` [(transmit, receive), reading]."""
        self.ends = ends
        sent, heard = (_scaled(end, used) for end, used in zip(ends, beams, strict=True))
        self.responses = sent, heard
        one_end = len(sent) == 1
        shapes = np.sqrt(np.abs(heard[ends[1].in_view]) ** 2 + 0.05)
        self._readings = as_readings(powers_db, shapes) if one_end else _without_gaps(powers_db)
        self._singles = _pairs(ends, 32 if one_end else 4, in_view=True)
        self._firsts = _pairs(ends, 4, in_view=True)
        self._seconds = _pairs(ends, 2, in_view=False)
        terms = len(self._seconds) * len(SECOND_GAINS) * padded(beams.shape[1])
        self._first_paths = min(_FIRST_PATHS, int(_MOST_TERMS / terms))
        self.has_two_paths = self._first_paths >= 4
        fitted = int(
            np.clip(_MOST_FITTED_TERMS / (3 * terms * (self._first_paths + 1)), 8, _FITTED_ROWS)
        )
        rows = spread_rows(len(powers_db), fitted)
        kinds = [_Kind(1, floor, 0.075) for floor in (*ONE_PATH_FLOORS, NO_PATH)]
        kinds += [_Kind(2, floor, 0.4 / 3) for floor in TWO_PATH_FLOORS if self.has_two_paths]
        self._signatures = SignatureCells(seen, self._readings.take(rows)) if seen else None
        if self._signatures:
            heard = np.concatenate([heard, self._signatures.responses])
            kinds.append(_Kind(0, 1e-9, 2.0))
        self.waves = as_planes(sent)[:, None], as_planes(heard)[:, None]
        self._kinds = kinds
        evidence = np.array([self._evidence(row) for row in rows])
        shares, self.log_likelihood = fit_shares(evidence, [kind.prior for kind in kinds])
        totals = shares.sum(axis=1)
        # Pairs are most of the work, so only their floor that explains the most rows is kept.
        pairs = [index for index, kind in enumerate(kinds) if kind.paths == 2]
        dropped = sorted(pairs, key=totals.__getitem__)[:-1]
        kept = [index for index in range(len(kinds)) if index not in dropped]
        self._kinds = [kinds[index] for index in kept]
        priors = [kind.prior * (3 if kind.paths == 2 else 1) for kind in self._kinds]
        self._shares = fit_shares(evidence[:, kept], priors)[0]
        self._weights: dict[int, tuple[Real, Real]] = {}

    def sample(self, index: int, count: int) -> Sample:
        """The same row gives the same sample, wherever in the log it stands."""
        row = self._row(index)
        seed = zlib.crc32(row.amplitudes.round(3).tobytes()) >> 1
        if row.freedom not in self._weights:
            self._weights = {row.freedom: bin_weights(self._shares, row.freedom)}
        log_weights, levels = self._weights[row.freedom]
        tried = self._try(index, row)
        top = max(curve[each.bins.min()] for each, curve in zip(tried, log_weights, strict=True))
        weights = [
            np.exp(np.clip(curve - top, -200, 0))[each.bins] * each.prior[:, None, None]
            for each, curve in zip(tried, log_weights, strict=True)
        ]
        totals = np.array([each.sum() for each in weights])
        totals /= totals.sum()
        presence = 1 - totals[[kind.floor == NO_PATH for kind in self._kinds]].sum()
        quantiles = (np.arange(count) + np.random.default_rng(seed).random()) / count
        cells, gains = np.zeros((count, 2, 2), np.int64), np.ones((count, 2), complex)
        floors, noise_levels = np.zeros((2, count))
        edges = np.cumsum(totals)
        kinds = np.minimum(np.searchsorted(edges, quantiles), len(tried) - 1)
        for kind in np.unique(kinds):
            drawn, starts, sums = kinds == kind, tried[kind], np.cumsum(weights[kind])
            within = 1 - (edges[kind] - quantiles[drawn]) / totals[kind]
            flat = np.minimum(np.searchsorted(sums, within * sums[-1]), len(sums) - 1)
            first, second, gain = np.unravel_index(flat, starts.bins.shape)
            cells[drawn, 0], cells[drawn, 1] = starts.firsts[first], starts.seconds[second]
            gains[drawn, 1], floors[drawn] = starts.gains[gain], starts.floor
            noise_levels[drawn] = levels[kind, starts.bins.ravel()[flat]]
        cells[gains[:, 1] == 0, 1] = 0
        return self._without_floor(row, cells, gains, floors, noise_levels, presence, seed)

    def _without_floor(
        self,
        row: PaddedRow,
        cells: Integers,
        gains: Complex,
        floors: Real,
        noise_levels: Real,
        presence: float,
        seed: int,
    ) -> Sample:
        """Noise that was not averaged is the model's floor. The rest is steady, and is taken off.

        Taking N from z^2 leaves z' with the variance of z times about z^2 / z'^2.
        """
        sent, heard = (
            waves[cells[..., end], 0, 0] + 1j * waves[cells[..., end], 0, 1]
            for end, waves in enumerate(self.waves)
        )
        powers = np.abs((gains[..., None] * sent * heard).sum(axis=1)) ** 2  # [start, reading]
        shapes = np.sqrt(powers + floors[:, None])
        scales = shapes @ (row.trust * row.amplitudes) / (shapes**2 @ row.trust)
        deviation = np.sqrt(np.median(noise_levels) / row.trust.sum())  # of one amplitude
        floor = np.median(scales**2 * floors)
        fading = np.clip(floor, 2 * deviation**2, _RAYLEIGH_POWER * deviation**2)
        floor = max(floor - fading, 0)
        squares = np.maximum(row.amplitudes**2 - floor, 0)
        noise = 2 * deviation**2 * floor / (squares + 2 * row.amplitudes * deviation + 1e-12)
        noise += 2 * deviation**2 * (1 / np.maximum(row.trust, 1e-6) - 1)
        unit = max(np.median(scales**2), 1e-9)
        stored = cells[:, 0, 1] >= (grid := len(self.ends[1].places))
        if self._signatures:
            cells[stored, 0, 1] = self._signatures.cells[cells[stored, 0, 1] - grid]
        return Sample(
            np.sqrt(squares / unit).astype(np.float32),
            (np.clip(noise / unit, 1e-5, 1e5) * (row.trust > 0)).astype(np.float32),
            cells,
            gains * (scales / np.sqrt(unit))[:, None],
            float(fading / unit),
            float(presence),
            seed,
            stored,
        )

    def _row(self, index: int) -> PaddedRow:
        planes = np.zeros((2, self.waves[0].shape[-1]), np.float32)
        trust = self._readings.trust[index]
        planes[:, : len(trust)] = self._readings.amplitudes[index], trust
        return PaddedRow(planes[0], planes[1], max(int(np.count_nonzero(trust)) - 1, 1))

    def _evidence(self, index: int) -> list[Real]:
        row = self._row(index)
        return [log_evidence(starts, row.freedom) for starts in self._try(index, row)]

    def _try(self, index: int, row: PaddedRow) -> list[Starts]:
        """Each component's scenes. Two-path ones begin with the 40 best single paths, or fewer."""

        def evenly(floor: float, firsts: Integers, count: int, seconds: Integers | None) -> Starts:
            prior = np.full(len(firsts), 1 / count)
            return try_starts(self.waves, row, floor, prior, firsts, seconds)

        alone = evenly(0.3, self._firsts, 1, None).bins.ravel()
        promising = self._firsts[np.sort(np.argsort(alone, kind="stable")[: self._first_paths])]
        tried = []
        for paths, floor, _ in self._kinds:
            if paths == 1:
                tried.append(evenly(floor, self._singles, len(self._singles), None))
            elif paths == 2:
                tried.append(evenly(floor, promising, len(self._firsts), self._seconds))
            else:
                assert self._signatures is not None  # or there would be no such kind
                prior = self._signatures.prior(self._readings.levels_db[index])
                cells = len(self.ends[1].places) + np.arange(len(prior))
                stored = np.stack([0 * cells, cells], axis=1)
                tried.append(try_starts(self.waves, row, floor, prior, stored))
        return tried


def _scaled(end: LoggedEnd, beams: Integers) -> Complex:
    """Responses [cell, reading], with a mean power of 1 in view."""
    responses = end.responses[:, beams]
    return np.asarray(responses / np.sqrt(np.mean(np.abs(responses[end.in_view]) ** 2) + 1e-30))


def _pairs(ends: tuple[LoggedEnd, LoggedEnd], oversampling: int, *, in_view: bool) -> Integers:
    """Pairs of cells [pair, 2], about `oversampling` to a beamwidth."""
    chosen = (end.every(end.oversampling // oversampling, in_view=in_view) for end in ends)
    return np.stack(np.meshgrid(*chosen, indexing="ij"), axis=-1).reshape(-1, 2)


def _without_gaps(powers_db: Real) -> Readings:
    """Missing pairs get no weight. Where they do follow the signal, `LevelledSweep` is used."""
    top_db = np.nanmax(powers_db, axis=1, keepdims=True)
    amplitudes = np.nan_to_num(10 ** ((powers_db - top_db) / 20))
    amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
    return Readings(amplitudes, np.isfinite(powers_db).astype(float), top_db[:, 0])
