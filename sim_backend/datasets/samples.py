"""What one sample of a data set holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bahw.beams.custom import CodebookSource
from bahw.schemes.accuracy import PairAngles
from bahw.schemes.scheme import Choice, Plan, Scheme, Trial
from sim_backend.experiments.emulated import EmulatedTrial
from sim_backend.experiments.link import TrialLink

Fields: TypeAlias = dict[str, NDArray[Any]]

_NO_PAIR = PairAngles(*[np.nan] * 4)


@dataclass(frozen=True, eq=False)
class Sampling(Scheme):
    """Listening through the two codebooks, with no estimator. It chooses nothing."""

    bs_codebook: CodebookSource | None
    ue_codebook: CodebookSource | None
    keeps_symbols: bool

    name = "the data set"

    def check(self, trial: Trial, plan: Plan) -> None:
        trial.codebooks(self.bs_codebook, self.ue_codebook)

    def run(self, trial: Trial, plan: Plan) -> list[Choice | None]:
        return [None] * len(plan.slots)

    def samples(self, links: Sequence[TrialLink], slots: int) -> Iterator[Fields]:
        """Each stage runs over all the links in turn, which keeps its code in the caches."""
        for link in links:
            link.channel.gains(0, 1)
        heard = [self._heard(EmulatedTrial(link), slots) for link in links]
        for fields, link in zip(heard, links, strict=True):
            yield fields | _truth(link, slots)

    def _heard(self, trial: Trial, slots: int) -> Fields:
        codebooks = trial.codebooks(self.bs_codebook, self.ue_codebook)
        ends = trial.bs, trial.ue
        weights = [
            end.realise(each.block(0, slots)) for end, each in zip(ends, codebooks, strict=True)
        ]
        bs, ue = (
            end.streams(each).astype(np.complex64) for end, each in zip(ends, weights, strict=True)
        )
        symbols = trial.sounder(slots).measure_train(*weights)
        sums = symbols @ np.ones(symbols.shape[-1], complex)
        powers = np.square(np.abs(sums), dtype=np.float32) / symbols.shape[-1]
        kept = {"symbols": symbols.astype(np.complex64)} if self.keeps_symbols else {}
        return {"bs_weights": bs, "ue_weights": ue, "powers": powers, **kept}


def _truth(link: TrialLink, slots: int) -> Fields:
    truth = link.scorer.over(range(slots))
    paths = truth.paths
    rays = np.full((6, link.channel.fades(0, 0).shape[-1]), np.nan, np.float32)
    rays[:, : len(paths.power)] = [
        *(getattr(paths, name) for name in PairAngles._fields),
        paths.power,
        paths.delay_s,
    ]
    names = (*PairAngles._fields, "snr", "delay_s")
    best = np.array(truth.best_pair or _NO_PAIR, np.float32)
    beams = np.array(truth.best_codebook_pair or (-1, -1))
    return {
        **{f"path_{name}": values for name, values in zip(names, rays, strict=True)},
        **{f"best_{name}": value for name, value in zip(PairAngles._fields, best, strict=True)},
        "best_bs_beam": beams[0],
        "best_ue_beam": beams[1],
    }
