"""The odds of each hypothesis, from how well its draws predicted each slot before it was used.

A score is the log density of a slot's readings, less that of a blind guess. The log odds L of two
hypotheses follow L <- prior + memory (L - prior) + the difference of their scores.
"""

import math

import numpy as np

from bahw.arrays import Complex, Real
from bahw.estimation.bayes.draws import FLOOR, LAST_PATH, NOISE, PATTERN_ERROR, WANDER, Draws
from bahw.estimation.bayes.parameters import Weighing
from bahw.estimation.bayes.window import Observation
from bahw.jit import fast_kernel

FADING, STEADY, HELD, ONE_PATH, CONTROL = range(5)
"""Fading paths; steady ones with a new phase in each slot; with a phase that holds; a lone steady
path; and fading paths under the other belief about whether the UE's RF chains are in phase."""

_SHARPEST_PHASE = 3.0  # a von Mises concentration, up to which the series below holds
_BESSEL_I0 = [1 / 147456, 1 / 2304, 1 / 64, 1 / 4, 1]  # in x^2


class Odds:
    """In nats: of a `still` room against fading, and given that, of a `held` phase and of
    `one_path` against the steady sampler. `in_phase` is that of the UE's RF chains.
    """

    def __init__(self, weighing: Weighing, readings: int) -> None:
        """`readings` are those of one slot."""
        self._weighing = weighing
        self._still_prior = weighing.steady_nats - weighing.nats_per_reading * math.log(readings)
        self.in_phase, self._memory = weighing.in_phase_nats, 1.0
        self.forget()

    def forget(self) -> None:
        """The room has changed, and the radios have not."""
        self.still, self.one_path = self._still_prior, self._weighing.one_path_nats
        self.held = self._weighing.held_nats

    def within_still(self, awake: list[bool]) -> Real:
        """The probability of each hypothesis that is `awake`, given a still room."""
        odds = np.array([0, 1, math.exp(self.held), math.exp(self.one_path), 0]) * awake
        return np.asarray(odds / (odds.sum() or 1))

    @property
    def still_share(self) -> float:
        return 1 / (1 + math.exp(-self.still))

    def still_score(self, scores: Real, awake: list[bool]) -> float:
        """That of the mixture of the hypotheses of a still room."""
        shares = self.within_still(awake)
        if not shares.any():
            return float(scores[STEADY])
        best = scores[shares > 0].max()
        return float(best + math.log(shares @ np.exp(np.minimum(scores - best, 0))))

    def weigh(self, scores: Real, awake: list[bool], slots: int) -> None:
        """`slots` are those held before the one that was scored."""
        weighing, gains = self._weighing, (scores - scores[STEADY]).tolist()
        self._memory = 1 - 1 / max(weighing.score_slots, weighing.score_share * slots)
        gain = self.still_score(scores, awake) - scores[FADING]
        self.still = self._step(self.still, self._still_prior, gain)
        if awake[HELD]:
            self.held = self._step(self.held, weighing.held_nats, gains[HELD])
        if awake[ONE_PATH]:
            self.one_path = self._step(self.one_path, weighing.one_path_nats, gains[ONE_PATH])

    def weigh_rf_chains(self, gain: float) -> None:
        self.in_phase = self._step(self.in_phase, 0.0, gain)

    def _step(self, odds: float, prior: float, gain: float) -> float:
        weighing = self._weighing
        odds = prior + self._memory * (odds - prior) + gain
        return min(max(odds, -weighing.most_nats), weighing.most_nats)


def log_scores(
    prediction: tuple[Real, Real], shares: Real, slot: Observation, level: float, weighing: Weighing
) -> Real:
    """The score of each mixture of draws, `shares` [hypothesis, draw], on a slot's magnitudes.

    `prediction` is from `draws.predict`. Readings add, and their tones are averaged. A power p has
    the density exp(-(p + steady) / V) I0(2 sqrt(p steady) / V) / V; the guess has s / (s + p)^2,
    with s the mean power. Every mixture is hedged with the first.
    """
    scores = np.zeros(len(shares))
    hedge, outliers = weighing.hedge, weighing.outliers
    _log_scores(*prediction, shares, slot.powers, slot.noise, level, hedge, outliers, scores)
    return scores


