"""From what a user gives as a scheme to a `Scheme`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from bahw.beams.custom import CustomCodebook
from bahw.errors import InputError
from bahw.estimation.alignment import Estimator
from bahw.plugins import is_reference, load_object
from bahw.schemes.beacon import BeaconScheme
from bahw.schemes.bisection import Bisection
from bahw.schemes.bursts import InBursts
from bahw.schemes.function import FunctionScheme
from bahw.schemes.omp import MatchingPursuit
from bahw.schemes.pencil_sweeps import ExhaustiveSweep, SsbSweep
from bahw.schemes.scheme import Scheme
from bahw.schemes.sector_sweep import SectorSweep

SchemeSource: TypeAlias = str | Scheme | type[Estimator] | Callable[[Any, int], Any]
Schemes: TypeAlias = SchemeSource | Sequence[SchemeSource] | Mapping[str, SchemeSource]

OWN_SCHEME = "beacon"
RIVALS: dict[str, Scheme] = {
    rival.name: rival
    for rival in (
        InBursts(ExhaustiveSweep()),
        SsbSweep(),
        InBursts(SectorSweep()),
        InBursts(Bisection()),
        InBursts(MatchingPursuit(), one_phase=True),
    )
}
SCHEMES: dict[str, Scheme] = {
    OWN_SCHEME: BeaconScheme(),
    "beacon-iq": BeaconScheme(on_iq=True),
    **RIVALS,
}


def make_scheme(source: SchemeSource, named: Mapping[str, Scheme] = SCHEMES) -> Scheme:
    """From a name or `module:name`, a scheme, an estimator's class or a function."""
    found = _load(source, named) if isinstance(source, str) else source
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


def labelled(given: Schemes) -> dict[str, SchemeSource]:
    """One scheme, a list of them or a mapping to them, by the labels that a table shows."""
    if isinstance(given, Mapping):
        schemes = {str(label): source for label, source in given.items()}
    else:
        sources = [given] if isinstance(given, str) or not isinstance(given, Sequence) else given
        schemes = {s if isinstance(s, str) else make_scheme(s).name: s for s in sources}
        if len(schemes) < len(sources):
            raise InputError("two schemes have one name; give a mapping from labels to schemes")
    if not schemes:
        raise InputError("there is no scheme to run; give at least one")
    return schemes


def _load(name: str, named: Mapping[str, Scheme]) -> object:
    if name in named:
        return named[name]
    if not is_reference(name):
        raise InputError(
            f"there is no scheme {name!r}; choose from {', '.join(named)}, or give module:name"
        )
    return load_object("scheme", name)
