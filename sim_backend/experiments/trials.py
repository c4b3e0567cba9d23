"""Monte Carlo trials of one scheme on one scenario."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, islice
from typing import TypeAlias, TypeGuard

import numpy as np

from bahw.arrays import Mask, Real
from bahw.beams.beamformer import Beamformer
from bahw.beams.geometry import LinearArray
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.estimation.methods import estimator_class
from bahw.radio.backends import make_radio
from bahw.seeds import derive_seed
from sim_backend.channels.build import check_channel
from sim_backend.experiments.beacon_iq import keys_needing_iq, on_iq
from sim_backend.experiments.beacon_shortcut import on_shortcut
from sim_backend.experiments.link import UE, Choice, Link
from sim_backend.experiments.rivals.bisection import bisection
from sim_backend.experiments.rivals.omp import omp
from sim_backend.experiments.rivals.pencil_sweeps import exhaustive, ssb
from sim_backend.scoring.truth import GroundTruth, Scorer

MAX_SLOTS = 10_000
MAX_RIVAL_VALUES = 2**23
_MOST_TRIALS_ABREAST = 64
_MOST_FADING_VALUES_ABREAST = 2**9

OWN_SCHEME = "beacon"
OWN_SCHEME_ON_IQ = "beacon-iq"
RIVALS = {"exhaustive": exhaustive, "ssb": ssb, "bisection": bisection, "omp": omp}
SCHEMES: dict[str, Callable[[Link, Sequence[int]], Sequence[Choice | None]]] = {
    OWN_SCHEME: on_shortcut,
    OWN_SCHEME_ON_IQ: on_iq,
    **RIVALS,
}

_DRAWS: tuple[Callable[[Link], object], ...] = (  # what a link makes on first use, and keeps
    lambda link: link.channel.paths(0),
    lambda link: link.channel.gains(0, 1),
    lambda link: link.shortcut,
    lambda link: (link.bs_codebook, link.ue_codebook),
)
_Record: TypeAlias = tuple[bool, float, float]


@dataclass(frozen=True)
class Outcomes:
    """How trials went. Every property is [trial, slot count]."""

    records: Real  # [trial, slot count, (detected, loss_db, confidence)]

    @property
    def detected(self) -> Mask:
        """The paper's criterion: the estimate lies in the strongest path's grid cell."""
        return self.records[..., 0] > 0

    @property
    def loss_db(self) -> Real:
        """Against the best pair of all angles; infinite with no path or no estimate."""
        return self.records[..., 1]

    @property
    def within_3db(self) -> Mask:
        return self.loss_db <= 3

    @property
    def confidence(self) -> Real:
        """What the estimator claimed; NaN for the rivals, and if it was not asked."""
        return self.records[..., 2]


class Experiment:
    """A scheme on a scenario, scored after each of some numbers of slots.

    Trial k depends on the scenario's seed and k alone. So it meets the same channel under every
    scheme, and gives the same result in any process and in any order. Without
    `with_confidence` an estimator is asked only for its beam pair, which may be quicker.
    """

    def __init__(
        self,
        scenario: Scenario,
        slots: Iterable[int],
        scheme: str = OWN_SCHEME,
        *,
        with_confidence: bool = True,
    ) -> None:
        self.scenario = scenario
        self.slots = tuple(sorted(set(slots)))
        self.scheme, self.with_confidence = scheme, with_confidence
        if scheme not in SCHEMES:
            raise InputError(f"there is no scheme {scheme!r}; choose from {', '.join(SCHEMES)}")
        if not self.slots or self.slots[0] < 1 or self.slots[-1] > MAX_SLOTS:
            raise InputError(f"give one or more numbers of slots, each from 1 to {MAX_SLOTS}")
        self.transmitter, self.receiver = _beamformers(scenario)
        self.estimator = estimator_class(scenario.ue_settings(UE).estimator)
        check_channel(scenario, UE)
        needing_iq = ", ".join(keys_needing_iq(scenario))
        self.caveat = ""
        if scheme in RIVALS:
            self._check_fits_in_memory()
            self.caveat = needing_iq and f"the rivals run without the effects of {needing_iq}"
        elif needing_iq and scheme == OWN_SCHEME:
            self.scheme = OWN_SCHEME_ON_IQ
            self.caveat = f"simulating time-domain IQ, which is slower, because of {needing_iq}"

    def link(self, trial: int) -> Link:
        seed = derive_seed(self.scenario.seed, "trial", trial)
        scenario = self.scenario.model_copy(update={"seed": seed})
        return Link(scenario, self.transmitter, self.receiver)

    def run(self, trials: Iterable[int]) -> Outcomes:
        """Run the trials with these numbers, here and now."""
        records, waiting = [], iter(trials)
        while links := [self.link(trial) for trial in islice(waiting, self._trials_abreast)]:
            records += self._run_abreast(links)
        return Outcomes(np.array(records))

    def _run_abreast(self, links: list[Link]) -> list[list[_Record]]:
        """Take the links through one stage after another, and let go of each once it is heard.

        Drawing and scoring are much code and little arithmetic, and twice as quick while that
        code stays in the processor's caches.
        """
        scorers = [link.scorer for link in links]
        for draw in _DRAWS:
            for link in links:
                draw(link)
        choices = [self._choose(links.pop(0)) for _ in scorers]
        scored = zip(scorers, choices, strict=True)
        return [list(_scores(scorer, self.slots, chosen)) for scorer, chosen in scored]

    def _choose(self, link: Link) -> Sequence[Choice | None]:
        if self.scheme == OWN_SCHEME:
            return on_shortcut(link, self.slots, with_confidence=self.with_confidence)
        return SCHEMES[self.scheme](link, self.slots)

    @cached_property
    def _trials_abreast(self) -> int:
        """A channel of many rays takes much memory, and gains nothing."""
        fitting = _MOST_FADING_VALUES_ABREAST // max(1, self.link(0).channel.fading_values)
        return min(max(fitting, 1), _MOST_TRIALS_ABREAST)

    def _check_fits_in_memory(self) -> None:
        """A rival holds all its slots at once."""
        most = MAX_RIVAL_VALUES // self.link(0).values_per_slot
        if self.slots[-1] > most:
            raise InputError(f"with these arrays and frames, give a rival at most {most} slots")


def _beamformers(scenario: Scenario) -> tuple[Beamformer, Beamformer]:
    transmitter = make_radio(scenario, BS).capabilities.transmit
    receiver = make_radio(scenario, UE).capabilities.receive
    if transmitter is None or receiver is None:
        raise InputError(
            "the BS must be able to transmit and the UE to receive; "
            "choose other radios under bs.radio and ue.radio"
        )
    return transmitter, receiver


def _scores(
    scorer: Scorer, slots: Sequence[int], choices: Sequence[Choice | None]
) -> Iterator[_Record]:
    """The record after each number of slots. Those that meet the same truth are scored at once."""
    numbered = zip(slots, choices, strict=True)
    for truth, group in groupby(numbered, lambda each: scorer.over(range(each[0]))):
        chosen = [choice for _, choice in group]
        losses_db = iter(truth.losses_db([choice[:2] for choice in chosen if _is_usable(choice)]))
        path = truth.strongest_path
        path_cells = path and _cells(truth, *path[:2])
        for choice in chosen:
            if _is_usable(choice):
                yield _cells(truth, *choice[:2]) == path_cells, next(losses_db), choice.confidence
            else:
                yield False, math.inf, math.nan


def _is_usable(choice: Choice | None) -> TypeGuard[Choice]:
    return choice is not None and math.isfinite(choice.aod_deg + choice.aoa_deg)


def _cells(truth: GroundTruth, aod_deg: float, aoa_deg: float) -> tuple[int, int]:
    bs, ue = (end.pencils.beamformer.array for end in (truth.bs, truth.ue))
    return _cell(bs, aod_deg), _cell(ue, aoa_deg)


def _cell(array: LinearArray, angle_deg: float) -> int:
    """At half a wavelength the two ends of the grid meet, so +90 degrees lies in cell 0."""
    cells = array.elements
    nearest = round((math.sin(math.radians(angle_deg)) + 1) * cells / 2)
    return nearest % cells if array.spacing == 0.5 else min(nearest, cells - 1)
