"""Estimators by name: built in, in the `bahw.estimators` entry-point group, or `module:Class`."""

import re
from importlib.metadata import EntryPoint, entry_points

from bahw.antenna.array import Array
from bahw.beams.table import BeamTable
from bahw.errors import InputError
from bahw.estimation.alignment import Estimator

_GROUP = "bahw.estimators"
_BUILT_IN = {
    "likelihood": "bahw.estimation.bayes.estimator:LikelihoodEstimator",
    "nnls": "bahw.estimation.nnls.estimator:NnlsEstimator",
    "nnls-coherent": "bahw.estimation.nnls.estimator:CoherentNnlsEstimator",
    "exhaustive": "bahw.estimation.exhaustive:ExhaustiveEstimator",
}
_loaded: dict[str, object] = {}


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
    found = _load(method) if isinstance(method, str) else method
    if not (isinstance(found, type) and issubclass(found, Estimator)):
        raise InputError(
            f"the estimator {method!r} is not a subclass of bahw.Estimator; "
            f"give such a class or one of {', '.join(_BUILT_IN)}"
        )
    return found


def _load(name: str) -> object:
    if name not in _loaded:
        built_in = name in _BUILT_IN
        _loaded[name] = (
            EntryPoint(name, _BUILT_IN[name], _GROUP).load() if built_in else _load_plugin(name)
        )
    return _loaded[name]


def _load_plugin(name: str) -> object:
    if re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", name):
        try:
            return EntryPoint(name, name, _GROUP).load()
        except (ImportError, AttributeError, SyntaxError) as error:
            raise InputError(
                f"the estimator {name!r} cannot be loaded: {error}; check the name, and install "
                "its module or put its folder on PYTHONPATH"
            ) from error
    plugins = entry_points(group=_GROUP)
    if name not in plugins.names:
        known = ", ".join([*_BUILT_IN, *sorted(plugins.names)])
        raise InputError(
            f"there is no estimator named {name!r}; choose one of {known}, or give module:Class"
        )
    try:
        return plugins[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"the estimator {name!r} cannot be loaded from {plugins[name].value}: {error}; "
            "mend or reinstall its package"
        ) from error
