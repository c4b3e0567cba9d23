"""From what a user gives as a scheme to a `Scheme`."""

from collections.abc import Callable
from typing import Any, TypeAlias

from bahw.beams.custom import CustomCodebook
from bahw.errors import InputError
from bahw.estimation.alignment import Estimator
from bahw.plugins import is_reference, load_object
from sim_backend.experiments.schemes.beacon import BeaconScheme
from sim_backend.experiments.schemes.bisection import Bisection
from sim_backend.experiments.schemes.function import FunctionScheme
from sim_backend.experiments.schemes.interface import Scheme
from sim_backend.experiments.schemes.omp import MatchingPursuit
from sim_backend.experiments.schemes.pencil_sweeps import ExhaustiveSweep, SsbSweep
from sim_backend.experiments.schemes.procedure import ProcedureScheme
from sim_backend.experiments.schemes.sector_sweep import SectorSweep

SchemeSource: TypeAlias = str | Scheme | type[Estimator] | Callable[[Any, int], Any]

OWN_SCHEME = "beacon"
RIVALS: dict[str, Scheme] = {
    rival.name: rival()
    for rival in (ExhaustiveSweep, SsbSweep, SectorSweep, Bisection, MatchingPursuit)
}
SCHEMES: dict[str, Scheme] = {
    OWN_SCHEME: BeaconScheme(),
    "beacon-iq": BeaconScheme(on_iq=True),
    ProcedureScheme.name: ProcedureScheme(),
    **RIVALS,
}


def make_scheme(source: SchemeSource) -> Scheme:
    """From a name or `module:name`, a scheme, an estimator's class or a function."""
    found = _load(source) if isinstance(source, str) else source
    if isinstance(found, Scheme):
        return found
    if isinstance(found, type) and issubclass(found, Estimator):
        return BeaconScheme(estimator=found)
    if isinstance(found, type) and issubclass(found, CustomCodebook):
        raise InputError(
            f"{found.__name__} is a codebook; say at which end, as in "
            f"BeaconScheme(bs_codebook={found.__name__}) or the key bs.codebook"
        )
    if callable(found) and not isinstance(found, type):
        return FunctionScheme(found)
    raise InputError(
        f"{repr(source)[:80]} is not a scheme; give a name, a subclass of bahw.Estimator, "
        "a sim_backend.BeaconScheme or a function(sounder, slots)"
    )


def _load(name: str) -> object:
    if name in SCHEMES:
        return SCHEMES[name]
    if not is_reference(name):
        raise InputError(
            f"there is no scheme {name!r}; choose from {', '.join(SCHEMES)}, or give module:name"
        )
    return load_object("scheme", name)
