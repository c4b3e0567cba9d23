"""What to do about a carrier offset that lies beyond the UE's search."""

import math
from dataclasses import replace

from bahw.config.scenario import FrameSettings, Scenario
from bahw.errors import InputError


def offset_advice(scenario: Scenario, offset_hz: float) -> str:
    """A clause in the imperative. It names a wider search only if the frame has room for it."""
    phy = scenario.phy
    needed = math.ceil(abs(offset_hz) / phy.spacing_hz) + 1
    try:
        FrameSettings(max_offset_subcarriers=needed)
        replace(phy, max_offset_subcarriers=needed)
    except (InputError, ValueError):
        return (
            "retune one radio or give both one reference, since this frame has no room to search "
            f"{needed} subcarriers"
        )
    return (
        "retune one radio, or raise frame.max_offset_subcarriers from "
        f"{phy.max_offset_subcarriers:g} to {needed} at both ends"
    )
