"""A MkDocs hook. Pages link to source files, which are beside them in a checkout but not on a site.

On the site such a link becomes its text. The file must exist, or a strict build fails.
"""

import logging
import re
from pathlib import Path
from typing import Any

_log = logging.getLogger("mkdocs.hooks")


def on_page_markdown(markdown: str, page: Any, config: Any, **_: Any) -> str:
    def unlink(link: re.Match[str]) -> str:
        target = (Path(page.file.abs_src_path).parent / link[2]).resolve()
        docs = Path(config.docs_dir).resolve()
        if target.is_relative_to(docs):
            return link[0]
        if not target.exists():
            _log.warning("%s links to %s, which does not exist", page.file.src_uri, link[2])
        name = target.relative_to(docs.parent).as_posix()
        return link[1] if name in link[1] else f"{link[1]} (`{name}`)"

    return re.sub(r"\[([^\]]+)\]\((\.\./[^)#]+)[^)]*\)", unlink, markdown)
