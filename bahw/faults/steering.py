"""Faults by which readings do not follow the beams: stuck arrays, late beams and leakage."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bahw.arrays import Real
from bahw.faults.blockage import blocked
from bahw.faults.fit import Fit
from bahw.faults.readings import ENDS, Rows

_STUCK_NATS, _STUCK_MISFIT = 15.0, 0.95
_STEADY_DB = 0.15
_SPECKLE = math.pi**2 / 6  # the variance of the logarithm of an exponential variable
_LATE_NATS, _TIED_NATS = 6.0, 4.0
_LATE_NATS_A_ROW = 0.025, 0.08  # for the first row of a reading, and for those that fade with it
_LEAST_SHARE = 0.2  # a few odd readings are no fault
_LAGS = 8
_SHARES = np.array([0.1, 0.25, 0.4, 0.6, 0.8, 0.9])
_LATE = np.vstack([np.outer(1 - _SHARES, np.eye(_LAGS)[0]) + np.outer(_SHARES, np.eye(_LAGS)[1]),
                   np.eye(_LAGS)[1:5]])  # fmt: skip
_IGNORING = _SHARES[:, None] ** np.arange(_LAGS)
_LAWS = np.vstack([_LATE, _IGNORING / _IGNORING.sum(axis=1, keepdims=True)])  # [law, lag]
_FAR_DB, _SAME_DB, _FEWEST_SAME = 6.0, 0.5, 6
_CHANCE_PLATEAU = 0.27  # the most that 3 dB hold of an exponential distribution
_PLATEAU_ERRORS = 5.0


def alike(rows: Rows) -> str | None:
    """Whether all readings are as loud as each other, but for their noise."""
    loud = max(rows.stream_pairs, key=lambda own: np.median(rows.powers[own]))
    snr = np.median(rows.powers[loud] / rows.noise[loud])
    noise_db = 4.34 * math.sqrt(2 / snr / rows.tones.shape[1])
    levels_db = 10 * np.log10(rows.powers[loud])
    if loud.sum() < 16 or snr < 30 or levels_db.std() > math.hypot(_STEADY_DB, 1.5 * noise_db):
        return None
    return f"{loud.sum()} pairs of beams all read alike, within {np.ptp(levels_db):.1f} dB"


def stuck(rows: Rows) -> str | None:
    """Whether the readings fit far better if one end's patterns are left out of the model."""
    found = []
    for end in (0, 1):
        if rows.arrays[end].elements > 1:
            streams = rows.weights[end].shape[1]  # each may be stuck on a beam of its own
            held = np.c_[np.ones(streams), np.eye(streams)].astype(np.float32)
            fit = rows.fitter.fit(*rows.with_table(end, held[rows.index[1 + end]]))
            if fit.misfit < _STUCK_MISFIT * rows.sound.misfit:
                found.append((fit.evidence - rows.sound.evidence, end))
    nats, end = max(found, default=(0.0, 0))
    if nats < _STUCK_NATS:
        return None
    return f"the readings follow the {ENDS[1 - end]}'s beams, but not the {ENDS[end]}'s"


def erratic(rows: Rows) -> str | None:
    """Whether readings in a still room stray from any few paths by more than speckle would."""
    if rows.sound.misfit < _SPECKLE or not _is_still(rows):
        return None
    if (misfit := blocked(rows, rows.sound)[1].misfit) < _SPECKLE:
        return None
    stray_db = 4.34 * math.sqrt(misfit)
    return f"the room is still, but readings are {stray_db:.0f} dB off what their beams should hear"


@dataclass(frozen=True)
class Lateness:
    """`late` and `ignored` say which laws of the lag fit; both do if the readings cannot tell."""

    seen: str
    late: bool
    ignored: bool


def lateness(rows: Rows) -> Lateness | None:
    """Whether readings came through the beams of earlier ones, at either end or at both.

    Each reading's lag is unknown, and is summed out under each of `_LAWS`.
    """
    steered = [end for end in (0, 1) if rows.arrays[end].elements > 1]
    choices = [(end,) for end in steered] + [(0, 1)] * (len(steered) == 2)
    if not choices:
        return None
    nats, fit, ends = max(
        ((*_mixture(rows, ends, 1, rows.sound), ends) for ends in choices),
        key=lambda each: each[0].max(),
    )
    readings, share = len(np.unique(rows.index[0])), 1 - _LAWS[nats.argmax(), 0]
    needed = (
        nats.max() - _LATE_NATS - np.dot(_LATE_NATS_A_ROW, [readings, len(rows.powers) - readings])
    )
    if share < _LEAST_SHARE or any(each.max() > needed for each in _rivals(rows, ends, fit)):
        return None
    whose = "both ends'" if len(ends) == 2 else f"the {ENDS[ends[0]]}'s"
    seen = f"about {100 * share:.0f} % of the readings fit {whose} earlier beams, not the present"
    fitting = nats > nats.max() - _TIED_NATS
    return Lateness(
        seen, bool(share < 0.5 or fitting[: len(_LATE)].any()), bool(fitting[len(_LATE) :].any())
    )


