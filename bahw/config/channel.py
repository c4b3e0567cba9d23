"""The emulated channel between the BS and one UE. Only the emulator reads it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bahw.config.settings import FilePath, Seconds, Settings

MIN_SNR_DB, DEFAULT_SNR_DB, MAX_SNR_DB = -150, -33.0, 100


class PathSettings(Settings):
    """One path, or with a spread a cluster of rays. What is None is drawn for each UE."""

    aod_deg: float | None = Field(None, ge=-90, le=90)
    aoa_deg: float | None = Field(None, ge=-90, le=90)
    power_db: float = Field(0.0, ge=-200, le=200)
    delay_s: Seconds | None = Field(None, ge=0, le=1000)
    aod_rate_deg_s: float = Field(0.0, ge=-1e6, le=1e6)
    aoa_rate_deg_s: float = Field(0.0, ge=-1e6, le=1e6)
    aod_spread_deg: float = Field(0.0, ge=0, le=90)
    aoa_spread_deg: float = Field(0.0, ge=0, le=90)
    k_factor_db: float | None = Field(None, ge=-100, le=100)
    aod_elevation_deg: float | None = Field(None, ge=-90, le=90)
    aoa_elevation_deg: float | None = Field(None, ge=-90, le=90)
    aod_elevation_rate_deg_s: float = Field(0.0, ge=-1e6, le=1e6)
    aoa_elevation_rate_deg_s: float = Field(0.0, ge=-1e6, le=1e6)
    aod_elevation_spread_deg: float = Field(0.0, ge=0, le=90)
    aoa_elevation_spread_deg: float = Field(0.0, ge=0, le=90)


class BlockageSettings(Settings):
    """A loss on one path (counted from 0) or, with `path` None, on all of them."""

    path: int | None = Field(None, ge=0)
    start_s: Seconds = Field(0.0, ge=0, le=1e9)
    stop_s: Seconds | None = Field(None, gt=0, le=1e9)
    loss_db: float = Field(30.0, ge=0, le=300)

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
    delay_spread_s: Seconds = Field(10e-9, ge=0, le=1e-3)


class TraceSettings(Settings):
    """Which link of a ray tracer's file to play, and how fast."""

    file: FilePath | None = None
    bs_node: int = Field(0, ge=0)
    ue_node: int | None = Field(None, ge=0)
    start_step: int = Field(0, ge=0)
    frames_per_step: int = Field(10, ge=1, le=10**9)
    power: Literal["follow", "normalised"] = "follow"


class BudgetSettings(Settings):
    """A link budget between one element at each end. A trace may supply the path loss."""

    tx_power_dbm: float = Field(ge=-200, le=200)
    distance_m: float | None = Field(None, gt=0, le=1e9)
    path_loss_exponent: float = Field(2.0, ge=1, le=10)
    path_loss_db: float | None = Field(None, ge=0, le=400)
    tx_gain_dbi: float = Field(0.0, ge=-100, le=100)
    rx_gain_dbi: float = Field(0.0, ge=-100, le=100)
    noise_figure_db: float = Field(0.0, ge=0, le=100)
    other_losses_db: float = Field(0.0, ge=0, le=400)

    @model_validator(mode="after")
    def _has_one_path_loss(self) -> Self:
        if self.distance_m is not None and self.path_loss_db is not None:
            raise ValueError("distance_m and path_loss_db both give the path loss; set one to null")
        if self.distance_m is None and self.path_loss_exponent != 2:
            raise ValueError("path_loss_exponent has no effect without distance_m; give that too")
        return self


class ChannelSettings(Settings):
    model: Literal["paths", "cdl", "nist-qd", "csv"] = "paths"
    snr_db: float = Field(DEFAULT_SNR_DB, ge=MIN_SNR_DB, le=MAX_SNR_DB)
    budget: BudgetSettings | None = None
    fading: Literal["common", "independent", "none"] = "common"
    correlation: float = Field(0.0, ge=0, le=1)
    on_grid: bool = False
    field_of_view_deg: float = Field(90.0, ge=0, le=90)
    elevation_view_deg: float = Field(30.0, ge=0, le=90)
    max_delay_s: Seconds | None = Field(None, ge=0, le=1000)
    paths: tuple[PathSettings, ...] = Field((PathSettings(),), max_length=200)
    blockages: tuple[BlockageSettings, ...] = Field((), max_length=200)
    speed_m_s: float = Field(0.0, ge=0, le=1000)
    heading_deg: float | None = Field(None, ge=-360, le=360)
    bs_facing_deg: float | None = Field(None, ge=-360, le=360)
    ue_facing_deg: float | None = Field(None, ge=-360, le=360)
    cdl: CdlSettings = CdlSettings()
    trace: TraceSettings = TraceSettings()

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
