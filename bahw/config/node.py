"""The settings of one end of the link: its array, its radio and how it searches."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from bahw.beams.beamformer import PowerLimit, Wiring
from bahw.config.adi import AdiRadioSettings
from bahw.config.antenna import Angle, ArraySettings, TableSettings
from bahw.config.codebook import CodebookSetting
from bahw.config.impairments import ImpairmentSettings
from bahw.config.settings import Settings
from bahw.config.soapy import SoapyRadioSettings

MAX_MEMORY_SLOTS = 2000


class EmulatedRadioSettings(ArraySettings):
    backend: Literal["emulated"] = "emulated"
    wiring: Wiring = "full"
    phase_bits: int | None = Field(None, ge=1, le=16)
    power_limit: PowerLimit = "per-element"
    duplex: bool = True
    table: TableSettings | None = None

    @model_validator(mode="after")
    def _has_one_array(self) -> Self:
        if self.table and self.table.patterns and (keys := self.shape_keys()):
            raise ValueError(f"{keys[0]} has no effect beside table.patterns; remove one of them")
        return self


class PluginRadioSettings(Settings):
    backend: str
    options: dict[str, Any] = Field(default_factory=dict)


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


class NodeSettings(Settings):
    elements: int = Field(32, ge=1, le=1024)
    chains: int = Field(ge=1, le=32)
    fingers: int = Field(8, ge=1)
    codebook: CodebookSetting = "constant-modulus"
    codebook_seed: int | None = Field(None, ge=0, lt=2**63)
    radio: RadioSettings = EmulatedRadioSettings()
    impairments: ImpairmentSettings = ImpairmentSettings()

    @model_validator(mode="after")
    def _fits_the_array(self) -> Self:
        for key, count in (("fingers", self.fingers), ("chains", self.chains)):
            if count > self.elements:
                raise ValueError(
                    f"{key} is {count}, more than the {self.elements} elements allow; "
                    f"set {key} to {self.elements} or fewer"
                )
        if isinstance(self.radio, EmulatedRadioSettings):
            self.radio.check_rows(self.elements)
        return self


class BsSettings(NodeSettings):
    chains: int = Field(3, ge=1, le=32)


class UeSettings(NodeSettings):
    chains: int = Field(2, ge=1, le=32)
    estimator: str = "likelihood"
    coherent: bool | None = None
    adaptive: bool = True
    refine: bool | None = None
    confidence: float = Field(0.95, gt=0, lt=1)
    max_slots: int = Field(500, ge=1)
    memory_slots: int = Field(60, ge=4, le=MAX_MEMORY_SLOTS)
    first_guess_deg: tuple[Angle, Angle] | None = None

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