def _rivals(rows: Rows, ends: tuple[int, ...], fit: Fit) -> Iterator[Real]:
    """The evidence for a sound bench, for one that fades, and for one with a blockage.

    Any mixture can explain away a fade, so the same mixture of later beams stands for fading.
    """
    yield _mixture(rows, (), 0, fit)[0]
    if not _is_still(rows):
        yield _mixture(rows, ends, -1, fit)[0]
    shaded, start = blocked(rows, rows.sound)
    yield _mixture(shaded, (), 0, start)[0]


def _is_still(rows: Rows) -> bool:
    """Whether pairs that were read again mostly gave the same level, if not a far lower one."""
    steps_db = [np.diff(levels[levels > levels.max() - _FAR_DB]) for levels in rows.repeats_db]
    same = np.abs(np.concatenate([[], *steps_db])) < _SAME_DB
    return bool(same.sum() >= max(2 * len(same) / 3, _FEWEST_SAME))


def _mixture(rows: Rows, ends: tuple[int, ...], step: int, start: Fit) -> tuple[Real, Fit]:
    """The evidence for each law, and the paths, by expectation-maximisation from several starts."""
    fitter, every = rows.fitter, np.arange(len(rows.powers))
    bs, ue = (
        np.array([rows.table(end, step * lag * (end in ends)) for lag in range(_LAGS)])
        for end in (0, 1)
    )

    def densities_of(fit: Fit) -> Real:
        """[lag, spread, reading]"""
        return np.asarray(
            np.exp([fitter.log_densities(*two, fit) for two in zip(bs, ue, strict=True)])
        )

    def weigh(fit: Fit) -> tuple[Real, Real]:
        """The evidence [law], and under the best law each lag's odds [lag, row]."""
        densities = densities_of(fit)
        logs = np.log(np.tensordot(_LAWS, densities, 1)).sum(axis=-1)  # [law, spread]
        law, spread = np.unravel_index(logs.argmax(), logs.shape)
        odds = _LAWS[law, :, None] * densities[:, spread, fitter.readings]
        return logsumexp(logs, axis=1) - fit.cost, odds

    starts = [start] if start is rows.sound else [start, rows.sound]
    if ends:
        starts.append(fitter.fit(bs[:2].mean(axis=0), ue[:2].mean(axis=0), 2))
        starts += [fitter.fit(bs[lag], ue[lag], 1) for lag in range(1, 5 if 1 in ends else 2)]
    best, odds, fit = max(((*weigh(each), each) for each in starts), key=lambda each: each[0].max())
    for _ in range(3 if ends else 0):
        lags = odds.argmax(axis=0)
        better = fitter.fit(bs[lags, every], ue[lags, every], 3)
        nats, odds = weigh(better)
        if nats.max() < best.max() + 1:
            break
        best, fit = nats, better
    if ends:
        known = densities_of(fit)
        densities = np.ones((*known.shape[:2], rows.turns[-1] + 1))
        densities[..., rows.turns[np.unique(rows.index[0])]] = known
        best[len(_LATE) :] = _held_beams(densities[..., ::step]) - fit.cost
    return best, fit


def _held_beams(densities: Real) -> Real:
    """The evidence [share] that an array ignores commands, by the forward algorithm.

    From one command to the next its lag grows by one, or else falls to 0.
    """
    shares = _SHARES[:, None]
    belief = np.tile(_LAWS[len(_LATE) :].T[..., None], densities.shape[1])  # [lag, share, spread]
    logs = np.zeros(belief.shape[1:])
    for density in densities.transpose(2, 0, 1):
        belief *= density[:, None]
        logs += np.log(total := belief.sum(axis=0))
        held = shares * belief / total
        belief[0], belief[1:] = 1 - shares, held[:-1]
        belief[-1] += held[-1]
    return np.asarray(logsumexp(logs, axis=1))


def leakage(rows: Rows) -> str | None:
    """Whether readings that miss every path share one level, well above the noise.

    Weak paths and pattern errors also fill the nulls, but with a power that varies from one pair
    of patterns to the next at least as much as an exponential variable does.
    """
    on_paths = rows.fitter.parts(*rows.tables, rows.sound)[:, :-1].sum(axis=1)
    for own in rows.stream_pairs:
        level = float(np.median(rows.powers[own]))
        dark = own & (on_paths < level / 2)
        if dark.sum() < 12:
            continue
        explained = 10 * np.median(rows.noise[dark]) + 2.5 * np.median(on_paths[dark])
        if np.median(rows.powers[dark]) < explained:
            continue
        levels_db = np.sort(20 * np.log10(np.abs(rows.tones[dark, 0]) + 1e-300))
        count = len(levels_db)
        share = (np.searchsorted(levels_db, levels_db + 3) - np.arange(count)).max() / count
        error = math.sqrt(_CHANCE_PLATEAU * (1 - _CHANCE_PLATEAU) / count)
        if share > _CHANCE_PLATEAU + _PLATEAU_ERRORS * error:
            below_db = 10 * math.log10(rows.powers.max() / level)
            return (
                f"beams that miss every path still read one steady level, {below_db:.0f} dB below "
                "the loudest reading"
            )
    return None
