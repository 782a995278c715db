"""Run pandoc, and work on its syntax tree: plain lists and dicts, as in `pandoc --to json`."""

import json
import re
import subprocess
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from qlib import QlibError
from qlib_tools.publish.files import package_folder

Node = dict[str, Any]  # its type is under "t", and its contents under "c"
Nodes = list[Node]

_JUPYTER_MARKDOWN = "gfm+smart-emoji-yaml_metadata_block-footnotes-alerts-tex_math_gfm"
_SEPARATOR = "<!-- qlib: next -->"
_CODE_OR_MATHS = re.compile(
    r"(`+).+?\1|\\.|(?P<maths>(?P<fence>\$\$?)(?:(?!\n\s*\n)[^$])+(?P=fence))", re.DOTALL
)


def run(text: str, *options: str, folder: Path | None = None) -> str:
    """Return the output of pypandoc's own copy of pandoc. Raise QlibError if it warns or fails."""
    files = package_folder("pypandoc") / "files"
    command = [f"{files}/pandoc", f"--data-dir={files}", "--fail-if-warnings", "--wrap=none"]
    done = subprocess.run(
        [*command, *options], input=text, capture_output=True, encoding="utf-8", cwd=folder
    )
    if done.returncode:
        message = re.sub(r"\[WARNING\]|Failing because there were warnings\.", "", done.stderr)
        raise QlibError(" ".join(message.split())[:400])
    return done.stdout


def read(text: str, dialect: str) -> Node:
    """Return the syntax tree of a document, which has its "meta" and its "blocks"."""
    return json.loads(run(text, f"--from={dialect}", "--to=json"))


def to_html(blocks: Nodes) -> str:
    """Return blocks as HTML, with the mathematics in MathML."""
    document = _empty_document() | {"blocks": blocks}
    return run(json.dumps(document), "--from=json", "--to=html5", "--mathml")


@cache
def _empty_document() -> Node:
    """Return a document without blocks. It has the version number that pandoc insists on."""
    return read("", "gfm")


def read_notebook_markdown(texts: Sequence[str]) -> list[Nodes]:
    """Return the blocks of each text, read as Jupyter reads it. For speed, pandoc runs once.

    An interval such as "9.02 ± 0.31" gets no-break spaces.
    """
    joined = f"\n\n{_SEPARATOR}\n\n".join(_CODE_OR_MATHS.sub(_unwrap_maths, t) for t in texts)
    joined = re.sub(r"(?<=[\d%]) ± (?=\d)", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}", joined)
    blocks = read(joined, _JUPYTER_MARKDOWN)["blocks"]
    if len(texts) == 1:
        return [blocks]
    parts: list[Nodes] = [[]]
    for block in blocks:
        if block == node("RawBlock", "html", f"{_SEPARATOR}\n"):
            parts.append([])
        else:
            parts[-1].append(block)
    if len(parts) != len(texts):  # a text has left a code block open, which hid the separators
        return [read_notebook_markdown([text])[0] for text in texts]
    return parts


def _unwrap_maths(found: re.Match[str]) -> str:
    """Return a formula on one line, so that a line of it that starts with + is not a list item."""
    if not found["maths"]:
        return found[0]
    in_block_quote = found.string[found.string.rfind("\n", 0, found.start()) + 1] == ">"
    return re.sub(r"\n>?" if in_block_quote else r"\n", " ", found[0])


def node(kind: str, *contents: Any) -> Node:
    """Return a node of the syntax tree."""
    return {"t": kind, "c": contents[0] if len(contents) == 1 else list(contents)}


def raw_typst(code: str) -> Node:
    """Return an inline node that pandoc copies unchanged into typst."""
    return node("RawInline", "typst", code)


def typst_content(inlines: Nodes) -> Nodes:
    """Return a typst content block. It starts with code, so a leading "=" or "1." is only text."""
    return [raw_typst("[#none;"), *inlines, raw_typst("]")]


def rewrite(tree: Any, change: Callable[[Node], Nodes | None]) -> Any:
    """Return a copy of the tree in which each node, outermost first, becomes `change(node)`.

    Where that is None the node stays, and its children are visited.
    """
    if isinstance(tree, dict):
        return {key: rewrite(value, change) for key, value in tree.items()}
    if not isinstance(tree, list):
        return tree
    copy: list = []
    for item in tree:
        new = change(item) if isinstance(item, dict) and "t" in item else None
        copy += [rewrite(item, change)] if new is None else new
    return copy


def plain_text(tree: Any) -> str:
    """Return the text without formatting, and with mathematics as it was typed."""
    match tree:
        case {"t": "Str", "c": text} | {"t": "Math" | "Code", "c": [_, text]}:
            return text
        case {"t": "Space" | "SoftBreak" | "LineBreak"}:
            return " "
        case {"c": children}:
            return plain_text(children)
        case list():
            return "".join(map(plain_text, tree))
    return ""
