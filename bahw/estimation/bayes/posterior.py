"""Which sampler's draws count, and how much work each gets."""

import math

import numpy as np

from bahw.estimation.bayes.dictionary import Dictionary
from bahw.estimation.bayes.diffuse.spectrum import Spectrum
from bahw.estimation.bayes.draws import NOISE, Draws, log_scores, predict
from bahw.estimation.bayes.fading.sampler import FadingSampler
from bahw.estimation.bayes.fading.state import Covariances
from bahw.estimation.bayes.parameters import Tuning
from bahw.estimation.bayes.steady.sampler import SteadySampler
from bahw.estimation.bayes.steady.state import Magnitudes
from bahw.estimation.bayes.window import Slot, Window

_NEGLIGIBLE = 0.01  # of the greatest weight of a draw
_FORGIVEN_NATS = 0.2  # of surprise, in each slot
_RESTARTS = 3  # of steady chains in a run, at most, while the fading sampler predicts better
_YOUNG_SLOTS = 6  # so few leave many modes, which takes more sweeps
_FEW = 11  # draws
_START_FLOOR = 0.1  # the share of the power that a fading draw is taken to leave unexplained
_FEWEST_SWEEPS = 4  # worth waking the steady sampler for
_SAY = 0.1  # a sampler with less of the odds waits until it has earned some sweeps
_FEW_PATHS = 4
_PRIOR_SLOTS = 20.0  # with fewer, the prior alone scatters the draws, so the bar is up to double
_SCATTER_SLOTS = 3.0  # over which the scattered share is averaged


