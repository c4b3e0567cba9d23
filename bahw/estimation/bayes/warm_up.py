"""The estimator's kernels in parts, so that processes which start together share the compiling."""

import numpy as np

from bahw.antenna.uniform import LinearArray
from bahw.estimation.bayes.dictionary import dictionary_of
from bahw.estimation.bayes.diffuse.spectrum import Spectrum
from bahw.estimation.bayes.draws import Draws
from bahw.estimation.bayes.estimator import LikelihoodEstimator
from bahw.estimation.bayes.parameters import Tuning
from bahw.estimation.bayes.steady.one_path import draw_one_path
from bahw.estimation.bayes.steady.sampler import SteadySampler
from bahw.estimation.bayes.window import Window
from bahw.jit.locks import claim

_PAIR = LinearArray(2)
_PLAIN_SLOT = (
    np.ones((1, 2), complex),
    np.ones((1, 2), complex),
    np.ones((1, 1, 1, 2), complex),
    1.0,
)


def compile_a_part() -> None:
    """Compile or load the first part that no other process is working on."""
    for part in (_run_estimator, _run_other_samplers):
        with claim(part.__name__) as alone:
            if alone:
                part()
                return


def compile_all() -> None:
    _run_estimator()
    _run_other_samplers()


def _run_estimator() -> None:
    estimator = LikelihoodEstimator(_PAIR, _PAIR)
    estimator.add(*_PLAIN_SLOT)
    estimator.estimate()


def _run_other_samplers() -> None:
    """They take a third of the compiling, and an estimate reaches them late or never."""
    end, tuning = dictionary_of(_PAIR, None), Tuning()
    window = Window(end, end, _PLAIN_SLOT[2].shape, tuning.screening)
    window.extend([window.measure(*_PLAIN_SLOT)], 1)
    covariances, data = window.lay_out()
    sampler = SteadySampler((end.lattice, end.lattice), 1, tuning.priors, (1, 1))
    sampler.start(np.arange(1), np.zeros((1, 1, 2), int), np.ones((1, 1), complex), data, 0.1)
    sampler.run(data, 1, 0, Draws.empty(1, 1, 1))
    lattices, rng = (end.lattice, end.lattice), np.random.default_rng(0)
    draw_one_path(data, lattices, tuning, rng, Draws.empty(1, 1, 1))
    Spectrum((end, end), tuning).update(covariances, 1.0, 1.0)
