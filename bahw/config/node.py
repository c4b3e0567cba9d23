"""The settings of one end of the link: its array, its radio and how it searches."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Discriminator, Field, Tag, TypeAdapter, model_validator
from pydantic_core import PydanticCustomError

from bahw.beams.beamformer import PowerLimit, Wiring
from bahw.beams.beamspace import beamspace
from bahw.beams.contrast import USUAL_FINGERS, default_fingers
from bahw.beams.custom import BUILT_IN, names_a_class, names_a_file
from bahw.config.adi import AdiRadioSettings
from bahw.config.antenna import Angle, ArraySettings, TableSettings
from bahw.config.impairments import ImpairmentSettings
from bahw.config.settings import FilePath, Seconds, Settings
from bahw.config.soapy import SoapyRadioSettings
from bahw.files.documents import nearest
from bahw.files.text import counted

MAX_MEMORY_SLOTS = 2000

FINGERS_FOLLOW = frozenset({"elements", "radio", "codebook_seed"})
"""The keys on which the default of `fingers` depends."""


class EmulatedSweepSettings(Settings):
    settling_s: Seconds = Field(100e-9, ge=0, le=1)
    """After each change the array spends this long halfway between the old weights and the new."""
    most_steps: int = Field(100, ge=1, le=128)
    """The sets of weights that one sweep can hold."""


class EmulatedRadioSettings(ArraySettings):
    backend: Literal["emulated"] = "emulated"
    """Selects this kind of radio."""
    wiring: Wiring = "full"
    """Whether each chain reaches all the elements, or a block of its own."""
    phase_bits: int | None = Field(None, ge=1, le=16)
    """The resolution of the phase shifters. Left out, phases are continuous."""
    power_limit: PowerLimit = "per-element"
    """Whether each element has its own amplifier, or only their sum is limited."""
    duplex: bool = True
    """If false, a BS only transmits and a UE only receives."""
    table: TableSettings | None = None
    """The radio can apply only these stored beams."""
    timed_sweep: EmulatedSweepSettings | None = None
    """The radio can change its weights at given samples, which bursts need."""


class PluginRadioSettings(Settings):
    backend: str
    """A name in the `bahw.radios` entry-point group, `module:Class`, or `steady-source`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed on to that backend."""


def _backend_tag(radio: Any) -> str:
    if isinstance(radio, dict):
        backend = radio.get("backend", "emulated")
    else:
        backend = getattr(radio, "backend", "emulated")
    # A lab may have a backend of its own that is called soapy. It has no keys but `options`.
    keys = radio.keys() if isinstance(radio, dict) else getattr(radio, "__dict__", {}).keys()
    is_soapy = backend == "soapy" and keys - {"backend", "options"}
    return f"<{backend}>" if backend in ("emulated", "adi") or is_soapy else "<plugin>"


RadioSettings = Annotated[
    Annotated[EmulatedRadioSettings, Tag("<emulated>")]
    | Annotated[AdiRadioSettings, Tag("<adi>")]
    | Annotated[SoapyRadioSettings, Tag("<soapy>")]
    | Annotated[PluginRadioSettings, Tag("<plugin>")],
    Discriminator(_backend_tag),
]


def _codebook_source(value: Any) -> str:
    if isinstance(value, Path) or (isinstance(value, str) and names_a_file(value)):
        return str(TypeAdapter(FilePath).validate_python(value))
    if isinstance(value, str) and (value in BUILT_IN or names_a_class(value)):
        return str(value)
    guess = nearest(str(value), BUILT_IN)
    message = f"Input should be {', '.join(BUILT_IN)}, module:Class or a file of weights"
    message += f"; did you mean {guess}?" if guess else ""
    raise PydanticCustomError("codebook", "{message}", {"message": message})


CodebookSetting: TypeAlias = Annotated[str, BeforeValidator(_codebook_source)]


class NodeSettings(Settings):
    elements: int = Field(32, ge=1, le=1024)
    """M or N, the antennas of the array."""
    chains: int = Field(ge=1, le=32)
    """m or n, the RF chains."""
    fingers: int = Field(USUAL_FINGERS, ge=1)
    """kappa, the directions that one pattern probes. Left out, it is less on a small array,
    unless `codebook_seed` or a table's `probes` fix the patterns."""
    codebook: CodebookSetting = "constant-modulus"
    """`constant-modulus`, `paper`, `sweep`, a file of weights, or `module:Class`."""
    codebook_seed: int | None = Field(None, ge=0, lt=2**63)
    """Fixes this codebook. Left out, it follows from `seed`."""
    radio: RadioSettings = EmulatedRadioSettings()
    """The radio. Its `backend` says which kind it is."""
    impairments: ImpairmentSettings = ImpairmentSettings()
    """The radio's flaws. Only the emulator reads them."""

    @model_validator(mode="after")
    def _fits_the_array(self) -> Self:
        if "fingers" not in self.model_fields_set:
            # It is frozen, and the key stays unset.
            vars(self)["fingers"] = self._default_fingers(self.elements)
        for key, count in (("fingers", self.fingers), ("chains", self.chains)):
            if count > self.elements:
                origin = "" if key in self.model_fields_set else " by default"
                raise ValueError(
                    f"{key} is {count}{origin}, more than the array's "
                    f"{counted(self.elements, 'element')}; set {key} to at most {self.elements}"
                )
        if isinstance(self.radio, EmulatedRadioSettings):
            self.radio.check_rows(self.elements)
        return self

    def usual_fingers(self, carrier_hz: float) -> int:
        """The default for this array, which may have fewer cells than elements. It reads files."""
        cells = self.elements
        if (shape := self._array_settings) is not None and shape.shape_keys():
            cells = min(cells, len(beamspace(shape.array(self.elements, carrier_hz)).pencils))
        return self._default_fingers(cells)

    @property
    def _array_settings(self) -> ArraySettings | None:
        radio = self.radio
        return radio if isinstance(radio, ArraySettings) else getattr(radio, "array", None)

    def _default_fingers(self, cells: int) -> int:
        """Patterns that are also stored elsewhere must not change from release to release: the
        probes loaded into an array's table, or a fixed codebook on which a model was trained."""
        table = getattr(self._array_settings, "table", None)
        is_stored = self.codebook_seed is not None or bool(table and table.probes)
        if is_stored and self.elements >= USUAL_FINGERS:
            return USUAL_FINGERS
        return default_fingers(cells)


