"""How a BS listens in the random-access slot: wide beams that together hear every direction."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Integers, Real
from bahw.beams.beamformer import Beamformer, beams_at_once

_LINE_OVERSAMPLING = 8
_STEPS = 100
_STRETCHES = (1.0, 0.8, 1.2, 0.6)  # of the chirps to start from
_DIP = 0.4  # of one element's gain
_HEARD = 0.1  # of the strongest direction's power; the element pattern rules out the rest


def access_weights(
    beamformer: Beamformer, asked_deg: Sequence[tuple[float, float]], frame: int
) -> Complex:
    """Weights [chain, element] for an access slot with requests for these directions.

    These are `sector_weights` where they serve. But a beam table need not hold any wide beam, and
    a panel's wide beams have a few narrow dips. Then each chain points a pencil beam toward one
    request, and the requests take turns from frame to frame.
    """
    asked_deg = asked_deg or [(0.0, 0.0)]
    if beamformer.table is None:
        sectors, array = sector_weights(beamformer), beamformer.array
        pencils = array.pencil(*np.transpose(asked_deg))
        gains = array.elements * np.abs(beamformer.mixer @ sectors @ pencils.conj().T) ** 2
        if gains.max(axis=0).min() > _DIP:
            return sectors
    first, apart = frame * beams_at_once(beamformer), beamformer.wiring == "full"
    return np.array(
        [
            beamformer.pencil(*asked_deg[(first + chain * apart) % len(asked_deg)])[chain]
            for chain in range(beamformer.chains)
        ]
    )


@lru_cache(maxsize=16)
def sector_weights(beamformer: Beamformer) -> Complex:
    """Constant-modulus weights [chain, element], read-only, with no weak direction.

    Fully wired, chain c covers the c-th of equal parts of the directions from left to right,
    leaving out those that grating lobes repeat. On subarrays the streams ``mixer @ weights``
    interleave instead. Either way the phases start as a chirp and climb toward the highest gain
    in the worst direction.
    """
    array = beamformer.array
    view = (
        _LineCoverage(beamformer, array)
        if isinstance(array, LinearArray)
        else _GridCoverage(beamformer)
    )
    trials = [
        trial
        for stretch in _STRETCHES
        for trial in _optimise(beamformer, view, view.chirp(stretch))
    ]
    weights = max(trials, key=lambda trial: _worst_gain(beamformer, view, trial))
    weights.flags.writeable = False
    return weights


class _Coverage(Protocol):
    """The directions to cover. `cells` index the patterns, and `sectors` names each one's chain."""

    cells: Integers
    sectors: Integers

    def patterns(self, streams: Complex) -> Complex:
        """a^H w of weights [stream, element]: [stream, cell]."""

    def adjoint(self, patterns: Complex) -> Complex:
        """The sum of a times patterns [stream, cell], on any scale: [stream, element]."""

    def chirp(self, stretch: float) -> Real:
        """Phases [chain, element] whose slope sweeps each chain's share of the directions."""


class _LineCoverage:
    """A line's patterns are FFTs."""

    def __init__(self, beamformer: Beamformer, line: LinearArray) -> None:
        self._beamformer, self._elements = beamformer, line.elements
        self._span = 2 * min(line.spacing, 0.5)  # of the phase steps between elements, in turns
        edge = round(self._span / 2 * _LINE_OVERSAMPLING * line.elements)
        self.cells: Integers = np.arange(-edge, edge + 1)
        self.sectors: Integers = (self.cells + edge) * beamformer.chains // len(self.cells)

    def patterns(self, streams: Complex) -> Complex:
        return np.fft.fft(streams, _LINE_OVERSAMPLING * self._elements)

    def adjoint(self, patterns: Complex) -> Complex:
        return np.fft.ifft(patterns)[:, : self._elements]

    def chirp(self, stretch: float) -> Real:
        beamformer, span = self._beamformer, self._span
        reached = int(beamformer.reach[0].sum())
        offset = np.arange(self._elements) % reached - (reached - 1) / 2
        chain = np.arange(beamformer.chains)[:, None]
        if beamformer.wiring == "full":
            width = span / beamformer.chains
            centre = (chain + 0.5) * width - span / 2
        else:
            width, centre = span, np.zeros(chain.shape)
        # The cubic term breaks a symmetry that would otherwise pin nulls in place.
        turns = centre * offset + stretch * width * offset**2 / (2 * reached)
        return np.asarray(2 * np.pi * turns + (offset / reached) ** 3)


