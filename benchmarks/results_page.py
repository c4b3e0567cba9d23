"""docs/results.md and the README, in which each benchmark owns the lines between its markers."""

import re
from collections.abc import Iterable
from pathlib import Path

from bahw.files.text import write_text

PROJECT = Path(__file__).parents[1]
PAGES = (PROJECT / "docs" / "results.md", PROJECT / "README.md")


def marked(name: str, text: str) -> str:
    return f"<!-- {name} -->\n\n{text.strip()}\n\n<!-- end of {name} -->"


def keep_section(name: str, text: str, pages: Iterable[Path] = PAGES) -> None:
    """Replace one section in each page that has it. The rest of a page stays as it is."""
    section = f"(?s)<!-- {name} -->.*?<!-- end of {name} -->"
    for page in pages:
        old = page.read_text(encoding="utf-8")
        if (new := re.sub(section, lambda _: marked(name, text), old)) != old:
            write_text(page, new)
