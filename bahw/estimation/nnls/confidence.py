"""The probability that the strongest NNLS cell is within 3 dB of the best beam pair.

NNLS fits noise as readily as paths, so its map says little about that. The powers are weighed
again under four explanations: a path near the cell, at each point of a fine mesh; a path in
another cell instead; a stronger path as well; and no path at all.
"""

import math
from typing import NamedTuple

import numpy as np

from bahw.arrays import Integers, Mask, Real
from bahw.estimation.nnls.cells import Cells
from bahw.estimation.nnls.evidence import PathFit, fit_path, normalised, weigh_rivals
from bahw.estimation.nnls.history import History
from bahw.estimation.nnls.kronecker import correlate
from bahw.estimation.nnls.mesh import make_mesh
from bahw.estimation.nnls.patterns import gains_toward
from bahw.jit import fast_kernel

_OTHER_PATHS = 2
_CLUTTER = 1.15  # unexplained power, over the expected, that starts a search for other paths
_SEARCH_CLUTTER = 0.3  # the share of it that counts as noise during that search
_LOG_RIVAL_WEIGHT = math.log(3)  # a rival stands for all its cell, and for those not shortlisted
_SILENCE_WEIGHT = 100.0  # no path at all, against a path anywhere
_RATIO_VARIANCE = 0.04  # of the log of two paths' powers, however many the slots
_UNSEEN_PATH = 0.4  # the prior chance of a stronger path, before any slot rules it out
_OFF_CENTRE = 8.0  # log-likelihood ratio at which a path is known to be off its cell's centre


class Assessment(NamedTuple):
    """Which points of the two meshes to aim at, and how sure that is.

    `strength` is the path's power as those beams see it, on the scale of the NNLS solution.
    """

    confidence: float
    strength: float
    aoa_point: int
    aod_point: int


class Assessor:
    """Weighs the slots of a history."""

    def __init__(self, bs: Cells, ue: Cells, history: History) -> None:
        self._history, self._ends, self._mesh = history, (bs, ue), make_mesh(bs, ue)

    def assess(
        self,
        energies: Real,
        matches: Real,
        aoa: int,
        aod: int,
        runner_up: float,
        only_aim: bool = False,
    ) -> Assessment:
        """`runner_up` is the map's strongest other cluster, as a share of this cell's.

        `energies` are the squared norms of B's columns, and `matches` B^T power. Between two lines
        the aim stays on the cell, unless the path is clearly off its centre and that costs
        confidence. With `only_aim`, the confidence is found only if the aim depends on it.
        """
        history, (bs, ue), mesh = self._history, self._ends, self._mesh
        stays = bs.keeps_to_centres and ue.keeps_to_centres
        measured = *history.tables, energies, matches, history.count, history.averaged
        ends = bs.mesh_steering, ue.mesh_steering, bs.around, ue.around, mesh.pairs, mesh.log_area
        cell = bs.beyond[aod], ue.beyond[aoa], aoa, aod, runner_up, only_aim and stays
        evidence, best, strength, off_centre, elsewhere, runner_up, log_variance = _weigh_up(
            *measured, *ends, *cell
        )
        aim, confidence = mesh.middle, 0.0
        if strength > 0:
            weighed = evidence, best, log_variance, elsewhere, runner_up
            confidence = _confidence(*weighed, mesh.outcomes(aim))
            if off_centre or not stays:
                moved = _confidence(*weighed, mesh.outcomes(best))
                if not stays or moved > max(0.9, confidence + 0.005):
                    aim, confidence = best, moved
        share = mesh.outcomes(aim).item(2, best)
        return Assessment(confidence, strength * share, *divmod(aim, len(bs.offsets)))


class _Case(NamedTuple):
    """What holds throughout one assessment. Each pair is the BS's and the UE's."""

    steering: tuple[Real, Real]
    around: tuple[Integers, Integers]
    folded: tuple[Real, Real]
    gains: tuple[Real, Real]
    beyond: tuple[Mask, Mask]  # the cells outside the mesh round the cell in question
    energies: Real
    pairs: Integers
    slots: int
    silence: float  # the evidence that a path must beat


