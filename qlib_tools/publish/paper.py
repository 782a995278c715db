"""Fill report.md with the notebooks' results, and set it as a PDF. See docs/course/report.md."""

from __future__ import annotations

import json
import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import typst

from qlib.model.errors import QlibError
from qlib_tools.publish import floats, pandoc
from qlib_tools.publish.floats import quoted, raw
from qlib_tools.publish.pandoc import Node, Nodes, node, plain_text, rewrite
from qlib_tools.publish.results import Results

_QUOTE = re.compile(r"\{\{([a-z][a-z0-9_]*)\}\}")
_LABELLED_EQUATION = re.compile(r"\$\$((?:(?!\$\$).)+)\$\$(?:\s*\{#(eq:[\w-]+)\})?", re.DOTALL)
_PREFIXES = {"figure": "fig", "table": "tbl"}
_CROSS_REFERENCE = re.compile(r"(fig|tbl|eq|sec):")
_READER = "markdown-implicit_figures-auto_identifiers-raw_tex-latex_macros"
_MAIN = """\
#import "paper.typ": *
#show: paper.with(
  title: [$title$],
  $if(subtitle)$subtitle: [$subtitle$],$endif$
  authors: ($for(author)$[$author$],$endfor$),
  $if(abstract)$abstract: [$abstract$],$endif$
  settings: ($for(settings)$$settings$,$endfor$),
)
$body$
"""


def write_paper(report: Path, results: Results, settings: Sequence[str] = ()) -> bytes:
    """The PDF. It has no date and only typst's own fonts, so it is the same on every build."""
    source = report / "report.md"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copyfile(report / "paper.typ", folder / "paper.typ")
        try:
            main = _as_typst(source, results, settings, folder)
            (folder / "main.typ").write_text(main, encoding="utf-8")
            pdf, warnings = typst.compile_with_warnings(
                folder / "main.typ", root=folder, ignore_system_fonts=True
            )
        except QlibError as error:
            raise QlibError(f"{source}: {error}") from None
        except typst.TypstError as error:
            raise QlibError(f"{source} or paper.typ: {error.message}") from None
    # Pandoc may spell a symbol in a way that typst has since deprecated, but still sets well.
    if serious := [w.message for w in warnings if "deprecated" not in w.message]:
        raise QlibError(f"{source} or paper.typ: {serious[0]}")
    return bytes(pdf)


def _as_typst(source: Path, results: Results, settings: Sequence[str], folder: Path) -> str:
    text = re.sub(r"\{\{ *(\w+) *\}\}", r"{{\1}}", source.read_text(encoding="utf-8-sig"))
    text = _LABELLED_EQUATION.sub(lambda m: f"[$${m[1]}$$]{{#{m[2]}}}" if m[2] else m[0], text)
    document = json.loads(pandoc.run(text, f"--from={_READER}", "--to=json"))
    filler = _Filler(results, [name for name in results if name in text], folder)
    document = rewrite(rewrite(document, filler.fill), _tidy_maths)
    meta = document["meta"]
    meta["settings"] = node("MetaList", [node("MetaInlines", [raw(quoted(s))]) for s in settings])
    meta.setdefault("link-citations", node("MetaBool", True))
    meta.setdefault("lang", node("MetaString", "en-GB"))
    (folder / "main.template").write_text(_MAIN, encoding="utf-8")
    options = ["--to=typst-citations-smart", "--citeproc", f"--template={folder / 'main.template'}"]
    return pandoc.write(document["blocks"], *options, meta=meta, folder=source.parent)


