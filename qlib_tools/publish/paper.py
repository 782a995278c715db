"""Fill report.md with the notebooks' results, and typeset it as a PDF with pandoc and typst.

docs/course/report.md describes the syntax. report/paper.typ has the functions that the typst code
calls: `paper`, `drawing` and `booktabs`.
"""

import difflib
import json
import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

import typst

from qlib import QlibError
from qlib.model import checks
from qlib_tools.publish import pandoc
from qlib_tools.publish.files import read_text
from qlib_tools.publish.pandoc import Node, Nodes, node, raw_typst, rewrite
from qlib_tools.publish.paper_tables import typeset_table
from qlib_tools.publish.results import Result, read_picture

_PLACEHOLDER = re.compile(r"\{\{([a-z][a-z0-9_]*)\}\}")
_EQUATION = re.compile(r"\$\$((?:(?!\$\$).)+)\$\$(?:\s*\{#(eq:[\w-]+)\})?", re.DOTALL)
_LABEL_PREFIXES = {"figure": "fig", "table": "tbl"}
_OPTIONS = {"figure": ["width"], "table": ["columns", "rows"]}
_LARGEST_SVG = 500_000  # bytes; a figure with more points than this is smaller as a PNG
_MARKDOWN = "markdown-implicit_figures-auto_identifiers-raw_tex-latex_macros"
_DEFAULTS = {"link-citations": node("MetaBool", True), "lang": node("MetaString", "en-GB")}
_TEMPLATE = """\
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


def paper_pdf(report: Path, results: dict[str, Result], settings: Sequence[str] = ()) -> bytes:
    """Return the PDF. It has no date and only typst's own fonts, so every build gives the same."""
    source = report / "report.md"
    text = re.sub(r"\{\{ *(\w+) *\}\}", r"{{\1}}", read_text(source))
    # Pandoc has no labels for equations, so put each labelled one in a span.
    text = _EQUATION.sub(lambda m: f"[$${m[1]}$$]{{#{m[2]}}}" if m[2] else m[0], text)
    with tempfile.TemporaryDirectory() as scratch:
        main, template = Path(scratch, "main.typ"), Path(scratch, "main.template")
        shutil.copyfile(report / "paper.typ", f"{scratch}/paper.typ")
        template.write_text(_TEMPLATE)
        try:
            document = rewrite(pandoc.read(text, _MARKDOWN), _Filler(results, scratch).fill)
            document["meta"] = _DEFAULTS | document["meta"]
            document["meta"]["settings"] = node(
                "MetaList", [node("MetaInlines", [raw_typst(_quoted(s))]) for s in settings]
            )
            code = pandoc.run(
                json.dumps(rewrite(document, _tidy_maths)),
                "--from=json",
                "--to=typst-citations-smart",
                "--citeproc",
                f"--template={template}",
                folder=report,
            )
            main.write_text(code, "utf-8")
            pdf, warnings = typst.compile_with_warnings(main, ignore_system_fonts=True)
        except QlibError as error:
            raise QlibError(f"{source}: {error}") from None
        except typst.TypstError as error:
            raise QlibError(f"{source} or paper.typ: {error.message}") from None
    for warning in warnings:
        # Pandoc may spell a symbol in a way that typst has deprecated, but still typesets.
        if "deprecated" not in warning.message:
            raise QlibError(f"{source} or paper.typ: {warning.message}")
    return bytes(pdf)


