"""A codebook and an estimator of your own, beside bahw's and a sector sweep, in one figure."""

import numpy as np

import bahw
import sim_backend


class Chirps(bahw.CustomCodebook):
    """In each slot a beam a few sectors wide, in a random direction."""

    def weights(self, slot):
        array = self.beamformer.array
        place = np.arange(array.elements) - (array.elements - 1) / 2
        widening = np.exp(1j * np.pi * self.fingers * (place / array.elements) ** 2)
        return widening * array.steering(self.rng(slot).uniform(-60, 60))


class AmplitudeMatch(bahw.Estimator):
    """Picks the one path whose amplitudes best match those heard."""

    def __init__(self, bs_array, ue_array, memory_slots=None):
        super().__init__(bs_array, ue_array, memory_slots)
        self.aods_deg, self.aoas_deg = bs_array.grid(4).azimuth_deg, ue_array.grid(4).azimuth_deg
        self.match, self.energy = np.zeros((2, len(self.aods_deg), len(self.aoas_deg)))

    def add(self, bs_weights, ue_weights, symbols, noise_power):
        sent = self.bs_array.gain(bs_weights, self.aods_deg)  # [BS chain, AoD]
        heard = self.ue_array.gain(ue_weights, self.aoas_deg)  # [UE chain, AoA]
        powers = np.mean(np.abs(symbols.mean(axis=3)) ** 2, axis=2)  # [BS chain, UE chain]
        self.match += np.sqrt(sent.T) @ np.sqrt(powers) @ np.sqrt(heard)
        self.energy += np.outer(sent.sum(axis=0), heard.sum(axis=0))

    def estimate(self):
        explained = self.match**2 / (self.energy + 1e-12)
        aod, aoa = np.unravel_index(explained.argmax(), explained.shape)
        return bahw.Alignment(self.aods_deg[aod], self.aoas_deg[aoa], confidence=0.0)


schemes = {
    "bahw": "beacon",
    "Sector sweep": "sector-sweep",
    "Amplitude match": AmplitudeMatch,
    "Amplitude match, chirps": sim_backend.BeaconScheme(
        estimator=AmplitudeMatch, bs_codebook=Chirps, ue_codebook=Chirps
    ),
}
# A paper wants a few hundred trials.
table = sim_backend.simulate("bench", trials=30, slots=[10, 20, 30, 40, 50], scheme=schemes)
scores = sim_backend.summarise(table)
print(scores.pivot(index="slots", columns="scheme", values="within_3db").round(2).to_string())
sim_backend.plot_results(table, "comparison.pdf", panels=["success", "loss"])
