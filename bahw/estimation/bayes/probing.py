"""The UE's next patterns: those through which draws that disagree would hear different things.

Two draws predict a reading's magnitude as two near-normal distributions. Their Bhattacharyya
coefficient says how much of their overlap would be left after that reading. Each chain in turn
takes the candidate that leaves least, summed over random couples of draws and over the places
where a stronger path could hide.
"""

from typing import NamedTuple

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.beams.beamformer import Beamformer, beams_at_once
from bahw.beams.codebook import aim_fingers
from bahw.estimation.bayes.coverage import Hidden
from bahw.estimation.bayes.decision import Pairs, overlap
from bahw.estimation.bayes.dictionary import Beams, Dictionary, unit_rows
from bahw.estimation.bayes.draws import SPECKLE, Draws, predict
from bahw.estimation.bayes.parameters import Probing
from bahw.jit import fast_kernel
from bahw.jit.lanes import LANES, broadcast, exp, load, sqrt, store


class Findings(NamedTuple):
    """What the last update found. Powers are in the window's unit."""

    draws: Draws
    weights: Real
    pairs: Pairs
    hidden: Hidden
    still: bool  # whether the room is
    simple: float  # the chance of a lone path, or of a phase that holds from slot to slot


def probe(
    findings: Findings,
    ends: tuple[Dictionary, Dictionary],
    sent: tuple[Real, Real],
    receiver: Beamformer,
    fingers: int,
    probing: Probing,
    rng: np.random.Generator,
) -> Complex:
    """Analog weights [chain, element] for a slot in which the BS has the responses `sent`."""
    (bs, ue), (draws, weights, pairs, hidden, still, simple) = ends, findings
    lit = saturated(sent[1].sum(axis=1))
    wide = probing.wide_patterns if still and receiver.table is None else 0
    sets = probing.still_combs if wide and beams_at_once(receiver) == 1 else 1
    beams = _pencils(findings, lit, ue, probing.pencils - wide - (sets - 1), rng)
    if receiver.table is not None:
        rows = np.union1d(beams, rng.permutation(len(receiver.table))[: probing.random_rows])
        analog, combs = point(rows, ue, receiver), 0
    else:
        promise = (np.sqrt(hidden.likelihoods) * lit[hidden.cells[..., 0]]).sum(axis=1)
        jitter = np.r_[probing.comb_jitter, [probing.later_jitter] * (sets - 1)][:, None]
        promise = promise * (1 + jitter) ** rng.random((sets, len(promise)))
        unseen = hidden.cells[np.argsort(-promise), 0, 1]
        shaped = _wired(_combs(pairs, unseen, ue, receiver, fingers, probing, rng), receiver)
        analog, combs = np.concatenate([shaped, point(beams, ue, receiver)]), len(shaped)
    if wide:
        phases = np.exp(2j * np.pi * rng.random((wide, receiver.array.elements)))
        analog = np.concatenate([analog, _wired(phases, receiver)])
    streams = receiver.mixer @ analog if analog.shape[1] > 1 else analog
    heard = ue.responses(unit_rows(streams.reshape(-1, streams.shape[-1]))[0])
    steady, variance = predict(draws, sent, heard, pairs.noise)
    couples = _pick(weights * draws.powers.any(axis=(1, 2)), (probing.couples, 2), rng)
    places = hidden.cells.reshape(-1, 2)[_pick(hidden.likelihoods, (probing.probed_places,), rng)]
    left = np.empty((probing.couples + probing.probed_places, variance.shape[2]), np.float32)
    clustered = float(weights @ draws.levels[:, SPECKLE])
    exploration = probing.still_exploration if still else probing.exploration_weight
    hiding = exploration * hidden.likelihoods.mean() * (1 - clustered)
    stakes = np.full(len(left), hiding / probing.probed_places)
    _compare_draws(steady, variance, couples, pairs.bests, (bs.beams, ue.beams), left, stakes)
    stakes[: probing.couples] = (
        stakes[: probing.couples] + max(probing.agreeing_weight, clustered)
    ) / probing.couples
    usual = np.einsum("d,dsk->sk", weights.astype(np.float32), steady[:, :, 0] + variance)
    _compare_hidden(places, hidden.power, sent[1], heard[1], usual, left[probing.couples :])
    left = left[:, : streams[..., 0].size].reshape(len(left), len(analog), -1).prod(axis=2)
    worth = np.ones(len(analog))
    worth[:combs] = probing.comb_worth + probing.simple_worth * simple
    # Wide patterns mix the paths, which slows a search. They serve to check its answer.
    worth[len(worth) - wide :] = probing.wide_worth * pairs.probability[0] ** 2
    if beams_at_once(receiver) > 1:  # only fading point paths are fitted to the chains' phase
        points = (1 - draws.levels[:, SPECKLE]) * ~draws.powers[..., 0].any(axis=1)
        worth[:combs] += (
            probing.phase_worth * max(float(weights @ points) - probing.least_points, 0) ** 2
        )
    chosen: list[int] = []
    for _ in range(beams_at_once(receiver)):
        chosen.append(int((worth * (stakes.sum() - stakes @ left)).argmax()))
        stakes, worth[chosen[-1]] = stakes * left[:, chosen[-1]], 0
    # Shuffled, so that in the long run the chains hear alike and a dead one shows.
    return np.asarray(analog[rng.permutation(chosen)].reshape(receiver.chains, -1))


