"""Which hypotheses' draws count, and how much work each gets."""

import math

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.estimation.bayes.coverage import Hidden
from bahw.estimation.bayes.dictionary import Dictionary
from bahw.estimation.bayes.diffuse.spectrum import Spectrum
from bahw.estimation.bayes.draws import NOISE, SPECKLE, Draws, predict
from bahw.estimation.bayes.fading.sampler import FadingSampler
from bahw.estimation.bayes.fading.state import Covariances
from bahw.estimation.bayes.parameters import Tuning
from bahw.estimation.bayes.steady.one_path import draw_one_path
from bahw.estimation.bayes.steady.restarts import Restarts
from bahw.estimation.bayes.steady.sampler import SteadySampler
from bahw.estimation.bayes.steady.state import SteadyData
from bahw.estimation.bayes.weighing import (
    CONTROL,
    FADING,
    HELD,
    ONE_PATH,
    STEADY,
    Odds,
    held_phase_score,
    log_scores,
    rf_chain_score,
)
from bahw.estimation.bayes.window import Observation, Slot, Window
from bahw.jit.lanes import LANES


class Posterior:
    """`draws` and their `weights` stand for the posterior as of the last `update`.

    `surprise` is how much worse than a blind guess the latest slots were predicted, in nats (Page's
    cumulative sum). Slots before `first_slot` are from a scene that has gone. While the channel is
    diffuse, `spectrum` stands for the posterior instead.
    """

    def __init__(self, ends: tuple[Dictionary, Dictionary], window: Window, tuning: Tuning) -> None:
        self._ends, self._window, self._tuning = ends, window, tuning
        sampling, priors, paired = tuning.sampling, tuning.priors, window.chains > 1
        self._leaks = ends[0].cells * ends[1].cells > 1  # or else the one path is all leakage
        if not self._leaks:
            priors = priors._replace(leakage_odds=0.0)
        self._lattices = lattices = ends[0].lattice, ends[1].lattice
        shape = window.streams, len(window.tones)
        self._fading = FadingSampler(lattices, sampling.fading_chains, priors, paired)
        on_one_reference = priors._replace(
            wander_rad=priors.wander_rad * priors.held_calm,
            offset_rad=priors.offset_rad * priors.held_calm,
        )
        self._rng = np.random.default_rng(0)
        self._steady = {
            kind: Restarts(SteadySampler(lattices, chains, own, shape), sampling, self._rng)
            for kind, chains, own in (
                (STEADY, sampling.steady_chains, priors),
                (HELD, sampling.held_chains, on_one_reference),
            )
        }
        ends_at = np.cumsum(
            [
                (sampling.fading_chains + paired) * sampling.fading_draws,
                sampling.steady_chains * sampling.steady_draws,
                sampling.held_chains * sampling.steady_draws,
                sampling.one_path_draws,
            ]
        ).tolist()
        self._places = [slice(*each) for each in zip([0, *ends_at], ends_at, strict=False)]
        self._all = Draws.empty(ends_at[-1], *shape)
        self._shares = np.zeros((CONTROL + 1, ends_at[-1]))  # [hypothesis, draw]
        self._awake = [False] * len(self._shares)
        self._credits = [0.0] * len(self._shares)  # work earned and not yet done
        self._fading_sweeps = self._slots_scored = self._expected_until = self._steady_first = 0
        self._drawn_at = np.zeros(sampling.fading_draws)  # the slot of each round of fading draws
        self._scattered, self._updated_at, self._diffuse_since = 0.0, 0, 0
        self.odds = Odds(tuning.weighing, window.streams * window.chains)
        self.spectrum: Spectrum | None = None
        self.surprise, self.first_slot = 0.0, 0
        self._loudness = np.ones((window.streams, window.chains + 1, LANES), np.float32)
        self.suspects: Hidden | None = None
        self.draws, self.weights = self._all, self._shares[FADING]
        self._predictors = self._few = self._all, self._shares
        self._few_wide: list[Integers] = []

    @property
    def still(self) -> bool:
        return self.odds.still > 0

    @property
    def judges_rf_chains(self) -> bool:
        """Whether the UE has several RF chains, not yet known to be in phase."""
        return self._window.chains > 1 and self.odds.in_phase < self._tuning.weighing.tied_nats

    @property
    def loudness(self) -> Real:
        """That of `find_hidden`. Fading paths need none, since they begin and end by themselves."""
        wanted = self.still and self._window.slots >= LANES
        return self._loudness if wanted else self._loudness[..., :0].copy()

    def share_of(self, hypothesis: int) -> float:
        """The probability of one of a still room's hypotheses."""
        return self.odds.still_share * float(self.odds.within_still(self._awake)[hypothesis])

    def score(self, slot: Slot, sure: bool, settled: bool) -> None:
        """See how well a new slot was predicted, and forget the slots before a change.

        Steady draws are surprised only by what they were `sure` of. Once the answer is `settled`,
        a few draws are enough to notice.
        """
        weighing, window, odds = self._tuning.weighing, self._window, self.odds
        self._slots_scored += 1
        self._loudness[..., :-1], self._loudness[..., -1] = self._loudness[..., 1:], 1
        if slot.in_burst:  # which is over before anything can fade
            odds.still = weighing.most_nats
        if not window.slots or not slot.noise or (slot.in_burst and not (sure or self.surprise)):
            return
        seen = window.observe(slot, self._few_wide) if settled else window.observe(slot)
        draws, shares = self._few if settled else self._predictors
        prediction = predict(draws, seen.sent, seen.heard, float(seen.noise.max()))
        scores = log_scores(prediction, shares, seen, window.level, weighing)
        steady = scores[STEADY] if settled else odds.still_score(scores, self._awake)
        if self.still and (settled or self._awake[STEADY]):
            expected = prediction[0].mean(axis=2) + prediction[1]
            expected = np.einsum("d,dsc->sc", shares[STEADY], expected[..., : window.chains])
            ratios = seen.powers.mean(axis=2) / expected
            self._loudness[:, :-1, -1] = ratios.clip(1 / weighing.loudest, weighing.loudest)
        if not settled and not slot.in_burst:
            self._weigh(scores, slot, seen)
        if not self.still:
            self.surprise = max(self.surprise - scores[FADING] - weighing.forgiven_nats, 0.0)
        elif sure or self.surprise:  # a quiet reading is no sign that the scene has stayed
            loud = seen.powers.mean() > window.level
            credit = steady if loud else min(steady, 0) + weighing.forgiven_nats
            self.surprise = max(self.surprise - credit, 0.0)
        # Steady draws can blame a new room on blocked paths, and then stay unsure for long.
        lasts = self._slots_scored - self._expected_until > weighing.lapse_slots
        lasts &= self.surprise >= weighing.unsettling_nats
        if not self.surprise:
            self._expected_until = self._slots_scored
        elif self.surprise > weighing.change_nats or (lasts and self.still and not sure):
            self.surprise, self._steady_first = 0.0, self._expected_until
            if self.still:  # fading paths can end one by one, but steady ones were fitted together
                self.first_slot = self._expected_until
                odds.forget()
                for chains in self._steady.values():
                    chains.give_up_all()

    def suspect(self, hidden: Hidden) -> None:
        """If a path seems to have cleared, some steady chains will try it in the next update."""
        odds = float(hidden.cleared.sum()) / hidden.likelihoods.size
        self.suspects = hidden if odds > self._tuning.sampling.suspected else None

    def _weigh(self, scores: Real, slot: Slot, seen: Observation) -> None:
        weighing, fading = self._tuning.weighing, self._fading
        if self._awake[HELD]:
            scores[HELD] += held_phase_score(*self._draws_of(HELD), seen, weighing)
        self.odds.weigh(scores, self._awake, self._window.slots)
        if self._awake[CONTROL] and not self.spectrum and not self._window.dead.any():
            believer, doubter = (FADING, CONTROL) if fading.in_phase else (CONTROL, FADING)
            # Believers bend their paths to any phase, so the doubters' paths must predict it too.
            (draws, own), (_, other) = self._draws_of(believer), self._draws_of(doubter)
            shares = own + other * (1 - draws.levels[:, SPECKLE])  # as far as they are points
            products = self._window.cross_products(slot, seen)
            gain = rf_chain_score(draws, shares / shares.sum(), seen, products, weighing)
            self.odds.weigh_rf_chains(gain + scores[believer] - scores[doubter])

    def _draws_of(self, hypothesis: int) -> tuple[Draws, Real]:
        place = self._places[FADING if hypothesis == CONTROL else hypothesis]
        return self._all.take(place), self._shares[hypothesis, place]

    def update(self, effort: float, freshness: float) -> Covariances:
        """Draw from the window as it is now, with `effort` times the usual work.

        A kept draw counts 1 / e once the share `freshness` of the window is newer than it.
        """
        sampling, weighing, window = self._tuning.sampling, self._tuning.weighing, self._window
        unit = window.unit if self._fading_sweeps else 0.0
        tied = window.chains > 1 and not self.judges_rf_chains
        covariances, data = window.lay_out(self._steady_first, tied)
        if unit:
            steady, held = self._steady[STEADY].sampler, self._steady[HELD].sampler
            for each in (self._fading, self._all, steady, held):
                each.rescale(min(max(unit / window.unit, 1e-8), 1e8))
        if window.ends_in_burst:
            self.odds.still = weighing.most_nats
        share, least = self.odds.still_share, sampling.least_effort
        fading_effort, still_effort = (
            effort * min(max(each, least), 1) for each in (2 - 2 * share, 2 * share)
        )
        if self.spectrum:  # then the others need only notice if the channel stops being diffuse
            waited = (self._updated_at - self._diffuse_since) / weighing.handover_slots
            fading_effort *= max(1 / (1 + waited**2), least)
            still_effort *= max(1 / (1 + waited**2), least)
        young = 1 + (1 - share) * 2 / (1 + window.slots / sampling.young_slots)
        if not window.ends_in_burst:  # of which the fading sampler makes little
            self._credits[FADING] += fading_effort * sampling.fading_work * young
        leads = not self._fading_sweeps or (
            share < 1 - sampling.leading_share and not self.spectrum
        )
        if leads or self._credits[FADING] > self._fading.sweep_work(covariances):
            self._run_fading(covariances, freshness)
        self._run_still(data, still_effort)
        if not len(data.groups):
            self._steady_first = max(self._steady_first, self._fading.last_change(covariances))
        self._mix()
        self._run_diffuse(covariances, effort)
        return covariances

    def _mix(self) -> None:
        sampling, share = self._tuning.sampling, self.odds.still_share
        chances = share * self.odds.within_still(self._awake)
        chances[FADING] = 1 - share
        weights = chances @ self._shares
        kept = np.flatnonzero(weights > sampling.negligible * weights.max())
        self.draws, self.weights = self._all.take(kept), weights[kept] / weights[kept].sum()
        count = sampling.settled_draws
        few = self.weights.cumsum()[:-1].searchsorted((np.arange(count) + 0.5) / count)
        self._few = self.draws.take(few), np.full((STEADY + 1, count), 1 / count)
        wide = self.draws.atoms[few] - [end.cells for end in self._ends]
        self._few_wide = [each[each >= 0] for each in wide[self._few[0].powers.any(axis=2)].T]
        drawn = np.flatnonzero(self._shares.any(axis=0))
        self._predictors = self._all.take(drawn), self._shares.take(drawn, axis=1)

    def _run_diffuse(self, data: Covariances, effort: float) -> None:
        """A channel is diffuse if it fades, and much of its power lies outside a few points."""
        weighing, (draws, shares) = self._tuning.weighing, self._draws_of(FADING)
        fading = draws.powers[..., 1] * data.readings.any()
        is_point = (draws.atoms < [end.cells for end in self._ends]).all(axis=2)
        in_points = shares @ np.sort(fading * is_point)[:, -weighing.few_points :].sum(axis=1)
        whole = shares @ fading.sum(axis=1)
        scattered = (whole - in_points) / (whole + weighing.scatter_floor * self._window.faintest)
        kept = math.exp((self._updated_at - self._slots_scored) / weighing.scatter_slots)
        self._scattered += (1 - kept) * ((1 - self.odds.still_share) * scattered - self._scattered)
        self._updated_at = self._slots_scored
        bar = weighing.diffuse_share * (1 + 1 / (1 + (data.slots / weighing.prior_slots) ** 2))
        if self._scattered < bar * (weighing.handback if self.spectrum else 1):
            self.spectrum = None
            return
        if self.spectrum is None:
            self.spectrum = Spectrum(self._ends, self._tuning)
            self._diffuse_since = self._slots_scored
        self.spectrum.update(data, float(shares @ draws.levels[:, NOISE]), effort)

    def _run_fading(self, data: Covariances, freshness: float) -> None:
        """The draws of earlier updates are kept until overwritten, and count less with age."""
        sampling, fading, place = self._tuning.sampling, self._fading, self._places[FADING]
        rounds, draws = sampling.fading_draws, self._all.take(place)
        work, self._credits[FADING] = self._credits[FADING], 0.0
        least = 1 if self._fading_sweeps or self._window.ends_in_burst else rounds
        against = -self.odds.in_phase if fading.in_phase else self.odds.in_phase
        if against > self._tuning.weighing.switch_nats and self._awake[CONTROL]:
            fading.follow_control()
            least = rounds
        sweeps = min(max(round(work / fading.sweep_work(data)), least), 2 * rounds)
        fading.run(data, sweeps, self._seed(), draws, self._fading_sweeps)
        gap = sampling.fading_stuck_nats + sampling.fading_stuck_nats_a_slot * data.slots
        fading.replace_stuck(gap, draws)
        now = data.first + data.slots
        self._drawn_at[np.arange(self._fading_sweeps, self._fading_sweeps + sweeps) % rounds] = now
        self._fading_sweeps += sweeps
        ages = np.exp((self._drawn_at - now) / (freshness * data.slots))[:, None]
        control = np.arange(len(draws.levels) // rounds) == sampling.fading_chains
        self._publish(FADING, place, (ages * ~control).ravel())
        self._publish(CONTROL, place, (ages * control).ravel())

    def _run_still(self, data: SteadyData, effort: float) -> None:
        """The three hypotheses of a still room, each as far as it may yet be the best."""
        sampling, window = self._tuning.sampling, self._window
        leads = self.odds.still_share > sampling.leading_share
        bursts, place = len(data.groups) > 0, self._places[ONE_PATH]
        self._publish(ONE_PATH, place, 0.0)
        late = window.slots > sampling.trial_slots
        ruled_out = late and self.odds.one_path < -sampling.ruled_out_nats
        if leads and not bursts and not ruled_out and window.slots <= sampling.one_path_slots:
            draws = self._all.take(place)
            drawn = draw_one_path(data, self._lattices, self._tuning, self._rng, draws)
            self._publish(ONE_PATH, place, np.full(len(draws.levels), float(drawn)))
        held = self.odds.within_still([True] * len(self._awake))[HELD] * (leads and not bursts)
        trial = leads * sampling.held_effort / (1 + (window.slots / sampling.trial_slots) ** 4)
        efforts = {
            STEADY: effort * min(max(2 - 2 * held, sampling.least_effort), 1),
            HELD: effort * min(max(2 * held, trial), 1),
        }
        if bursts or efforts[HELD] < effort * sampling.least_held_effort:
            efforts[HELD] = self._credits[HELD] = 0.0
            self._publish(HELD, self._places[HELD], 0.0)
        for kind, chains in self._steady.items():
            work = efforts[kind] * sampling.steady_work
            self._credits[kind] += work / chains.sampler.sweep_work(data)
            counts = leads and (kind == STEADY or held > sampling.leading_share)
            if self._credits[kind] >= sampling.fewest_sweeps or counts:
                stages = sampling.burst_stages if window.ends_in_burst else 1
                sweeps, self._credits[kind] = max(round(self._credits[kind] / stages), 2), 0.0
                for _ in range(stages):
                    self._run_steady(kind, data.as_one_group() if kind == HELD else data, sweeps)

    def _run_steady(self, kind: int, data: SteadyData, sweeps: int) -> None:
        chains, place, tuning = self._steady[kind], self._places[kind], self._tuning
        chains.revive(data, self._starts)
        if self.suspects and kind == STEADY:
            chains.try_cleared(data, self.suspects)
        if self._leaks:
            chains.try_leakage(data, tuning.deciding.audible * self._window.noise)
        chains.sampler.run(data, sweeps, self._seed(), self._all.take(place))
        sound = chains.cull(1 - self.odds.still_share + self.share_of(ONE_PATH))
        self._publish(kind, place, np.tile(sound, tuning.sampling.steady_draws))

    def _starts(self, count: int) -> tuple[Integers, Complex]:
        """Paths to start from: a lone one by its odds, else fading ones. A burst needs none."""
        rng = self._rng
        cells, powers = self._fading.points(rng.integers(self._fading.chains, size=count))
        if self._awake[ONE_PATH]:
            lone = rng.random(count) < self.odds.within_still(self._awake)[ONE_PATH]
            draws = self._draws_of(ONE_PATH)[0]
            chosen = rng.integers(len(draws.levels), size=np.count_nonzero(lone))
            powers[lone] = 0
            cells[lone, 0], powers[lone, 0] = draws.atoms[chosen, 0], draws.powers[chosen, 0, 0]
        powers *= not self._window.ends_in_burst
        return cells, np.sqrt(powers) * np.exp(2j * np.pi * rng.random(powers.shape))

    def _publish(self, hypothesis: int, place: slice, weights: Real | float) -> None:
        whole = float(np.sum(weights))
        self._shares[hypothesis, place], self._awake[hypothesis] = weights / (whole or 1), whole > 0

    def _seed(self) -> int:
        return int(self._rng.integers(2**31))