@fast_kernel
def _weigh_up(
    bs_folded: Real,
    ue_folded: Real,
    bs: Real,
    ue: Real,
    measured: Real,
    noise_power: Real,
    energies: Real,
    matches: Real,
    slots: int,
    averaged: int,
    bs_steering: Real,
    ue_steering: Real,
    bs_around: Integers,
    ue_around: Integers,
    pairs: Integers,
    log_area: float,
    bs_beyond: Mask,
    ue_beyond: Mask,
    aoa: int,
    aod: int,
    runner_up: float,
    only_aim: bool,
) -> tuple[Real, int, float, bool, float, float, float]:
    """The evidence for a path at each point, the likeliest point, the path's power there (0 if
    there is nothing more to say) and whether that is clearly off the centre; then the evidence
    for a path elsewhere, the runner-up's share, and the variance of the power's logarithm."""
    steering, around, beyond = (
        (bs_steering, ue_steering),
        (bs_around, ue_around),
        (bs_beyond, ue_beyond),
    )
    silence = math.log(_SILENCE_WEIGHT * energies.size)
    case = _Case(
        steering, around, (bs_folded, ue_folded), (bs, ue), beyond, energies, pairs, slots, silence
    )
    power, variance, unit = normalised(measured, noise_power, slots, averaged)
    bs_mesh, ue_mesh = _gains_around(case, aoa, aod)
    others, strongest_other, widened = 0, 0.0, False
    while True:  # take out other paths, and count as noise what is left over even then
        fit = fit_path(power, variance, slots, bs_mesh, ue_mesh, pairs)
        if fit.clutter <= _CLUTTER or widened:
            break
        strength = -1.0
        if others < _OTHER_PATHS:
            strength, power = _without_other_path(case, power, variance, fit)
        if strength < 0:
            variance, widened = _widened(variance, slots, fit.clutter - 1), True
        else:
            others, strongest_other = others + 1, max(strongest_other, strength)
    if fit.strength <= 0 or (only_aim and not _is_off_centre(fit)):
        return fit.evidence, fit.best, 0.0, False, 0.0, 0.0, 0.0
    if others:
        matches = correlate(bs, ue, power)
    rivals, _, _ = weigh_rivals(power, variance, bs, ue, energies, matches, beyond)
    elsewhere = np.logaddexp(rivals + _LOG_RIVAL_WEIGHT, silence) - log_area
    runner_up, strength = max(runner_up, strongest_other / fit.strength), fit.strength * unit
    off_centre = _is_off_centre(fit)
    return fit.evidence, fit.best, strength, off_centre, elsewhere, runner_up, fit.log_variance


@fast_kernel
def _without_other_path(
    case: _Case, power: Real, variance: Real, fit: PathFit
) -> tuple[float, Real]:
    """A path that is surely in what `fit` leaves unexplained: its power or -1, and the rest."""
    widened = _widened(variance, case.slots, _SEARCH_CLUTTER * (fit.clutter - 1))
    (bs, ue), matches = case.gains, correlate(case.gains[0], case.gains[1], fit.rest)
    found, aoa, aod = weigh_rivals(fit.rest, widened, bs, ue, case.energies, matches, case.beyond)
    if found <= 0:
        return -1.0, power
    bs, ue = _gains_around(case, aoa, aod)
    second = fit_path(fit.rest, widened, case.slots, bs, ue, case.pairs)
    if _top(second) <= case.silence:
        return -1.0, power
    # The likelier of the two takes its share first, or a ghost of it would keep that share.
    first = fit_path(power, variance, case.slots, bs, ue, case.pairs)
    if _top(first) > _top(fit):
        return first.strength, first.rest
    rest, whole, explained = second.rest.reshape(-1), power.reshape(-1), fit.rest.reshape(-1)
    for row in range(len(rest)):
        rest[row] += whole[row] - explained[row]
    return second.strength, second.rest


@fast_kernel
def _gains_around(case: _Case, aoa: int, aod: int) -> tuple[Real, Real]:
    """Toward the mesh round a cell."""
    return (
        gains_toward(case.steering[0], case.around[0][aod], case.folded[0]),
        gains_toward(case.steering[1], case.around[1][aoa], case.folded[1]),
    )


@fast_kernel
def _top(fit: PathFit) -> float:
    return float(fit.evidence[fit.best])


@fast_kernel
def _is_off_centre(fit: PathFit) -> bool:
    return bool(_top(fit) - fit.evidence[len(fit.evidence) // 2] > _OFF_CENTRE)


@fast_kernel
def _widened(variance: Real, slots: int, share: float) -> Real:
    """Each slot's variance, plus a share of their mean."""
    total, widened = 0.0, np.empty(len(variance))
    for slot in range(slots):
        total += variance[slot]
    for slot in range(len(variance)):
        widened[slot] = variance[slot] + share * total / slots
    return widened


@fast_kernel
def _confidence(
    evidence: Real,
    best: int,
    log_variance: float,
    elsewhere: float,
    runner_up: float,
    outcomes: Real,
) -> float:
    """For one aim's `Mesh.outcomes`, which are 0 under the evidence for `elsewhere`."""
    top = max(evidence[best], elsewhere)
    total, located, gain = math.exp(elsewhere - top), 0.0, 0.0
    for point in range(len(evidence)):
        weight = math.exp(evidence[point] - top)
        total += weight
        located += weight * outcomes[0, point]
        gain += weight * outcomes[1, point]
    if not gain > 1e-300:
        return 0.0
    # The runner-up is weaker, and so taken as twice as uncertain.
    sigma = math.sqrt(3 * log_variance + _RATIO_VARIANCE)
    margin = math.log(2 * gain / located / max(runner_up, 1e-9)) / sigma
    unbeaten = 0.5 * math.erfc(-margin / math.sqrt(2))
    unseen = _UNSEEN_PATH * math.exp(-0.8 / log_variance)
    return min(located / total * unbeaten * (1 - unseen), 1.0)
