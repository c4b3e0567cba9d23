"""What a newcomer should know to read a UE's outcome, for the table and the report."""

from collections.abc import Iterator, Mapping
from typing import Any

from bahw.protocol.meter import percent
from bahw.protocol.pairs import in_degrees

_FEW_FRAMES = 10
_FADE_DB = 3.0
_ERROR_FREE_SNR_DB = 12.0  # uncoded QPSK errs on 3 bits in 100,000 there


def remarks(outcome: Mapping[str, Any]) -> Iterator[str]:
    """Sentences about an outcome as `--json` gives it. An older one may lack keys."""
    if not outcome.get("connected"):
        return
    if outcome.get("sure") is False:
        yield "Its link works, but the estimator is not sure that no other pair is better."
    if outcome.get("outage_frames", 0) > _FEW_FRAMES:
        yield f"In {outcome['outage_frames']} frames it had no link, or less than link.min_snr_db."
    if narrowed := outcome.get("narrowed_subcarriers"):
        yield f"It was too weak for link.subcarriers, so its packets use only {narrowed}."
    for end in ("AoD", "AoA"):
        if aliases := outcome.get(f"{end.lower()}_aliases_deg"):
            others = " and ".join(in_degrees(alias) for alias in aliases)
            yield f"The array cannot tell its {end} from {others}; the beam is the same."
    links = [outcome[way] for way in ("downlink", "uplink") if outcome.get(way)]
    errors, bits = (sum(link[key] for link in links) for key in ("bit_errors", "bits"))
    weakest = [link["weakest_snr_db"] for link in links if link.get("weakest_snr_db") is not None]
    if errors and weakest and min(weakest) < _ERROR_FREE_SNR_DB:
        mean_db = outcome["downlink"].get("subcarrier_snr_db") or 0.0
        faded = mean_db - min(weakest) > _FADE_DB
        cause = f"fading took its packets from {mean_db:z.0f} dB down to" if faded else "it had"
        yield (
            f"{percent(errors / bits)} of its bits are wrong: uncoded QPSK needs "
            f"{_ERROR_FREE_SNR_DB:g} dB on a subcarrier, and {cause} {min(weakest):z.0f} dB."
        )
