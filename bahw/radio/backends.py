"""Finding a radio's backend in the `bahw.radios` entry-point group."""

from importlib.metadata import EntryPoint, entry_points

from bahw.config.node import PluginRadioSettings
from bahw.config.scenario import Scenario
from bahw.errors import InputError
from bahw.radio.interface import Radio


def make_radio(scenario: Scenario, name: str) -> Radio:
    """The unopened radio of the BS (`name` is "bs") or of the UE with that id."""
    backend = scenario.node(name).radio.backend
    installed = entry_points(group="bahw.radios")
    if backend not in installed.names:
        raise InputError(
            f"no radio backend is called {backend!r}; install the package that provides it, "
            f"or set radio.backend to one of: {', '.join(sorted(installed.names))}"
        )
    # A lab's own backend keeps its name when bahw gains one that is called the same.
    own = isinstance(scenario.node(name).radio, PluginRadioSettings)
    entries = sorted(installed.select(name=backend), key=lambda entry: _is_built_in(entry) == own)
    try:
        radio_class = entries[0].load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"the radio backend {backend!r} does not load ({error}); reinstall its package"
        ) from error
    radio: Radio = radio_class(scenario, name)
    return radio


def _is_built_in(entry: EntryPoint) -> bool:
    return entry.module.partition(".")[0] in ("bahw", "sim_backend")
