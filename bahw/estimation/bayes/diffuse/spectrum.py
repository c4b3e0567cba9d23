"""What the diffuse sampler's draws say of each pair of beams, and where to listen next."""

import math

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.estimation.bayes.decision import MOST_PAIRS, TIE_BREAK, Pairs
from bahw.estimation.bayes.dictionary import Dictionary, unit_rows
from bahw.estimation.bayes.diffuse.patches import patches_of
from bahw.estimation.bayes.diffuse.sampler import DiffuseSampler
from bahw.estimation.bayes.fading.state import Covariances
from bahw.estimation.bayes.parameters import Tuning
from bahw.estimation.bayes.probing import saturated

_FAR, _NEAR = 0.45, 0.7  # of a draw's best power: a ramp needs fewer draws than a step
_KEPT_DRAWS = 4  # of each chain, in one update
_FIRST_DRAWS = 12
_FAINT = 0.1  # of the best power
_SAME_LOBE = 0.1
_REPEAT = 0.9  # the share of its worth that a direction loses once a chain listens there


class Spectrum:
    """Maps are [UE beam, BS beam], over `Patches.beams`.

    `power` is P's mean [UE patch, BS patch], and `atoms` are the patches', at the BS and the UE.
    """

    def __init__(self, ends: tuple[Dictionary, Dictionary], tuning: Tuning) -> None:
        priors, self._tuning, self._bs = tuning.field, tuning, ends[0]
        self._patches = (
            patches_of(ends[0], priors.aod_spread_deg, priors),
            patches_of(ends[1], priors.aoa_spread_deg, priors),
        )
        self._sampler = DiffuseSampler(self._patches, tuning)
        self.atoms = self._patches[0].atoms, self._patches[1].atoms
        self._looks = np.full(len(self._patches[1].beams), 0.5)  # [UE beam]
        self._drawn_at = -math.inf
        nothing: Real = np.zeros(1, np.float32)
        self.power = self._shares = self._chances = self._latest = self._promise = nothing

    def update(self, data: Covariances, noise_factor: float, effort: float) -> None:
        """Successive draws are alike, so those of earlier updates count too, less with age."""
        tuning, (bs, ue) = self._tuning, self._patches
        now = data.first + data.slots
        kept = math.exp((self._drawn_at - now) / (tuning.diffuse_memory * (data.slots + 20)))
        draws = max(round(effort * tuning.diffuse_draws), 1, round(_FIRST_DRAWS * (1 - 3 * kept)))
        fields = self._sampler.run(data, noise_factor, draws)[-_KEPT_DRAWS:]
        count, aoas, chains, aods = fields.shape
        gathered = (ue.gains @ fields.reshape(count, aoas, -1)).reshape(count, -1, chains, aods)
        shares = np.ascontiguousarray(gathered.swapaxes(1, 2)).reshape(-1, aods) @ bs.gains.T
        shares = shares.reshape(count, chains, len(ue.beams), -1)
        shares /= shares.max(axis=(2, 3), keepdims=True)
        chances = (shares.clip(_FAR, _NEAR).mean(axis=0) - _FAR) / (_NEAR - _FAR)
        self.power, self._drawn_at = fields[-1].mean(axis=1), now
        self._latest = shares.reshape(-1, *shares.shape[2:])
        self._promise = np.mean(self._latest**tuning.greed, axis=0)
        self._chances = kept * self._chances + (1 - kept) * chances  # [chain, ...]
        self._shares = kept * self._shares + (1 - kept) * shares.mean(axis=0)

    def decide(self, noise: float) -> Pairs:
        """A chain would vouch for its own favourite, so each judges the choice of the others."""
        bs, ue = self._patches
        merits = self._chances + TIE_BREAK * self._shares
        merit = merits.sum(axis=0)
        judged = zip(self._chances, merits, strict=True)
        confidence = np.mean([chances.flat[(merit - own).argmax()] for chances, own in judged])
        found: list[tuple[int, int]] = []
        while len(found) < MOST_PAIRS and merit.max() > 0:
            heard, sent = divmod(int(merit.argmax()), merit.shape[1])
            found.append((sent, heard))
            lobes = _overlaps(ue.gains, heard), _overlaps(bs.gains, sent)
            merit[np.ix_(*(each >= _SAME_LOBE for each in lobes))] = 0
        sent_beams, heard_beams = np.array(found).T
        chances = self._chances[:, heard_beams, sent_beams].mean(axis=0, dtype=float)
        chances[0] = confidence
        return Pairs(
            np.column_stack([bs.beams[sent_beams], ue.beams[heard_beams]]),
            chances.clip(0, confidence),
            np.vecdot(ue.gains[heard_beams] @ self.power, bs.gains[sent_beams]).astype(float),
            (self._latest[:, heard_beams, sent_beams] > _FAINT).mean(axis=0),
            self._shares[:, heard_beams, sent_beams].mean(axis=0),
            np.zeros((0, 2), np.int64),
            noise,
        )

    def listen(self, bs_weights: Complex, count: int, rng: np.random.Generator) -> Integers:
        """So many of the UE's beams, towards pairs that may be the best and that the BS lights."""
        (bs, ue), tuning = self._patches, self._tuning
        lit = bs.gains @ self._bs.responses(unit_rows(bs_weights)[0])[1][bs.atoms].sum(axis=1)
        worth, chosen = self._promise @ saturated(lit), []
        for _ in range(count):
            chosen.append(beam := int((worth / self._looks**tuning.boredom).argmax()))
            overlaps = _overlaps(ue.gains, beam)
            self._looks += overlaps
            worth *= 1 - _REPEAT * overlaps / overlaps.max()
        return np.asarray(ue.beams[rng.permutation(chosen)])


def _overlaps(gains: Real, beam: int) -> Real:
    """What each beam gathers from where this one points, over what this one does."""
    column = gains[:, gains[beam].argmax()]
    return np.asarray(column / column[beam])
