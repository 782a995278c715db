"""Parse the numbers, lists and distributions that are given on the command line.

The text is parsed as a Python expression, and only the syntax that describes data is accepted.
Nothing is evaluated. docs/course/cli.md lists the forms of the distributions.
"""

import ast
import inspect
import math
import re
import reprlib
import warnings
from argparse import ArgumentTypeError
from typing import Any

import qlib
from qlib import Distribution, QlibError
from qlib.model import checks
from qlib.model.adapters import as_distribution, truncated_normal

_CONSTANTS = {"true": True, "false": False, "none": None, "inf": math.inf, "infinity": math.inf}
_EXAMPLES = "poisson, uniform(0, 2), Erlang(k=3, mean=1) or Weibull(0.6)"
# What Python cannot parse: `lambda=` and ∞. Quoted text is matched first, to be left as it is.
_NOT_PYTHON = re.compile(r"""("[^"]*"|'[^']*')|(\blambda(?=\s*=))|(∞|\b(?:math|np|numpy)\.inf\b)""")


class InputNote(UserWarning):
    """Says how the input was interpreted or changed. `qlib run` prints these under its table."""


def note(message: str) -> None:
    """Issue an `InputNote`."""
    warnings.warn(message, InputNote, stacklevel=1)


def parse_value(text: str) -> Any:
    """Return a number, a fraction, a quoted string, a distribution, or a list or dict of these."""
    source = _NOT_PYTHON.sub(
        lambda found: found[1] or ("rate" if found[2] else "inf"), text.strip()
    )
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            tree = ast.parse(source, mode="eval")
        return read_node(tree.body)
    except (SyntaxError, UnicodeError, RecursionError, MemoryError, OverflowError):
        raise _unreadable(text) from None


def parse_number(text: str) -> float:
    """Return a number such as 2, 1e6, 2/3, 90% or inf, as an int if it is whole. For argparse."""
    number, percent = re.subn(r"%$", "", text.strip())
    try:
        value = float(parse_value(number) if re.search("[/∞]", number) else number)
    except (TypeError, ValueError, OverflowError):
        raise ArgumentTypeError(
            f"invalid float value {text!r}; write a number such as 2, 0.9 or 2/3"
        ) from None
    if percent:
        value /= 100
    return int(value) if abs(value) < 2**53 and value.is_integer() else value


def parse_distribution(option: str, text: str) -> Distribution:
    """Return the distribution that `text` describes. `option` is its name in messages."""
    try:
        value = parse_value(text)
    except QlibError as error:
        raise QlibError(f"{option}: {error}") from None
    if not isinstance(value, Distribution):
        raise checks.refuse(option, f"a distribution such as {_EXAMPLES}", text)
    return value