class BsSettings(NodeSettings):
    chains: int = Field(3, ge=1, le=32)
    """m, the RF chains. Each sends a comb of its own."""


class UeSettings(NodeSettings):
    chains: int = Field(2, ge=1, le=32)
    """n, the RF chains."""
    estimator: str = "likelihood"
    """`likelihood`, `nnls`, `exhaustive`, the name of a plug-in, or `module:Class`."""
    coherent: bool | None = None
    """For `nnls`: add a slot's symbols in amplitude. Left out: unless the codebook is `paper`."""
    adaptive: bool = True
    """Let the estimator choose the receive patterns."""
    refine: bool | None = None
    """Measure pilots after access. Left out: except with `paper` or `exhaustive`."""
    confidence: float = Field(0.95, gt=0, lt=1)
    """Search until the pair is within 3 dB of the best with this probability."""
    max_slots: int = Field(500, ge=1)
    """Give up after so many beacons without a link."""
    memory_slots: int = Field(60, ge=4, le=MAX_MEMORY_SLOTS)
    """Once connected, forget older slots."""
    first_guess_deg: tuple[Angle, Angle] | None = None
    """An AoD and an AoA to try as soon as the UE is synchronised."""

    @model_validator(mode="after")
    def _lets_a_sweep_steer(self) -> Self:
        if self.estimator == "exhaustive" and not self.adaptive:
            raise ValueError("the exhaustive estimator chooses its beams; set adaptive to true")
        return self

    @property
    def method(self) -> str:
        """`estimator`, with `coherent`: left out, it is on except for the paper's codebook."""
        coherent = self.codebook != "paper" if self.coherent is None else self.coherent
        return "nnls-coherent" if self.estimator == "nnls" and coherent else self.estimator
