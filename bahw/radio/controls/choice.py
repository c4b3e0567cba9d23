"""From a radio's `array` settings to its front end."""

from bahw.beams.beamformer import Beamformer
from bahw.config.front_end import ControlPluginSettings, FrontEndSettings
from bahw.config.scenario import BS, Scenario
from bahw.errors import BahwError, InputError
from bahw.plugins import load_class
from bahw.radio.controls.array import ControlledArray, TableArray
from bahw.radio.controls.gpio import GpioControl, GpioPort
from bahw.radio.controls.http import HttpControl
from bahw.radio.controls.interface import ArrayControl
from bahw.radio.front_end import FrontEnd
from bahw.radio.interface import Direction


def controlled_array(
    scenario: Scenario,
    name: str,
    settings: FrontEndSettings,
    timeout_s: float,
    *,
    port: GpioPort | None = None,
    behind: FrontEnd | None = None,
) -> ControlledArray:
    """`port` has the SDR's pins, and `behind` is the SDR's own board, with its switches."""
    node, section = scenario.node(name), BS if name == BS else "ue"
    if node.chains != 1:
        raise InputError(f"its array has one chain, not {node.chains}; set {section}.chains to 1")
    array = settings.array(node.elements, scenario.carrier_hz)
    beamformer = Beamformer(array, phase_bits=settings.phase_bits, power_limit="per-element")
    if settings.table:
        beamformer = settings.table.apply(beamformer, node.fingers)
    directions: list[Direction] = [
        way for way in settings.directions if behind is None or way in behind.beamformers
    ]
    if not directions:
        raise InputError(f"its SDR cannot {settings.directions[0]}; change radio.array.directions")
    control: ArrayControl
    if settings.gpio and port and beamformer.table:
        last = settings.first_index + len(beamformer.table) - 1
        if last.bit_length() > len(settings.gpio.pins):
            raise InputError(
                f"the table's last index is {last}, which needs {last.bit_length()} pins; "
                f"list that many in {section}.radio.array.gpio.pins"
            )
        control = GpioControl(settings.gpio, port)
    elif settings.http:
        _check_template(settings.http.select.placeholders, beamformer)
        control = HttpControl(settings.http, f"{section}.radio.array.http", timeout_s)
    else:
        assert settings.plugin is not None
        control = _load(settings.plugin)
    common = beamformer, directions, control, scenario.carrier_hz, behind
    return TableArray(*common, settings.first_index) if settings.table else ControlledArray(*common)


def _check_template(placeholders: set[str], beamformer: Beamformer) -> None:
    """Two rows that make the same request would be one beam under two names."""
    table = beamformer.table
    assert table is not None
    if "index" not in placeholders:
        sent = [
            getattr(table, name).round(2)
            for name in ("azimuth_deg", "elevation_deg")
            if name in placeholders
        ]
        if len(set(zip(*sent, strict=True))) < len(table):
            raise InputError(
                "http.select asks for the same beam for two rows of the table; put {index} in it, "
                "or both angles, and give each row a direction of its own"
            )


def _load(settings: ControlPluginSettings) -> ArrayControl:
    kind = load_class("array control", settings.control, ArrayControl)  # type: ignore[type-abstract]
    try:
        return kind(**settings.options)
    except BahwError:
        raise
    except Exception as error:
        raise InputError(
            f"{settings.control} cannot be made ({error}); compare array.plugin.options with its "
            "constructor"
        ) from error
