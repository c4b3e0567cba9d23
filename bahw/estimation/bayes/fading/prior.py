"""The prior of fading paths, and of what they share."""

import math

from bahw.arrays import Real
from bahw.estimation.bayes.dictionary import EVERYWHERE, Lattice
from bahw.estimation.bayes.fading.state import (
    BEGIN,
    CELL,
    END,
    FADES,
    FOR_EVER,
    LOG_ERROR,
    LOG_LEVEL,
    LOG_NOISE,
    LOG_POWER,
    WIDTH,
)
from bahw.estimation.bayes.parameters import Priors
from bahw.estimation.bayes.sampling import below, normal, uniform
from bahw.jit import inline, routine


@routine
def find_hosts(
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    paths: Real,
    count: int,
    skipped: int,
    hosts: Real,
) -> float:
    """List the other clusters, and return their share of the other paths' power."""
    listed, whole, clustered = 0, 1e-30, 0.0
    for p in range(count):
        phi = math.exp(paths[p, LOG_POWER]) * (p != skipped)
        whole += phi
        if phi and paths[p, WIDTH] + paths[p, WIDTH + 1] > 0:
            hosts[listed, 0], clustered = phi, clustered + phi
            for end in range(2):
                atom = lattices[end].atoms[
                    max(int(paths[p, WIDTH + end]), 1), int(paths[p, CELL + end])
                ]
                hosts[listed, 1 + end] = atom - len(lattices[end].places)
            listed += 1
    for k in range(listed):
        hosts[k, 0] *= priors.in_clusters / whole
    hosts[listed, 0] = 0
    return clustered / whole


@inline
def place_prior(lattices: tuple[Lattice, Lattice], path: Real, hosts: Real) -> float:
    """Of the path's cells: anywhere, or within a cluster, which is made of smaller ones."""
    kind, aod, aoa = (int(path[WIDTH] + path[WIDTH + 1] > 0), int(path[CELL]), int(path[CELL + 1]))
    anywhere = lattices[0].log_prior[kind, aod] + lattices[1].log_prior[kind, aoa]
    k, taken, within = 0, 0.0, 0.0
    while hosts[k, 0] > 0:
        density = (
            lattices[0].densities[int(hosts[k, 1]), aod]
            * lattices[1].densities[int(hosts[k, 2]), aoa]
        )
        k, taken, within = k + 1, taken + hosts[k, 0], within + hosts[k, 0] * density
    return math.log((1 - taken) * math.exp(anywhere) + within) if k else anywhere


@routine
def draw_shape(priors: Priors, paths: Real, count: int, skipped: int, path: Real) -> None:
    """A point or a cluster, each the likelier the more of the other paths are one (a Polya urn)."""
    clusters, others = priors.cluster_share, 1
    for p in range(count):
        if p != skipped:
            clusters, others = clusters + (paths[p, WIDTH] + paths[p, WIDTH + 1] > 0), others + 1
    wide = uniform() * others < clusters
    path[WIDTH] = path[WIDTH + 1] = 0
    while wide and path[WIDTH] + path[WIDTH + 1] == 0:
        for end in range(2):
            path[WIDTH + end] = int((EVERYWHERE + 1) * uniform() ** 2)
    path[FADES] = not wide and uniform() < priors.fading_share


@routine
def draw_from_prior(
    lattices: tuple[Lattice, Lattice],
    priors: Priors,
    paths: Real,
    count: int,
    chain: Real,
    path: Real,
) -> None:
    draw_shape(priors, paths, count, count, path)
    for end in range(2):
        path[CELL + end] = below(len(lattices[end].places))
    path[LOG_POWER] = min(chain[LOG_LEVEL] + priors.power_deviation * normal(), 8.0)
    path[BEGIN], path[END] = 0, FOR_EVER


@routine
def shared_prior(priors: Priors, chain: Real) -> float:
    error = (chain[LOG_ERROR] - math.log(priors.pattern_error)) / priors.floor_deviation
    noise = math.log1p((chain[LOG_NOISE] / priors.noise_deviation) ** 2)
    return float(-0.5 * error**2 - 1.5 * noise)
