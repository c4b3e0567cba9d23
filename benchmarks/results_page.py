"""docs/results.md, in which each benchmark owns the lines between its two markers."""

import re
from pathlib import Path

from bahw.files.text import write_text

PAGE = Path(__file__).parents[1] / "docs" / "results.md"


def keep_section(name: str, text: str, page: Path = PAGE) -> None:
    """Replace one section, or add it at the end. The rest of the page stays as it is."""
    start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
    section = f"{start}\n\n{text.strip()}\n\n{end}"
    old = page.read_text(encoding="utf-8") if page.exists() else ""
    new, count = re.subn(f"(?s){re.escape(start)}.*?{re.escape(end)}", lambda _: section, old)
    write_text(page, new if count else f"{old}\n{section}\n")
