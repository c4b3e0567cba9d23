"""The estimator `likelihood`: when to draw from the posterior, and what to say of the draws."""

import logging
import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.errors import InputError
from bahw.estimation.alignment import LOWEST_SNR_DB, Alignment, Estimator, PathEstimate
from bahw.estimation.bayes.coverage import find_hidden
from bahw.estimation.bayes.decision import Pairs, decide
from bahw.estimation.bayes.dictionary import Dictionary, dictionary_of
from bahw.estimation.bayes.draws import LAST_PATH, SPECKLE, Draws
from bahw.estimation.bayes.fading.state import Covariances
from bahw.estimation.bayes.parameters import Tuning
from bahw.estimation.bayes.posterior import Posterior
from bahw.estimation.bayes.power_map import map_of_field, map_of_paths
from bahw.estimation.bayes.probing import Findings, point, probe, watch
from bahw.estimation.bayes.weighing import HELD, ONE_PATH
from bahw.estimation.bayes.window import MOST_SLOTS, Slot, Window
from bahw.estimation.checks import checked_proposal

_HIGHEST_SNR_DB = 300.0

_log = logging.getLogger(__name__)


class LikelihoodEstimator(Estimator):
    """The same slots, asked about at the same times, give the same answers.

    To try other parameters, set `tuning` in a subclass, or before the first slot.
    """

    depends_on_asking = True
    tuning = Tuning()

    def __init__(self, bs_array: Array, ue_array: Array, memory_slots: int | None = None) -> None:
        super().__init__(bs_array, ue_array, memory_slots)
        self._state: tuple[Window, Posterior] | None = None
        self._waiting: list[Slot] = []  # not in the window yet
        self._scored = self._foreseen = 0  # of those, and of these while the answer was settled
        self._noise_power = 1.0
        self._cuts_bursts = False  # and has said so
        self._rng = np.random.default_rng(0)
        self._findings: Findings | None = None
        self._alignment: Alignment | None = None
        self._planned: dict[tuple[Beamformer, int], list[Complex]] = {}  # until the next update

    @cached_property
    def _ends(self) -> tuple[Dictionary, Dictionary]:
        return (
            dictionary_of(self.bs_array, self.bs_table),
            dictionary_of(self.ue_array, self.ue_table),
        )

    def add(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        window = self._window(symbols.shape, noise_power)
        self._waiting.append(window.measure(bs_weights, ue_weights, symbols, self._noise_power))

    def add_burst(
        self, bs_weights: Complex, ue_weights: Complex, symbols: Complex, noise_power: float
    ) -> None:
        shape = (*symbols.shape[1:4], self.slot_symbols or symbols.shape[4])
        window = self._window(shape, noise_power)
        if self.memory_slots and len(symbols) > self._most_slots and not self._cuts_bursts:
            self._cuts_bursts = True
            _log.warning(
                "memory_slots keeps only %d of a burst's %d pairs; raise it to %d or more",
                self._most_slots,
                len(symbols),
                2 * len(symbols),
            )
        self._waiting += window.measure_burst(bs_weights, ue_weights, symbols, self._noise_power)

    def _window(self, shape: tuple[int, ...], noise_power: float) -> Window:
        if self._state is None:
            window = Window(*self._ends, shape, self.tuning.screening)
            self._state = window, Posterior(self._ends, window, self.tuning)
        self._noise_power = float(noise_power)
        return self._state[0]

    def estimate(self) -> Alignment:
        """Slots that came together are taken a few at a time, so that each is predicted first.

        A burst is taken whole.
        """
        pacing, waiting = self.tuning.pacing, self._waiting
        batch = len(waiting) - self._scored > 1
        while self._state is not None and self._scored < len(waiting):
            window, posterior = self._state
            posterior.score(waiting[self._scored], self._sure, self._settled)
            self._scored += 1
            self._foreseen += self._settled
            left = len(waiting) - self._scored
            if left and waiting[self._scored].in_burst > 1:
                continue
            fewest = pacing.batch_slots if left and not posterior.judges_rf_chains else 1
            due = self._scored >= max(int(window.slots * self._growth), fewest)
            if (due and not 0 < left < self._scored / 2) or (batch and not left):
                self._update(window, posterior, last=not left)
        if self._alignment is None:
            nothing = partial(
                map_of_paths, Draws.empty(1, 1, 1), np.ones(1), self._ends, (0.0, 0.0)
            )
            return Alignment(0.0, 0.0, 0.0, nothing, LOWEST_SNR_DB)
        return self._alignment

    def propose(
        self, bs_weights: Complex, receiver: Beamformer, fingers: int, rng: np.random.Generator
    ) -> Complex | None:
        ue = self._ends[1]
        if ue.cells == 1:
            return None
        bs_weights = checked_proposal(bs_weights, receiver, self.bs_array, self.ue_array)
        if not isinstance(rng, np.random.Generator):
            raise InputError(f"rng is {rng!r}; give a generator from numpy.random.default_rng")
        found, probing = self.estimate(), self.tuning.probing
        if self._state and (spectrum := self._state[1].spectrum):
            beams = spectrum.listen(
                self._state[0].sent_through(bs_weights), beams_at_once(receiver), rng
            )
            return point(beams, ue, receiver).reshape(receiver.chains, -1)
        if self._state is None or self._findings is None:
            return np.asarray(watch(None, ue, receiver, fingers, 1, probing, rng)[0])
        (window, posterior), findings = self._state, self._findings
        if posterior.still and self._surprised and not posterior.suspects:
            return receiver.pencil(*ue.direction(findings.pairs.beams[0, 1]))  # still there?
        # Combs that keep watch are slow to show a weaker path, so they take turns with a search.
        age = window.first + window.slots + self._scored - posterior.first_slot
        alone = posterior.still and len(found.paths) < 2 and age < probing.weaker_path_slots
        if not self._settled or (alone and age % 2):
            sent = window.sent_through(bs_weights)
            return probe(findings, self._ends, sent, receiver, fingers, probing, rng)
        planned = self._planned.setdefault((receiver, fingers), [])
        if not planned:
            slots = min(
                max(int(window.slots * self._growth) - self._scored, 1), probing.planned_slots
            )
            planned.extend(watch(findings.pairs, ue, receiver, fingers, slots, probing, rng))
        return planned.pop()

    @property
    def _sure(self) -> bool:
        return self._alignment is not None and self._alignment.confidence >= self.tuning.pacing.sure

    @property
    def _settled(self) -> bool:
        """Whether the answer is sure, and the slots since then came as expected."""
        sure = (
            self._alignment is not None and self._alignment.confidence >= self.tuning.pacing.settled
        )
        return sure and not self._surprised

    @property
    def _surprised(self) -> bool:
        return (
            self._state is not None
            and self._state[1].surprise >= self.tuning.weighing.unsettling_nats
        )

    @property
    def _most_slots(self) -> int:
        """Half the memory: as much evidence as if a slot's weight fell in a straight line."""
        return (self.memory_slots + 1) // 2 if self.memory_slots else MOST_SLOTS

    @property
    def _growth(self) -> float:
        """The share by which the slots must grow before the next update."""
        pacing = self.tuning.pacing
        if self._settled and self._state is not None:
            remembered = self._most_slots / self._state[0].slots
            return min(pacing.settled_growth, pacing.memory_growth * remembered)
        if self._state is not None and self._scored < len(self._waiting):
            return pacing.judging_growth if self._state[1].judges_rf_chains else pacing.batch_growth
        if self._surprised:
            return pacing.surprised_growth
        if self._alignment and self._alignment.confidence >= pacing.calm:
            return pacing.calm_growth
        return pacing.diffuse_growth if self._state and self._state[1].spectrum else pacing.growth

    def _update(self, window: Window, posterior: Posterior, last: bool) -> None:
        """`last` is whether its answer will be read, or only serves to predict the next slots."""
        sampling, pacing, deciding = self.tuning.sampling, self.tuning.pacing, self.tuning.deciding
        # Steady chains are slow to find the weaker paths, to which a blocked link would turn.
        upkeep = pacing.still_upkeep * self._foreseen if posterior.still else self._foreseen**0.5
        effort = (self._scored - self._foreseen) ** pacing.effort_exponent
        if self._waiting[self._scored - 1].in_burst:
            effort *= sampling.burst_effort
        effort += sampling.least_effort * upkeep
        effort *= 1 if last or posterior.judges_rf_chains else pacing.passing_effort
        freshness = max(self._growth if self._settled else 0, pacing.memory_growth)
        since = window.first + window.slots + self._scored - posterior.first_slot
        window.extend(self._waiting[: self._scored], max(min(self._most_slots, since), 1))
        del self._waiting[: self._scored]
        fresh, self._scored, self._foreseen = self._scored, 0, 0
        data = posterior.update(effort, freshness)
        self._planned.clear()
        snr = min(window.unit / self._noise_power, 10 ** (_HIGHEST_SNR_DB / 10))
        if spectrum := posterior.spectrum:
            self._findings, pairs, seen = None, spectrum.decide(window.noise), 1.0
            picture = partial(map_of_field, spectrum.atoms, spectrum.power * snr, self._ends)
        else:
            self._findings, seen = self._find_paths(window, posterior, data)
            pairs = self._findings.pairs
            picture = partial(map_of_paths, posterior.draws, posterior.weights * snr, self._ends)
        # A few chains can agree by chance for a slot or two, so a rise counts by degrees.
        raw, before = float(pairs.probability[0]) * seen, self._alignment
        if before is not None and raw > before.confidence:
            slow = 1.0 if spectrum else posterior.odds.still_share - posterior.share_of(ONE_PATH)
            lag = slow * deciding.slow_lag**fresh + (1 - slow) * deciding.fading_lag**fresh
            seen *= 1 - lag * (raw - before.confidence) / raw
        self._alignment = self._describe(pairs, seen, snr, picture)

    def _find_paths(
        self, window: Window, posterior: Posterior, data: Covariances
    ) -> tuple[Findings, float]:
        """What the draws of paths say, and the chance that they miss nothing stronger."""
        tuning, (bs, ue) = self.tuning, self._ends
        draws, weights = posterior.draws, posterior.weights
        pairs = decide(draws, weights, (bs.beams, ue.beams), window.noise, tuning.deciding)
        rival = max(2 * pairs.power[0] / (bs.array.elements * ue.array.elements), window.faintest)
        leakage = float(weights @ np.abs(draws.steady[:, LAST_PATH]).mean(axis=(1, 2)))
        leakage *= leakage**2 > tuning.deciding.hiding_leakage * window.level
        hidden = find_hidden(
            data, posterior.loudness, self._ends, rival, leakage, tuning.deciding, self._rng
        )
        posterior.suspect(hidden)
        points = 1 - float(weights @ draws.levels[:, SPECKLE])  # clusters' draws hold hidden paths
        seen = 1 / (1 + tuning.priors.hidden_path_odds * points * float(hidden.likelihoods.mean()))
        if posterior.still:
            seen /= 1 + math.expm1(posterior.surprise) * math.exp(-tuning.weighing.change_nats)
        simple = posterior.share_of(HELD) + posterior.share_of(ONE_PATH)
        return Findings(draws, weights, pairs, hidden, posterior.still, simple), seen

    def _describe(
        self, pairs: Pairs, seen: float, snr: float, picture: Callable[[tuple[float, float]], Real]
    ) -> Alignment:
        """`seen` scales the probabilities, and `snr` is that of the window's unit."""
        (bs, ue), deciding, paths = self._ends, self.tuning.deciding, []
        for (sent, heard), chance, power in zip(
            pairs.beams.tolist(), pairs.probability.tolist(), pairs.power.tolist(), strict=True
        ):
            (aod, aod_elevation), (aoa, aoa_elevation) = bs.direction(sent), ue.direction(heard)
            snr_db = max(10 * math.log10(power * snr + 1e-300), LOWEST_SNR_DB)
            chance = min(chance * seen, 1.0)
            paths.append(PathEstimate(aod, aoa, snr_db, aod_elevation, aoa_elevation, chance))
        audible = pairs.power > deciding.audible * pairs.noise
        possible = pairs.probability >= deciding.possible
        listed = audible & (possible | (pairs.presence >= deciding.present))
        best = paths[0]
        elevations = best.aod_elevation_deg, best.aoa_elevation_deg
        return Alignment(
            best.aod_deg,
            best.aoa_deg,
            best.probability or 0.0,
            partial(picture, elevations),
            best.snr_db,
            tuple(
                sorted((paths[k] for k in np.flatnonzero(listed)), key=lambda path: -path.snr_db)
            ),
            *elevations,
        )
