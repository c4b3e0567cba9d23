"""The emulated channel between the BS and one UE. Only the emulator reads it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bahw.config.settings import FilePath, Seconds, Settings

MIN_SNR_DB, DEFAULT_SNR_DB, MAX_SNR_DB = -150, -33.0, 100


class PathSettings(Settings):
    """One path, or with a spread a cluster of rays. Angles and delays left out are drawn."""

    aod_deg: float | None = Field(None, ge=-90, le=90)
    """The azimuth at the BS, from broadside."""
    aoa_deg: float | None = Field(None, ge=-90, le=90)
    """The azimuth at the UE, from broadside."""
    power_db: float = Field(0.0, ge=-200, le=200)
    """Relative to the other paths."""
    delay_s: Seconds | None = Field(None, ge=0, le=1000)
    """It must fit in the cyclic prefix."""
    aod_rate_deg_s: float = Field(0.0, ge=-1e6, le=1e6)
    """How fast the AoD moves. Past 90 degrees the path goes on behind the array."""
    aoa_rate_deg_s: float = Field(0.0, ge=-1e6, le=1e6)
    """The same for the AoA."""
    aod_spread_deg: float = Field(0.0, ge=0, le=90)
    """The RMS spread. Any spread makes the path a cluster of 20 rays, as in CDL."""
    aoa_spread_deg: float = Field(0.0, ge=0, le=90)
    """The same for the AoA."""
    k_factor_db: float | None = Field(None, ge=-100, le=100)
    """Steady over fading power, or else Rayleigh. A cluster gets a steady ray at its centre."""
    aod_elevation_deg: float | None = Field(None, ge=-90, le=90)
    """Up from the horizon. For a line it is 0 unless given."""
    aoa_elevation_deg: float | None = Field(None, ge=-90, le=90)
    """The same at the UE."""
    aod_elevation_rate_deg_s: float = Field(0.0, ge=-1e6, le=1e6)
    """Motion in elevation."""
    aoa_elevation_rate_deg_s: float = Field(0.0, ge=-1e6, le=1e6)
    """The same at the UE."""
    aod_elevation_spread_deg: float = Field(0.0, ge=0, le=90)
    """The RMS spread in elevation."""
    aoa_elevation_spread_deg: float = Field(0.0, ge=0, le=90)
    """The same at the UE."""

    @property
    def moves(self) -> bool:
        in_elevation = self.aod_elevation_rate_deg_s or self.aoa_elevation_rate_deg_s
        return bool(self.aod_rate_deg_s or self.aoa_rate_deg_s or in_elevation)


class BlockageSettings(Settings):
    """A loss on one path (counted from 0) or, if `path` is left out, on all of them."""

    path: int | None = Field(None, ge=0)
    """An entry of `paths`, a row of a CDL table, or a place in a trace's step."""
    start_s: Seconds = Field(0.0, ge=0, le=1e9)
    """When the loss begins."""
    stop_s: Seconds | None = Field(None, gt=0, le=1e9)
    """When it ends. Left out, it never does."""
    loss_db: float = Field(30.0, ge=0, le=300)
    """The loss."""

    @model_validator(mode="after")
    def _stops_after_it_starts(self) -> Self:
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError(
                f"stop_s ({self.stop_s:g}) is not after start_s ({self.start_s:g}); "
                "raise it, or leave it out for a blockage that stays"
            )
        return self


class CdlSettings(Settings):
    profile: Literal["A", "B", "C", "D", "E"] = "A"
    """`A`, `B` and `C` have no line of sight. `D` and `E` have a direct ray that never fades."""
    delay_spread_s: Seconds = Field(10e-9, ge=0, le=1e-3)
    """RMS. The longest delay is 5 to 21 times this, and must fit in the prefix."""


class TraceSettings(Settings):
    """Which link of a ray tracer's file to play, and how fast."""

    file: FilePath | None = None
    """The file of paths, gzipped or not."""
    bs_node: int = Field(0, ge=0)
    """The transmitting node, if the file has several."""
    ue_node: int | None = Field(None, ge=0)
    """The receiving node. Left out, `ue1` gets the file's first, `ue2` its second, and so on."""
    start_step: int = Field(0, ge=0)
    """The step played at frame 0."""
    frames_per_step: int = Field(10, ge=1, le=10**9)
    """How long each step holds. The last one holds for ever."""
    power: Literal["follow", "normalised"] = "follow"
    """Whether `snr_db` holds only at the first step played that has a path, or at every step."""


