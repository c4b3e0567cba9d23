"""Beacon symbols straight from the channel equation, independent of the emulator."""

from dataclasses import dataclass

import numpy as np

from bahw.antenna.uniform import LinearArray

REFERENCE_SNR_DB = 17.66  # per symbol through pencil beams, at the paper's reference point


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


@dataclass
class PlainChannel:
    """Paths at sines of AoD and AoA. `snr` is each one's through pencil beams, in unit noise."""

    bs: LinearArray
    ue: LinearArray
    aods: np.ndarray
    aoas: np.ndarray
    snr: np.ndarray
    fading: str = "common"

    @classmethod
    def draw(cls, rng, bs, ue, snrs_db=(REFERENCE_SNR_DB,), on_grid=False, fading="common"):
        count = len(snrs_db)
        aods, aoas = (
            rng.choice(array.grid_sines(), count) if on_grid else rng.uniform(-1, 1, count)
            for array in (bs, ue)
        )
        return cls(bs, ue, aods, aoas, 10 ** (np.array(snrs_db, float) / 10), fading)

    def symbols(self, rng, bs_weights, ue_weights, tones=3, repeats=14):
        """[T, m, n, F', S] for weights [T, m, M] and [T, n, N]."""
        slots, streams, _ = bs_weights.shape
        shape = (slots, len(self.snr), streams, tones)
        if self.fading == "none":
            fades = np.exp(2j * np.pi * rng.random(shape))
        else:
            fades = gaussian(rng, *(shape if self.fading == "independent" else (*shape[:2], 1, 1)))
        amplitude = np.sqrt(self.snr / (self.bs.elements * self.ue.elements))
        sent = bs_weights @ self.bs.response(self.aods).conj().T * amplitude
        heard = ue_weights.conj() @ self.ue.response(self.aoas).T
        clean = np.einsum("tip,tjp,tpif->tijf", sent, heard, np.broadcast_to(fades, shape))
        return clean[..., None] + gaussian(rng, *clean.shape, repeats)

    def power(self, aods_deg, aoas_deg):
        """Mean SNR through pencil beams: [AoA, AoD]."""
        sent = np.abs(self.bs.pencil(aods_deg) @ self.bs.response(self.aods).conj().T) ** 2
        heard = np.abs(self.ue.pencil(aoas_deg) @ self.ue.response(self.aoas).conj().T) ** 2
        return (heard * self.snr) @ sent.T / (self.bs.elements * self.ue.elements)

    def loss_db(self, alignment, oversampling=8):
        """Against the best pair of a grid this much finer than the beamspace."""
        best = self.power(self.bs.grid_deg(oversampling), self.ue.grid_deg(oversampling)).max()
        found = self.power([alignment.aod_deg], [alignment.aoa_deg]).item()
        return 10 * np.log10(best / max(found, 1e-30))
