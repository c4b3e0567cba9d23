"""What a recording says about why a UE did or did not get its link."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from bahw.arrays import Real
from bahw.daemons.remarks import remarks
from bahw.files.text import counted
from bahw.recording import views
from bahw.recording.loading import DaemonRecording, UeRecording

_SPECTRUM_SLOTS = 200
_SILENT_DBFS = -200.0
_COMB_SIGMAS = 6.0
_ACCESS_FAILURES = {
    "collision": "collided with another UE's: raise access.resources",
    "unheard": "came with a burst that the BS did not hear: check the uplink's gain and beam",
    "unconfirmed": "got an ACK that the UE did not measure: see link.min_snr_db and the beams",
}
_MISHAPS = {
    "dropped": "Captures dropped for outlasting their slot: {}. Raise frame.dwell_s.",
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
    yield from (text.format(kinds[kind]) for kind, text in _MISHAPS.items() if kinds[kind])
    with suppress(AttributeError, KeyError, TypeError, ValueError):  # a journal may hold anything
        yield from remarks(ue.outcome or {})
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
    """Slide the comb over the whole band, which is further than the UE searches."""
    phy = ue.scenario.phy
    shifts = np.arange(phy.subcarriers) - phy.subcarriers // 2
    excess = spectrum - np.median(spectrum)
    excess = np.clip(excess, None, np.sort(excess)[-phy.comb_size])  # one spur is not a comb
    teeth = np.stack([phy.combs.ravel(), -phy.combs.ravel()])  # upright and mirrored
    places = (np.arange(phy.subcarriers)[:, None, None] + teeth) % phy.subcarriers
    scores = excess[places].sum(axis=2).max(axis=1)
    noise = 1.48 * np.median(np.abs(excess)) * np.sqrt(phy.combs.size)
    if scores.max() <= _COMB_SIGMAS * noise:
        return "The mean spectrum shows no comb. Check the path, the frequencies and the gains."
    shift = int(shifts[scores.argmax()])
    where = f"The mean spectrum has its likeliest comb at {shift * phy.spacing_hz / 1e3:+.0f} kHz"
    if abs(shift) <= phy.max_offset_subcarriers:
        return f"{where}, inside the search: it is weak, or it is interference."
    return (
        f"{where}, beyond the search. Retune, or raise frame.max_offset_subcarriers from "
        f"{phy.max_offset_subcarriers:g} to {abs(shift) + 1} at both ends."
    )
