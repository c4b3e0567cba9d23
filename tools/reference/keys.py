"""Every scenario and profile key: its range from pydantic, its meaning from its docstring."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from bahw.config.profile import Profile
from bahw.config.scenario import Scenario
from bahw.config.settings import Settings
from tools.reference.markdown import link, table

_INTRODUCTION = """# Scenario and profile keys

A scenario needs only the keys that differ from the defaults. `--set KEY=VALUE` changes one from the
command line, with dots between the levels. [Files](../files.md#scenarios-and-profiles) says
how to write values and units. The keys of [a board profile](#a-board-profile) come last."""

# Any other section is named after the key that holds it.
_TITLES = {
    "Scenario": "The top level",
    "NodeSettings": "Either end",
    "ArraySettings": "An array's shape",
    "EmulatedRadioSettings": "An emulated radio",
    "AdiRadioSettings": "An ADI radio",
    "SoapyRadioSettings": "A SoapySDR radio",
    "PluginRadioSettings": "A radio of your own",
    "SweepSettings": "A USRP's `timed_sweep`",
    "RequestSettings": "An HTTP request",
    "ElementErrorSettings": "Element errors",
    "Profile": "A board profile",
    "Adar1000": "A profile's `adar1000`",
    "Write": "An IIO write",
}
_BOUNDS = {"ge": "from", "gt": "over", "le": "up to", "lt": "under"}


def page() -> str:
    titles: dict[type[Settings], str] = {}
    for document in (Scenario, Profile):
        _collect(document, "", titles)
    if len(set(titles.values())) < len(titles):
        raise ValueError("two sections share a title, and so an anchor; name one in _TITLES")
    return "\n\n".join([_INTRODUCTION, *(_section(each, titles) for each in titles)])


def _collect(section: type[Settings], key: str, titles: dict[type[Settings], str]) -> None:
    if section in titles or section is Settings:
        return
    titles[section] = _TITLES.get(section.__name__, f"`{key}`")
    _collect(section.__bases__[0], key, titles)
    for name, field in section.model_fields.items():
        for inner in _sections_in(field.annotation):
            _collect(inner, name, titles)


def _sections_in(kind: Any) -> Iterator[type[Settings]]:
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Settings):
        yield kind
    for argument in get_args(kind):
        yield from _sections_in(argument)


def _section(section: type[Settings], titles: dict[type[Settings], str]) -> str:
    rows = []
    for name, meaning in _meanings(section).items():
        field = section.model_fields[name]
        inner = ", ".join(link(titles[each]) for each in _sections_in(field.annotation))
        if inner and get_origin(field.annotation) is tuple:
            inner = f"a list of {inner}"
        rows.append([f"`{name}`", _default(field), inner or _values(field), meaning])
    parts = [f"## {titles[section]}", inspect.cleandoc(vars(section)["__doc__"] or "")]
    if base := titles.get(section.__bases__[0]):
        parts.append(f"It also takes the keys of {link(base)}.")
    return "\n\n".join(filter(None, [*parts, table(["Key", "Default", "Values", "Meaning"], rows)]))


def _meanings(section: type[Settings]) -> dict[str, str]:
    """The class's own keys, each with the docstring under it."""
    meanings = {}
    for node, after in pairwise([*ast.parse(inspect.getsource(section)).body[0].body, None]):
        if isinstance(node, ast.AnnAssign) and node.target.id in section.model_fields:
            if not isinstance(after, ast.Expr):
                raise ValueError(f"write a docstring under {section.__name__}.{node.target.id}")
            meanings[node.target.id] = after.value.value
    return meanings


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or value == () or isinstance(value, dict | Settings):
        return ""
    if isinstance(value, tuple):
        return "one entry" if isinstance(value[0], Settings) else f"`[{', '.join(value)}]`"
    if isinstance(value, bool):
        return str(value).lower()
    return f"`{value}`" if isinstance(value, str) else _number(value)


def _values(field: FieldInfo) -> str:
    bounds = {
        name: _number(getattr(rule, name))
        for name in _BOUNDS
        for rule in field.metadata
        if hasattr(rule, name)
    }
    if bounds.keys() == {"ge", "le"}:
        return f"{bounds['ge']} to {bounds['le']}"
    words = [f"{_BOUNDS[name]} {value}" for name, value in bounds.items()]
    return ", ".join(words or _choices(field.annotation))


def _choices(kind: Any) -> Iterator[str]:
    if get_origin(kind) is Literal:
        yield from (f"`{choice}`" for choice in get_args(kind))
    elif kind is not str and type(None) in get_args(kind):
        yield from _choices(get_args(kind)[0])


def _number(value: float) -> str:
    if isinstance(value, int) and value >= 2**20 and value.bit_count() == 1:
        return f"2^{value.bit_length() - 1}"
    return f"{value:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
