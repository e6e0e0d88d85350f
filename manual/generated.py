"""What the pages take from the code. It is committed, so that they read whole as Markdown."""

import re
from pathlib import Path

from manual import DOCS, pages
from manual.reference import commands, config, python

REFERENCE = {"python.md": python.page, "commands.md": commands.page, "config.md": config.page}
_HEADER = "<!-- Written by `make docs` from the code. Change that, and not this page. -->\n\n"
# The comment names a file, relative to the page, whose text the block below it shows.
_QUOTATION = re.compile(r"^(<!-- file: (\S+) -->\n```\w*\n).*?^```$", re.M | re.S)


def outdated_pages() -> dict[Path, str]:
    """Each page that lags behind the code, with the text that it should have."""
    texts = {page: with_files_quoted(page) for page in pages()}
    texts |= {DOCS / "reference" / name: _HEADER + write() for name, write in REFERENCE.items()}
    return {
        page: text
        for page, text in texts.items()
        if not page.exists() or page.read_text(encoding="utf-8") != text
    }


def with_files_quoted(page: Path) -> str:
    def quote(block: re.Match[str]) -> str:
        return f"{block[1]}{(page.parent / block[2]).read_text(encoding='utf-8')}```"

    return _QUOTATION.sub(quote, page.read_text(encoding="utf-8"))