class _GridCoverage:
    """Any array's patterns, over its grid and relative to its element pattern."""

    def __init__(self, beamformer: Beamformer) -> None:
        array = beamformer.array
        grid = array.grid(4 if array.elements <= 256 else 2)
        power = np.sum(np.abs(grid.responses) ** 2, axis=1)
        heard = np.flatnonzero(power >= _HEARD * power.max())
        heard = heard[np.argsort(grid.coordinates[heard, 0], kind="stable")]
        middle = array.centre_phase(grid.azimuth_deg[heard], grid.elevation_deg[heard])
        scale = (middle.conj() / np.sqrt(power[heard])).astype(np.complex64)
        self._responses = grid.responses[heard] * scale[:, None]
        self._coordinates, self._beamformer = grid.coordinates[heard], beamformer
        self.cells: Integers = np.arange(len(heard))
        self.sectors: Integers = self.cells * beamformer.chains // len(heard)

    def patterns(self, streams: Complex) -> Complex:
        return np.asarray((streams.astype(np.complex64).conj() @ self._responses.T).conj())

    def adjoint(self, patterns: Complex) -> Complex:
        return np.asarray(patterns @ self._responses)

    def chirp(self, stretch: float) -> Real:
        """By stationary phase, a pattern whose phase is a chirp has weights that are one too."""
        wanted = np.zeros((self._beamformer.chains, len(self.cells)), dtype=np.complex64)
        for chain, pattern in enumerate(wanted):
            own = (self.sectors == chain) | (self._beamformer.wiring != "full")
            if own.any():
                places = self._coordinates[own] - self._coordinates[own].mean(axis=0)
                widths = stretch * (np.ptp(places, axis=0) + 1)
                phases = np.pi * places**2 / widths + (places / widths) ** 3
                pattern[own] = np.exp(-1j * phases.sum(axis=1))
        return np.asarray(np.angle(self.adjoint(wanted)), dtype=float)


def _worst_gain(beamformer: Beamformer, view: _Coverage, weights: Complex) -> float:
    patterns = view.patterns(beamformer.mixer @ weights)
    return float(np.abs(patterns[:, view.cells]).max(axis=0).min() ** 2)


def _optimise(beamformer: Beamformer, view: _Coverage, phases: Real) -> list[Complex]:
    """Descend the sum of gain^-4 over directions; return realisable weights from along the way."""
    visited, velocity = [], np.zeros_like(phases)
    for step in range(_STEPS):
        weights = np.exp(1j * phases) * beamformer.reach
        if step % 10 == 9:  # a common phase changes nothing but the rounding
            visited += [beamformer.realise(weights * np.exp(1j * turn)) for turn in (0, 0.3, 0.7)]
        patterns = view.patterns(beamformer.mixer @ weights)
        strongest = np.abs(patterns[:, view.cells]).argmax(axis=0)
        serving = view.sectors if beamformer.wiring == "full" else strongest, view.cells
        gain = np.abs(patterns[serving]) ** 2 + 1e-9
        pattern_gradient = np.zeros_like(patterns)
        pattern_gradient[serving] = patterns[serving] * (gain.min() / gain) ** 5
        slope = (beamformer.mixer.T @ view.adjoint(pattern_gradient) * weights.conj()).imag
        velocity = 0.7 * velocity + slope / (np.abs(slope).max(axis=1, keepdims=True) + 1e-30)
        phases = phases + 0.1 * (1 - step / _STEPS) * velocity
    return visited
