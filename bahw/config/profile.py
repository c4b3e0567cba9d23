"""Board profiles: what an ADI radio is made of and how its parts are wired."""

from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

from bahw.config.loading import load_settings, ready_files
from bahw.config.mixer import Mixer, Name, Range
from bahw.config.settings import Seconds, Settings
from bahw.errors import InputError

# dB at some ADAR1000 gain codes, read off the curves that ADI fitted to a Stingray.
_RX_GAIN_DB = {127: 0.0, 117: -1.0, 95: -3.0, 60: -6.0, 27: -10.0, 10: -15.0, 0: -22.0}
_TX_GAIN_DB = {127: 0.0, 110: -1.0, 86: -3.0, 59: -6.0, 34: -10.0, 17: -15.0, 0: -23.0}

_BLOCK_SAMPLES = 2**22  # the 16 MiB block that ADI's kernels allocate by default
_OFFLOAD_SAMPLES = 2**16  # the memory of ADI's X-band FPGA image, which cannot stream


def _gain_law(law: dict[int, float]) -> dict[int, float]:
    codes = sorted(law)
    levels_db = [law[code] for code in codes]
    rises = levels_db == sorted(set(levels_db))
    if codes[:1] != [0] or codes[-1] != 127 or law[127] != 0 or law[0] < -100 or not rises:
        raise ValueError("a gain law rises from code 0, at -100 dB or more, to 0 dB at code 127")
    return law


GainLaw: TypeAlias = Annotated[dict[int, float], AfterValidator(_gain_law)]


class Transceiver(Settings):
    """The data converters. A `sample_rate_hz` with equal ends is fixed, and bahw resamples."""

    part: Literal["ad936x", "ad9081"]
    """The converter chip."""
    channels: int = Field(ge=1, le=4)
    """Its complex channels."""
    tuning_hz: Range
    """The range of its centre frequency."""
    sample_rate_hz: Range
    """Its range. For a fixed rate, bahw resamples by a whole factor of up to 500."""
    rx_gain_db: float = 0.0
    """The default of the radio's key."""
    tx_gain_db: float = Field(-10.0, ge=-80)
    """The same. On an AD9081, 0 dB is a `channel_nco_gain_scale` of 0.5."""
    max_tx_gain_db: float = Field(-10.0, le=0)
    """A higher gain is refused."""
    skip_samples: int = Field(64, ge=0, le=1_000_000)
    """Dropped from the head of each capture."""
    buffer_samples: int | None = Field(None, ge=1024, le=2**28)
    """The longest buffer of one channel. Left out: 2^22 over all, or 65,536 for an `ad9081`."""

    @property
    def longest_buffer(self) -> int:
        """The samples that one buffer holds on each channel, at the transceiver's own rate."""
        if self.buffer_samples is not None:
            return self.buffer_samples
        return _OFFLOAD_SAMPLES if self.part == "ad9081" else _BLOCK_SAMPLES // self.channels

    @model_validator(mode="after")
    def _has_the_channels(self) -> Self:
        if self.part == "ad936x" and self.channels > 2:
            raise ValueError("an ad936x has at most two channels; set channels to 1 or 2")
        return self


class Subarray(Settings):
    """The antennas, numbered from 1, that share one channel of the transceiver."""

    antennas: tuple[int, ...] = Field(min_length=1, max_length=1024)
    """Their numbers."""
    adc: int | None = Field(None, ge=0)
    """The receive channel, from 0. Leave it out if the board only transmits."""
    dac: int | None = Field(None, ge=0)
    """The same for transmitting."""


