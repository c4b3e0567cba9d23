"""Synthetic power logs of still scenes, with the truth to score against."""

from dataclasses import dataclass

import numpy as np

from bahw.antenna.uniform import LinearArray
from bahw.files.logs.log import PowerLog


@dataclass
class Room:
    array: LinearArray
    phases_deg: np.ndarray  # [beam, element]
    log: PowerLog
    channels: np.ndarray  # [row, element]
    fov_deg: float

    @property
    def weights(self):
        return np.exp(1j * np.radians(self.phases_deg))

    def _swept(self):
        angles_deg = np.linspace(-self.fov_deg, self.fov_deg, 721)
        return angles_deg, self.array.gain(self.channels, angles_deg)

    @property
    def best_deg(self):
        angles_deg, powers = self._swept()
        return angles_deg[powers.argmax(axis=1)]

    def within_3db(self, angles_deg):
        powers = np.abs((self.array.steering(angles_deg).conj() * self.channels).sum(axis=1)) ** 2
        return powers >= self._swept()[1].max(axis=1) / 2


def make_room(
    seed,
    *,
    rows=150,
    beams=24,
    elements=16,
    spacing=0.5,
    fov_deg=60,
    paths_db=(0,),
    snr_db=20,
    averages=8,
    responses=1,
    phases_deg=None,
):
    """Paths add in amplitude; each reading is a mean of noisy samples, on an arbitrary scale."""
    rng = np.random.default_rng(seed)
    array = LinearArray(elements, spacing)
    if phases_deg is None:
        phases_deg = 90.0 * rng.integers(4, size=(beams, elements))
    shape = (rows, len(paths_db))
    gains = 10 ** (np.array(paths_db) / 20) * np.exp(2j * np.pi * rng.random(shape))
    waves = array.steering(rng.uniform(-fov_deg, fov_deg, shape))
    channels = (gains[..., None] * waves).sum(axis=1)
    fields = (channels * responses) @ np.exp(-1j * np.radians(phases_deg)).T / np.sqrt(elements)
    noise = rng.normal(size=(averages, *fields.shape, 2)) @ [1, 1j] / np.sqrt(2)
    powers = np.mean(np.abs(fields + 10 ** (-snr_db / 20) * noise) ** 2, axis=0)
    return Room(array, phases_deg, PowerLog(10 * np.log10(powers) - 73), channels, fov_deg)
