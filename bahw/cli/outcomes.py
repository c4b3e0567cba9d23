"""UE outcomes as tables for people: the beams, the time that they took, and the links."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from bahw.cli.options import print_columns
from bahw.protocol.meter import percent
from bahw.ue.outcome import remarks

_NONE = "-"
_OPTIONAL = ("true\n", "loss\n", "SNR dB\nbefore", "BS\nrow", "UE\nrow", "frames\n", "worst\n")


def print_outcomes(entries: Sequence[dict[str, Any]]) -> None:
    """Entries as `--json` gives them. The truth is shown where they hold it."""
    elevations = any(
        value for entry in entries for key, value in entry.items() if "elevation" in key
    )
    _print_table([_beams(entry, elevations) for entry in entries])
    if linked := [entry for entry in entries if entry.get("first_link_slots") is not None]:
        print()
        _print_table([_times(entry) for entry in linked])
        print()
        _print_table([_link(entry) for entry in linked])
    if lines := [f"{entry['id']}: {remark}" for entry in entries for remark in _remarks(entry)]:
        print()
        for line in lines:
            print(textwrap.fill(line, 100, subsequent_indent="  "))


def _remarks(entry: dict[str, Any]) -> Iterator[str]:
    for warning in entry.get("warnings", ()):
        yield f"Warning, {warning['cause']}: {warning['message']}."
    yield from remarks(entry)
    if (basis := entry.get("angles_rest_on")) and entry.get("true_aoa_deg") is None:
        yield (
            f"Its angles rest on {basis}. A link works even if their order or spacing is wrong; "
            "`bahw doctor --aod DEG --aoa DEG` checks both."
        )


def _print_table(rows: Sequence[dict[str, str]]) -> None:
    kept = [
        heading
        for heading in rows[0]
        if not heading.startswith(_OPTIONAL) or any(row[heading] != _NONE for row in rows)
    ]
    headings = [heading.rpartition("\n")[::2] for heading in kept]
    print_columns([*zip(*headings, strict=True), *([row[each] for each in kept] for row in rows)])


def _figure(entry: dict[str, Any], key: str, form: str = "z.1f") -> str:
    return _NONE if entry.get(key) is None else format(entry[key], form)


def _beams(entry: dict[str, Any], elevations: bool) -> dict[str, str]:
    def direction(key: str) -> str:
        azimuth = _figure(entry, f"{key}_deg")
        both = elevations and azimuth != _NONE
        return f"{azimuth}/{_figure(entry, f'{key}_elevation_deg')}" if both else azimuth

    unit = "az/el" if elevations else "deg"
    return {
        "UE": entry["id"],
        "slots": str(entry["slots"]),
        f"AoD\n{unit}": direction("aod"),
        "true\nAoD": direction("true_aod"),
        f"AoA\n{unit}": direction("aoa"),
        "true\nAoA": direction("true_aoa"),
        "BS\nrow": _figure(entry, "bs_row", "d"),
        "UE\nrow": _figure(entry, "ue_row", "d"),
        "loss\ndB": _figure(entry, "loss_db"),
        "SNR dB\nbefore": _figure(entry, "snr_before_db"),
        "SNR dB\nafter": _figure(entry, "snr_db") if entry["connected"] else "no link",
    }


def _times(entry: dict[str, Any]) -> dict[str, str]:
    return {
        "UE": entry["id"],
        "first link\nseconds": _figure(entry, "first_link_s", ".3f"),
        "first link\nslots": str(entry["first_link_slots"]),
        "refined\nseconds": _figure(entry, "refined_after_s", ".3f"),
        "refinement\nslots": str(entry["refinement_slots"]),
        "frames\nwithin 3 dB": _figure(entry, "within_3_db", ".0%"),
        "worst\nloss dB": _figure(entry, "worst_loss_db"),
    }


def _link(entry: dict[str, Any]) -> dict[str, str]:
    links = [entry[way] for way in ("downlink", "uplink") if entry.get(way)]
    bits = sum(link["bits"] for link in links)
    evm = (entry.get("downlink") or {}).get("evm")
    return {
        "UE": entry["id"],
        "switches": str(entry["switches"]),
        "outage\nframes": str(entry["outage_frames"]),
        "lost\npackets": str(entry["lost_packets"]),
        "limit\nbit/s/Hz": _figure(entry, "spectral_efficiency_bps_hz"),
        "EVM": _NONE if evm is None else percent(evm),
        "bit\nerrors": f"{sum(link['bit_errors'] for link in links)}/{bits}" if bits else _NONE,
    }
