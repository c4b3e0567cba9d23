"""An estimator of your own, beside the built-in one on the same symbols."""

import numpy as np

import bahw


class Correlator(bahw.Estimator):
    """Picks the pair of angles whose gains correlate best with the received powers."""

    def __init__(self, bs_array, ue_array, memory_slots=None):
        super().__init__(bs_array, ue_array, memory_slots)
        self.aods, self.aoas = bs_array.grid(2), ue_array.grid(2)  # works for any kind of array
        self.sums = np.zeros((2, len(self.aoas), len(self.aods)))

    def add(self, bs_weights, ue_weights, symbols, noise_power):
        sent = np.abs(bs_weights @ self.aods.responses.conj().T) ** 2  # [m, AoD]
        heard = np.abs(ue_weights @ self.aoas.responses.conj().T) ** 2  # [n, AoA]
        excess = (np.abs(symbols) ** 2).mean(axis=(2, 3)) - noise_power  # [m, n]
        if self.memory_slots:
            self.sums *= 1 - 1 / self.memory_slots
        self.sums[0] += heard.T @ excess.T @ sent
        self.sums[1] += np.outer((heard**2).sum(axis=0), (sent**2).sum(axis=0))

    def estimate(self):
        scores = self.sums[0] / np.sqrt(self.sums[1] + 1e-12)
        aoa, aod = np.unravel_index(scores.argmax(), scores.shape)
        return bahw.Alignment(
            aod_deg=self.aods.azimuth_deg[aod],
            aoa_deg=self.aoas.azimuth_deg[aoa],
            confidence=0.0,  # it cannot tell whether it is right; a UE then relies on its pilots
            aod_elevation_deg=self.aods.elevation_deg[aod],
            aoa_elevation_deg=self.aoas.elevation_deg[aoa],
        )


array = bahw.LinearArray(16)
bs = bahw.make_codebook("constant-modulus", elements=16, chains=2, fingers=4, slots=40, seed=1)
ue = bahw.make_codebook("constant-modulus", elements=16, chains=2, fingers=4, slots=40, seed=2)
channel = np.outer(array.steering(-12.0), array.steering(33.0).conj())
noise = np.random.default_rng(1).standard_normal((40, 2, 2, 3, 28)).view(complex)
symbols = np.einsum("tjn,nm,tim->tij", ue.conj(), channel, bs)[..., None, None] + noise

print("the path: AoD 33, AoA -12")
print("yours:   ", bahw.align(bs, ue, symbols, method=Correlator))
print("built in:", bahw.align(bs, ue, symbols))
