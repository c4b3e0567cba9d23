"""The chains of the diffuse sampler, and their steps."""

import math
from typing import NamedTuple

import numpy as np

from bahw.arrays import Real
from bahw.estimation.bayes.diffuse.patches import Patches
from bahw.estimation.bayes.fading.state import Covariances
from bahw.estimation.bayes.parameters import Langevin, Tuning
from bahw.estimation.bayes.sampling import POOL, random_pools
from bahw.jit import fast_kernel
from bahw.jit.lanes import LANES, broadcast, exp, load, maximum, padded, sqrt, store, total

_LOUDEST_LOG = 30.0


class _Coordinates(NamedTuple):
    """Views of one vector, every entry of which has a standard normal prior."""

    flat: Real
    rays: Real  # [UE patch, chain, BS patch]: R
    clusters: Real  # [k of the UE, chain, k of the BS]: Z
    levels: Real  # [chain]: of the total power


class _Powers(NamedTuple):
    """The slots held, without their phases. A row is one RF chain of the UE in one slot."""

    sent: Real  # [slot, stream, BS patch]: |A|^2
    heard: Real  # [row, UE patch]: |B|^2
    readings: Real  # [row, stream, (power, noise)]; a reading with no noise is not there


class DiffuseSampler:
    """Independent Markov chains, carried on from slot to slot."""

    def __init__(self, patches: tuple[Patches, Patches], tuning: Tuning) -> None:
        self._bs, self._ue = bs, ue = patches
        self._tuning, chains = tuning, tuning.langevin.diffuse_chains
        self._rng = np.random.default_rng(0)
        self._shapes = [
            (len(ue.basis), chains, len(bs.basis)),
            (ue.basis.shape[1], chains, bs.basis.shape[1]),
            (chains,),
        ]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes])
        vectors = self._rng.standard_normal((2, padded(int(self._ends[-1]))), np.float32)
        self._place, self._speed = 0.7 * vectors[0], vectors[1]
        # About how much one degree of freedom adds to the curvature along each coordinate.
        self._stiffness = np.zeros_like(self._speed)
        stiffness = self._views(self._stiffness)
        down, across = (np.square(end.basis).mean(axis=0) for end in (ue, bs))
        stiffness.rays[:] = tuning.langevin.ray_stiffness
        stiffness.clusters[:] = tuning.langevin.cluster_stiffness * down[:, None, None] * across
        stiffness.levels[:] = tuning.priors.level_deviation**2
        self._log_prior = ue.log_prior[:, None] + bs.log_prior

    def run(self, data: Covariances, noise_factor: float, draws: int) -> Real:
        """Walk on. Returns P in the window's unit: [draw, UE patch, chain, BS patch]."""
        powers = self._powers(data, noise_factor)
        fields = np.empty((draws, *self._shapes[0]), np.float32)
        place, force = self._views(self._place), self._views(np.zeros_like(self._place))
        state, noise = (place.flat, self._speed, force.flat, self._stiffness), random_pools()[0]
        langevin = self._tuning.langevin
        for field in fields:
            for start in self._rng.integers(POOL // 2, size=langevin.steps_a_draw).tolist():
                freedom = self._gradient(data, powers, place, field, force)
                _move(*state, freedom, langevin, noise[start:])
        return fields

    def _gradient(
        self,
        data: Covariances,
        powers: _Powers,
        place: _Coordinates,
        field: Real,
        force: _Coordinates,
    ) -> float:
        """Put P at `place` into `field`, and the log likelihood's gradient into `force`.

        Returns the degrees of freedom that the slots hold of P.
        """
        aoas, chains, aods = field.shape
        down, across, priors = self._ue.basis, self._bs.basis, self._tuning.priors
        rows = place.clusters.reshape(-1, across.shape[1]) @ across.T
        np.matmul(down, rows.reshape(-1, chains * aods), out=field.reshape(aoas, -1))
        levels = np.exp(place.levels * priors.level_deviation + data.log_level)
        speckle = self._tuning.field.speckle_deviation
        _exponentiate(field, place.rays, speckle, self._log_prior, levels)
        arriving = (powers.heard @ field.reshape(aoas, -1)).reshape(-1, chains, aods)
        pulls = np.zeros(chains, np.float32)
        freedom = min(self._tuning.field.signal_freedom, data.terms)
        limits = freedom, data.terms, self._tuning.langevin.greatest_pull
        information = _pull(arriving, powers.sent, powers.readings, *limits, pulls)
        slope = force.rays.reshape(aoas, -1)
        np.matmul(powers.heard.T, arriving.reshape(len(arriving), -1), out=slope)
        _chain_rule(force.rays, field, pulls / levels, speckle)
        rows = (down.T @ slope).reshape(-1, aods) @ across
        np.divide(rows, speckle, out=force.clusters.reshape(rows.shape))
        force.levels[:] = pulls * priors.level_deviation
        return float(information / chains)

    def _powers(self, data: Covariances, noise_factor: float) -> _Powers:
        slots, (streams, pairs) = data.slots, data.readings.shape[:2]
        leak = np.float32(self._tuning.priors.pattern_error)
        sent = data.sent[self._bs.atoms, :, :slots].T + leak
        heard = data.heard[self._ue.atoms, :, :2, :slots].transpose(3, 1, 2, 0) + leak
        readings = data.readings[..., :slots].reshape(streams, pairs, 3, 2, slots)[:, :, ::2]
        readings = readings.transpose(4, 1, 3, 0, 2).reshape(slots * pairs * 2, streams, 2)
        readings = readings * np.array([1, noise_factor], np.float32)
        heard = heard.reshape(len(readings), -1)
        return _Powers(*(np.ascontiguousarray(each) for each in (sent, heard, readings)))

    def _views(self, flat: Real) -> _Coordinates:
        parts = zip(np.split(flat, self._ends), self._shapes, strict=False)
        return _Coordinates(flat, *(part.reshape(shape) for part, shape in parts))


@fast_kernel
def _exponentiate(field: Real, rays: Real, speckle: float, log_prior: Real, levels: Real) -> None:
    """From U Z V^T to P, which sums to each chain's total power."""
    aoas, chains, aods = field.shape
    for chain in range(chains):
        whole = broadcast(1e-30)
        for a in range(aoas):
            for d in range(0, aods, LANES):
                logs = load(field, (a, chain, d)) + load(rays, (a, chain, d)) * speckle
                logs = logs + load(log_prior, (a, d))
                powers = exp(_LOUDEST_LOG - maximum(_LOUDEST_LOG - logs, 0))
                store(field, (a, chain, d), powers)
                whole += powers
        scale = levels[chain] / total(whole)
        for a in range(aoas):
            for d in range(0, aods, LANES):
                store(field, (a, chain, d), maximum(load(field, (a, chain, d)) * scale, 1e-20))


@fast_kernel
def _pull(
    arriving: Real,
    sent: Real,
    readings: Real,
    freedom: float,
    terms: float,
    greatest: float,
    pulls: Real,
) -> float:
    """Replace `arriving`, |B|^2 P, by the log likelihood's gradient with respect to it.

    A reading y of mean m and shape k has d ln L / dm = k (y / m - 1) / m. Noise is new in each of
    the `terms`, but the signal only in `freedom` of them. `pulls` gets the gradient for the
    logarithm of the total power. Returns the sum of k, as far as the readings are signal.
    """
    rows, chains, aods = arriving.shape
    streams, information = sent.shape[1], 0.0
    gradients = np.empty(streams, np.float32)
    for index in range(rows * chains):
        row, chain = index // chains, index % chains
        t = row * len(sent) // rows
        for s in range(streams):
            gradients[s], gathered = 0, broadcast(0)
            if readings[row, s, 1] > 0:
                for d in range(0, aods, LANES):
                    gathered += load(arriving, (row, chain, d)) * load(sent, (t, s, d))
                signal, noise = total(gathered), readings[row, s, 1]
                inverse = 1 / (signal + noise)
                clear = (signal * inverse) ** 2
                shape = freedom * terms / (clear * terms + (1 - clear) * freedom)
                pull = min(shape * (readings[row, s, 0] * inverse - 1), greatest) * inverse
                pulls[chain] += pull * signal
                gradients[s], information = pull, information + shape * clear
        for d in range(0, aods, LANES):
            leaving = broadcast(0)
            for s in range(streams):
                leaving += load(sent, (t, s, d)) * gradients[s]
            store(arriving, (row, chain, d), leaving)
    return information


@fast_kernel
def _chain_rule(slope: Real, field: Real, means: Real, speckle: float) -> None:
    """From the gradient for P to that for R, with the total power held."""
    aoas, chains, aods = field.shape
    for index in range(aoas * chains):
        a, chain = index // chains, index % chains
        for d in range(0, aods, LANES):
            excess = load(slope, (a, chain, d)) - means[chain]
            store(slope, (a, chain, d), excess * load(field, (a, chain, d)) * speckle)


@fast_kernel
def _move(
    place: Real,
    speed: Real,
    force: Real,
    stiffness: Real,
    freedom: float,
    langevin: Langevin,
    noise: Real,
) -> None:
    """v = inertia v + h (force - x) + sqrt(1 - inertia^2) noise, and then x += h v.

    h is the step over the root of the curvature, 1 + freedom stiffness.
    """
    shaking, most = math.sqrt(1 - langevin.inertia**2), langevin.greatest_acceleration
    for k in range(0, len(place), LANES):
        steps = langevin.step / sqrt(load(stiffness, (k,)) * freedom + 1)
        acceleration = maximum((load(force, (k,)) - load(place, (k,))) * steps, -most)
        moving = load(speed, (k,)) * langevin.inertia + most - maximum(most - acceleration, 0)
        moving += load(noise, (k % (POOL // 2),)) * shaking
        store(speed, (k,), moving)
        store(place, (k,), load(place, (k,)) + moving * steps)
