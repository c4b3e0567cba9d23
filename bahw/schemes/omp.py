"""Orthogonal matching pursuit on complex measurements, which assumes a still channel."""

import numpy as np

from bahw.arrays import Complex, Real
from bahw.estimation.candidates import candidates
from bahw.schemes.pointing import Rival, choice_at
from bahw.schemes.scheme import Choice, Plan, Trial

MAX_PATHS = 4


class MatchingPursuit(Rival):
    """Listen to the scenario's own codebooks, fit paths, and take the strongest beam pair.

    As is usual for OMP, a simulation tells it how many paths the scenario lists.
    """

    name = "omp"

    def run(self, trial: Trial, plan: Plan) -> list[Choice]:
        sounder = trial.sounder(plan.slots[-1])
        bs_weights, ue_weights = (
            end.realise(codebook.block(0, plan.slots[-1]))
            for end, codebook in zip((trial.bs, trial.ue), trial.codebooks(), strict=True)
        )
        bs_streams, ue_streams = trial.bs.streams(bs_weights), trial.ue.streams(ue_weights)
        symbols = sounder.measure_train(bs_weights, ue_weights)
        measured = symbols.sum(axis=-1) / np.sqrt(symbols.shape[-1])  # noise power still 1

        (bs_sines, departures), (ue_sines, arrivals) = map(
            candidates, (trial.bs.array, trial.ue.array)
        )
        bs_gains = bs_streams @ departures.conj().T  # a^H u: [slot, m, AoD]
        ue_gains = ue_streams.conj() @ arrivals.T  # v^H b: [slot, n, AoA]
        bs_pencils, ue_pencils = (
            each / np.linalg.norm(each, axis=1, keepdims=True) for each in (departures, arrivals)
        )
        listed = trial.listed_paths
        sparsity = MAX_PATHS if listed is None else min(max(1, listed), MAX_PATHS)

        choices = []
        for count in plan.slots:
            heard = bs_gains[:count], ue_gains[:count], measured[:count]
            aods, aoas, gains = _pursue(*heard, sparsity)
            power = _beamformed_power(
                bs_pencils @ departures[aods].conj().T, ue_pencils.conj() @ arrivals[aoas].T, gains
            )
            aod, aoa = np.unravel_index(np.argmax(power), power.shape)
            choices.append(choice_at(bs_sines[aod], ue_sines[aoa]).charged(sounder, count))
        return choices


def _pursue(
    bs_gains: Complex, ue_gains: Complex, measured: Complex, sparsity: int
) -> tuple[list[int], list[int], Complex]:
    """AoD cells, AoA cells and gains [path, subcarrier] that explain [slot, m, n, F'].

    Delays are unknown, so each subcarrier has its own gains and all share the angles. Atoms are
    added until only noise is left. If that never happens the channel is not still and sparse,
    and the later atoms fit only the mismatch, so the first one stands alone.
    """
    ue_energy = (np.abs(ue_gains) ** 2).sum(axis=1)
    energy = np.abs(bs_gains.transpose(1, 2, 0)) ** 2 @ ue_energy  # [m, AoD, AoA]
    energy += 1e-9 * energy.max() + 1e-300
    noise_floor = 1 + 2 / np.sqrt(measured.size)

    aods: list[int] = []
    aoas: list[int] = []
    residual = measured
    for _ in range(sparsity):
        explained = _explained(bs_gains, ue_gains, residual, energy)
        aod, aoa = np.unravel_index(np.argmax(explained), explained.shape)
        aods.append(int(aod))
        aoas.append(int(aoa))
        gains, residual = _fit(bs_gains[..., aods], ue_gains[..., aoas], measured)
        if np.mean(np.abs(residual) ** 2) <= noise_floor:
            return aods, aoas, gains
    return aods[:1], aoas[:1], gains[:1]


def _explained(bs_gains: Complex, ue_gains: Complex, residual: Complex, energy: Real) -> Real:
    """The energy that each atom [AoD, AoA] would take out of the residual."""
    explained = np.zeros(energy.shape[1:])
    for stream, stream_energy in enumerate(energy):
        departures = bs_gains[:, stream].conj().T.astype(np.complex64)
        arrivals = residual[:, stream].transpose(0, 2, 1) @ ue_gains.conj()  # [slot, F', AoA]
        tones = arrivals.transpose(1, 0, 2).astype(np.complex64, order="C")
        explained += sum(np.abs(departures @ tone) ** 2 for tone in tones) / stream_energy
    return explained


def _fit(bs_gains: Complex, ue_gains: Complex, measured: Complex) -> tuple[Complex, Complex]:
    """Least-squares gains [path, subcarrier] of the chosen atoms, and the residual."""
    gains = []
    residual = measured.copy()
    for stream in range(measured.shape[1]):
        atoms = bs_gains[:, stream, None] * ue_gains  # [slot, n, path]
        rows = measured[:, stream].reshape(-1, measured.shape[3])
        gains.append(np.linalg.lstsq(atoms.reshape(len(rows), -1), rows, rcond=1e-3)[0])
        residual[:, stream] -= atoms @ gains[-1]
    return np.hstack(gains), residual


def _beamformed_power(bs_overlap: Complex, ue_overlap: Complex, gains: Complex) -> Real:
    """The fitted channel's power through each pencil pair [AoD, AoA], from [angle, path]."""
    covariance = (gains @ gains.conj().T).ravel()
    bs_pairs, ue_pairs = (
        (overlap[:, :, None] * overlap[:, None].conj()).reshape(len(overlap), -1)
        for overlap in (bs_overlap, ue_overlap)
    )
    return np.asarray(((bs_pairs * covariance) @ ue_pairs.T).real)
