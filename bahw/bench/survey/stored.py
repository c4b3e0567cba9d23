"""A survey as arrays, for Python and for MATLAB."""

import io
import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bahw.arrays import Complex, Integers, Real
from bahw.beams.beamformer import Beamformer
from bahw.bench.survey.folder import (
    SCENARIO,
    VERSION,
    is_survey,
    read_plan,
    read_records,
    read_warnings,
)
from bahw.config.loading import load_scenario
from bahw.config.scenario import Scenario
from bahw.faults.watcher import MIMIC_DRIFT
from bahw.files.text import PathLike, write_bytes

__all__ = ["Survey", "is_survey", "load_survey"]

DRIFT_DB = 1.0
"""A reference pair whose level spreads by more than this, beyond its scatter, has drifted."""

_LEAST_NOISE = 1e-3  # of a pair's power: paths beyond the delays shown count as noise
_NOISE_SPREADS = 6  # standard deviations between the extremes of a few hundred readings
_MEDIAN_STEP, _FEWEST_STEPS = 0.954, 6  # between normal variables, in standard deviations
_LEAST_JUDGED_DB = 0.5  # the standard deviation above which a reference is too weak to tell


class Survey:
    """What `bahw survey` measured. Whatever it has not reached yet is NaN.

    `snr_db` [position, BS beam, UE beam] is the SNR over the whole band, averaged over the repeats.
    `response` [position, BS beam, UE beam, repeat, tone] is the complex gain at `frequencies_hz`
    from the carrier, whose mean square is that SNR plus `response_noise`. Each reading has a phase
    and a delay of its own. `noise_power` [position, BS beam, UE beam, repeat] is the noise of a
    sample against full scale, and `time_s` the time since 1970.

    `bs_weights` and `ue_weights` [beam, element] are those that the radios applied. `bs` and `ue`
    are `Beamformer`s with these beams as their `table`, which also has their directions.
    `positions` is [NaN] without a positioner. `warnings` is a list of `{cause, message}`.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.plan = plan = read_plan(self.folder)
        self.positions: Real = np.array(plan.positions or [math.nan])
        self.frequencies_hz: Real = np.array(plan.frequencies_hz)
        self.carrier_hz, self.response_noise = plan.carrier_hz, plan.response_noise
        self.bs, self.ue = (Beamformer(end.array, table=end.table) for end in (plan.bs, plan.ue))
        assert self.bs.table is not None
        assert self.ue.table is not None
        self.tables = self.bs.table, self.ue.table
        self.bs_weights, self.ue_weights = self.bs.table.weights, self.ue.table.weights

        records = read_records(self.folder, plan)
        is_reference = records["place"][:, 3] < 0
        self.references, readings = records[is_reference], records[~is_reference]
        places = tuple(readings["place"].T)
        self.response: Complex = np.full((*plan.shape, len(self.frequencies_hz)), np.nan, "c8")
        self.noise_power, self.time_s = np.full((2, *plan.shape), np.nan)
        for name in ("response", "noise_power", "time_s"):
            getattr(self, name)[places] = readings[name]
        self.measured = np.isfinite(self.time_s)
        self.reading_s = float(readings["seconds"].mean()) if len(readings) else math.nan
        self.seconds = float(records["seconds"].sum(dtype=float))

    @cached_property
    def scenario(self) -> Scenario:
        return load_scenario(self.folder / SCENARIO)

    @property
    def complete(self) -> bool:
        return bool(self.measured.all())

    @cached_property
    def snr_db(self) -> Real:
        """A pair that is lost in the noise reads as the standard deviation of its estimate."""
        counts = np.where(self.measured.any(axis=-1), self.measured.sum(axis=-1), np.nan)
        snr = np.nansum(snr_of(self.response, self.response_noise), axis=-1) / counts
        floor = self.response_noise / np.sqrt(len(self.frequencies_hz) * counts)
        return np.asarray(10 * np.log10(np.maximum(snr, floor)))

    @cached_property
    def drift_db(self) -> Real:
        """How far the level of a reference pair spread at each position: [position].

        It is NaN where no such pair was strong enough to tell.
        """
        spreads_db = np.full(len(self.positions), math.nan)
        for position, levels_db, _ in self._levels_db:
            spreads_db[position] = np.fmax(spreads_db[position], np.ptp(levels_db))
        return spreads_db

    @cached_property
    def scatter_db(self) -> float:
        """The standard deviation by which fading and noise move a strong pair's readings.

        It comes from the median step between readings, which a drift or a passer-by leaves alone.
        It is 0 if there are too few to tell.
        """
        steps_db = np.concatenate([[], *(np.diff(each[1]) for each in self._levels_db)])
        if len(steps_db) < _FEWEST_STEPS:
            return 0.0
        return float(np.median(np.abs(steps_db)) / _MEDIAN_STEP)

    @cached_property
    def warnings(self) -> list[dict[str, Any]]:
        drifted = [
            (float(np.ptp(levels_db)), self.positions[position])
            for position, levels_db, noise_db in self._levels_db
            if np.ptp(levels_db) > DRIFT_DB + _NOISE_SPREADS * max(noise_db, self.scatter_db)
        ]
        warnings = read_warnings(self.folder)
        if drifted and not any(each["cause"] in MIMIC_DRIFT for each in warnings):
            spread_db, position = max(drifted)
            where = "" if math.isnan(position) else f" at position {position:g}"
            message = (
                f"the room drifted: a reference pair changed by {spread_db:.1f} dB{where}; keep "
                "people and cables still, let the radios warm up, and survey again"
            )
            warnings.append({"cause": "motion", "message": message})
        return warnings

    @property
    def best(self) -> list[dict[str, Any]]:
        """The strongest pair at each position that was reached. Beams go by their numbers."""
        (bs, ue), found = self.tables, []
        for position, snr_db, drift_db in zip(
            self.positions.tolist(), self.snr_db, self.drift_db.tolist(), strict=True
        ):
            if np.isfinite(snr_db).any():
                row, column = np.unravel_index(np.nanargmax(snr_db), snr_db.shape)
                found.append(
                    {
                        "position": None if math.isnan(position) else position,
                        "aod_deg": float(bs.azimuth_deg[row]),
                        "aoa_deg": float(ue.azimuth_deg[column]),
                        "aod_elevation_deg": float(bs.elevation_deg[row]),
                        "aoa_elevation_deg": float(ue.elevation_deg[column]),
                        "snr_db": float(snr_db[row, column]),
                        "bs_beam": self.plan.bs_beams[row],
                        "ue_beam": self.plan.ue_beams[column],
                        "drift_db": None if math.isnan(drift_db) else drift_db,
                    }
                )
        return found

    def impulse_response(self, position: int, bs_beam: int, ue_beam: int) -> tuple[Real, Real]:
        """Delays in seconds from the strongest path, and the SNR in dB that arrives with each.

        The arguments index `snr_db`. The uneven tones are interpolated onto even ones, by a Wiener
        filter for these delays, and transformed under a Hann window. That parts paths which are
        2 / bandwidth apart. Repeats add in power.
        """
        tones_hz, place = self.frequencies_hz, (position, bs_beam, ue_beam)
        band_hz = float(np.ptp(tones_hz)) or self.carrier_hz
        delays_s = np.arange(-len(tones_hz), 3 * len(tones_hz) + 1) / (8 * band_hz)
        even_hz = np.linspace(tones_hz.min(), tones_hz.max(), 2 * len(tones_hz) + 1)

        def turns(frequencies_hz: Real, times_s: Real) -> Complex:
            return np.asarray(np.exp(2j * np.pi * np.outer(frequencies_hz, times_s)))

        # A capture starts anywhere in the signal, so the strongest path may have any delay.
        anywhere_s = np.arange(0, 1 / self.scenario.phy.spacing_hz, 1 / (16 * band_hz))
        heard = self.response[place][self.measured[place]]  # [repeat, tone]
        peaks_s = anywhere_s[np.abs(heard @ turns(tones_hz, anywhere_s)).argmax(axis=1)]
        heard = heard * turns(tones_hz, peaks_s).T
        known, wanted = turns(-tones_hz, delays_s), turns(-even_hz, delays_s)
        noise = max(self.response_noise / 10 ** (self.snr_db[place] / 10), _LEAST_NOISE)
        covariance = known @ known.conj().T + noise * len(delays_s) * np.eye(len(tones_hz))
        even = wanted @ known.conj().T @ np.linalg.solve(covariance, heard.T)  # [tone, repeat]
        window = np.hanning(len(even_hz))
        powers = np.abs((even.T * window / window.sum()) @ turns(even_hz, delays_s)) ** 2
        return delays_s, 10 * np.log10(np.maximum(powers.mean(axis=0), 1e-30))

    def save_matlab(self, path: PathLike) -> None:
        """The arrays under their names here, as `load` reads them."""
        from scipy.io import savemat  # slow to load

        names = "snr_db response noise_power time_s positions frequencies_hz carrier_hz drift_db"
        arrays = {name: getattr(self, name) for name in [*names.split(), "response_noise"]}
        for end, table in zip(("bs", "ue"), self.tables, strict=True):
            arrays[f"{end}_beams"] = getattr(self.plan, f"{end}_beams")
            for name in ("weights", "azimuth_deg", "elevation_deg"):
                arrays[f"{end}_{name}"] = getattr(table, name)
        content = io.BytesIO()
        savemat(content, {"survey_version": VERSION, **arrays})
        write_bytes(path, content.getvalue())

    @cached_property
    def _levels_db(self) -> list[tuple[int, Real, float]]:
        """Of each reference pair that was well heard: its position, its levels and their noise."""
        found = []
        places: Integers = self.references["place"]
        noise, tones = self.response_noise, len(self.frequencies_hz)
        for place in np.unique(places, axis=0):
            pair, again = tuple(place[:3]), self.references[(places == place).all(axis=1)]
            heard = np.concatenate([self.response[pair][self.measured[pair]], again["response"]])
            levels = np.maximum(snr_of(heard, noise), noise / tones**0.5)
            typical = float(levels.mean())
            noise_db = 4.343 * math.sqrt(noise * (noise + 2 * typical) / tones) / typical
            if len(levels) > 1 and noise_db < _LEAST_JUDGED_DB:
                found.append((int(place[0]), 10 * np.log10(levels), noise_db))
        return found


def snr_of(response: Complex, response_noise: float) -> Real:
    """The unbiased linear SNR of responses [..., tone]. Noise may make it negative."""
    return np.asarray(np.mean(np.abs(response) ** 2, axis=-1, dtype=float) - response_noise)


def load_survey(folder: PathLike) -> Survey:
    """Read the folder that `bahw survey --out` wrote, finished or not."""
    return Survey(folder)
