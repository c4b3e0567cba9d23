"""Train a small network on a data set, and run it as an estimator beside bahw's.

It needs scikit-learn: pip install scikit-learn
"""

import tempfile

import numpy as np
from sklearn.neural_network import MLPClassifier

import bahw
import sim_backend

SLOTS, STEPS = 12, 12  # the network sees this many slots, and names sin(angle) in these steps
# It learns one sequence of patterns, so both codebooks keep their seed from trial to trial.
SCENARIO = bahw.load_scenario(
    "default",
    [
        "bs={elements: 8, fingers: 2, codebook_seed: 1}",
        "ue={elements: 8, fingers: 2, codebook_seed: 2, adaptive: false}",
        "channel.snr_db=-20",
    ],
)


def features(powers):
    """From powers [sample, slot, BS chain, UE chain, tone], each slot's relative amplitudes."""
    amplitudes = np.sqrt(powers.mean(axis=-1))
    amplitudes /= np.linalg.norm(amplitudes, axis=(2, 3), keepdims=True)
    return amplitudes.reshape(len(powers), -1)


with tempfile.TemporaryDirectory() as folder:
    shards = sim_backend.write_dataset(SCENARIO, folder, trials=2000, slots=SLOTS)
    samples = [dict(np.load(shard)) for shard in shards]
inputs = np.concatenate([features(shard["powers"]) for shard in samples])
networks = []
for end in ("aod", "aoa"):
    angles_deg = np.concatenate([shard[f"best_{end}_deg"] for shard in samples])
    labels = np.rint(STEPS * np.sin(np.radians(angles_deg))).astype(int)
    network = MLPClassifier(64, learning_rate_init=0.01, early_stopping=True, random_state=1)
    networks.append(network.fit(inputs, labels))


class Learned(bahw.Estimator):
    def __init__(self, bs_array, ue_array, memory_slots=None):
        super().__init__(bs_array, ue_array, memory_slots)
        self.powers = []

    def add(self, bs_weights, ue_weights, symbols, noise_power):
        self.powers.append(np.abs(symbols.sum(axis=-1)) ** 2 / symbols.shape[-1] / noise_power)

    def estimate(self):
        if len(self.powers) < SLOTS:
            return bahw.Alignment(0.0, 0.0, confidence=0.0)
        heard = features(np.array([self.powers[:SLOTS]]))
        sines = [network.predict(heard)[0] / STEPS for network in networks]
        chance = np.prod([network.predict_proba(heard).max() for network in networks])
        return bahw.Alignment(*np.degrees(np.arcsin(sines)), confidence=chance)


# `simulate` never draws a data set's channels, so the network has not seen these.
table = sim_backend.simulate(SCENARIO, trials=50, slots=SLOTS, scheme=["beacon", Learned])
scores = sim_backend.summarise(table)
print(scores[["scheme", "within_3db", "top_1", "top_3", "mean_loss_db"]].round(2).to_string())
