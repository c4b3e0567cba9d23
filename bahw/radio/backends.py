"""Finding a radio's backend: in the `bahw.radios` entry-point group, or as `module:Class`."""

from importlib.metadata import EntryPoint, entry_points

from bahw.beams.custom import names_a_class
from bahw.config.node import PluginRadioSettings
from bahw.config.scenario import Scenario
from bahw.errors import InputError
from bahw.radio.interface import Radio


def make_radio(scenario: Scenario, name: str) -> Radio:
    """The unopened radio of the BS (`name` is "bs") or of the UE with that id.

    Open it in a `with` block.

    >>> import bahw
    >>> make_radio(bahw.load_scenario("bench"), "bs").capabilities.transmit.phase_bits
    6
    """
    settings = scenario.node(name).radio
    backend = settings.backend
    try:
        radio_class = _entry(backend, isinstance(settings, PluginRadioSettings)).load()
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(
            f"the radio backend {backend!r} does not load ({error}); reinstall its package, or "
            "put its folder on PYTHONPATH"
        ) from error
    if ":" in backend and not (isinstance(radio_class, type) and issubclass(radio_class, Radio)):
        raise InputError(f"the radio backend {backend!r} is not a subclass of bahw.Radio")
    radio: Radio = radio_class(scenario, name)
    return radio


def _entry(backend: str, own: bool) -> EntryPoint:
    if names_a_class(backend):
        return EntryPoint(backend, backend, "bahw.radios")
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