class Bias(Settings):
    """Gate voltages of external amplifiers. 0 V is fully on, and destroys them."""

    limit_v: float = Field(-2.0, le=-0.5)
    """No voltage below may be nearer to 0 V than this."""
    pa_on_v: float = Field(-2.5, ge=-4.8)
    """The power amplifiers, while transmitting."""
    pa_off_v: float = Field(-2.5, ge=-4.8, le=-2)
    """The same at other times."""
    lna_on_v: float = Field(-2.0, ge=-4.8)
    """The low-noise amplifiers, while receiving."""
    lna_off_v: float = Field(-2.0, ge=-4.8, le=-2)
    """The same at other times."""
    self_biased_lna: bool = True
    """The low-noise amplifiers need no gate voltage while receiving."""

    @model_validator(mode="after")
    def _within_the_limit(self) -> Self:
        for key in ("pa_on_v", "pa_off_v", "lna_on_v", "lna_off_v"):
            if getattr(self, key) > self.limit_v:
                raise ValueError(
                    f"{key} is {getattr(self, key):g} V, above limit_v ({self.limit_v:g} V); "
                    "make it more negative, since a gate near 0 V can destroy the amplifier"
                )
        return self


class Currents(Settings):
    """The codes of the chip's own bias currents."""

    rx_lna: int = Field(8, ge=0, le=15)
    """The low-noise amplifier."""
    rx: int = Field(85, ge=0, le=127)
    """The rest of the receive path."""
    tx: int = Field(45, ge=0, le=127)
    """The transmit path."""
    tx_driver: int = Field(6, ge=0, le=7)
    """Its output driver."""


class Adar1000(Settings):
    """The beamformer chips: each label maps to the antennas on its channels 1 to 4."""

    chips: dict[Name, tuple[int, int, int, int]] = Field(min_length=1, max_length=256)
    """By each chip's label or name."""
    rx_gain_law: GainLaw = Field(default_factory=lambda: dict(_RX_GAIN_DB))
    """`{code: dB}` from code 0 to 127. Left out, it is ADI's fitted curve."""
    tx_gain_law: GainLaw = Field(default_factory=lambda: dict(_TX_GAIN_DB))
    """The same for transmitting."""
    attenuator_db: float = Field(15.0, gt=0, le=60)
    """The switched step, which is used only below code 0."""
    currents: Currents = Currents()
    """The chip's own bias."""
    bias: Bias | None = None
    """The gates of external amplifiers. Left out, they are not touched."""


class Write(Settings):
    """IIO attributes to set, on a device or on some of its output channels.

    With `if_present`, a board without that device skips them.
    """

    device: Name
    """Its label, name or id. Beamformers, gains, tones and power pins are refused."""
    if_present: bool = False
    """Whether the device may be missing."""
    channels: tuple[Name, ...] = ()
    """Output channels. Left out, the attributes are the device's own."""
    values: dict[Name, int | Name] = Field(min_length=1)
    """Each attribute's value."""


