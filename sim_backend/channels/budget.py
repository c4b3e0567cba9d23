"""The SNR before beamforming, given as such or as a link budget."""

import math

from bahw.antenna.directions import SPEED_OF_LIGHT_M_S
from bahw.config.channel import MAX_SNR_DB, MIN_SNR_DB, BudgetSettings
from bahw.config.scenario import Scenario
from bahw.errors import InputError
from sim_backend.channels.traces import traced_loss_db

THERMAL_NOISE_DBM_HZ = 10 * math.log10(1.380649e-23 * 290 * 1e3)  # k T at 290 K

_LEAST_TRACED_LOSS_DB = 20  # about one wavelength of free space


def snr_before_db(scenario: Scenario, ue_id: str) -> float:
    """SNR = P + G_tx + G_rx - path loss - other losses - (k T + 10 log10 band + noise figure)."""
    settings = scenario.channel_settings(ue_id)
    if (budget := settings.budget) is None:
        return settings.snr_db
    loss_db = _stated_loss_db(budget, scenario.carrier_hz)
    if loss_db is None:
        loss_db = traced_loss_db(settings, ue_id, scenario.carrier_hz)
        if loss_db == math.inf:
            return MIN_SNR_DB
        if loss_db < _LEAST_TRACED_LOSS_DB:
            raise InputError(
                f"the paths in {settings.trace.file} have a loss of {loss_db:z.0f} dB, so their "
                "powers are relative; give channel.budget.distance_m or path_loss_db"
            )
    band_hz = scenario.phy.subcarriers * scenario.phy.spacing_hz
    noise_dbm = THERMAL_NOISE_DBM_HZ + 10 * math.log10(band_hz) + budget.noise_figure_db
    gains_db = budget.tx_gain_dbi + budget.rx_gain_dbi - budget.other_losses_db
    received_dbm = budget.tx_power_dbm + gains_db - loss_db
    if not MIN_SNR_DB <= received_dbm - noise_dbm <= MAX_SNR_DB:
        raise InputError(
            f"channel.budget gives {ue_id} {received_dbm:.0f} dBm after a path loss of "
            f"{loss_db:.0f} dB, over a noise of {noise_dbm:.0f} dBm; the emulator needs an SNR "
            f"from {MIN_SNR_DB} to {MAX_SNR_DB} dB, so check the budget's units"
        )
    return received_dbm - noise_dbm


def _stated_loss_db(budget: BudgetSettings, carrier_hz: float) -> float | None:
    """From a distance d: 20 log10(4 pi f / c) + 10 n log10 d, which for n = 2 is free space."""
    if budget.distance_m is None:
        return budget.path_loss_db
    at_one_metre_db = 20 * math.log10(4 * math.pi * carrier_hz / SPEED_OF_LIGHT_M_S)
    return at_one_metre_db + 10 * budget.path_loss_exponent * math.log10(budget.distance_m)
