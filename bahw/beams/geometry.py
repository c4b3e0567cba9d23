"""These names now live in `bahw.antenna`; import them from there."""

from bahw.antenna.array import MAX_ELEMENTS
from bahw.antenna.directions import SPEED_OF_LIGHT_M_S
from bahw.antenna.uniform import LinearArray

__all__ = ["MAX_ELEMENTS", "SPEED_OF_LIGHT_M_S", "LinearArray"]
