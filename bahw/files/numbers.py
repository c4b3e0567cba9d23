"""Numbers as people and spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal, TypeAlias

DecimalMark: TypeAlias = Literal[".", ","]

_NO_VALUE = {"", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "<na>", "\\n"}
_NO_VALUE |= {"#div/0!", "#num!"}  # a spreadsheet's mean of no readings, and its logarithm of 0
_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{EM DASH}": "-", "\N{ZERO WIDTH SPACE}": ""}
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
)
_ORNAMENTS = re.compile(r"^'| ?(°|deg|dBm?|dBFS)$", re.IGNORECASE)
_LEDGER_MINUS = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")
_SPACED_GROUPS = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_COMPLEX = re.compile(r"\(?[\d.,eE+\- ]{0,80}[\d.]\*?[ijIJ]\)?")
_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"[+-]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?|,\d+)([eE][+-]?\d+)?"),
}


def tidy(text: str) -> str:
    """`text` with plain minus signs and spaces, and none at its ends."""
    return (text if text.isascii() else text.translate(_TYPOGRAPHY)).strip()


def parse_number(text: str, mark: DecimalMark | None = None) -> float | None:
    """The value of `text`: NaN if it says "no value", None if it is no number.

    `mark` settles only what could be read either way, such as 1,234. Left out, it is a point.
    """
    if mark != "," and "_" not in text:
        try:
            return float(text)
        except ValueError:
            pass
    bare = _bare(text)
    if bare.lower() in _NO_VALUE:
        return math.nan
    if bare.lower().lstrip("+-") in ("inf", "infinity"):
        return -math.inf if bare.startswith("-") else math.inf
    marks: tuple[DecimalMark, ...] = (",", ".") if mark == "," else (".", ",")
    for decimal in marks:
        if _SPELLINGS[decimal].fullmatch(bare):
            return float(bare.replace("," if decimal == "." else ".", "").replace(",", "."))
    return None


def parse_cell(text: str, mark: DecimalMark | None = None) -> complex | None:
    """As `parse_number`, but also 1+2j, (1+2j) and 1 + 2i, as Python and MATLAB write them."""
    if (value := parse_number(text, mark)) is not None or not _COMPLEX.fullmatch(text):
        return value
    spelt = re.sub(r"[\s()*]", "", text).lower().replace("i", "j").replace(",", ".")
    try:
        return complex(spelt.replace("+-", "-"))
    except ValueError:
        return None


def reads_either_way(text: str) -> bool:
    """Whether the point or comma in `text` could mark decimals or thousands."""
    return _EITHER_WAY.fullmatch(_bare(text)) is not None


def proven_marks(texts: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks without which some of `texts` would be no numbers."""
    proven: set[DecimalMark] = set()
    for bare in map(_bare, texts):
        fitting = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(bare)]
        if len(fitting) == 1:
            proven.update(fitting)
    return proven


def in_hertz(frequency_hz: float) -> str:
    """A frequency as a scenario would spell it."""
    for unit, scale in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.10g} {unit}"
    return f"{frequency_hz:.10g} Hz"


def _bare(text: str) -> str:
    bare = unicodedata.normalize("NFKC", tidy(text))
    bare = _LEDGER_MINUS.sub(r"-\1\2", bare)
    bare = _ORNAMENTS.sub("", bare) or bare
    return re.sub("[ '\u2019]", "", bare) if _SPACED_GROUPS.fullmatch(bare) else bare