class _Filler:
    """Replaces the paper's own syntax, node by node."""

    def __init__(self, results: Results, used: list[str], folder: Path) -> None:
        self._results, self._folder = results, folder
        texts = [pandoc.keep_intervals_whole(results[name].markdown) for name in used]
        parts = rewrite(pandoc.read_notebook_markdown(texts), _for_print)
        self._blocks: dict[str, Nodes] = dict(zip(used, parts, strict=True))

    def fill(self, item: Node) -> Nodes | None:
        match item["t"], item.get("c"):
            case "Para", [{"t": "Str", "c": text}] if found := _QUOTE.fullmatch(text):
                return self._quote(found[1], "value", "text")
            case "Para", [{"t": "Image", "c": [attributes, caption, [target, _]]}]:
                return [self._place(target, rewrite(caption, self.fill), *attributes)]
            case "Image", [_, _, [target, _]]:
                raise QlibError(f"![...]({target}) needs a blank line before and after it")
            case "Str", str(text) if "{{" in text:
                return self._fill_word(text)
            case "Math", [style, tex]:
                return [node("Math", style, _QUOTE.sub(self._in_maths, tex))]
            case "Span", [[label, _, _], [{"t": "Math"}] as maths] if label.startswith("eq:"):
                return [*rewrite(maths, self.fill), raw(f" <{label}>")]
            case "Cite", [cited, _] if _CROSS_REFERENCE.match(cited[0]["citationId"]):
                if len(cited) > 1 or cited[0]["citationPrefix"] or cited[0]["citationSuffix"]:
                    raise QlibError(f"write @{cited[0]['citationId']} by itself, without brackets")
                return [raw(f"#ref(label({quoted(cited[0]['citationId'])}));")]
            case "Table", [[label, classes, _], [_, caption], *_]:
                body = floats.table({"c": rewrite(item["c"], self.fill)}, {})
                if not caption:
                    return [node("Plain", [raw("#align(center, "), *body, raw(")")])]
                return [floats.captioned(body, rewrite(caption[0]["c"], self.fill), label, classes)]
        return None

    def _quote(self, name: str, *kinds: str) -> Nodes:
        self._results.fetch(name, *kinds)
        return self._blocks[name]

    def _fill_word(self, word: str) -> Nodes:
        inlines = []
        for index, part in enumerate(_QUOTE.split(word)):
            if index % 2:
                blocks = self._quote(part, "value", "text")
                if [block["t"] for block in blocks] != ["Para"]:
                    raise QlibError(
                        f"{{{{{part}}}}} is not one paragraph; set it between blank lines"
                    )
                inlines += blocks[0]["c"]
            elif "{{" in part:
                raise QlibError(f"cannot read {word}; a name is in lower case, as in {{{{a_b}}}}")
            elif part:
                inlines.append(node("Str", part))
        return inlines

    def _in_maths(self, found: re.Match[str]) -> str:
        if len(found[1]) == 1:  # TeX's own braces, as in x^{{n}}
            return found[0]
        text = plain_text(self._quote(found[1], "value"))
        return "\\text{" + re.sub(r"[%&#_${}]", r"\\\g<0>", text.replace("\\", "∖")) + "}"

    def _place(
        self, target: str, caption: Nodes, label: str, classes: list[str], pairs: Any
    ) -> Node:
        kind, _, name = target.partition(":")
        if kind not in _PREFIXES:
            raise QlibError(f"write (figure:NAME) or (table:NAME) in place of ({target})")
        picture = self._results.fetch(name, kind).picture
        options = dict(pairs)
        try:
            if not caption:
                raise QlibError("it needs a caption")
            if picture:
                extension, contents = picture.best()
                (self._folder / f"{name}.{extension}").write_bytes(contents)
                body = floats.drawing(f"{name}.{extension}", picture, options)
            else:
                body = floats.table(self._blocks[name][0], options)
        except QlibError as error:
            raise QlibError(f"{target}: {error}") from None
        return floats.captioned(body, caption, label or f"{_PREFIXES[kind]}:{name}", classes)


def _tidy_maths(item: Node) -> Nodes | None:
    """Pandoc's typst would have a gap in "Var (S)" and in "10, 000"."""
    if item["t"] != "Math":
        return None
    tex = re.sub(r"\\operatorname(?=\{\w+\}[(\[])", r"\\mathrm", item["c"][1])
    tex = re.sub(r"\d+(\{,\}\d+)+", lambda m: f"\\text{{{m[0].replace('{,}', ',')}}}", tex)
    return [node("Math", item["c"][0], tex)]


def _for_print(item: Node) -> Nodes | None:
    """Drop HTML tags and links between notebooks, and keep text as it was typed."""
    match item["t"], item.get("c"):
        case "RawInline" | "RawBlock", _:
            return []
        case "Link", [_, text, [target, _]] if "://" not in target:
            return rewrite(text, _for_print)
        case "Str", str(text) if re.search(r"-[-?]|\.\.\.", text):  # shorthands in typst
            return [raw(f"#{quoted(text)};")]
    return None
