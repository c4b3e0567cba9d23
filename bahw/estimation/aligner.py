"""Beam alignment from Python: `align` for a batch of slots, `Aligner` slot by slot."""

import logging
from collections import deque
from collections.abc import Callable

from numpy.typing import ArrayLike

from bahw.antenna.array import Array
from bahw.beams.table import BeamTable
from bahw.errors import InputError
from bahw.estimation.alignment import Alignment, Estimator
from bahw.estimation.checks import (
    check_elements,
    checked_array,
    checked_memory,
    checked_noise_power,
    checked_slots,
    checked_table,
)
from bahw.estimation.methods import make_estimator
from bahw.estimation.noise import (
    burst_noise_power,
    slot_noise_powers,
    usual_noise_power,
    with_symbol_count,
)

_NOISE_SLOTS = 128

_log = logging.getLogger(__name__)


def align(
    bs_weights: ArrayLike,
    ue_weights: ArrayLike,
    symbols: ArrayLike,
    *,
    noise_power: float | None = None,
    method: str | type[Estimator] = "likelihood",
    bs_spacing: float = 0.5,
    ue_spacing: float = 0.5,
    bs_array: Array | None = None,
    ue_array: Array | None = None,
    bs_table: BeamTable | None = None,
    ue_table: BeamTable | None = None,
) -> Alignment:
    """The best beam pair, given T beacon slots.

    `bs_weights` [T, m, M] and `ue_weights` [T, n, N] are the patterns u and v really applied.
    `symbols` [T, m, n, F', S] are v^H H u plus noise: demodulated, pilots removed, at any scale.
    `noise_power` is per symbol, and estimated if None. Each end is a line with its spacing in
    wavelengths, unless its array is given. With a table, the answer at that end is a row's
    direction.

    >>> import bahw, numpy as np
    >>> line = bahw.LinearArray(8)
    >>> bs, ue = np.exp(2j * np.pi * np.random.default_rng(1).random((2, 40, 1, 8)))
    >>> symbols = (bs @ line.steering(20).conj()) * (ue.conj() @ line.steering(-10))
    >>> found = align(bs, ue, symbols.reshape(40, 1, 1, 1, 1), noise_power=0.1)
    >>> round(found.aod_deg, -1), round(found.aoa_deg, -1)
    (20.0, -10.0)
    """
    noise_power = checked_noise_power(noise_power)
    bs, ue, heard, power = checked_slots(bs_weights, ue_weights, symbols, batch=True)
    bs_array = checked_array("bs", bs.shape[-1] if bs_array is None else bs_array, bs_spacing)
    ue_array = checked_array("ue", ue.shape[-1] if ue_array is None else ue_array, ue_spacing)
    check_elements(bs.shape[-1], ue.shape[-1], bs_array, ue_array)
    estimator = make_estimator(
        method,
        bs_array,
        ue_array,
        bs_table=checked_table("bs", bs_table, bs_array),
        ue_table=checked_table("ue", ue_table, ue_array),
    )
    if noise_power is None:
        noise_power = usual_noise_power(slot_noise_powers(heard))
    estimator.add_many(bs, ue, heard, _positive(noise_power, power))
    return estimator.estimate()


