"""List the notebooks' parameters, and apply `--set NAME=VALUE` to them.

A parameter is an UPPER_CASE assignment in the cell tagged `parameters`. A setting is parsed to the
type of that default, and assigned in a new cell just after that one.
"""

import ast
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from nbformat import v4

from qlib import Distribution, Empirical, QlibError
from qlib.model import checks
from qlib.model.adapters import ScipyDistribution
from qlib.model.distribution import exact_repr
from qlib_tools.cli.values import parse_distribution, parse_value, read_node
from qlib_tools.publish.chapters import INJECTED, Chapter, tags

_TYPE_NAMES = {bool: "true or false", float: "a number"}


class Parameter(NamedTuple):
    """One assignment in a chapter's cell of parameters."""

    name: str
    default: Any  # None also stands for a default that is not plain data; any value is accepted
    code: str  # of the default
    comment: str
    cell_index: int


def parameters(chapter: Chapter) -> Iterator[Parameter]:
    """Yield the parameters of a chapter."""
    tagged = [i for i, cell in enumerate(chapter.notebook.cells) if "parameters" in tags(cell)]
    for index in tagged[:1]:
        source = re.sub(r"(?m)^%.*", "", chapter.notebook.cells[index].source)  # IPython's magics
        try:
            tree = ast.parse(source)
        except SyntaxError as error:
            raise QlibError(f"{chapter.path}, cell {index + 1}: SyntaxError: {error}") from None
        for statement in tree.body:
            match statement:
                case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(
                    ast.Name(name), _, value
                ) if value and name.isupper():
                    default = None
                    with suppress(QlibError):
                        default = read_node(value)
                    line = source.encode().splitlines()[(value.end_lineno or 1) - 1]
                    comment = line[value.end_col_offset :].decode().partition("#")[2].strip()
                    yield Parameter(name, default, ast.unparse(value), comment, index)


def describe(chapters: Sequence[Chapter]) -> str:
    """Return the list that `--parameters` prints: each name, with its default and its comment."""
    lines = []
    for chapter in chapters:
        lines.append(chapter.name)
        for p in parameters(chapter):
            lines.append(f"  {f'{p.name} = {p.code}':<44}  {p.comment}".rstrip())
    return "\n".join(lines)


def override(chapters: Sequence[Chapter], settings: Sequence[str]) -> list[str]:
    """Add the settings to each chapter that has their names, and return them for publication."""
    given: dict[str, str] = {}
    for setting in settings:
        name, _, text = map(str.strip, setting.partition("="))
        if not (name and text):
            raise checks.refuse("--set", "NAME=VALUE", setting)
        name = name.upper().replace("-", "_")
        if given.setdefault(name, text) != text:
            raise QlibError(f"--set gives {name} two different values; keep one")
        known = sorted({p.name for chapter in chapters for p in parameters(chapter)})
        if name not in known:
            raise QlibError(f"--set: no notebook has {name}; the names are {', '.join(known)}")
    for chapter in chapters if given else ():
        if chosen := [p for p in parameters(chapter) if p.name in given]:
            values = {p.name: _parse_setting(p, given[p.name], chapter.path.parent) for p in chosen}
            published = _assignments({k: _without_folder(v) for k, v in values.items()})
            metadata = {"tags": [INJECTED], "published": published}  # the site shows this code
            cell = v4.new_code_cell(_assignments(values), id=INJECTED, metadata=metadata)
            chapter.notebook.cells.insert(chosen[0].cell_index + 1, cell)
    return [f"{name}={_without_folder(text)}" for name, text in given.items()]


def as_code(value: Any) -> str:
    """Return Python code for a parsed value. It may use `qlib`, `scipy.stats` and `inf`."""
    match value:
        case ScipyDistribution():
            return f'qlib.model.adapters.as_distribution("value", {exact_repr(value)})'
        case Empirical():
            return f"qlib.Empirical({value.samples.tolist()})"
        case Distribution():
            return f"qlib.{exact_repr(value)}"
        case tuple():
            return f"({', '.join(map(as_code, value))}{',' * (len(value) == 1)})"
        case list():
            return f"[{', '.join(map(as_code, value))}]"
        case dict():
            return "{" + ", ".join(f"{k!r}: {as_code(v)}" for k, v in value.items()) + "}"
    return repr(value)


def _assignments(values: dict[str, Any]) -> str:
    """Return the code of a cell that assigns the values, with the imports that it needs."""
    code = "\n".join(f"{name} = {as_code(value)}" for name, value in values.items())
    imports = "".join(f"import {m}\n" for m in ("scipy.stats", "qlib") if f"{m}." in code)
    if re.search(r"\binf\b", code):
        imports += "from math import inf\n"
    return f"# Given with --set\n{imports}{code}"


def _without_folder(value: Any) -> Any:
    """Return only the name of a file, since its folders are private. Other values are unchanged."""
    if isinstance(value, str) and os.path.isfile(path := value.strip("\"'")):
        return os.path.basename(path)
    return value


def _parse_setting(parameter: Parameter, text: str, notebooks: Path) -> Any:
    """Return the value that `text` means for a parameter. Text needs no quotes."""
    option, default = f"--set {parameter.name}", parameter.default
    if isinstance(default, Distribution):
        return parse_distribution(option, text)
    try:
        value = parse_value(text)
    except QlibError:
        if isinstance(default, tuple | list | dict):
            raise checks.refuse(option, f"like its default, {parameter.code}", text) from None
        value = text
    if not isinstance(default, str | None):
        return _like_default(option, value, default)
    if isinstance(value, str):
        text = value
    # Where the default is None, 2 and exp(2) are data. A bare word such as "d" is still text.
    elif value is None or (default is None and (text[-1] == ")" or not text[0].isalpha())):
        return value
    # A path is relative to the current folder, but the notebook will run in its own.
    if os.path.isfile(text) and (not default or os.path.isfile(notebooks / default)):
        return os.path.realpath(text)
    return text


def _like_default(option: str, value: Any, default: Any) -> Any:
    """Return the value in the type of the default. Raise QlibError if it is of another kind."""
    kind: Any = Distribution if isinstance(default, Distribution) else type(default)
    if kind is int:
        return checks.whole(option, value, least=min(default, 0))
    if kind is float and type(value) is int:
        return float(value)
    if kind in (tuple, list) and default:
        items = value if isinstance(value, tuple | list) else [value]
        if not items:
            raise checks.refuse(option, "a list of one value or more", value)
        example = next((item for item in default if isinstance(item, float)), default[0])
        if isinstance(example, int | float) or len(set(map(type, default))) == 1:
            items = [_like_default(f"each value of {option}", item, example) for item in items]
        return kind(items)
    if not isinstance(value, kind):
        raise checks.refuse(option, _TYPE_NAMES.get(kind, f"a {kind.__name__.lower()}"), value)
    return value
