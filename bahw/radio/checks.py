"""The checks that every backend makes on its arguments."""

from collections.abc import Sequence

import numpy as np

from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import MAX_CAPTURE_SAMPLES
from bahw.errors import InputError
from bahw.radio.interface import Direction, Radio


def check_weights(radio: Radio, direction: Direction, weights: Complex) -> Beamformer:
    """The beamformer that `weights` are for."""
    beamformer = _beamformer(radio, direction)
    shape = (beamformer.chains, beamformer.array.elements)
    if np.shape(weights) != shape or not np.isfinite(weights).all():
        raise InputError(
            f"weights must be finite and [chain, element] = {shape}; these are {np.shape(weights)}"
        )
    return beamformer


def check_samples(radio: Radio, iq: Complex) -> Complex:
    """`iq`, if the radio can transmit it."""
    iq, chains = np.asarray(iq), _beamformer(radio, "transmit").chains
    if iq.ndim != 2 or len(iq) != chains or not 0 < iq.size <= MAX_CAPTURE_SAMPLES:
        raise InputError(
            f"samples must be [chain, sample] with {chains} chains and 1 to "
            f"{MAX_CAPTURE_SAMPLES} values; these are {iq.shape}"
        )
    if not np.isfinite(iq).all():
        raise InputError("a sample to transmit is NaN or infinite; check the waveform")
    return iq


def check_capture(radio: Radio, samples: int) -> None:
    most = MAX_CAPTURE_SAMPLES // _beamformer(radio, "receive").chains
    most = min(most, radio.capabilities.longest_capture or most)
    if not 0 < samples <= most:
        raise InputError(f"{radio.name} cannot capture {samples} samples; ask for 1 to {most}")


def check_sweep(
    radio: Radio, direction: Direction, weights: Complex, changes: Sequence[int], samples: int
) -> Beamformer:
    """The beamformer that a timed sweep of `samples` is for."""
    limits = radio.capabilities.timed_sweep
    if limits is None:
        raise InputError(f"the radio of {radio.name} has no timed sweep; see its capabilities")
    if np.ndim(weights) != 3 or not 0 < len(weights) <= limits.most_steps:
        raise InputError(
            f"a sweep's weights must be [step, chain, element] with 1 to {limits.most_steps} "
            f"steps; these are {np.shape(weights)}"
        )
    if len(changes) != len(weights) - 1 or (np.diff([0, *changes, samples]) <= 0).any():
        raise InputError(
            f"a sweep of {len(weights)} steps changes at {len(weights) - 1} samples; give them "
            f"in rising order, from 1 to {samples - 1}"
        )
    for step in weights:
        beamformer = check_weights(radio, direction, step)
    return beamformer


def _beamformer(radio: Radio, direction: Direction) -> Beamformer:
    capabilities = radio.capabilities
    beamformer = {"transmit": capabilities.transmit, "receive": capabilities.receive}.get(direction)
    if beamformer is None:
        raise InputError(f"the radio of {radio.name} cannot {direction}; see its capabilities")
    return beamformer