def read_node(node: ast.expr) -> Any:
    """Return the value of an expression. Raise QlibError unless it only describes data."""
    match node:
        case ast.Constant(math.inf):
            raise QlibError("a number is beyond 1e308; write inf if it stands for no limit")
        case ast.Constant(int() | float() | str() | None):
            return node.value
        case ast.UnaryOp(ast.UAdd(), operand):
            return _read_number(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return -_read_number(operand)
        case ast.BinOp(left, ast.Div(), right) if 0 < abs(_read_number(right)) < math.inf:
            return _read_number(left) / _read_number(right)
        case ast.Tuple(items):
            return tuple(map(read_node, items))
        case ast.List(items):
            return list(map(read_node, items))
        case ast.Dict(keys, values) if all(isinstance(key, ast.Constant) for key in keys):
            return {read_node(k): read_node(v) for k, v in zip(keys, values, strict=True) if k}
        case ast.Name(name) if name.lower() in _CONSTANTS:
            return _CONSTANTS[name.lower()]
        case ast.Name(name):
            return _build_distribution(name, [], {})
        case ast.Call(ast.Name() | ast.Attribute() as name, args, keywords):
            named = {(k.arg or "**").lower(): read_node(k.value) for k in keywords}
            if len(named) == len(keywords):
                return _build_distribution(ast.unparse(name), list(map(read_node, args)), named)
    raise _unreadable(ast.unparse(node))


def _read_number(node: ast.expr) -> float:
    """Return the value of an expression, which must be a number."""
    value = read_node(node)
    if type(value) not in (int, float):
        raise _unreadable(ast.unparse(node))
    return value


def _unreadable(text: str) -> QlibError:
    """Return the error for text that is not a value."""
    return QlibError(
        f"cannot read {reprlib.repr(text)}; write a number, a list such as 0.5,0.9, "
        f"or a distribution such as {_EXAMPLES}"
    )


def normal(mean: float, sd: float) -> Distribution:
    """Return the normal distribution truncated at zero, with a note of what that changes."""
    cut = truncated_normal(
        checks.non_negative("normal mean", mean), checks.positive("normal sd", sd)
    )
    negative = math.erfc(mean / sd / math.sqrt(2)) / 2
    share = f"{100 * negative:.2g}%" if negative >= 1e-4 else "under 0.01%"
    note(
        f"normal({mean:g}, {sd:g}) is cut at zero, since no time is negative: that drops {share} "
        f"of it and leaves a mean of {cut.mean:.4g}"
    )
    return cut


def triangular(low: float, mode: float, high: float) -> Distribution:
    """Return the triangular distribution."""
    low, mode, high = (checks.non_negative("a time of triangular", t) for t in (low, mode, high))
    if not (low <= mode <= high and low < high):
        raise QlibError(
            f"write triangular(low, mode, high) in rising order, got {low:g}, {mode:g}, {high:g}"
        )
    return _from_scipy("triang", (mode - low) / (high - low), loc=low, scale=high - low)


# Each family, with the names that it has besides its own.
_FAMILIES: dict[Any, list[str]] = {
    qlib.Exponential: ["poisson", "m", "exp", "expo", "expon"],
    qlib.Deterministic: ["d", "det", "const", "constant"],
    qlib.Erlang: [],
    qlib.Gamma: [],
    qlib.Weibull: [],
    qlib.LogNormal: [],
    qlib.Uniform: ["u", "unif"],
    qlib.HyperExponential: ["h2"],
    qlib.Empirical: [],
    normal: ["n", "norm", "gaussian"],
    triangular: ["tri", "tria", "triang"],
}
# Other names of arguments. Those of the second table depend on the family: mu is the mean of a
# normal but the rate of an exponential, and the sigma of a lognormal is not its sd.
_SYNONYMS = {
    "λ": "rate",
    "lam": "rate",
    "std": "sd",
    "var": "variance",
    "min": "low",
    "max": "high",
}
_FAMILY_SYNONYMS = {
    normal: {"mu": "mean", "μ": "mean", "sigma": "sd", "σ": "sd"},
    qlib.Exponential: {"mu": "rate", "μ": "rate"},
}


def _build_distribution(written: str, args: list, named: dict[str, Any]) -> Distribution:
    """Return the distribution of this name and these arguments. A mean that is left out is 1."""
    name = written.lower().removeprefix("qlib.")
    if found := re.fullmatch(r"(?:scipy\.)?stats\.(\w+)", name):
        return _from_scipy(found[1], *args, **named)
    if found := re.fullmatch(r"(?:e|erlang)([0-9]+)", name):
        name, args = "erlang", [int(found[1]), *args]
    family = next((f for f in _FAMILIES if name in (f.__name__.lower(), *_FAMILIES[f])), None)
    if family is None:
        known = ", ".join(family.__name__ for family in _FAMILIES)
        raise QlibError(f"unknown distribution {written!r}; use poisson, {known} or scipy.stats.*")
    # Any other argument of poisson could be meant as a rate or as a mean gap.
    if name == "poisson" and (args or named.keys() - {"rate", "lam", "λ"}):
        raise QlibError("write poisson(rate=R), or Exponential(mean=M) for the mean gap")
    if not args and named.keys() <= {"mean"}:
        if family is qlib.Uniform:
            return family(0, 2).with_mean(named.get("mean", 1))
        if name == "h2":
            return family((0.75, 0.25), (1, 5)).with_mean(named.get("mean", 1))
    parameters = inspect.signature(family).parameters
    synonyms = _SYNONYMS | _FAMILY_SYNONYMS.get(family, {})
    given = dict(zip(parameters, args, strict=False))
    given |= {synonyms.get(key, key): value for key, value in named.items()}
    has_extra = len(given) < len(args) + len(named)
    _convert_arguments(family.__name__.lower(), given)
    if "mean" in parameters:
        given.setdefault("mean", 1)
    if has_extra or given.keys() != parameters.keys():
        usage = f"{family.__name__}({', '.join(parameters)})"
        raise QlibError(f"write {usage}, with each of these arguments once and no others")
    return family(**given)


def _convert_arguments(family: str, given: dict[str, Any]) -> None:
    """Replace a rate or a scale with the mean, and a variance or an sd with the family's own."""

    def take(old: str, new: str) -> float:
        if new in given:
            raise QlibError(f"give {family} its {new} or its {old}, not both")
        return checks.positive(f"{family} {old}", given.pop(old))

    has_stages = family in ("exponential", "deterministic", "erlang", "gamma")
    if has_stages and given.keys() & {"rate", "scale"}:
        stages = checks.positive(f"{family} shape", given.get("k", given.get("shape", 1)))
        if "scale" in given:
            given["mean"] = stages * take("scale", "mean")
        if "rate" in given:
            given["mean"] = stages / take("rate", "mean")
            if stages != 1:
                note(f"The {family} rate is that of one stage: the mean is {given['mean']:.4g}")
    if "variance" in given:
        given["sd"] = math.sqrt(take("variance", "sd"))
    if family == "lognormal" and "sd" in given:
        mean = checks.positive("lognormal mean", given.get("mean", 1))
        given["scv"] = (take("sd", "scv") / mean) ** 2


def _from_scipy(name: str, /, *args: Any, **named: Any) -> Distribution:
    """Return the distribution of this name in scipy.stats, with SciPy's own parameters."""
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise QlibError(f"scipy.stats has no distribution called {name!r}")
    for value in *args, *named.values():
        if not isinstance(value, int | float):
            raise checks.refuse(f"a parameter of scipy.stats.{name}", "a number", value)
    try:
        return as_distribution("distribution", family(*args, **named))
    except TypeError:
        scale = "scale=1" if isinstance(family, stats.rv_continuous) else None
        parameters = ", ".join(filter(None, [family.shapes, "loc=0", scale]))
        raise QlibError(f"write scipy.stats.{name}({parameters})") from None
