"""The index that the site's search box reads: the words of each section of each page."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from html import unescape

from qlib_tools.publish.pages import Page

_HEADING = re.compile(r'<h[1-4] id="([^"]*)">(.*?)</h[1-4]>', re.DOTALL)
# What is folded away: a result would lead to words that do not show, or give away an answer.
_FOLDED = re.compile(r"<details\b(?:(?!<details\b).)*?</details>", re.DOTALL)
_BLOCK_END = re.compile(r"</(?:p|li|td|th|pre|div|mtd)>|<br\b")


def search_index(pages: Sequence[Page]) -> list[dict[str, str]]:
    return [section for page in pages for section in _sections(page)]


def _sections(page: Page) -> Iterator[dict[str, str]]:
    html, folds = str(page.body), 1
    while folds:  # innermost first
        html, folds = _FOLDED.subn(" ", html)
    title = _words(f"{page.number}. {page.title}" if page.number else page.title)
    before, *parts = _HEADING.split(html)
    for anchor, heading, body in [("", title, before), *zip(*[iter(parts)] * 3, strict=True)]:
        if text := _words(body):
            yield {
                "address": f"{page.file}#{unescape(anchor)}".removesuffix("#"),
                "page": title,
                "heading": _words(heading),
                "text": text,
                "bold": _words(", ".join(re.findall(r"<strong>(.*?)</strong>", body))),
            }


def _words(html: str) -> str:
    spaced = _BLOCK_END.sub(r" \g<0>", html)
    return " ".join(unescape(re.sub(r"<[^>]*>", "", spaced)).split())