def watch(
    pairs: Pairs | None,
    ue: Dictionary,
    receiver: Beamformer,
    fingers: int,
    slots: int,
    probing: Probing,
    rng: np.random.Generator,
) -> Complex:
    """Weights [slot, chain, element] that keep the `pairs` in view, and look round at random."""
    count = beams_at_once(receiver)
    if receiver.table is not None:
        rows = rng.integers(len(receiver.table), size=(slots, count))
        if pairs is not None:
            known = pairs.beams[_pick(pairs.strength, rows.shape, rng), 1]
            rows = np.where(rng.random(rows.shape) < probing.focus, known, rows)
        return np.asarray(receiver.table.weights[rows])
    if pairs is not None:  # a strong link lets one pattern watch many directions
        fingers = max(fingers, int(pairs.power[0] / pairs.noise / probing.finger_snr))
    unseen = np.tile(ue.one_cell_a_beam(rng), (slots, 1))
    combs = _combs(pairs, rng.permuted(unseen, axis=1), ue, receiver, fingers, probing, rng)
    return _wired(combs, receiver).reshape(slots, receiver.chains, -1)


def point(beams: Integers, ue: Dictionary, receiver: Beamformer) -> Complex:
    """The dictionary's `beams` as they are applied: [beam, chain that it takes, element]."""
    if receiver.table is not None:
        return np.asarray(receiver.table.weights[beams, None])
    return _wired(np.exp(1j * np.angle(ue.grid.responses[beams])), receiver)


def _pick(weights: Real, shape: tuple[int, ...], rng: np.random.Generator) -> Integers:
    sums = np.cumsum(weights + 1e-30)
    return np.asarray(sums[:-1].searchsorted(sums[-1] * rng.random(shape)))


def saturated(gains: Real) -> Real:
    return np.asarray(gains / (gains + gains.mean() + 1e-30))


def _wired(beams: Complex, receiver: Beamformer) -> Complex:
    """Full-aperture beams [beam, element] as applied: [beam, chain that it takes, element]."""
    return (receiver.one_chain if receiver.wiring == "full" else receiver).realise(beams[:, None])


def _pencils(
    findings: Findings, lit: Real, ue: Dictionary, count: int, rng: np.random.Generator
) -> Integers:
    """`count` of the UE's beams, on the draws' paths and hiding places that the BS lights."""
    draws, hidden = findings.draws, findings.hidden
    powers = draws.powers.sum(axis=2)
    shares = powers / (powers.max(axis=1, keepdims=True) + 1e-30) * findings.weights[:, None]
    atoms = np.concatenate([draws.atoms.reshape(-1, 2), hidden.cells.reshape(-1, 2)])
    interest = np.concatenate(
        [part.ravel() / (part.sum() + 1e-30) for part in (shares, hidden.likelihoods)]
    )
    return np.asarray(ue.beams.best[atoms[_pick(interest * lit[atoms[:, 0]], (count,), rng), 1]])


