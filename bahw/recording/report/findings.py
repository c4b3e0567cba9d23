"""What a recording says about why a UE did or did not get its link."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from bahw.arrays import Integers, Real
from bahw.config.offset_advice import offset_advice
from bahw.files.text import counted
from bahw.recording import views
from bahw.recording.loading import DaemonRecording, UeRecording
from bahw.ue.outcome import remarks

_SPECTRUM_SLOTS = 200
_SILENT_DBFS = -200.0
_COMB_SIGMAS = 6.0
_ACCESS_FAILURES = {
    "collision": "collided with another UE's: raise access.resources",
    "unheard": "came with a tone that the BS did not hear: check the uplink's gain and beam",
    "unconfirmed": "got an ACK that the UE did not measure: see link.min_snr_db and the beams",
}
_MISHAPS = {
    "dropped": "Captures that outlasted their slot: {}. Free the hosts, or raise a fixed dwell_s.",
    "blocked": "Times that the path was found blocked: {}.",
    "bs-lost": "Times that the BS stopped answering: {}.",
    "radio-lost": "Times that the radio had to be reopened: {}.",
}


def mean_spectrum(ue: UeRecording) -> Real | None:
    """Over beacon slots spread through the run; None without IQ."""
    slots = np.flatnonzero(ue.has_iq)
    if not len(slots):
        return None
    chosen = slots[:: -(-len(slots) // _SPECTRUM_SLOTS)].tolist()
    return np.asarray(np.mean([views.spectrum(ue.scenario.phy, ue.iq(at)) for at in chosen], 0))


def findings(
    ue: UeRecording, spectrum: Real | None, base_stations: Sequence[DaemonRecording]
) -> Iterator[str]:
    """Sentences, in the order of the signal path."""
    slots = len(ue.frames)
    if not slots:
        yield "The UE kept no beacon slot, so it did not reach the BS or its own radio."
    if silent := int((ue.level_dbfs < _SILENT_DBFS).sum()):
        yield f"{silent} of {slots} captures hold nothing but zeros. Check the receiver."
    if clipped := int((ue.peak >= views.CLIPPING_PEAK).sum()):
        yield f"{clipped} of {slots} captures reach full scale. Lower the receive or transmit gain."
    if slots:
        yield from _about_the_search(ue, spectrum)
    answers = Counter(
        note.kind
        for bs in base_stations
        for note in bs.events
        if note.details.get("ue_id") == ue.name
    )
    for kind, text in _ACCESS_FAILURES.items():
        if count := answers[kind]:
            yield f"{counted(count, 'access request')} {text}."
    kinds = Counter(note.kind for note in ue.events)
    if kinds["dropped"] <= 1:  # a BS that stops cuts its last slot short
        del kinds["dropped"]
    yield from (text.format(kinds[kind]) for kind, text in _MISHAPS.items() if kinds[kind])
    with suppress(AttributeError, KeyError, TypeError, ValueError):  # a journal may hold anything
        yield from remarks(ue.outcome or {})
    if not ue.truth and (basis := (ue.outcome or {}).get("angles_rest_on")):
        yield f"Its angles rest on {basis}."
    if ue.truth and ue.truth.aoa_deg is None:
        yield "The emulated channel had no path."


def _about_the_search(ue: UeRecording, spectrum: Real | None) -> Iterator[str]:
    if not ue.demodulated.any():
        yield f"The UE never synchronised in {len(ue.frames)} beacon slots."
        if spectrum is not None and spectrum.any():
            yield _about_the_comb(ue, spectrum)
        return
    if len(locked := np.flatnonzero(np.isfinite(ue.carrier_offset_hz))):
        offset_khz = ue.carrier_offset_hz[locked[-1]] / 1e3
        yield f"It synchronised in slot {locked[0] + 1}; the offset was {offset_khz:z.1f} kHz."
    wanted, best = ue.scenario.ue_settings(ue.name).confidence, np.nan_to_num(ue.confidence).max()
    if best < wanted:
        yield f"Its confidence reached {best:.2f} at best, short of ue.confidence, {wanted:g}."


def _about_the_comb(ue: UeRecording, spectrum: Real) -> str:
    """Slide the comb over the whole band, which is further than the UE searches.

    Evenly spaced teeth are their own mirror image, shifted. So the comb counts as mirrored only
    if that fits clearly better.
    """
    phy = ue.scenario.phy
    excess = spectrum - np.median(spectrum)
    noise = 1.48 * np.median(np.abs(excess)) * np.sqrt(phy.combs.size)
    (score, shift), (mirrored_score, mirrored_shift) = (
        _fit_comb(excess, side * phy.combs) for side in (1, -1)
    )
    if max(score, mirrored_score) <= _COMB_SIGMAS * noise:
        return "The mean spectrum shows no comb. Check the path, the frequencies and the gains."
    margin = max(_COMB_SIGMAS / 2 * noise, 0.1 * score / phy.combs.size)
    comb, aside = "comb", ""
    if mirrored_score > score + margin:
        comb, shift = "comb, mirrored,", mirrored_shift
    elif mirrored_score > score - margin:
        mirrored_khz = mirrored_shift * phy.spacing_hz / 1e3
        aside = f" Only if a mixer mirrors the spectrum is the offset {mirrored_khz:+z.0f} kHz."
    where = (
        f"The mean spectrum has its likeliest {comb} at {shift * phy.spacing_hz / 1e3:+z.0f} kHz"
    )
    if abs(shift) <= phy.max_offset_subcarriers:
        return f"{where}, inside the search: it is weak, or it is interference.{aside}"
    advice = offset_advice(ue.scenario, shift * phy.spacing_hz)
    tuned = "below" if shift > 0 else "above"
    return f"{where}, beyond the search. The UE is tuned that far {tuned} the BS: {advice}.{aside}"


def _fit_comb(excess: Real, combs: Integers) -> tuple[float, float]:
    """The power in the teeth [stream, tooth] at their best shift, and that shift in subcarriers.

    It is resolved to a twelfth: a tone between two bins gives each an amplitude inverse to its
    distance.
    """
    size = len(excess)
    places = (np.arange(size)[:, None] + combs.ravel()) % size
    most = np.sort(excess)[-combs.shape[1]]  # one spur is not a comb
    scores = np.minimum(excess, most)[places].sum(axis=1)
    best = int(scores.argmax())
    around = excess[places[(best + np.arange(-1, 2)) % size]].sum(axis=1)
    below, at, above = np.sqrt(np.maximum(around, 1e-300))
    fraction = above / (at + above) if above > below else -below / (at + below)
    return float(scores[best]), best - size // 2 + round(12 * fraction) / 12
