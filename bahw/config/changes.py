"""Applying `--set dotted.key=value` to a scenario's document."""

import copy
from itertools import pairwise
from typing import Any

from bahw.errors import InputError
from bahw.files.documents import MAX_DEPTH, Document, Key, dotted, parse_value


def apply_change(document: Document, change: str, defaults: dict[str, Any]) -> None:
    """Set one key. `defaults` supplies the lists that an index may point into."""
    place = f"--set {change}" if len(change) <= 80 else f"--set {change[:77]}..."
    name, equals, text = change.partition("=")
    parts = name.strip().replace("[", ".").replace("]", "").split(".")
    if not (equals and all(parts)) or len(parts) > MAX_DEPTH:
        raise InputError(f"{place}: write it as dotted.key=value, for example bs.fingers=4")
    _Change(document, defaults, place).set(parts, parse_value(text, place))


class _Change:
    def __init__(self, document: Document, defaults: dict[str, Any], place: str) -> None:
        self._document = document
        self._defaults = defaults
        self._place = place

    def set(self, parts: list[str], value: Any) -> None:
        """A mapping is laid over the section key by key; any other value replaces what is there."""
        if isinstance(value, dict) and value:
            for name, inner in value.items():
                self.set([*parts, name], inner)
            return
        holder = self._document.values
        key: Key = ()
        for part, following in pairwise(parts):
            if part == "budget" and isinstance(holder, dict):
                self._drop_from_file(holder, key, "snr_db")
            key = (*key, self._open(holder, key, part))
            if holder[key[-1]] is None:
                holder[key[-1]] = self._start(key, following)
                self._document.places[key] = self._place
            holder = holder[key[-1]]
        if parts[-2:] == ["radio", "backend"] and isinstance(holder, dict):
            self._switch_backend(holder, key, value)
        key = (*key, self._open(holder, key, parts[-1]))
        holder[key[-1]] = value
        self._forget(key)
        self._document.places[key] = self._place

    def _open(self, holder: Any, key: Key, part: str) -> str | int:
        """The key or index of `part` in `holder`, with room made for it."""
        if isinstance(holder, dict):
            holder.setdefault(part, None)
            return part
        if not isinstance(holder, list):
            raise InputError(
                f"{self._place}: {dotted(key)} is one value, with no {part} in it; "
                f"write {dotted(key)}=VALUE"
            )
        if part not in map(str, range(len(holder) + 1)):
            raise InputError(
                f"{self._place}: {dotted(key)} is a list of {len(holder)}, counted from 0; "
                f"follow it with an index up to {len(holder)}, which adds an entry"
            )
        if int(part) == len(holder):
            holder.append(None)
        return int(part)

    def _start(self, key: Key, following: str) -> Any:
        """What to descend into at a key that the document does not have yet."""
        inherited = self._inherited(key)
        if isinstance(inherited, list):
            return copy.deepcopy(inherited)
        if inherited is None:
            return [] if following == "0" else {}
        return {} if isinstance(inherited, dict) else inherited

    def _inherited(self, key: Key) -> Any:
        """The value that `key` has while the document does not set it."""
        if key[0] == "ues" and len(key) > 2:
            key = key[2:] if key[2] == "channel" else ("ue", *key[2:])
            if (shared := _find(self._document.values, key)) is not None:
                return shared
        return _find(self._defaults, key)

    def _switch_backend(self, radio: dict[str, Any], key: Key, backend: Any) -> None:
        """Another backend has other keys, so only those set on the command line are kept."""
        if backend == radio.get("backend", self._inherited((*key, "backend"))):
            return
        for name in list(radio):
            self._drop_from_file(radio, key, name)

    def _drop_from_file(self, section: dict[str, Any], key: Key, name: str) -> None:
        if not self._document.places.get((*key, name), "").startswith("--set"):
            section.pop(name, None)
            self._forget((*key, name))

    def _forget(self, key: Key) -> None:
        places = self._document.places
        for inner in [inner for inner in places if inner[: len(key)] == key]:
            del places[inner]


def _find(values: Any, key: Key) -> Any:
    for part in key:
        values = values.get(part) if isinstance(values, dict) else None
    return values
