"""Settings that are given although nothing reads them: sections of `channel`, and idle keys."""

import logging
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from bahw.config.channel import ChannelSettings
from bahw.config.scenario import Scenario
from bahw.config.settings import Settings
from bahw.errors import InputError

_READERS = {"cdl": ("cdl",), "trace": ("nist-qd", "csv")}
_PACING_KEYS = {"frame": "fallback_dwell_s", "link": "packet_interval_s"}

_log = logging.getLogger(__name__)

_Section: TypeAlias = tuple[str, str]  # the dotted key of a channel, and a name in _READERS


def refuse_unread(scenarios: Sequence[Scenario]) -> None:
    """Raise InputError for a section that none of `scenarios`, a sweep's points say, reads."""
    for channel, name in _unread(scenarios):
        raise InputError(
            f"{channel}.{name} is set, but {channel}.model does not read it; set "
            f"{channel}.model to {' or '.join(_READERS[name])}, or remove {channel}.{name}"
        )
    warn_unpaced(scenarios)
    if scenarios and all(map(_shares_alone, scenarios)):
        _log.warning(
            "impairments.shared_reference: true has no effect while the other end has an "
            "oscillator of its own; set it for both bs and ue"
        )


def warn_unpaced(scenarios: Sequence[Scenario]) -> None:
    """It is no error, so that one `--set` can still give a paced scenario a fixed dwell."""
    for section, key in _PACING_KEYS.items():
        if scenarios and all(_is_idle(each, section) for each in scenarios):
            remedy = "set that, or leave the key at its default"
            _log.warning(
                "%s.%s has no effect without frame.dwell_s: auto; %s", section, key, remedy
            )


def without_unread(scenario: Scenario) -> Scenario:
    """`scenario` with the defaults in each shared section or key that it does not read."""
    names = [name for channel, name in _unread([scenario]) if channel == "channel"]
    defaults = {name: getattr(ChannelSettings(), name) for name in names}
    sections: dict[str, Settings] = {"channel": scenario.channel.model_copy(update=defaults)}
    for name, key in _PACING_KEYS.items():
        if _is_idle(scenario, name):
            section = getattr(scenario, name)
            sections[name] = section.model_copy(update={key: getattr(type(section)(), key)})
    return scenario.model_copy(update=sections)


def _is_idle(scenario: Scenario, name: str) -> bool:
    section, key = getattr(scenario, name), _PACING_KEYS[name]
    is_set = getattr(section, key) != getattr(type(section)(), key)
    return bool(is_set and scenario.frame.dwell_s != "auto")


def _shares_alone(scenario: Scenario) -> bool:
    """Whether every link has an end on a shared reference, and one whose phase does not hold."""
    bs = scenario.bs.impairments
    return all(
        (bs.shared_reference or ue.shared_reference) and not (bs.holds_phase and ue.holds_phase)
        for ue in (scenario.ue_settings(ue_id).impairments for ue_id in scenario.ue_ids)
    )


def _unread(scenarios: Sequence[Scenario]) -> list[_Section]:
    uses = [use for scenario in scenarios for use in _uses(scenario)]
    read = {section for section, is_read in uses if is_read}
    return [section for section, _ in uses if section not in read]


def _uses(scenario: Scenario) -> Iterator[tuple[_Section, bool]]:
    """Each section that is set, and whether a model reads it."""
    models = {ue_id: scenario.channel_settings(ue_id).model for ue_id in scenario.ues}
    in_use = {scenario.channel.model, *models.values()}
    for name, readers in _READERS.items():
        shared: Settings = getattr(scenario.channel, name)
        if _is_set(shared) or not in_use.isdisjoint(readers):
            yield ("channel", name), not in_use.isdisjoint(readers)
        for ue_id, model in models.items():
            own = type(shared).model_validate(scenario.ues[ue_id].get("channel", {}).get(name))
            if _is_set(own) or model in readers:
                yield (f"ues.{ue_id}.channel", name), model in readers


def _is_set(section: Settings) -> bool:
    """A key counts even at its default, except in a dumped scenario, which holds every key."""
    kind = type(section)
    return section != kind() or 0 < len(section.model_fields_set) < len(kind.model_fields)
