"""Read numbers, lists and distributions from the command line, as data. Nothing is evaluated."""

from __future__ import annotations

import ast
import math
import re
import reprlib
import warnings
from argparse import ArgumentTypeError
from typing import Any

from qlib.model import checks
from qlib.model.adapters import ScipyDistribution
from qlib.model.distribution import Distribution, in_full
from qlib.model.errors import QlibError
from qlib.model.families import Empirical
from qlib_tools.cli.laws import build_law

_CONSTANTS = {"true": True, "false": False, "none": None, "inf": math.inf, "infinity": math.inf}
_EXAMPLES = "poisson, uniform(0, 2), Erlang(k=3, mean=1) or Weibull(0.6)"
# As a textbook writes them, and as Python can parse them. Quoted text is matched to be left alone.
_SPELLINGS = re.compile(r"""("[^"]*"|'[^']*')|(\blambda(?=\s*=))|(∞|\b(?:math|np|numpy)\.inf\b)""")


def parse_value(text: str) -> Any:
    """A number, a fraction, a quoted string, a distribution, or a list or dict of these."""
    source = _SPELLINGS.sub(lambda found: found[1] or ("rate" if found[2] else "inf"), text.strip())
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _unreadable(text) from None
    try:
        return read_node(tree.body)
    except (RecursionError, OverflowError):
        raise _unreadable(text) from None


def parse_number(text: str) -> float:
    """For argparse: a number such as 2, 1e6, 2/3, 90% or inf. A whole one is an int."""
    written = text.strip().removesuffix("%")
    try:
        value = float(written) if "/" not in written and written != "∞" else parse_value(written)
        value = float(value) / (100 if written != text.strip() else 1)
    except (TypeError, ValueError, OverflowError):
        raise ArgumentTypeError(
            f"invalid float value {text!r}; write a number such as 2, 0.9 or 2/3"
        ) from None
    return int(value) if abs(value) < 2**53 and value.is_integer() else value


def parse_distribution(option: str, text: str) -> Distribution:
    try:
        value = parse_value(text)
    except QlibError as error:
        raise QlibError(f"{option}: {error}") from None
    if not isinstance(value, Distribution):
        raise checks.refuse(option, f"a distribution such as {_EXAMPLES}", text)
    return value


def read_node(node: ast.expr) -> Any:
    """The value that a piece of syntax describes, if it is only data."""
    match node:
        case ast.Constant(float(number)) if not math.isfinite(number):
            raise QlibError("a number is beyond 1e308; write inf if it stands for no limit")
        case ast.Constant(int() | float() | str() | None):
            return node.value
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return -_number(operand) if isinstance(sign, ast.USub) else _number(operand)
        case ast.BinOp(left, ast.Div(), right) if 0 < abs(_number(right)) < math.inf:
            return _number(left) / _number(right)
        case ast.Tuple(items):
            return tuple(map(read_node, items))
        case ast.List(items):
            return list(map(read_node, items))
        case ast.Dict(keys, values) if all(isinstance(key, ast.Constant) for key in keys):
            return {read_node(k): read_node(v) for k, v in zip(keys, values, strict=True) if k}
        case ast.Name(name) if name.lower() in _CONSTANTS:
            return _CONSTANTS[name.lower()]
        case ast.Name(name):
            return build_law(name, [], {})
        case ast.Call(ast.Name() | ast.Attribute() as name, args, keywords):
            named = {(k.arg or "**").lower(): read_node(k.value) for k in keywords}
            if len(named) == len(keywords):
                return build_law(ast.unparse(name), list(map(read_node, args)), named)
    raise _unreadable(ast.unparse(node))


def as_code(value: Any) -> str:
    """Python for a parsed value. It needs `qlib` imported, and `scipy.stats` if it names that."""
    match value:
        case ScipyDistribution():
            call = re.sub(r"\binf\b", 'float("inf")', in_full(value))
            return f'qlib.model.adapters.as_distribution("value", {call})'
        case Empirical():
            return f"qlib.Empirical({value.samples.tolist()})"
        case Distribution():
            return f"qlib.{in_full(value)}"
        case float() if math.isinf(value):
            return f'float("{value}")'
        case tuple():
            return f"({', '.join(map(as_code, value))}{',' * (len(value) == 1)})"
        case list():
            return f"[{', '.join(map(as_code, value))}]"
        case dict():
            return "{" + ", ".join(f"{k!r}: {as_code(v)}" for k, v in value.items()) + "}"
    return repr(value)


def _unreadable(text: str) -> QlibError:
    return QlibError(
        f"cannot read {reprlib.repr(text)}; write a number, a list such as 0.5,0.9, "
        f"or a distribution such as {_EXAMPLES}"
    )


def _number(node: ast.expr) -> float:
    value = read_node(node)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise _unreadable(ast.unparse(node))
    return value
