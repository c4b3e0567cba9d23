"""The samplers and the predictions against the model's equations, in plain numpy."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, ncx2

import bahw
from bahw.estimation.bayes.dictionary import dictionary_of
from bahw.estimation.bayes.diffuse.patches import patches_of
from bahw.estimation.bayes.diffuse.sampler import DiffuseSampler
from bahw.estimation.bayes.draws import Draws, predict
from bahw.estimation.bayes.fading.sampler import FadingSampler
from bahw.estimation.bayes.parameters import Priors, Screening, Tuning, Weighing
from bahw.estimation.bayes.steady import phases
from bahw.estimation.bayes.steady.sampler import SteadySampler
from bahw.estimation.bayes.weighing import log_scores
from bahw.estimation.bayes.window import Window
from tests.support.plain_channel import gaussian

LINE = bahw.LinearArray(8)
END = dictionary_of(LINE, None)


def unit(rng, *shape):
    weights = gaussian(rng, *shape, 8)
    return weights / np.linalg.norm(weights, axis=-1, keepdims=True)


def test_a_draw_predicts_the_rician_mean_and_variance():
    rng, draws = np.random.default_rng(0), Draws.empty(1, 2, 3)
    draws.atoms[0, :2] = [[5, 40], [70, 11]]
    draws.steady[0, :2] = rho = gaussian(rng, 2, 2, 3)
    draws.powers[0, :2] = np.transpose([np.mean(abs(rho) ** 2, axis=(1, 2)), [0.2, 0.7]])
    draws.levels[0, :3] = 1.5, 0.1, 0.04
    u, v = unit(rng, 2), unit(rng, 3)
    steady, variance = predict(draws, END.responses(u), END.responses(v), 0.3)
    a, b = END.grid.responses[[5, 70]].conj() @ u.T, END.grid.responses[[40, 11]] @ v.conj().T
    mean = np.einsum("psf,ps,pc->sfc", rho, a, b)
    a, b, (held, fading) = abs(a[:, :, None]) ** 2, abs(b[:, None]) ** 2, draws.powers[0, :2].T
    spread = np.tensordot(fading, a * b, 1) + np.tensordot(held + fading, a + b + 0.04, 1) * 0.04
    np.testing.assert_allclose(steady[0, ..., :3], abs(mean) ** 2, rtol=1e-4)
    np.testing.assert_allclose(variance[0, :, :3], 1.5 * 0.3 + 0.1 + spread, rtol=1e-4)


@pytest.mark.parametrize(("steady", "heard"), [(0, 0.7), (1, 0.7), (9, 7), (400, 420)])
def test_a_reading_is_scored_by_its_rician_density(steady, heard):
    prediction = np.full((1, 1, 1, 16), steady, "f4"), np.full((1, 1, 16), 2, "f4")
    slot = SimpleNamespace(powers=np.full((1, 1, 1), heard, float), noise=np.ones((1, 1)))
    [score] = log_scores(prediction, np.ones((1, 1)), slot, 4.0, Weighing())
    guess = 5 / (5 + heard) ** 2
    assert score == pytest.approx(np.log(ncx2.pdf(heard, 2, steady) / guess + 0.01), abs=0.05)


def test_the_filter_of_a_group_s_phase_gives_the_normal_likelihood_and_offset():
    rng, track, steps = np.random.default_rng(2), np.zeros((8, 9)), np.arange(9)
    track[phases._MEASURED] = measured = rng.normal(0.2, 0.1, 9).cumsum()
    track[phases._DOUBT] = doubts = rng.uniform(0.01, 0.1, 9)
    fit, omega, _ = phases._filter(track, 0, 9, np.log(0.1), np.log(0.3))
    covariance = phases._ANY_PHASE + 0.1**2 * np.minimum.outer(steps, steps) + np.diag(doubts)
    covariance += 0.3**2 * np.outer(steps, steps)
    apart = measured - measured[0]
    density = multivariate_normal(cov=covariance).logpdf(apart)
    assert fit == pytest.approx(density + 9 / 2 * np.log(2 * np.pi))
    assert omega == pytest.approx(0.3**2 * steps @ np.linalg.solve(covariance, apart))


def test_the_steady_chains_find_the_slots_in_which_a_path_was_blocked():
    rng, window = np.random.default_rng(5), Window(END, END, (1, 1, 1, 1), Screening())
    clear, (a, b) = ~np.isin(np.arange(40), range(15, 27)), END.grid.responses[[30, 90]]
    for there in clear:
        u, v = unit(rng, 2, 1)
        symbol = there * (u @ a.conj()) * (v.conj() @ b) + 0.05 * gaussian(rng, 1, 1, 1, 1)
        window.extend([window.measure(u, v, symbol, 0.05**2)], 40)
    data, sampler = window.lay_out()[1], SteadySampler((END.lattice,) * 2, 8, Priors(), (1, 1))
    sampler.start(np.arange(8), np.tile([30, 90], (8, 1, 1)), np.ones((8, 1), complex), data, 0.1)
    sampler.run(data, 60, 1, Draws.empty(8, 1, 1))
    paths = sampler._paths
    found = paths.clear[np.arange(8), np.abs(paths.amplitudes).argmax(axis=1), :40]
    assert np.mean(found == clear) > 0.9


def test_a_parameter_is_changed_by_its_name_alone():
    assert Tuning().changed(focus=0.1).probing.focus == 0.1
    with pytest.raises(ValueError, match="no parameter focos"):
        Tuning().changed(focos=0.1)


def test_with_nothing_heard_the_fading_chains_keep_their_prior():
    """Births and deaths must balance: the number of paths is then geometric."""
    window, silent = Window(END, END, (1, 1, 1, 1), Screening()), np.zeros((1, 8), complex)
    window.extend([window.measure(silent, silent, np.ones((1, 1, 1, 1), complex), 1.0)], 1)
    priors = Priors(next_path_odds=0.5, cluster_share=0)
    sampler = FadingSampler((END.lattice, END.lattice), 50, priors, paired=False)
    draws = Draws.empty(50 * 60, 1, 1)
    sampler.run(window.lay_out(0)[0], 60, 1, draws, 0)
    there = draws.powers[500:, :, 1] > 0
    shares = np.bincount(there.sum(axis=1))[:3] / len(there)
    np.testing.assert_allclose(shares, [0.5, 0.25, 0.125], atol=0.09)
    cells = draws.atoms[500:][there].ravel() * 4 // END.cells
    np.testing.assert_allclose(np.bincount(cells) / len(cells), 0.25, atol=0.03)


def test_the_diffuse_chains_feel_the_gradient_of_the_gamma_likelihood():
    """With one term in a reading its shape is 1, whatever the signal."""
    rng, window = np.random.default_rng(3), Window(END, END, (2, 2, 1, 1), Screening())
    slots = [(unit(rng, 2), unit(rng, 2), gaussian(rng, 2, 2, 1, 1), 0.5) for _ in range(9)]
    window.extend([window.measure(*slot) for slot in slots], 9)
    data, tuning = window.lay_out(0)[0], Tuning().changed(diffuse_chains=1)
    patches = patches_of(END, 10.0, tuning.field)
    sampler = DiffuseSampler((patches, patches), tuning)
    powers = sampler._powers(data, 1.0)

    def at(point):
        place, force = sampler._views(point), sampler._views(np.zeros_like(point))
        field = np.empty_like(place.rays)
        sampler._gradient(data, powers, place, field, force)
        signal = np.einsum("ra,ad,rsd->rs", powers.heard, field[:, 0], powers.sent.repeat(2, 0))
        mean = signal.astype(float) + powers.readings[..., 1]
        return -np.sum(np.log(mean) + powers.readings[..., 0] / mean), force.flat

    start = sampler._place / 2
    for step in rng.standard_normal((5, len(start)), np.float32) / 200:
        rise = (at(start + step)[0] - at(start - step)[0]) / 2
        assert rise == pytest.approx(at(start)[1] @ step, rel=0.02)


@pytest.mark.parametrize(("stated", "turning"), [(1, 0), (0.1, 0), (1, 1)])
def test_the_noise_is_raised_to_the_scatter_of_symbols_whose_phase_holds(stated, turning):
    rng, window = np.random.default_rng(4), Window(END, END, (2, 2, 3, 8), Screening())
    for _ in range(40):
        turns = np.exp(2j * np.pi * turning * rng.random(8))
        symbols = 5 * gaussian(rng, 2, 2, 1, 1) * turns + gaussian(rng, 2, 2, 3, 8)
        window.extend([window.measure(unit(rng, 2), unit(rng, 2), symbols, stated)], 40)
    window.lay_out(0)
    summed = 1 if turning else 8
    assert window.noise * window.unit * summed == pytest.approx(1, rel=0.15)