class _Filler:
    """Replaces placeholders, figures, tables and cross-references. Images are saved in `folder`."""

    def __init__(self, results: dict[str, Result], folder: str) -> None:
        self.results, self.folder = results, folder
        parsed = pandoc.read_notebook_markdown([result.markdown for result in results.values()])
        self.blocks = dict(zip(results, rewrite(parsed, _for_print), strict=True))

    def fill(self, item: Node) -> Nodes | None:
        """Return what replaces a node, or None to keep it."""
        match item["t"], item.get("c"):
            case "Para", [{"t": "Str", "c": text}] if found := _PLACEHOLDER.fullmatch(text):
                return self._look_up(found[1], "value", "text")
            case "Para", [{"t": "Image", "c": [[label, classes, options], caption, [target, _]]}]:
                kind, _, name = target.partition(":")
                try:
                    body = self._figure_or_table(kind, name, dict(options))
                    if not caption:
                        raise QlibError("it needs a caption")
                except QlibError as error:
                    raise QlibError(f"{target}: {error}") from None
                label = label or f"{_LABEL_PREFIXES[kind]}:{name}"
                return _with_caption(body, rewrite(caption, self.fill), label, classes)
            case "Image", [*_, [target, _]]:
                raise QlibError(f"![...]({target}) needs a blank line before and after it")
            case "Str", str(text) if "{{" in text:
                return self._fill_word(text)
            case "Math", [style, tex]:
                return [node("Math", style, _PLACEHOLDER.sub(self._value_as_tex, tex))]
            case "Span", [[label, *_], [{"t": "Math"}] as maths] if label.startswith("eq:"):
                return [*rewrite(maths, self.fill), raw_typst(f" <{label}>")]
            case "Cite", [[{"citationId": key} as first, *others], _] if re.match(
                "(fig|tbl|eq|sec):", key
            ):
                if others or first["citationPrefix"] or first["citationSuffix"]:
                    raise QlibError(f"write @{key} by itself, without brackets")
                return [raw_typst(f"#ref(label({_quoted(key)}));")]
            case "Table", [[label, classes, _], [_, caption], *_]:
                body = typeset_table(rewrite(item, self.fill))
                if caption:
                    return _with_caption(body, rewrite(caption[0]["c"], self.fill), label, classes)
                return [node("Plain", [raw_typst("#align(center, "), *body, raw_typst(")")])]
        return None

    def _look_up(self, name: str, *kinds: str) -> Nodes:
        """Return the blocks of a result. Raise QlibError unless it exists and is of such a kind."""
        if name not in self.results:
            close = difflib.get_close_matches(name, self.results)
            hint = f"; did you mean {' or '.join(close)}?" if close else ""
            raise QlibError(f"no notebook has a result named {name!r}{hint}")
        if (kind := self.results[name].kind) not in kinds:
            usage = f"![Caption]({kind}:{name})" if kind in _OPTIONS else f"{{{{{name}}}}}"
            raise QlibError(f"{name} is a {kind}; write {usage}")
        return self.blocks[name]

    def _fill_word(self, word: str) -> Nodes:
        """Return the inline nodes for a word with placeholders in it, such as "({{wait}})"."""
        inlines = []
        for index, part in enumerate(_PLACEHOLDER.split(word)):
            if index % 2:  # every other part is a name
                match self._look_up(part, "value", "text"):
                    case [{"t": "Para", "c": contents}]:
                        inlines += contents
                    case _:
                        raise QlibError(f"{part} is not one paragraph; put it between blank lines")
            elif "{{" in part:
                raise QlibError(f"cannot read {word}; a name is in lower case, as in {{{{a_b}}}}")
            elif part:
                inlines.append(node("Str", part))
        return inlines

    def _value_as_tex(self, placeholder: re.Match[str]) -> str:
        """Return the TeX for a placeholder inside a formula."""
        if len(placeholder[1]) == 1:  # TeX's own braces, as in x^{{n}}
            return placeholder[0]
        text = pandoc.plain_text(self._look_up(placeholder[1], "value"))
        return "\\text{" + re.sub(r"[%&#_${}]", r"\\\g<0>", text.replace("\\", "∖")) + "}"

    def _figure_or_table(self, kind: str, name: str, options: dict[str, str]) -> Nodes:
        """Return typst code for a chapter's figure or table, without its caption."""
        if kind not in _OPTIONS:
            raise QlibError("write (figure:NAME) or (table:NAME) in its place")
        blocks = self._look_up(name, kind)
        for option in options:
            checks.one_of("the option", option, _OPTIONS[kind])
        if kind == "table":
            return typeset_table(blocks[0], **options)
        if not re.fullmatch(r"(100|[1-9]\d?)%", width := options.get("width", "100%")):
            raise checks.refuse("width", "a share of the line, such as 70%", width)
        picture = read_picture(self.results[name].output, _LARGEST_SVG)
        file = f"{name}.{picture.extension}"
        Path(self.folder, file).write_bytes(picture.contents)
        aspect = f"{picture.height} / {picture.width}"  # so pages break alike with SVG and PNG
        alt = _quoted(picture.alt)
        return [raw_typst(f"drawing({_quoted(file)}, {width}, {aspect}, alt: {alt})")]


def _with_caption(body: Nodes, caption: Nodes, label: str, classes: list[str]) -> Nodes:
    """Return a numbered figure or table. It floats, unless it has the class `here`."""
    kind = "image" if label.startswith("fig:") else "table"
    placement = "none" if "here" in classes else "auto"
    start = raw_typst(f"#figure(kind: {kind}, placement: {placement}, ")
    end = raw_typst(f") <{label}>" if label else ")")
    caption = pandoc.typst_content(caption)
    return [node("Plain", [start, *body, raw_typst(", caption: "), *caption, end])]


def _quoted(text: str) -> str:
    """Return text as a string literal of typst."""
    return '"' + re.sub(r'["\\]|[\x00-\x1f]', lambda m: f"\\u{{{ord(m[0]):x}}}", text) + '"'


def _tidy_maths(item: Node) -> Nodes | None:
    """Return a formula without the gaps that pandoc would leave in "Var (S)" and "10, 000"."""
    if item["t"] != "Math":
        return None
    style, tex = item["c"]
    tex = re.sub(r"\\operatorname(?=\{\w+\}[(\[])", r"\\mathrm", tex)
    tex = re.sub(r"\d+(\{,\}\d+)+", lambda m: f"\\text{{{m[0].replace('{,}', ',')}}}", tex)
    return [node("Math", style, tex)]


def _for_print(item: Node) -> Nodes | None:
    """Return a result's node without HTML tags or links between notebooks, and as it was typed."""
    match item["t"], item.get("c"):
        case "RawInline" | "RawBlock", _:
            return []
        case "Link", [_, text, [target, _]] if "://" not in target:
            return rewrite(text, _for_print)
        case "Str", str(text) if re.search(r"-[-?]|\.\.\.", text):  # typst would replace these
            return [raw_typst(f"#{_quoted(text)};")]
    return None
