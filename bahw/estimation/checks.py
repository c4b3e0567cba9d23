"""Refuses what `align`, `Aligner` and `propose` cannot use, before any long work."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bahw.antenna.array import MAX_ELEMENTS, Array
from bahw.antenna.uniform import LinearArray, checked_spacing
from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.beams.table import BeamTable, check_width
from bahw.errors import InputError

MAX_STREAMS = 64
MAX_VALUES = 2**26
MAX_MAGNITUDE = 1e100
WEIGHT_NORMS = (1e-20, 1e20)
_WHOLE = (int, np.integer)


def checked_array(end: str, elements: int | Array, spacing: float) -> Array:
    """The array of one `end`, "bs" or "ue": the one given, or a line of so many elements."""
    if isinstance(elements, Array):
        if spacing != 0.5:
            raise InputError(
                f"{end}_spacing has no effect on an array that is given whole; leave it out"
            )
        if isinstance(elements, LinearArray):
            checked_array(end, elements.elements, elements.spacing)
        return elements
    if not (isinstance(elements, _WHOLE) and 1 <= elements <= MAX_ELEMENTS):
        raise InputError(
            f"the {end.upper()} has {elements!r} elements; give a whole number from 1 to "
            f"{MAX_ELEMENTS}, or an array such as bahw.PlanarArray"
        )
    return LinearArray(int(elements), checked_spacing(f"{end}_spacing", spacing))


def checked_table(end: str, table: BeamTable | None, array: Array) -> BeamTable | None:
    if table is not None:
        if not isinstance(table, BeamTable):
            raise InputError(
                f"{end}_table is not a bahw.BeamTable; make one with BeamTable.of_weights"
            )
        check_width(table.weights, array)
    return table


def check_elements(bs: int, ue: int, bs_array: Array, ue_array: Array) -> None:
    if (bs, ue) != (bs_array.elements, ue_array.elements):
        raise InputError(
            f"the weights are for {bs} BS and {ue} UE elements, but the "
            f"arrays were made for {bs_array.elements} and {ue_array.elements}"
        )


def checked_proposal(
    bs_weights: ArrayLike, receiver: Beamformer, bs_array: Array, ue_array: Array
) -> Complex:
    """The `bs_weights` of `Estimator.propose`, if they and its `receiver` suit the arrays."""
    if not isinstance(receiver, Beamformer):
        raise InputError("receiver is not a bahw.Beamformer; give Beamformer(array, chains)")
    bs = _numbers("bs_weights", bs_weights, "m, M")
    _norm("bs_weights", bs)
    check_elements(bs.shape[-1], receiver.array.elements, bs_array, ue_array)
    return bs


def checked_noise_power(noise_power: float | None) -> float | None:
    if noise_power is None:
        return None
    value = np.asarray(noise_power)
    if value.shape or value.dtype.kind not in "fiu" or not 0 <= float(value) <= MAX_MAGNITUDE**2:
        raise InputError(
            f"noise_power is {noise_power!r}; give one finite linear power, 0 or more, "
            "or None to have it estimated"
        )
    return float(value)


def checked_memory(memory_slots: int | None) -> int | None:
    if memory_slots is None:
        return None
    if not (isinstance(memory_slots, _WHOLE) and memory_slots >= 1):
        raise InputError(f"memory_slots is {memory_slots!r}; give a whole number from 1, or None")
    return int(memory_slots)


def checked_slots(
    bs_weights: ArrayLike,
    ue_weights: ArrayLike,
    symbols: ArrayLike,
    *,
    batch: bool,
    axis: str = "T",
) -> tuple[Complex, Complex, Complex, float]:
    """The three as contiguous, writable complex128, and the symbols' mean power.

    They are for one slot, or in a `batch` have a first axis, which errors call `axis`.
    """
    first = f"{axis}, " if batch else ""
    bs = _numbers("bs_weights", bs_weights, f"{first}m, M")
    ue = _numbers("ue_weights", ue_weights, f"{first}n, N")
    heard = _numbers("symbols", symbols, f"{first}m, n, F', S")
    if heard.shape[:-2] != (*bs.shape[:-1], ue.shape[-2]) or bs.shape[:-2] != ue.shape[:-2]:
        raise InputError(
            f"the shapes do not agree: bs_weights {bs.shape}, ue_weights {ue.shape}, symbols "
            f"{heard.shape}; give [{first}m, M], [{first}n, N] and [{first}m, n, F', S]"
        )
    if max(bs.shape[-2], ue.shape[-2]) > MAX_STREAMS:
        raise InputError(
            f"there are {bs.shape[-2]} BS and {ue.shape[-2]} UE patterns in a slot; "
            f"give at most {MAX_STREAMS} of each"
        )
    for name, weights in (("bs_weights", bs), ("ue_weights", ue)):
        norm = _norm(name, weights)
        if norm and not WEIGHT_NORMS[0] <= norm <= WEIGHT_NORMS[1]:
            raise InputError(f"{name} has a norm of {norm:.3g}; give rows of about unit norm")
    if (norm := _norm("symbols", heard)) > MAX_MAGNITUDE:
        raise InputError(f"symbols has a norm above {MAX_MAGNITUDE:g}; scale it down")
    return bs, ue, heard, norm**2 / heard.size


def _numbers(name: str, given: ArrayLike, axes: str) -> Complex:
    try:
        values = np.asarray(given)
    except (TypeError, ValueError):
        values = np.asarray(None)
    if values.dtype.kind not in "cfiu":
        raise InputError(f"{name} is not an array of numbers; give complex [{axes}]")
    if values.ndim != axes.count(",") + 1 or not values.size:
        raise InputError(f"{name} has shape {values.shape}; give [{axes}] with no empty axis")
    if values.size > MAX_VALUES:
        raise InputError(
            f"{name} has shape {values.shape}, more than {MAX_VALUES} values; "
            "give fewer, or feed an Aligner slot by slot"
        )
    # Any other kind of array would have the kernels compiled anew.
    return np.require(values, np.complex128, ("C_CONTIGUOUS", "ALIGNED", "WRITEABLE"))


def _norm(name: str, values: Complex) -> float:
    energy = float(np.vdot(values, values).real)
    if math.isfinite(energy):
        return math.sqrt(energy)
    bad = np.argwhere(~np.isfinite(values))
    if bad.size:
        raise InputError(f"{name} holds NaN or infinity at {bad[0].tolist()}; leave that slot out")
    return math.inf
