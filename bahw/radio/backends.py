"""Finding a radio's backend: in the `bahw.radios` entry-point group, or as `module:Class`."""

from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from typing import cast

from bahw.config.node import PluginRadioSettings
from bahw.config.scenario import Scenario
from bahw.errors import InputError
from bahw.plugins import is_reference, load_class, load_object
from bahw.radio import steady
from bahw.radio.interface import Radio


def make_radio(scenario: Scenario, name: str) -> Radio:
    """The unopened radio of the BS (`name` is "bs") or of the UE with that id.

    Open it in a `with` block.

    >>> import bahw
    >>> make_radio(bahw.load_scenario("bench"), "bs").capabilities.transmit.phase_bits
    6
    """
    settings = scenario.node(name).radio
    if is_reference(settings.backend):
        kind = load_class("radio backend", settings.backend, Radio)  # type: ignore[type-abstract]
        return kind(scenario, name)
    if settings.backend == steady.BACKEND:
        return steady.steady_bs(scenario, name)
    entry = _entry(settings.backend, isinstance(settings, PluginRadioSettings))
    make = load_object("radio backend", entry)  # an entry point may also name a function
    return cast(Callable[[Scenario, str], Radio], make)(scenario, name)


def _entry(backend: str, own: bool) -> EntryPoint:
    installed = entry_points(group="bahw.radios")
    if backend not in installed.names:
        raise InputError(
            f"no radio backend is called {backend!r}; install the package that provides it, "
            f"or set radio.backend to module:Class or one of: {', '.join(sorted(installed.names))}"
        )
    # A lab's own backend keeps its name when bahw gains one that is called the same.
    return min(installed.select(name=backend), key=lambda entry: _is_built_in(entry) == own)


def _is_built_in(entry: EntryPoint) -> bool:
    return entry.module.partition(".")[0] in ("bahw", "sim_backend")