class Profile(Settings):
    """A board. Antennas are numbered down its columns.

    Each column is one element, unless `steers_elevation` makes each antenna one.
    """

    version: Literal[1] = 1
    """The version of this format."""
    band_hz: Range
    """The lowest and the highest carrier."""
    transceiver: Transceiver
    """The SDR."""
    subarrays: tuple[Subarray, ...] = Field(min_length=1, max_length=4)
    """Up to 4. Those on the same columns share a chain; on a panel, those on the same rows."""
    rows: int = Field(1, ge=1)
    """The antennas in a column."""
    steers_elevation: bool = False
    """Makes the board a panel, with antenna 1 at the top."""
    spacing_m: float | None = Field(None, gt=0)
    """Between columns. Left out, it is half a wavelength."""
    row_spacing_m: float | None = Field(None, gt=0)
    """Between rows. Left out, it is `spacing_m`."""
    adar1000: Adar1000 | None = None
    """Left out, weights are applied to the samples."""
    mixers: tuple[Mixer, ...] = Field((), max_length=4)
    """Up to 4 conversions, from the antennas inward."""
    on_open: tuple[Write, ...] = ()
    """Written in order when the radio opens."""
    on_transmit: tuple[Write, ...] = ()
    """Written when it turns to transmit."""
    on_receive: tuple[Write, ...] = ()
    """Written when it turns to receive."""
    guard_s: Seconds = Field(1e-3, ge=1e-5, le=1)
    """From one path going off to the other coming on."""

    @property
    def antennas(self) -> int:
        return sum(len(subarray.antennas) for subarray in self.subarrays)

    @property
    def columns(self) -> int:
        return self.antennas // self.rows

    @property
    def elements(self) -> int:
        return self.antennas if self.steers_elevation else self.columns

    @property
    def antenna_elements(self) -> list[int]:
        """The element of each antenna. Element 0 is the last antenna, or the last column.

        ADI's software calls an angle positive when the phase settings rise with the column or the
        row, which points the beam toward antenna 1. This order gives angles the same signs.
        """
        places = [divmod(antenna, self.rows) for antenna in range(self.antennas)]
        row_step = self.columns * self.steers_elevation
        return [self.elements - 1 - row * row_step - column for column, row in places]

    @property
    def chains(self) -> int:
        return len(set(self._lines))

    @property
    def subarray_chains(self) -> list[int]:
        """The chain of each subarray. Subarrays on the same `_lines` share theirs."""
        return [sorted(set(self._lines)).index(lines) for lines in self._lines]

    @property
    def adcs(self) -> list[int]:
        """The channel on which each subarray receives. Empty if the board only transmits."""
        return [subarray.adc for subarray in self.subarrays if subarray.adc is not None]

    @property
    def dacs(self) -> list[int]:
        return [subarray.dac for subarray in self.subarrays if subarray.dac is not None]

    @property
    def _lines(self) -> list[tuple[int, ...]]:
        """The columns of each subarray or, if the board steers in elevation, its rows."""
        axis = int(self.steers_elevation)
        return [
            tuple(sorted({divmod(antenna - 1, self.rows)[axis] for antenna in subarray.antennas}))
            for subarray in self.subarrays
        ]

    @model_validator(mode="after")
    def _wires_every_antenna_once(self) -> Self:
        maps = {"subarrays": [subarray.antennas for subarray in self.subarrays]}
        if self.adar1000 is not None:
            maps["adar1000.chips"] = list(self.adar1000.chips.values())
        elif self.antennas > len(self.subarrays):
            raise ValueError("antennas that share a channel need beamformers; add adar1000.chips")
        for key, groups in maps.items():
            if sorted(sum(groups, ())) != list(range(1, self.antennas + 1)):
                raise ValueError(f"{key} must name each antenna from 1 to {self.antennas} once")
        return self

    @model_validator(mode="after")
    def _has_equal_chains(self) -> Self:
        blocks = sorted(set(self._lines))
        in_order = sum(blocks, ()) == tuple(
            range(self.rows if self.steers_elevation else self.columns)
        )
        shapes = {(len(block), self._lines.count(block)) for block in blocks}
        if self.antennas % self.rows or not in_order or len(shapes) > 1:
            lines = "rows" if self.steers_elevation else "columns"
            raise ValueError(
                f"subarrays must divide the {lines} into equal blocks of neighbours; "
                "check rows and each subarray's antennas"
            )
        return self

    @model_validator(mode="after")
    def _has_rows_to_steer(self) -> Self:
        if self.steers_elevation and self.rows == 1:
            raise ValueError("steers_elevation has no effect on one row; set rows, or remove it")
        if self.row_spacing_m is not None and not self.steers_elevation:
            raise ValueError("row_spacing_m has no effect without steers_elevation; remove it")
        return self

    @model_validator(mode="after")
    def _has_its_channels(self) -> Self:
        if not self.adcs and not self.dacs:
            raise ValueError("the board neither receives nor transmits; give subarrays adc or dac")
        last = self.transceiver.channels - 1
        for key, channels in (("adc", self.adcs), ("dac", self.dacs)):
            if channels and (len(set(channels)) < len(self.subarrays) or max(channels) > last):
                raise ValueError(f"give every subarray its own {key} from 0 to {last}, or none")
        return self


def ready_profiles() -> dict[str, Path]:
    return ready_files("profiles")


def load_profile(source: str) -> Profile:
    """The ready profile of that name, or the profile in that file."""
    ready = ready_profiles()
    if source not in ready and not Path(source).suffix:
        raise InputError(
            f"no profile is called {source!r}; set radio.profile to a YAML file "
            f"or to one of: {', '.join(ready)}"
        )
    return load_settings(Profile, ready.get(source, Path(source)))
