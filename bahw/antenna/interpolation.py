"""An array's response between the directions in which it was measured.

An element far from the middle of the array turns by radians from one measured direction to the
next, which no spline follows. So the response is written

    a_k(s) = c(s) r_k(s) exp(j 2 pi p_k . s),

where s holds the direction sines, p_k is the element's position as fitted to the measurements,
and c is a phase common to all elements, which means nothing and is dropped. What is left, r_k,
varies slowly, and is interpolated.
"""

import numpy as np
from scipy.interpolate import CloughTocher2DInterpolator, CubicHermiteSpline
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree, QhullError

from bahw.antenna.directions import to_angles, to_sines
from bahw.arrays import Complex, Integers, Real
from bahw.errors import InputError

_MOST_FITTED_VALUES = 2**18


class Interpolant:
    """Cubic in the angles. Beyond the measured directions, r_k keeps its value at their edge.

    The directions must be distinct, and sorted by elevation and then by azimuth.
    """

    def __init__(self, azimuth_deg: Real, elevation_deg: Real, responses: Complex) -> None:
        sines = to_sines(azimuth_deg, elevation_deg)
        angles = np.stack([azimuth_deg, elevation_deg], axis=1)
        self._limits = angles.min(axis=0), angles.max(axis=0)
        self._varies = np.ptp(angles, axis=0) > 0
        if self._varies.all():
            mesh = _triangulate(angles)
            corners = mesh.simplices
            edges = np.stack([corners, np.roll(corners, 1, axis=1)], axis=-1).reshape(-1, 2)
            edges = np.unique(np.sort(edges, axis=1), axis=0)
        else:
            edges = np.stack([np.arange(len(sines) - 1), np.arange(1, len(sines))], axis=1)
        self._positions = _fit_positions(sines * self._varies, responses, edges)
        slow = _without_common_phase(responses * self._waves(sines).conj(), sines, edges)
        if self._varies.all():
            self._spline = CloughTocher2DInterpolator(mesh, slow, tol=1e-4)
            self._nearest, self._slow = KDTree(angles), slow
        else:
            self._spline = _local_cubic(angles[:, self._varies.argmax()], slow)

    def __call__(self, sines: Real) -> Complex:
        """The responses toward sines [..., 2]: [..., element]."""
        points = sines.reshape(-1, 2).copy()
        if not self._varies[1]:  # a level line hears only u
            points[:, 1] = np.sin(np.radians(self._limits[0][1]))
        angles = np.clip(np.stack(to_angles(points), axis=1), *self._limits)
        if self._varies.all():
            slow = self._spline(angles)
            outside = np.isnan(slow[:, 0])
            slow[outside] = self._slow[self._nearest.query(angles[outside])[1]]
        else:
            slow = self._spline(angles[:, self._varies.argmax()])
        responses = slow * self._waves(points)
        return np.asarray(responses.reshape(*sines.shape[:-1], responses.shape[-1]))

    def _waves(self, sines: Real) -> Complex:
        return np.asarray(np.exp(2j * np.pi * (sines @ self._positions)))


def _local_cubic(angles: Real, values: Complex) -> CubicHermiteSpline:
    """Each slope is that between the two neighbours, so noise on close points cannot ring."""
    index = np.arange(len(angles))
    before, after = np.maximum(index - 1, 0), np.minimum(index + 1, len(angles) - 1)
    slopes = (values[after] - values[before]) / (angles[after] - angles[before])[:, None]
    return CubicHermiteSpline(angles, values, slopes)


def _triangulate(angles: Real) -> Delaunay:
    try:
        return Delaunay(angles)
    except QhullError:
        raise InputError(
            "the measured directions lie on one slanting line; measure along azimuth, along "
            "elevation, or over both"
        ) from None


def _fit_positions(sines: Real, responses: Complex, edges: Integers) -> Real:
    """p [2, element] from the phase steps along the edges, by weighted least squares.

    The shortest edges come first, since their steps have not wrapped round. The last rounds use
    the sine of each residual, which a change of sign at a null does not disturb.
    """
    edges = edges[:: len(edges) * responses.shape[1] // _MOST_FITTED_VALUES + 1]
    moves = sines[edges[:, 1]] - sines[edges[:, 0]]
    order = np.argsort(np.sum(moves**2, axis=1), kind="stable")
    moves, edges = 2 * np.pi * moves[order], edges[order]
    steps = responses[edges[:, 1]] * responses[edges[:, 0]].conj()
    positions = np.zeros((2, responses.shape[1]))
    for round_, share in enumerate((0.1, 0.25, 0.5, 0.75, 1, 1, 1, 1)):
        move = moves[: max(int(share * len(moves)), 4)]
        left = steps[: len(move)] * np.exp(-1j * move @ positions)
        left *= np.exp(-1j * np.angle(left.sum(axis=1, keepdims=True)))
        weight = np.abs(left)
        residual = weight * np.angle(left) if round_ < 5 else left.imag
        normal = np.einsum("ek,ei,ej->kij", weight, move, move)
        damping = 1e-3 * np.trace(normal, axis1=1, axis2=2).mean() + 1e-30
        gradient = (residual.T @ move)[..., None]
        positions += np.linalg.solve(normal + damping * np.eye(2), gradient)[..., 0].T
    return positions


def _without_common_phase(slow: Complex, sines: Real, edges: Integers) -> Complex:
    """Turn each direction to agree with its neighbour, along the shortest tree that joins them."""
    lengths = np.linalg.norm(sines[edges[:, 0]] - sines[edges[:, 1]], axis=1) + 1e-12
    graph = coo_array((lengths, tuple(edges.T.astype(np.int32))), shape=(len(slow), len(slow)))
    order, parents = breadth_first_order(minimum_spanning_tree(graph), 0, directed=False)
    for direction in order[1:]:
        slow[direction] *= np.exp(1j * np.angle(np.vdot(slow[direction], slow[parents[direction]])))
    return slow
