"""Every public Python name, with its signature and its docstring."""

import inspect
import re
from typing import Any

import bahw
import sim_backend
from tools.reference.markdown import table

_INTRODUCTION = """# Python names

These are all the names that [stay from release to release](../architecture.md#what-stays).
The tests run every example here."""

_TO_SUBCLASS = {"ArrayControl", "CustomCodebook", "Estimator", "Radio"}  # all members are public
_MEMBERS = {
    "Aligner": ["update", "update_burst"],
    "Array": ["steering", "pencil", "gain", "grid", "beamwidths", "steers_elevation", "aliases"],
    "BeamTable": ["of_weights"],
    "Beamformer": ["pencil", "realise", "row", "mixer"],
    "Sounder": ["measure", "measure_train", "measure_burst"],
}


def page() -> str:
    parts = [_INTRODUCTION]
    for package in (bahw, sim_backend):
        for name in sorted(package.__all__, key=str.lower):
            parts += [f"## `{package.__name__}.{name}`", *_entry(name, getattr(package, name))]
    return "\n\n".join(parts)


def _entry(name: str, thing: Any) -> list[str]:
    if isinstance(thing, type) and issubclass(thing, Exception):
        bases = " and ".join(f"`{base.__name__}`" for base in thing.__bases__)
        return [f"{inspect.getdoc(thing)} It derives from {bases}."]
    parts = [f"`{name}{_arguments(thing)}`"]
    for paragraph in inspect.getdoc(thing).split("\n\n"):
        parts.append(f"```pycon\n{paragraph}\n```" if paragraph.startswith(">>>") else paragraph)
    members = _MEMBERS.get(name, [])
    if name in _TO_SUBCLASS:
        members = [key for key, value in vars(thing).items() if key[0] != "_" and callable(value)]
    if members:
        parts.append(table(["Member", "Meaning"], [_member(thing, key) for key in members]))
    return parts


def _member(owner: type, name: str) -> list[str]:
    member = getattr(owner, name)
    meaning = inspect.getdoc(member).partition(">>>")[0]
    return [f"`{name}{_arguments(member) if callable(member) else ''}`", meaning]


def _arguments(function: Any) -> str:
    """Without the types, which would hide the names."""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    ]
    return re.sub(r"=<[^>]*>", "=...", str(inspect.Signature(bare)))
