"""Hardware-in-the-loop beam alignment for SDR phased-array testbeds.

The names here are the whole public Python surface. They load on first use, which keeps the
command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bahw.antenna.array import Array
    from bahw.antenna.measured import MeasuredArray
    from bahw.antenna.positioned import PositionedArray
    from bahw.antenna.uniform import LinearArray, PlanarArray
    from bahw.beams.beamformer import Beamformer
    from bahw.beams.codebook import make_codebook
    from bahw.beams.custom import CustomCodebook
    from bahw.beams.table import BeamTable
    from bahw.bench.compare.running import compare
    from bahw.bench.positioner import Positioner
    from bahw.bench.sounder import open_sounder
    from bahw.bench.survey.stored import load_survey
    from bahw.config.loading import load_scenario
    from bahw.daemons.waveform import DataSlot, Waveform
    from bahw.errors import BahwError, InputError, RadioError, RunError
    from bahw.estimation.aligner import Aligner, align
    from bahw.estimation.alignment import Alignment, Estimator, PathEstimate
    from bahw.radio.backends import make_radio
    from bahw.radio.controls.interface import ArrayControl, Beam
    from bahw.radio.interface import Capabilities, Radio, TimedSweep
    from bahw.recording.loading import load_recording
    from bahw.schemes.sounder import Sounder

__all__ = [
    "Aligner",
    "Alignment",
    "Array",
    "ArrayControl",
    "BahwError",
    "Beam",
    "BeamTable",
    "Beamformer",
    "Capabilities",
    "CustomCodebook",
    "DataSlot",
    "Estimator",
    "InputError",
    "LinearArray",
    "MeasuredArray",
    "PathEstimate",
    "PlanarArray",
    "PositionedArray",
    "Positioner",
    "Radio",
    "RadioError",
    "RunError",
    "Sounder",
    "TimedSweep",
    "Waveform",
    "align",
    "compare",
    "load_recording",
    "load_scenario",
    "load_survey",
    "make_codebook",
    "make_radio",
    "open_sounder",
]
__version__ = "0.1.0"

_HOMES = {
    "antenna.array": ("Array",),
    "antenna.measured": ("MeasuredArray",),
    "antenna.positioned": ("PositionedArray",),
    "antenna.uniform": ("LinearArray", "PlanarArray"),
    "beams.beamformer": ("Beamformer",),
    "beams.codebook": ("make_codebook",),
    "beams.custom": ("CustomCodebook",),
    "beams.table": ("BeamTable",),
    "bench.compare.running": ("compare",),
    "bench.positioner": ("Positioner",),
    "bench.sounder": ("open_sounder",),
    "bench.survey.stored": ("load_survey",),
    "config.loading": ("load_scenario",),
    "daemons.waveform": ("DataSlot", "Waveform"),
    "errors": ("BahwError", "InputError", "RadioError", "RunError"),
    "estimation.aligner": ("Aligner", "align"),
    "estimation.alignment": ("Alignment", "Estimator", "PathEstimate"),
    "radio.backends": ("make_radio",),
    "radio.controls.interface": ("ArrayControl", "Beam"),
    "radio.interface": ("Capabilities", "Radio", "TimedSweep"),
    "recording.loading": ("load_recording",),
    "schemes.sounder": ("Sounder",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"bahw.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'bahw' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
