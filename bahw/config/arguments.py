"""Changes to a scenario as a Python call gives them, put in the form of `--set`."""

import json
import os
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from bahw.config.loading import change_scenario, load_scenario
from bahw.config.scenario import Scenario
from bahw.errors import InputError
from bahw.files.text import PathLike

Changes: TypeAlias = Mapping[str, object]


def changed_scenario(
    source: Scenario | PathLike, changes: Changes | Iterable[str], seed: int | None
) -> Scenario:
    """The scenario that the arguments of a Python call describe."""
    if not isinstance(source, Scenario | str | os.PathLike):
        raise InputError(
            f"the scenario is {repr(source)[:80]}; give a ready one's name, a YAML file or what "
            "bahw.load_scenario returned"
        )
    if isinstance(changes, Mapping):
        changes = as_settings(changes)
    settings = [changes] if isinstance(changes, str) else list(changes)
    settings += [] if seed is None else [f"seed={seed}"]
    if isinstance(source, Scenario):
        return change_scenario(source, settings) if settings else source
    return load_scenario(source, settings)


def as_settings(changes: Changes) -> list[str]:
    """Changes in the form of `--set`. Text is taken as written there, and other values as JSON."""
    return [f"{key}={as_text(value)}" for key, value in changes.items()]


def as_text(value: object) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, default=lambda other: getattr(other, "tolist", other.__str__)())