class BudgetSettings(Settings):
    """A link budget between one element at each end. A trace may supply the path loss."""

    tx_power_dbm: float = Field(ge=-200, le=200)
    """Into all the elements together. It is not the EIRP."""
    distance_m: float | None = Field(None, gt=0, le=1e9)
    """The path loss is that of free space over the first metre, and then falls with distance."""
    path_loss_exponent: float = Field(2.0, ge=1, le=10)
    """Each tenfold distance costs 10 times this in dB."""
    path_loss_db: float | None = Field(None, ge=0, le=400)
    """The path loss itself, in place of a distance."""
    tx_gain_dbi: float = Field(0.0, ge=-100, le=100)
    """The peak gain of one BS element. The emulator adds the array's gain."""
    rx_gain_dbi: float = Field(0.0, ge=-100, le=100)
    """The same for the UE."""
    noise_figure_db: float = Field(0.0, ge=0, le=100)
    """The noise is -174 dBm/Hz plus this, over all the subcarriers."""
    other_losses_db: float = Field(0.0, ge=0, le=400)
    """Cables, oxygen or a window."""

    @model_validator(mode="after")
    def _has_one_path_loss(self) -> Self:
        if self.distance_m is not None and self.path_loss_db is not None:
            raise ValueError("distance_m and path_loss_db both give the path loss; set one to null")
        if self.distance_m is None and self.path_loss_exponent != 2:
            raise ValueError("path_loss_exponent has no effect without distance_m; give that too")
        return self


class ChannelSettings(Settings):
    model: Literal["paths", "cdl", "nist-qd", "csv"] = "paths"
    """Where the rays come from: `paths`, a 3GPP table, or a trace in either format."""
    snr_db: float = Field(DEFAULT_SNR_DB, ge=MIN_SNR_DB, le=MAX_SNR_DB)
    """The SNR between two single antennas, over the whole band."""
    budget: BudgetSettings | None = None
    """A link budget, in place of `snr_db`."""
    fading: Literal["common", "independent", "none"] = "common"
    """Rayleigh for each ray and frame, for each beacon subcarrier too, or no fading."""
    correlation: float = Field(0.0, ge=0, le=1)
    """alpha in rho[t] = alpha rho[t-1] + sqrt(1 - alpha^2) nu[t]. 1 freezes the first draw."""
    on_grid: bool = False
    """For `paths`: put each path on a beamspace cell."""
    field_of_view_deg: float = Field(90.0, ge=0, le=90)
    """Drawn azimuths are uniform in their sine, up to this angle on each side."""
    elevation_view_deg: float = Field(30.0, ge=0, le=90)
    """For `paths`: the same for elevations, if the array steers in elevation."""
    max_delay_s: Seconds | None = Field(None, ge=0, le=1000)
    """For `paths`: drawn delays are uniform up to this, or else up to the cyclic prefix."""
    paths: tuple[PathSettings, ...] = Field((PathSettings(),), max_length=200)
    """For `paths`. An empty list is a link with no path."""
    blockages: tuple[BlockageSettings, ...] = Field((), max_length=200)
    """Losses that come and go."""
    speed_m_s: float = Field(0.0, ge=0, le=1000)
    """The UE's speed, which gives each ray a Doppler shift. It does not move the angles."""
    heading_deg: float | None = Field(None, ge=-360, le=360)
    """The direction of travel, from the UE's broadside. Left out, it is drawn."""
    bs_facing_deg: float | None = Field(None, ge=-360, le=360)
    """The BS's broadside, except with `paths`. Left out, it is drawn, or 0 for `csv`."""
    ue_facing_deg: float | None = Field(None, ge=-360, le=360)
    """The same for the UE."""
    cdl: CdlSettings = CdlSettings()
    """For `cdl`."""
    trace: TraceSettings = TraceSettings()
    """For `nist-qd` and `csv`."""

    @model_validator(mode="after")
    def _has_one_snr(self) -> Self:
        if (budget := self.budget) is None:
            return self
        if self.snr_db != DEFAULT_SNR_DB:  # which a scenario written out in full holds
            raise ValueError(
                "snr_db and budget both give the SNR; delete snr_db, or set channel.budget to null"
            )
        stated = budget.distance_m is not None or budget.path_loss_db is not None
        if not stated and self.model in ("paths", "cdl"):
            raise ValueError(
                f"model {self.model} has no path loss of its own; give channel.budget.distance_m "
                "or channel.budget.path_loss_db"
            )
        return self

    @model_validator(mode="after")
    def _has_its_file(self) -> Self:
        if self.model in ("nist-qd", "csv") and self.trace.file is None:
            raise ValueError(
                f"model {self.model} reads its paths from a file; name it in channel.trace.file"
            )
        return self