@fast_kernel
def _log_scores(
    steady: Real,
    variance: Real,
    shares: Real,
    powers: Real,
    noise: Real,
    level: float,
    hedge: float,
    outliers: float,
    scores: Real,
) -> None:
    streams, patterns, tones = powers.shape
    mixed = np.empty(len(shares))
    for row in range(streams * patterns * tones):
        s, c, f = row // (patterns * tones), row // tones % patterns, row % tones
        if noise[s, c] == 0:
            continue
        heard = math.sqrt(powers[s, c, f])
        for k in range(len(shares)):
            mixed[k] = 0
        for d in range(len(steady)):
            mean, inverse = math.sqrt(steady[d, s, f, c]), 1 / variance[d, s, c]
            x = 2 * heard * mean * inverse  # I0(x) exp(-x) is the root below, to 4 %
            density = math.exp(-((heard - mean) ** 2) * inverse) * inverse
            density /= math.sqrt(1 + 2 * x + (2 * math.pi - 2) * x * x / (x + 1.5))
            for k in range(len(shares)):
                mixed[k] += shares[k, d] * density
        guess = (level + noise[s, c]) / (level + noise[s, c] + heard**2) ** 2
        for k in range(len(shares)):
            hedged = mixed[k] + hedge * (mixed[0] - mixed[k])
            scores[k] += math.log(hedged / guess + outliers) / tones


def held_phase_score(draws: Draws, shares: Real, slot: Observation, weighing: Weighing) -> float:
    """What steady draws gain by predicting a slot's phases too, given its magnitudes.

    With m a draw's mean, y has the density exp(-|y - m|^2 / V) / V. The gain is that of their
    mixture, over its mean round the circle.
    """
    aods, aoas = draws.atoms[..., 0], draws.atoms[..., 1]
    sent, heard = (
        waves[cells, 0] + 1j * waves[cells, 1]
        for waves, cells in ((slot.sent[0], aods), (slot.heard[0], aoas))
    )
    streams, chains, _ = slot.powers.shape
    sent, heard = sent[..., :streams, None], heard[:, :, None, :chains].conj()
    both = sent * heard  # [draw, path, stream, RF chain]
    both[:, LAST_PATH] = 1
    means = np.einsum("dpsc,dpsf->dscf", both, draws.steady)
    levels = draws.levels[..., None, None, None]
    leaked = np.einsum("dp,dpsc->dsc", draws.powers[..., 0], abs(sent) ** 2 + abs(heard) ** 2)
    variance = levels[:, FLOOR] + levels[:, PATTERN_ERROR] * leaked[..., None]
    variance = variance + slot.noise[..., None] + 2 * levels[:, WANDER] * abs(means) ** 2 + 1e-9
    magnitudes = np.sqrt(slot.powers)
    exponents = -np.square(magnitudes - abs(means)) / variance
    weights = shares[:, None, None, None] * np.exp(exponents - exponents.max(axis=0)) / variance
    pulls = 2 * means.conj() * magnitudes * np.sign(slot.sums) / variance
    x = abs(pulls)
    circle = 1 / np.sqrt(1 + 2 * x + (2 * np.pi - 2) * x * x / (x + 1.5))  # I0(x) exp(-x)
    ratios = (weights * np.exp(pulls.real - x)).sum(axis=0) / (weights * circle + 1e-300).sum(
        axis=0
    )
    gains = np.log(ratios + weighing.phase_hedge * (1 - ratios))
    return float(gains.mean(axis=2).sum(where=slot.noise > 0))


def rf_chain_score(
    draws: Draws,
    shares: Real,
    slot: Observation,
    cross_products: tuple[Real, Complex],
    weighing: Weighing,
) -> float:
    """What fading draws gain by predicting the phase between neighbouring RF chains too.

    With C a draw's covariance and S the slot's, that phase has a von Mises density with the
    exponent 2 Re(C12* S12) / det C.
    """
    covariances, products = cross_products
    streams, pairs = products.shape
    error, noise = draws.levels[:, PATTERN_ERROR, None, None], slot.noise.max()
    gains = (slot.sent[1][draws.atoms[..., 0], :streams] + error) * draws.powers[..., 1:]
    heard = covariances[draws.atoms[..., 1], :pairs].reshape(*gains.shape[:2], -1)
    sums = (gains.swapaxes(1, 2) @ heard).reshape(len(gains), streams, pairs, 4)
    floor = error * gains.sum(axis=1)[..., None] + draws.levels[:, NOISE, None, None] * noise
    cross = sums[..., 2] - 1j * sums[..., 3]
    determinant = (sums[..., 0] + floor) * (sums[..., 1] + floor) - np.square(np.abs(cross))
    pulls = 2 * cross * products / (np.abs(determinant) + 1e-30)
    pulls /= np.maximum(np.abs(pulls) / _SHARPEST_PHASE, 1)
    densities = np.exp(pulls.real) / np.polyval(_BESSEL_I0, np.square(np.abs(pulls)))
    ratios = shares @ densities.reshape(len(shares), -1)
    return float(np.log(ratios + weighing.outliers * (1 - ratios)).sum())
