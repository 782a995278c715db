"""List the notebooks' parameters, and apply `--set NAME=VALUE` to them."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nbformat import v4

from qlib.model import checks
from qlib.model.distribution import Distribution
from qlib.model.errors import QlibError
from qlib_tools.cli.values import as_code, parse_distribution, parse_value, read_node
from qlib_tools.publish.chapters import INJECTED, Chapter, tags


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any  # None also stands for a default that is not plain data: any value will do
    written: str
    comment: str


def parameters(chapter: Chapter) -> Iterator[Parameter]:
    """The UPPER_CASE assignments in the cell tagged `parameters`."""
    if (index := _parameters_cell(chapter)) is None:
        return
    source = chapter.notebook.cells[index].source
    lines = source.split("\n")
    try:
        tree = ast.parse("\n".join("" if line.startswith("%") else line for line in lines))
    except SyntaxError as error:
        raise QlibError(f"{chapter.path}, cell {index + 1}: SyntaxError: {error}") from None
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if (
                value and name.isupper()
            ):
                default = None
                with suppress(QlibError):
                    default = read_node(value)
                rest = lines[(value.end_lineno or 1) - 1].encode()[value.end_col_offset :].decode()
                yield Parameter(name, default, ast.unparse(value), rest.partition("#")[2].strip())


def describe(chapters: Sequence[Chapter]) -> str:
    lines = []
    for chapter in chapters:
        lines.append(chapter.name)
        for p in parameters(chapter):
            lines.append(f"  {f'{p.name} = {p.written}':<44}  {p.comment}".rstrip())
    return "\n".join(lines)


def override(chapters: Sequence[Chapter], settings: Sequence[str]) -> list[str]:
    """Add a cell of overrides to each chapter that has those parameters, and list the settings."""
    given: dict[str, str] = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals and text):
            raise checks.refuse("--set", "NAME=VALUE", setting)
        if given.setdefault(name.upper().replace("-", "_"), text) != text:
            raise QlibError(f"--set gives {name.upper()} two different values; keep one")
    if not given:
        return []
    known = sorted({p.name for chapter in chapters for p in parameters(chapter)})
    if unknown := [name for name in given if name not in known]:
        raise QlibError(f"--set: no notebook has {unknown[0]}; the names are {', '.join(known)}")
    for chapter in chapters:
        values = {
            p.name: _convert(p, given[p.name], chapter.path.parent)
            for p in parameters(chapter)
            if p.name in given
        }
        if values:
            cell = v4.new_code_cell(_assignments(values), id=INJECTED)
            cell.metadata.tags = [INJECTED]
            cell.metadata.published = _assignments({k: _public(v) for k, v in values.items()})
            chapter.notebook.cells.insert((_parameters_cell(chapter) or 0) + 1, cell)
    return [f"{name}={_public(text)}" for name, text in given.items()]


def _assignments(values: dict[str, Any]) -> str:
    code = "\n".join(f"{name} = {as_code(value)}" for name, value in values.items())
    imports = "".join(f"import {m}\n" for m in ("scipy.stats", "qlib") if f"{m}." in code)
    return f"# Given with --set\n{imports}{code}"


def _public(value: Any) -> Any:
    """A file by its name alone: the folders around it would tell of the reader's machine."""
    with suppress(OSError, ValueError):
        if isinstance(value, str) and (path := Path(value.strip("\"'"))).is_file():
            return path.name
    return value


def _parameters_cell(chapter: Chapter) -> int | None:
    cells = enumerate(chapter.notebook.cells)
    return next((index for index, cell in cells if "parameters" in tags(cell)), None)


def _convert(parameter: Parameter, text: str, notebooks: Path) -> Any:
    option, default = f"--set {parameter.name}", parameter.default
    if isinstance(default, Distribution):
        return parse_distribution(option, text)
    if isinstance(default, str) or default is None:
        return _loose_value(text, default, notebooks)
    try:
        value = parse_value(text)
    except QlibError:
        if isinstance(default, int | float):
            return _like(option, text, default)  # refused, in the words that fit a number
        raise checks.refuse(option, f"like its default, {parameter.written}", text) from None
    return _like(option, value, default)


def _loose_value(text: str, default: str | None, notebooks: Path) -> Any:
    """Text needs no quotes. Where the default is None, a number or distribution is one too."""
    with suppress(QlibError):
        value = parse_value(text)
        if isinstance(value, str):
            text = value
        elif value is None or (default is None and (text[-1] == ")" or not text[0].isalpha())):
            return value
    with suppress(OSError):  # notebooks run in their own folder, but a path is typed from here
        if Path(text).is_file() and (notebooks / default if default else Path(text)).is_file():
            return str(Path(text).resolve())
    return text


def _like(option: str, value: Any, default: Any) -> Any:
    """The value in the type of the default."""
    number = isinstance(value, int | float) and not isinstance(value, bool)
    match default:
        case bool():
            wanted, fits = "true or false", isinstance(value, bool)
        case int():
            return checks.whole(option, value, least=min(default, 0))
        case float():
            wanted, fits = "a number", number
            value = float(value) if number else value
        case tuple() | list() if default:
            items = value if isinstance(value, tuple | list) else [value]
            if not items:
                raise checks.refuse(option, "a list of one value or more", value)
            model = next((item for item in default if isinstance(item, float)), default[0])
            if isinstance(model, int | float) or len(set(map(type, default))) == 1:
                items = [_like(f"each value of {option}", item, model) for item in items]
            return type(default)(items)
        case Distribution():
            wanted, fits = "a distribution", isinstance(value, Distribution)
        case _:
            wanted, fits = f"a {type(default).__name__}", isinstance(value, type(default))
    if not fits:
        raise checks.refuse(option, wanted, value)
    return value
