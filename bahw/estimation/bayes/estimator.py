"""The estimator `likelihood`: when to draw from the posterior, and what to say of the draws."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.estimation.alignment import LOWEST_SNR_DB, Alignment, Estimator, PathEstimate
from bahw.estimation.bayes import parameters
from bahw.estimation.bayes.coverage import find_hidden
from bahw.estimation.bayes.decision import Pairs, decide
from bahw.estimation.bayes.dictionary import Dictionary, dictionary_of
from bahw.estimation.bayes.draws import SPECKLE, Draws
from bahw.estimation.bayes.fading.state import Covariances
from bahw.estimation.bayes.posterior import Posterior
from bahw.estimation.bayes.power_map import map_of_field, map_of_paths
from bahw.estimation.bayes.probing import Findings, point, probe, watch
from bahw.estimation.bayes.window import MOST_SLOTS, Slot, Window

# An update waits until the window has grown by this share, so the cost of a slot stays flat.
_GROWTH, _DIFFUSE_GROWTH, _BATCH_GROWTH, _SETTLED_GROWTH = 1 / 20, 1 / 12, 1 / 8, 1 / 2
_MOST_PLANNED = 16  # slots
_FEW_SLOTS = 8  # more at once are a batch, whose answer takes in every one
_SURE, _UNSETTLING_NATS = 0.9, 1.5
_POSSIBLE, _PRESENT = 0.03, 0.6  # a pair is listed if it may be the best, or is probably a path
_AUDIBLE = 8.0  # times the noise: chance alone often makes a fainter pair seem possible
_HIGHEST_SNR_DB = 300.0


class LikelihoodEstimator(Estimator):
    """The same slots, asked about at the same times, give the same answers."""

    def __init__(self, bs_array: Array, ue_array: Array, memory_slots: int | None = None) -> None:
        super().__init__(bs_array, ue_array, memory_slots)
        self._tuning = parameters.TUNING
        self._state: tuple[Window, Posterior] | None = None
        self._waiting: list[Slot] = []  # not in the window yet
        self._scored = self._foreseen = 0  # of those, and of these while the answer was settled
        self._noise_power = 1.0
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
        if self._state is None:
            window = Window(*self._ends, symbols.shape)
            self._state = window, Posterior(self._ends, window, self._tuning)
        self._noise_power = float(noise_power)
        self._waiting.append(
            self._state[0].measure(bs_weights, ue_weights, symbols, self._noise_power)
        )

    def estimate(self) -> Alignment:
        """Slots that came together are taken a few at a time, so that each is predicted first."""
        batch = len(self._waiting) - self._scored > _FEW_SLOTS
        while self._state is not None and self._scored < len(self._waiting):
            window, posterior = self._state
            sure = self._alignment is not None and self._alignment.confidence >= _SURE
            posterior.score(self._waiting[self._scored], sure, self._settled)
            self._scored += 1
            ends_batch = batch and self._scored == len(self._waiting)
            self._foreseen = 0 if ends_batch else self._foreseen + self._settled
            if ends_batch or self._scored >= int(window.slots * self._growth):
                self._update(window, posterior)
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
        self.estimate()
        if self._state and (spectrum := self._state[1].spectrum):
            beams = spectrum.listen(bs_weights, beams_at_once(receiver), rng)
            return point(beams, ue, receiver).reshape(receiver.chains, -1)
        if self._state is None or self._findings is None:
            return np.asarray(watch(None, ue, receiver, fingers, 1, self._tuning, rng)[0])
        (window, posterior), findings = self._state, self._findings
        if posterior.still and self._surprised:
            return receiver.pencil(*ue.direction(findings.pairs.beams[0, 1]))  # still there?
        if not self._settled:
            return probe(findings, self._ends, bs_weights, receiver, fingers, self._tuning, rng)
        planned = self._planned.setdefault((receiver, fingers), [])
        if not planned:
            slots = min(max(int(window.slots * self._growth) - self._scored, 1), _MOST_PLANNED)
            planned.extend(watch(findings.pairs, ue, receiver, fingers, slots, self._tuning, rng))
        return planned.pop()

    @property
    def _settled(self) -> bool:
        """Whether the answer is sure, and the slots since then came as expected."""
        sure = self._alignment is not None and self._alignment.confidence >= self._tuning.settled
        return sure and not self._surprised

    @property
    def _surprised(self) -> bool:
        return self._state is not None and self._state[1].surprise >= _UNSETTLING_NATS

    @property
    def _most_slots(self) -> int:
        """Half the memory: as much evidence as if a slot's weight fell in a straight line."""
        return (self.memory_slots + 1) // 2 if self.memory_slots else MOST_SLOTS

    @property
    def _growth(self) -> float:
        if self._settled and self._state is not None:  # with a memory, a path may be on the move
            return min(_SETTLED_GROWTH, _BATCH_GROWTH * self._most_slots / self._state[0].slots)
        if self._scored < len(self._waiting):
            return _BATCH_GROWTH
        return _DIFFUSE_GROWTH if self._state and self._state[1].spectrum else _GROWTH

    def _update(self, window: Window, posterior: Posterior) -> None:
        tuning = self._tuning
        # Steady chains are slow to find the weaker paths, to which a blocked link would turn.
        upkeep = 2 * self._foreseen if posterior.still else math.sqrt(self._foreseen)
        effort = (self._scored - self._foreseen) ** 0.7 + tuning.least_effort * upkeep
        freshness = max(self._growth, _BATCH_GROWTH)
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
            slow = 1.0 if spectrum else posterior.steady_share
            lag = slow * tuning.slow_lag**fresh + (1 - slow) * tuning.fading_lag**fresh
            seen *= 1 - lag * (raw - before.confidence) / raw
        self._alignment = self._describe(pairs, seen, snr, picture)

    def _find_paths(
        self, window: Window, posterior: Posterior, data: Covariances
    ) -> tuple[Findings, float]:
        """What the draws of paths say, and the chance that they miss nothing stronger."""
        tuning, (bs, ue) = self._tuning, self._ends
        draws, weights = posterior.draws, posterior.weights
        pairs = decide(draws, weights, (bs.beams, ue.beams), window.noise, tuning)
        rival = max(2 * pairs.power[0] / (bs.array.elements * ue.array.elements), window.faintest)
        hidden = find_hidden(data, self._ends, rival, self._rng)
        points = 1 - float(weights @ draws.levels[:, SPECKLE])  # clusters' draws hold hidden paths
        seen = 1 / (1 + tuning.priors.hidden_path_odds * points * float(hidden.likelihoods.mean()))
        if posterior.still:
            seen /= 1 + math.expm1(posterior.surprise) * math.exp(-tuning.change_nats)
        return Findings(draws, weights, pairs, hidden), seen

    def _describe(
        self, pairs: Pairs, seen: float, snr: float, picture: Callable[[tuple[float, float]], Real]
    ) -> Alignment:
        """`seen` scales the probabilities, and `snr` is that of the window's unit."""
        bs, ue = self._ends
        paths = []
        for (sent, heard), chance, power in zip(
            pairs.beams.tolist(), pairs.probability.tolist(), pairs.power.tolist(), strict=True
        ):
            (aod, aod_elevation), (aoa, aoa_elevation) = bs.direction(sent), ue.direction(heard)
            snr_db = max(10 * math.log10(power * snr + 1e-300), LOWEST_SNR_DB)
            chance = min(chance * seen, 1.0)
            paths.append(PathEstimate(aod, aoa, snr_db, aod_elevation, aoa_elevation, chance))
        audible = pairs.power > _AUDIBLE * pairs.noise
        listed = audible & ((pairs.probability >= _POSSIBLE) | (pairs.presence >= _PRESENT))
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
