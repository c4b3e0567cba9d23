"""What the BS told a UE when it joined, read back from that event's details."""

from contextlib import suppress
from dataclasses import dataclass

import msgspec

from bahw.beams.description import ArrayDescription
from bahw.protocol.notes import Detail
from bahw.protocol.pairs import Aperture, aperture_of


@dataclass(frozen=True)
class Greeting:
    """`refines` is whether the UE asked this BS for pilots."""

    bs: Aperture
    listens: bool
    refines: bool


def read_greeting(details: dict[str, Detail], bs_elements: int) -> Greeting:
    """Details that make no sense leave a half-wavelength line."""
    spacing, antennas = details.get("bs_spacing"), None
    if not (isinstance(spacing, float) and 0 < spacing <= 100):
        spacing = 0.5
    if isinstance(text := details.get("bs_antennas"), str):
        with suppress(ValueError, RecursionError, msgspec.DecodeError):
            antennas = msgspec.json.decode(text, type=ArrayDescription)
    if antennas and antennas.array.elements != bs_elements:
        antennas = None
    bs = aperture_of(bs_elements, spacing, antennas)
    return Greeting(bs, bool(details.get("listens")), bool(details.get("refines")))