class Posterior:
    """`draws` and their `weights` stand for the posterior as of the last `update`.

    `log_odds` is for the steady sampler. `surprise` is how much worse than a blind guess the
    latest slots were predicted, in nats (Page's cumulative sum). Slots before `first_slot` are
    from a scene that has gone. While the fading draws say that the channel is diffuse, `spectrum`
    stands for the posterior instead.
    """

    def __init__(self, ends: tuple[Dictionary, Dictionary], window: Window, tuning: Tuning) -> None:
        self._ends, self._window, self._tuning = ends, window, tuning
        lattices, shape = (ends[0].lattice, ends[1].lattice), (window.streams, len(window.tones))
        self._fading = FadingSampler(
            lattices, tuning.fading_chains, tuning.priors, window.chains > 1
        )
        self._steady = SteadySampler(lattices, tuning.steady_chains, tuning.priors, shape)
        self._split = split = tuning.fading_chains * tuning.fading_draws
        self._all = Draws.empty(split + tuning.steady_chains * tuning.steady_draws, *shape)
        self._shares = np.zeros((2, len(self._all.levels)))  # [(fading, steady), draw]
        self._shares[0, :split] = 1 / split
        self._fading_sweeps, self._fading_credit, self._steady_credit = 0, 0.0, 0.0
        self._scattered, self._updated_at, self._diffuse_since = 0.0, 0, 0
        self.spectrum: Spectrum | None = None
        self._slots_scored = self._expected_until = self._steady_first = 0
        self._stuck = np.arange(tuning.steady_chains)
        self._drawn_at = np.zeros(tuning.fading_draws)  # the slot of each round of fading draws
        self._rng = np.random.default_rng(0)
        self.log_odds = self._prior = tuning.steady_odds - tuning.odds_per_reading * math.log(
            window.streams * window.chains
        )
        self.surprise, self.first_slot = 0.0, 0
        self.draws, self.weights = self._all, self._shares[0]
        self._few = self._all, self._shares

    @property
    def still(self) -> bool:
        return self.log_odds > 0

    @property
    def steady_share(self) -> float:
        return 1 / (1 + math.exp(-self.log_odds))

    def score(self, slot: Slot, sure: bool, settled: bool) -> None:
        """See how well a new slot was predicted, and forget the slots before a change.

        Steady draws are surprised only by what they were `sure` of. Once the answer is `settled`,
        a few draws are enough to notice.
        """
        tuning, window = self._tuning, self._window
        self._slots_scored += 1
        if not window.slots or not slot.noise:
            return
        powers, noise = window.readings(slot)
        responses = self._ends[0].responses(slot.bs), self._ends[1].responses(slot.ue)
        draws, shares = self._few if settled else (self._all, self._shares)
        prediction = predict(draws, *responses, float(noise.max()))
        fading, steady = log_scores(*prediction, shares, powers, noise, window.level, tuning.hedge)
        odds = self._prior + tuning.score_memory * (self.log_odds - self._prior) + steady - fading
        if not settled:
            self.log_odds = min(max(odds, -tuning.most_odds), tuning.most_odds)
        if not self.still:
            self.surprise = max(self.surprise - fading - _FORGIVEN_NATS, 0.0)
        elif sure or self.surprise:  # a quiet reading is no sign that the scene has stayed
            credit = steady if powers.mean() > window.level else min(steady, 0) + _FORGIVEN_NATS
            self.surprise = max(self.surprise - credit, 0.0)
        if not self.surprise:
            self._expected_until = self._slots_scored
        elif self.surprise > tuning.change_nats:
            self.surprise, self._steady_first = 0.0, self._expected_until
            if self.still:  # fading paths can end one by one, but steady ones were fitted together
                self.first_slot, self.log_odds = self._expected_until, self._prior
                self._stuck = np.arange(tuning.steady_chains)

    def update(self, effort: float, freshness: float) -> Covariances:
        """Draw from the window as it is now, with `effort` times the usual work.

        A kept draw counts 1 / e once the share `freshness` of the window is newer than it.
        """
        tuning, window, share = self._tuning, self._window, self.steady_share
        unit = window.unit if self._fading_sweeps else 0.0
        covariances, magnitudes = window.lay_out(self._steady_first)
        if unit:
            for each in (self._fading, self._steady, self._all):
                each.rescale(min(max(unit / window.unit, 1e-8), 1e8))
        efforts = effort * np.clip([2 - 2 * share, 2 * share], tuning.least_effort, 1)
        young = 1 + (1 - share) * 2 / (1 + window.slots / _YOUNG_SLOTS)
        if self.spectrum:  # then the others need only notice if the channel stops being diffuse
            waited = (self._slots_scored - self._diffuse_since) / tuning.handover_slots
            efforts *= max(1 / (1 + waited**2), tuning.least_effort)
        self._fading_credit += efforts[0] * tuning.fading_work * young
        leads = not self._fading_sweeps or (share < 1 - _SAY and not self.spectrum)
        if leads or self._fading_credit > self._fading.sweep_work(covariances):
            self._run_fading(covariances, freshness)
        self._steady_credit += efforts[1] * tuning.steady_work / self._steady.sweep_work(magnitudes)
        if self._steady_credit >= _FEWEST_SWEEPS or share > _SAY:
            self._run_steady(magnitudes)
        self._steady_first = max(self._steady_first, self._fading.last_change(covariances))
        shares = np.array([1 - share, share * self._shares[1].any()])
        weights = shares @ self._shares
        kept = np.flatnonzero(weights > _NEGLIGIBLE * weights.max())
        self.draws, self.weights = self._all.take(kept), weights[kept] / weights[kept].sum()
        few = self.weights.cumsum()[:-1].searchsorted((np.arange(_FEW) + 0.5) / _FEW)
        self._few = self.draws.take(few), np.full((2, _FEW), 1 / _FEW)
        self._run_diffuse(covariances, effort)
        return covariances

    def _run_diffuse(self, data: Covariances, effort: float) -> None:
        """A channel is diffuse if it fades, and much of its power lies outside a few points."""
        tuning, draws, shares = self._tuning, self._all, self._shares[0]
        fading = draws.powers[..., 1] * data.readings.any()
        is_point = (draws.atoms < [end.cells for end in self._ends]).all(axis=2)
        in_points = shares @ np.sort(fading * is_point)[:, -_FEW_PATHS:].sum(axis=1)
        whole = shares @ fading.sum(axis=1)
        scattered = (whole - in_points) / (whole + self._window.faintest / 4)
        kept = math.exp((self._updated_at - self._slots_scored) / _SCATTER_SLOTS)
        self._scattered += (1 - kept) * ((1 - self.steady_share) * scattered - self._scattered)
        self._updated_at = self._slots_scored
        bar = tuning.diffuse_share * (1 + 1 / (1 + data.slots / _PRIOR_SLOTS))
        if self._scattered < bar / (2 if self.spectrum else 1):
            self.spectrum = None
            return
        if self.spectrum is None:
            self.spectrum, self._diffuse_since = Spectrum(self._ends, tuning), self._slots_scored
        self.spectrum.update(data, float(shares @ draws.levels[:, NOISE]), effort)

    def _run_fading(self, data: Covariances, freshness: float) -> None:
        """The draws of earlier updates are kept until overwritten, and count less with age."""
        rounds = self._tuning.fading_draws
        work, self._fading_credit = self._fading_credit, 0.0
        least = 1 if self._fading_sweeps else rounds
        sweeps = min(max(round(work / self._fading.sweep_work(data)), least), 2 * rounds)
        draws = self._all.take(slice(self._split))
        self._fading.run(data, sweeps, self._seed(), draws, self._fading_sweeps)
        now = data.first + data.slots
        self._drawn_at[np.arange(self._fading_sweeps, self._fading_sweeps + sweeps) % rounds] = now
        self._fading_sweeps += sweeps
        shares = np.exp((self._drawn_at - now) / (freshness * data.slots)).repeat(
            self._split // rounds
        )
        self._shares[0, : self._split] = shares / shares.sum()

    def _run_steady(self, data: Magnitudes) -> None:
        """A chain that fits far worse than most is left out, and starts again from a fading one.

        So do the worst chains while the fading sampler predicts better: it needs no phases, and
        so finds a strong path where they stay in a poor mode.
        """
        tuning, stuck = self._tuning, self._stuck
        if len(stuck):
            cells, powers = self._fading.points(
                self._rng.integers(tuning.fading_chains, size=len(stuck))
            )
            amplitudes = np.sqrt(powers) * np.exp(2j * np.pi * self._rng.random(powers.shape))
            self._steady.start(stuck, cells, amplitudes, data, _START_FLOOR)
        sweeps, self._steady_credit = max(round(self._steady_credit), 2), 0.0
        self._steady.run(data, sweeps, self._seed(), self._all.take(slice(self._split, None)))
        fits = self._steady.fits
        order = np.argsort(fits)
        sound = fits >= fits[order[len(fits) // 2]] - tuning.stuck_nats
        self._stuck = order[
            : max(np.count_nonzero(~sound), round(_RESTARTS * (1 - self.steady_share)))
        ]
        shares = np.tile(sound, tuning.steady_draws)
        self._shares[1, self._split :] = shares / shares.sum()

    def _seed(self) -> int:
        return int(self._rng.integers(2**31))
