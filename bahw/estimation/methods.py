"""Estimators by name: built in, in the `bahw.estimators` entry-point group, or `module:Class`."""

from functools import cache
from importlib.metadata import entry_points

from bahw.antenna.array import Array
from bahw.beams.table import BeamTable
from bahw.errors import InputError
from bahw.estimation.alignment import Estimator
from bahw.plugins import is_reference, load_class

_GROUP = "bahw.estimators"
_BUILT_IN = {
    "likelihood": "bahw.estimation.bayes.estimator:LikelihoodEstimator",
    "nnls": "bahw.estimation.nnls.estimator:NnlsEstimator",
    "nnls-coherent": "bahw.estimation.nnls.estimator:CoherentNnlsEstimator",
    "exhaustive": "bahw.estimation.exhaustive:ExhaustiveEstimator",
}


def make_estimator(
    method: str | type[Estimator],
    bs_array: Array,
    ue_array: Array,
    memory_slots: int | None = None,
    *,
    bs_table: BeamTable | None = None,
    ue_table: BeamTable | None = None,
) -> Estimator:
    """A fresh estimator, from its name or its class."""
    estimator = estimator_class(method)(bs_array, ue_array, memory_slots)
    if bs_table is not None:
        estimator.bs_table = bs_table
    if ue_table is not None:
        estimator.ue_table = ue_table
    return estimator


def estimator_class(method: str | type[Estimator]) -> type[Estimator]:
    """The class that `method` stands for. Only that one is imported."""
    return _named(method) if isinstance(method, str) else _checked(method)


@cache
def _named(name: str) -> type[Estimator]:
    if name in _BUILT_IN or is_reference(name):
        return _checked(_BUILT_IN.get(name, name))
    plugins = entry_points(group=_GROUP)
    if name not in plugins.names:
        known = ", ".join([*_BUILT_IN, *sorted(plugins.names)])
        raise InputError(
            f"there is no estimator named {name!r}; choose one of {known}, or give module:Class"
        )
    return _checked(plugins[name])


def _checked(source: object) -> type[Estimator]:
    return load_class("estimator", source, Estimator)  # type: ignore[type-abstract]
