"""The simple estimators on panels, measured arrays and beam tables."""

from dataclasses import replace

import numpy as np
import pytest

import bahw
from bahw import Beamformer, BeamTable, LinearArray, MeasuredArray, PlanarArray, PositionedArray
from bahw.beams.codebook import Codebook
from bahw.beams.design import design_table
from bahw.config.receiver import receiver_settings
from tests.support.plain_channel import gaussian

AZIMUTHS = np.arange(-90, 91, 2.0)
IRREGULAR = PositionedArray(np.cumsum(np.random.default_rng(1).uniform(0.4, 0.8, 16)))
LINE = Beamformer(LinearArray(8), 2)
STORED = replace(LINE, table=design_table(LINE, 16, 0, (50, 0), 1))
BEAMS = MeasuredArray(AZIMUTHS, LINE.array.gain(STORED.table.weights, AZIMUTHS).T ** 0.5)
RADIOS = {
    "panels": (Beamformer(PlanarArray(6, 4), 3), Beamformer(PlanarArray(2, 3), 2)),
    "patches": (Beamformer(PlanarArray(4, 4, 0.6, 0.5, "3gpp"), 3), Beamformer(LinearArray(1))),
    "measured": (Beamformer(MeasuredArray(AZIMUTHS, IRREGULAR.steering(AZIMUTHS)), 3), LINE),
    "tables": (STORED, STORED),
    "patterns": (LINE, Beamformer(BEAMS, 2, table=BeamTable.of_weights(BEAMS, np.eye(16)))),
}


def run(method, kind, bs, ue, seed, slots, snr_db=10):
    """The first confident answer, or else the last, and its loss against pointing at the path."""
    rng = np.random.default_rng(seed)
    aod, aoa = (rng.uniform(-1, 1, 2) * [45, 30 * end.array.steers_elevation] for end in (bs, ue))
    channel = np.outer(ue.array.steering(*aoa), bs.array.steering(*aod).conj())

    def amplitude(aod, aoa):
        return abs(ue.pencil(*aoa)[0].conj() @ channel @ bs.pencil(*aod)[0])

    channel *= 10 ** (snr_db / 20) / amplitude(aod, aoa)
    tables = {"bs_table": bs.table, "ue_table": ue.table}
    aligner = bahw.Aligner(bs.array, ue.array, method=method, noise_power=1, **tables)
    books = [
        Codebook(kind, end, max(end.array.elements // 4, 1), seed + 99 * (end is bs))
        for end in (bs, replace(ue))
    ]
    for slot in range(slots):
        sent = books[0].weights(slot)
        heard = aligner.estimator.propose(sent, ue, 1, rng)
        heard = books[1].weights(slot) if heard is None else heard
        clean = (heard.conj() @ channel @ sent.T).T[..., None, None]
        found = aligner.update(sent, heard, clean + gaussian(rng, *clean.shape[:2], 3, 14))
        if found.confidence >= 0.95:
            break
    aimed = (found.aod_deg, found.aod_elevation_deg), (found.aoa_deg, found.aoa_elevation_deg)
    return found, 20 * np.log10(amplitude(aod, aoa) / amplitude(*aimed)), slot + 1


@pytest.mark.parametrize("radios", RADIOS)
def test_nnls_is_right_when_it_stops(radios):
    runs = [run("nnls", "constant-modulus", *RADIOS[radios], seed, 150) for seed in range(12)]
    assert sum(found.confidence >= 0.95 and loss_db < 3 for found, loss_db, _ in runs) >= 11


@pytest.mark.parametrize("radios", RADIOS)
def test_a_sweep_ends_on_the_beams_beside_the_path(radios):
    bs, ue = RADIOS[radios]
    found, loss_db, _ = run("exhaustive", "sweep", bs, ue, 1, 400, snr_db=25)
    assert found.confidence >= 0.95
    axes = sum(np.isfinite(end.array.beamwidths).sum() for end in (bs, ue) if end.table is None)
    assert loss_db <= 0.2 + 3.9 * axes / 2  # half the worst case between cells
    assert len(found.paths) <= 4
    assert found.power_map.max() == pytest.approx(10 ** (found.snr_db / 10))


@pytest.mark.parametrize(("method", "kind"), [("nnls", "paper"), ("exhaustive", "sweep")])
def test_with_tables_the_answer_is_a_pair_of_rows(method, kind):
    found, _, _ = run(method, kind, STORED, STORED, 2, 100)
    assert {found.aod_deg, found.aoa_deg} <= set(STORED.table.azimuth_deg)


def test_summing_coherently_finds_a_weak_path_sooner_and_reports_the_same_snr():
    slots = {}
    for method in ("nnls", "nnls-coherent"):
        runs = [run(method, "constant-modulus", LINE, LINE, seed, 300, 0) for seed in range(12)]
        slots[method] = np.median([count for _, _, count in runs])
        assert np.median([found.snr_db + loss for found, loss, _ in runs]) == pytest.approx(
            0, abs=1.5
        )
    assert slots["nnls-coherent"] < 0.6 * slots["nnls"]


@pytest.mark.parametrize(
    ("scenario", "changes", "method"),
    [
        ("default", [], "nnls-coherent"),
        ("default", ["ue.coherent=false"], "nnls"),
        ("default", ["ue.codebook=paper"], "nnls"),
        ("paper", ["ue.codebook=constant-modulus"], "nnls"),
    ],
)
def test_a_ue_sums_coherently_outside_the_papers_scheme(scenario, changes, method):
    loaded = bahw.load_scenario(scenario, ["ue.estimator=nnls", *changes])
    assert receiver_settings(loaded, "ue1").estimator == method
