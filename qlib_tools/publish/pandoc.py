"""Run pandoc, and work on its syntax tree: plain lists and dicts, as in `pandoc --to json`."""

from __future__ import annotations

import json
import re
import subprocess
from collections.abc import Callable, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from qlib.model.errors import QlibError

Node = dict[str, Any]
Nodes = list[Node]

_JUPYTER = "gfm+smart-emoji-yaml_metadata_block-footnotes-alerts-tex_math_gfm"
_BREAK = "<!-- qlib: next -->"
_CODE_OR_MATHS = re.compile(
    r"(`+).+?\1|\\.|(?P<maths>(?P<fence>\$\$?)(?:(?!\n\s*\n)[^$])+(?P=fence))", re.DOTALL
)


def package_folder(name: str) -> Path:
    """Where a package is installed, found without importing it."""
    spec = find_spec(name)
    if not (spec and spec.origin):
        raise QlibError(f"the package {name} is missing; install qlib-queueing's dependencies")
    return Path(spec.origin).parent


def run(text: str, *options: str, folder: Path | None = None) -> str:
    """Use the wheel's own pandoc, never the system's, and treat its warnings as errors."""
    files = package_folder("pypandoc") / "files"
    command = [str(files / "pandoc"), f"--data-dir={files}", "--fail-if-warnings", *options]
    done = subprocess.run(command, input=text, capture_output=True, encoding="utf-8", cwd=folder)
    if done.returncode:
        message = re.sub(r"\[WARNING\]|Failing because there were warnings\.", "", done.stderr)
        raise QlibError(" ".join(message.split())[:400])
    return done.stdout


def write(
    blocks: Nodes, *options: str, meta: Node | None = None, folder: Path | None = None
) -> str:
    document = {"pandoc-api-version": _version(), "meta": meta or {}, "blocks": blocks}
    return run(json.dumps(document), "--from=json", "--wrap=none", *options, folder=folder)


@cache
def _version() -> list[int]:
    return json.loads(run("", "--to=json"))["pandoc-api-version"]


def read_notebook_markdown(texts: Sequence[str]) -> list[Nodes]:
    """The blocks of each text, read as Jupyter reads it. One call serves all, for speed."""
    joined = f"\n\n{_BREAK}\n\n".join(_CODE_OR_MATHS.sub(_on_one_line, text) for text in texts)
    parts: list[Nodes] = [[]]
    for block in json.loads(run(joined, f"--from={_JUPYTER}", "--to=json"))["blocks"]:
        if block["t"] == "RawBlock" and block["c"][1].strip() == _BREAK:
            parts.append([])
        else:
            parts[-1].append(block)
    if len(texts) == 1:
        return [[block for part in parts for block in part]]
    if len(parts) != len(texts):  # one text has left a code block open
        return [read_notebook_markdown([text])[0] for text in texts]
    return parts


def _on_one_line(found: re.Match[str]) -> str:
    """Jupyter sets mathematics aside first, so a line of it that starts with + is not a list."""
    if not found["maths"]:
        return found[0]
    quoted = found.string[found.string.rfind("\n", 0, found.start()) + 1] == ">"
    return re.sub(r"\n>?" if quoted else r"\n", " ", found[0])


def node(kind: str, *contents: Any) -> Node:
    return {"t": kind, "c": contents[0] if len(contents) == 1 else list(contents)}


def rewrite(tree: Any, change: Callable[[Node], Nodes | None]) -> Any:
    """A copy of the tree, in which each node, outermost first, is replaced by `change(node)`.

    Where that is None the node stays, and its children are visited.
    """
    if isinstance(tree, dict):
        return {key: rewrite(value, change) for key, value in tree.items()}
    if not isinstance(tree, list):
        return tree
    copy: list[Any] = []
    for item in tree:
        new = change(item) if isinstance(item, dict) and "t" in item else None
        copy += [rewrite(item, change)] if new is None else new
    return copy


def plain_text(tree: Any) -> str:
    """The words alone, with mathematics as it was typed."""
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


def keep_intervals_whole(markdown: str) -> str:
    """Never break a line within "9.02 ± 0.31"."""
    return re.sub(r"(?<=[\d%]) ± (?=\d)", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}", markdown)
