"""Attribute values, parsed as strictly as the Linux kernel parses them."""

import re
from collections.abc import Callable
from typing import Generic, TypeVar

from sim_backend.boards.iiod.tree import Attribute, IioError

T = TypeVar("T")

_INTEGER = re.compile(r"[+-]?[0-9]{1,20}")
_FIXED_POINT = re.compile(r"([+-]?)([0-9]{1,20})(?:\.([0-9]*))?(?: ?dB)?")
_REGISTER_WORD = re.compile(r"0[xX][0-9a-fA-F]{1,8}|0|[1-9][0-9]{0,9}")


def integer(text: str) -> int:
    if not _INTEGER.fullmatch(text):
        raise IioError
    return int(text)


def fixed_point(text: str) -> tuple[int, int]:
    """A whole part and millionths. The millionths carry the sign only if the whole is zero."""
    if not (match := _FIXED_POINT.fullmatch(text)):
        raise IioError
    sign = -1 if match[1] == "-" else 1
    whole, millionths = int(match[2]), int((match[3] or "")[:6].ljust(6, "0"))
    return (sign * whole, millionths) if whole else (0, sign * millionths)


def decimal(text: str) -> float:
    """A number without an exponent."""
    whole, millionths = fixed_point(text)
    return whole + (-millionths if whole < 0 else millionths) / 1e6


def whole_part(text: str) -> int:
    return fixed_point(text)[0]


def flag(text: str) -> int:
    if not text or text[0] not in "01yYnN":
        raise IioError
    return int(text[0] in "1yY")


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise IioError
        return text

    return parse


class Limits:
    """Refuses a number out of range or, when not `strict`, moves it to the nearer end."""

    def __init__(self, strict: bool) -> None:
        self._strict = strict

    def integer(self, value: int, low: int, high: int) -> int:
        return int(self.real(value, low, high))

    def real(self, value: float, low: float, high: float) -> float:
        if self._strict and not low <= value <= high:
            raise IioError
        return min(max(value, low), high)

    def integers(self, low: int, high: int) -> Callable[[str], int]:
        return lambda text: self.integer(whole_part(text), low, high)

    def reals(self, low: float, high: float) -> Callable[[str], float]:
        return lambda text: self.real(decimal(text), low, high)


class Setting(Generic[T]):
    """A value that clients read and write through `attribute`, and the board reads as `value`."""

    def __init__(
        self,
        value: T,
        parse: Callable[[str], T],
        changed: Callable[[], None] = lambda: None,
        form: str = "{}",
    ) -> None:
        self.value = value
        self._parse = parse
        self._changed = changed
        self.attribute = Attribute(lambda: form.format(self.value), self._write)

    def _write(self, text: str) -> None:
        self.value = self._parse(text)
        self._changed()


def constant(value: object) -> Attribute:
    return Attribute(lambda: value)


def constants(**values: object) -> dict[str, Attribute]:
    return {name: constant(value) for name, value in values.items()}


def unreadable(names: str) -> dict[str, Attribute]:
    """Attributes, named in one string, that take any write and answer a read with an error."""

    def refuse() -> object:
        raise IioError

    return dict.fromkeys(names.split(), Attribute(refuse, lambda _: None))


def inert(names: str, value: object = 0) -> dict[str, Attribute]:
    """Attributes, named in one string, that remember what is written and affect nothing."""
    return {name: Setting(str(value), str).attribute for name in names.split()}


def register_access(
    read: Callable[[int], int], write: Callable[[int, int], None]
) -> dict[str, Attribute]:
    """The debug file that takes "address" to select a register, or "address value" to write it."""
    selected = [0]

    def access(text: str) -> None:
        words = text.split()
        if len(words) not in (1, 2) or not all(map(_REGISTER_WORD.fullmatch, words)):
            raise IioError
        selected[0] = int(words[0], 0)
        if len(words) == 2:
            write(selected[0], int(words[1], 0))

    return {"direct_reg_access": Attribute(lambda: f"0x{read(selected[0]):X}", access)}


def inert_registers() -> dict[str, Attribute]:
    """Register access to a chip whose registers affect nothing."""
    registers: dict[int, int] = {}
    return register_access(
        lambda address: registers.get(address & 0xFFF, 0),
        lambda address, value: registers.__setitem__(address & 0xFFF, value),
    )
