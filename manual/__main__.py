"""Bring up to date what the pages take from the code: python -m manual"""

from manual import ROOT
from manual.generated import outdated_pages

for page, text in outdated_pages().items():
    page.write_text(text, encoding="utf-8")
    print(f"Rewrote {page.relative_to(ROOT)}")