class Aligner:
    """`align`, one slot at a time. With `memory_slots`, only about that many recent slots count.

    Each end is an array, or the number of elements in a line.
    `estimator` is the `Estimator` at work: ask it to `propose` receive patterns, or change its
    `memory_slots`.

    >>> import bahw, numpy as np
    >>> line, aligner = bahw.LinearArray(8), Aligner(8, 8, noise_power=0.1)
    >>> for bs, ue in np.exp(2j * np.pi * np.random.default_rng(1).random((30, 2, 1, 8))):
    ...     symbol = (bs @ line.steering(20).conj()) * (ue.conj() @ line.steering(-10))
    ...     found = aligner.update(bs, ue, symbol.reshape(1, 1, 1, 1))
    >>> round(found.aod_deg, -1), round(found.aoa_deg, -1)
    (20.0, -10.0)
    """

    def __init__(
        self,
        bs_elements: int | Array,
        ue_elements: int | Array,
        *,
        noise_power: float | None = None,
        method: str | type[Estimator] = "likelihood",
        bs_spacing: float = 0.5,
        ue_spacing: float = 0.5,
        memory_slots: int | None = None,
        bs_table: BeamTable | None = None,
        ue_table: BeamTable | None = None,
    ) -> None:
        bs_array = checked_array("bs", bs_elements, bs_spacing)
        ue_array = checked_array("ue", ue_elements, ue_spacing)
        self._arrays = bs_array, ue_array
        self._given_noise_power = checked_noise_power(noise_power)
        self._noise_powers: deque[float] = deque(maxlen=_NOISE_SLOTS)
        self._shape: tuple[int, ...] = ()
        self.estimator = make_estimator(
            method,
            bs_array,
            ue_array,
            checked_memory(memory_slots),
            bs_table=checked_table("bs", bs_table, bs_array),
            ue_table=checked_table("ue", ue_table, ue_array),
        )

    def update(self, bs_weights: ArrayLike, ue_weights: ArrayLike, symbols: ArrayLike) -> Alignment:
        """Add one slot: [m, M], [n, N] and [m, n, F', S]. A refused slot changes nothing."""
        bs, ue, heard, power = checked_slots(bs_weights, ue_weights, symbols, batch=False)
        check_elements(bs.shape[-1], ue.shape[-1], *self._arrays)
        self._check_shape(heard.shape, self._shape)
        noise_power = _positive(self._noise_power(lambda: slot_noise_powers(heard[None])), power)
        self._shape, count = heard.shape, self.estimator.slot_symbols or heard.shape[-1]
        self.estimator.slot_symbols = count
        self.estimator.add(bs, ue, *with_symbol_count(heard, noise_power, count))
        return self.estimator.estimate()

    def update_burst(
        self, bs_weights: ArrayLike, ue_weights: ArrayLike, symbols: ArrayLike
    ) -> Alignment:
        """Add pairs of patterns that share one phase and one timing, as in one capture.

        The shapes are [pair, m, M], [pair, n, N] and [pair, m, n, F', S], with the pairs in the
        order heard. One symbol a pair is enough, given `noise_power`. Bursts and slots may be
        mixed if m, n and F' agree. Each pair counts as a slot of `memory_slots`.
        """
        bs, ue, heard, power = checked_slots(
            bs_weights, ue_weights, symbols, batch=True, axis="pair"
        )
        check_elements(bs.shape[-1], ue.shape[-1], *self._arrays)
        self._check_shape(heard.shape[1:-1], self._shape[:3])
        if len(heard) > 1 and power and not heard.imag.any() and heard.real.min() >= 0:
            _log.warning(
                "this burst's symbols have no phase, which a burst needs; give the complex "
                "symbols, or pass magnitudes to update one pair at a time"
            )
        noise_power = _positive(self._noise_power(lambda: [burst_noise_power(heard)]), power)
        self._shape = self._shape or heard.shape[1:-1]
        self.estimator.slot_symbols = self.estimator.slot_symbols or heard.shape[-1]
        self.estimator.add_burst(bs, ue, heard, noise_power)
        return self.estimator.estimate()

    @staticmethod
    def _check_shape(shape: tuple[int, ...], earlier: tuple[int, ...]) -> None:
        if shape[: len(earlier)] != earlier:
            raise InputError(
                f"symbols has shape {shape} but had {earlier} in earlier slots; "
                "keep it the same, or start a new Aligner"
            )

    def _noise_power(self, measure: Callable[[], list[float]]) -> float:
        if self._given_noise_power is not None:
            return self._given_noise_power
        self._noise_powers += measure()
        return usual_noise_power(self._noise_powers)


def _positive(noise_power: float, signal_power: float) -> float:
    """Noiseless input is given a floor 120 dB below the signal, so that ratios stay finite."""
    return max(noise_power, 1e-12 * signal_power, 1e-280)
