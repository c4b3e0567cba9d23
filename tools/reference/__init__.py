"""The manual's reference pages, written from the code. `make reference` brings them up to date."""

from collections.abc import Callable
from pathlib import Path

from tools.reference import commands, keys, python

FOLDER = Path(__file__).parents[2] / "docs" / "reference"
_NOTICE = "<!-- Written by `make reference`. Edit the code, not this file. -->"
PAGES: dict[str, Callable[[], str]] = {
    "keys.md": keys.page,
    "commands.md": commands.page,
    "python.md": python.page,
}


def text_of(name: str) -> str:
    return f"{_NOTICE}\n\n{PAGES[name]()}\n"
