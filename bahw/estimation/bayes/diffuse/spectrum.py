"""What the diffuse sampler's draws say of each pair of beams, and where to listen next."""

import math

import numpy as np

from bahw.arrays import Integers, Real
from bahw.estimation.bayes.decision import MOST_PAIRS, Pairs
from bahw.estimation.bayes.dictionary import Dictionary
from bahw.estimation.bayes.diffuse.patches import patches_of
from bahw.estimation.bayes.diffuse.sampler import DiffuseSampler
from bahw.estimation.bayes.fading.state import Covariances
from bahw.estimation.bayes.parameters import Tuning
from bahw.estimation.bayes.probing import saturated


class Spectrum:
    """Maps are [UE beam, BS beam], over `Patches.beams`.

    `power` is P's mean [UE patch, BS patch], and `atoms` are the patches', at the BS and the UE.
    """

    def __init__(self, ends: tuple[Dictionary, Dictionary], tuning: Tuning) -> None:
        priors, self._tuning = tuning.field, tuning
        self._patches = (
            patches_of(ends[0], priors.aod_spread_deg, priors),
            patches_of(ends[1], priors.aoa_spread_deg, priors),
        )
        self._sampler = DiffuseSampler(self._patches, tuning)
        self.atoms = self._patches[0].atoms, self._patches[1].atoms
        self._visits = np.full(len(self._patches[1].beams), 0.5)  # [UE beam]
        self._drawn_at = -math.inf
        nothing: Real = np.zeros(1, np.float32)
        self.power = self._shares = self._chances = self._latest = self._promise = nothing

    def update(self, data: Covariances, noise_factor: float, effort: float) -> None:
        """Successive draws are alike, so those of earlier updates count too, less with age."""
        langevin, (bs, ue) = self._tuning.langevin, self._patches
        far, near = self._tuning.deciding.diffuse_far, self._tuning.deciding.diffuse_near
        now = data.first + data.slots
        memory = langevin.diffuse_memory * (data.slots + langevin.memory_slots)
        kept = math.exp((self._drawn_at - now) / memory)
        draws = max(
            round(effort * langevin.diffuse_draws), 1, round(langevin.first_draws * (1 - 3 * kept))
        )
        fields = self._sampler.run(data, noise_factor, draws)[-langevin.kept_draws :]
        count, aoas, chains, aods = fields.shape
        gathered = (ue.gains @ fields.reshape(count, aoas, -1)).reshape(count, -1, chains, aods)
        shares = np.ascontiguousarray(gathered.swapaxes(1, 2)).reshape(-1, aods) @ bs.gains.T
        shares = shares.reshape(count, chains, len(ue.beams), -1)
        shares /= shares.max(axis=(2, 3), keepdims=True)
        chances = (shares.clip(far, near).mean(axis=0) - far) / (near - far)
        self.power, self._drawn_at = fields[-1].mean(axis=1), now
        self._latest = shares.reshape(-1, *shares.shape[2:])
        self._promise = np.mean(self._latest**self._tuning.probing.power_exponent, axis=0)
        self._chances = kept * self._chances + (1 - kept) * chances  # [chain, ...]
        self._shares = kept * self._shares + (1 - kept) * shares.mean(axis=0)

    def decide(self, noise: float) -> Pairs:
        """A Markov chain would vouch for its own favourite, so each judges the others' choice."""
        deciding, (bs, ue) = self._tuning.deciding, self._patches
        merits = self._chances + deciding.tie_break * self._shares
        merit = merits.sum(axis=0)
        judged = zip(self._chances, merits, strict=True)
        confidence = np.mean([chances.flat[(merit - own).argmax()] for chances, own in judged])
        found: list[tuple[int, int]] = []
        while len(found) < MOST_PAIRS and merit.max() > 0:
            heard, sent = divmod(int(merit.argmax()), merit.shape[1])
            found.append((sent, heard))
            lobes = _overlaps(ue.gains, heard), _overlaps(bs.gains, sent)
            merit[np.ix_(*(each >= deciding.same_lobe for each in lobes))] = 0
        sent_beams, heard_beams = np.array(found).T
        chances = self._chances[:, heard_beams, sent_beams].mean(axis=0, dtype=float)
        chances[0] = confidence
        return Pairs(
            np.column_stack([bs.beams[sent_beams], ue.beams[heard_beams]]),
            chances.clip(0, confidence),
            np.vecdot(ue.gains[heard_beams] @ self.power, bs.gains[sent_beams]).astype(float),
            (self._latest[:, heard_beams, sent_beams] > deciding.diffuse_faint).mean(axis=0),
            self._shares[:, heard_beams, sent_beams].mean(axis=0),
            np.zeros((0, 2), np.int64),
            noise,
        )

    def listen(self, sent: tuple[Real, Real], count: int, rng: np.random.Generator) -> Integers:
        """So many of the UE's beams, towards pairs that may be the best and that the BS lights."""
        (bs, ue), probing = self._patches, self._tuning.probing
        lit = bs.gains @ sent[1][bs.atoms].sum(axis=1)
        worth, chosen = self._promise @ saturated(lit), []
        for _ in range(count):
            chosen.append(beam := int((worth / self._visits**probing.repeat_exponent).argmax()))
            overlaps = _overlaps(ue.gains, beam)
            self._visits += overlaps
            worth *= 1 - probing.repeat_loss * overlaps / overlaps.max()
        return np.asarray(ue.beams[rng.permutation(chosen)])


def _overlaps(gains: Real, beam: int) -> Real:
    """What each beam gathers from where this one points, over what this one does."""
    column = gains[:, gains[beam].argmax()]
    return np.asarray(column / column[beam])