def _combs(
    pairs: Pairs | None,
    unseen: Integers,
    ue: Dictionary,
    receiver: Beamformer,
    fingers: int,
    probing: Probing,
    rng: np.random.Generator,
) -> Complex:
    """A beam for each slot and chain, [beam, element], with `fingers` of its own.

    Those lie on the first cells of `unseen` [slot, cell]. Every beam also has a finger near each
    likely path. The chains' ratio then pins its direction.
    """
    slots, count = len(unseen), beams_at_once(receiver)
    targets, interest = np.zeros(0, int), np.zeros(0)
    if pairs is not None:
        heard = (pairs.power > pairs.noise) & (pairs.strength > probing.likely)
        targets, first = np.unique(ue.beams.aims[pairs.beams[heard, 1]], return_index=True)
        interest = np.sqrt(pairs.strength[heard][first])
    fingers = max(min(fingers, unseen.shape[1] // count), 1)
    dealt = rng.permuted(unseen[:, : count * fingers], axis=1)
    own = dealt[:, np.arange(count * fingers) % dealt.shape[1]].reshape(-1, fingers)
    focus = probing.focus * min(probing.focus_gain * np.square(interest).sum(), 1.0)
    powers = np.concatenate(
        [np.full(fingers, (1 - focus) / fingers), focus * interest / (interest.sum() + 1e-30)]
    )
    shifts = (rng.random((slots, 1)) + np.arange(count) / count) % 1 - 0.5
    cells = np.hstack([own, ue.shifted(targets, shifts.reshape(-1, 1) / 2)])
    return aim_fingers(
        ue.grid.responses[cells], powers, receiver.phase_bits, int(rng.integers(2**63))
    )


@fast_kernel
def _compare_draws(
    steady: Real,
    variance: Real,
    couples: Integers,
    bests: Integers,
    ends: tuple[Beams, Beams],
    left: Real,
    stakes: Real,
) -> None:
    """Each couple's coefficient through each pattern, and how far its best pairs are apart.

    A Rician magnitude has a mean near sqrt(steady + V), and a variance of V / 4 to V / 2.
    """
    _, streams, tones, patterns = steady.shape
    for index in range(len(couples)):
        one, other = couples[index, 0], couples[index, 1]
        stakes[index] = 1 - min(overlap(ends, bests[one], bests[other]), 1.0)
        for k in range(0, patterns, LANES):
            distance, likeness = broadcast(0), broadcast(1)
            for s in range(streams):
                first, second = load(variance, (one, s, k)), load(variance, (other, s, k))
                inverse = 1 / (first + second)
                likeness = likeness * 2 * sqrt(first * inverse * second * inverse) + 1e-9
                for f in range(tones):
                    apart = sqrt(load(steady, (one, s, f, k)) + first)
                    apart -= sqrt(load(steady, (other, s, f, k)) + second)
                    distance += apart * apart * inverse
            store(left, (index, k), sqrt(likeness) * exp(distance * (-0.7 / tones)))


@fast_kernel
def _compare_hidden(
    places: Integers, power: float, sent: Real, heard: Real, usual: Real, left: Real
) -> None:
    """The coefficient of two exponential powers: the `usual` one, and that with a hidden path."""
    for index in range(len(places)):
        for k in range(0, usual.shape[1], LANES):
            likeness, gain = broadcast(1), load(heard, (places[index, 1], k)) * power
            for s in range(len(usual)):
                ratio = 1 + gain * sent[places[index, 0], s] / load(usual, (s, k))
                likeness = likeness * 2 * sqrt(ratio) / (1 + ratio) + 1e-9
            store(left, (index, k), likeness)
