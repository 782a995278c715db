"""Build a distribution from the name and the arguments that a textbook would give it."""

import inspect
import math
import re
import warnings
from typing import Any

from qlib.model import checks, families
from qlib.model.adapters import as_distribution, cut_normal
from qlib.model.distribution import Distribution
from qlib.model.errors import QlibError


class Note(UserWarning):
    """Something that was assumed about the input."""


def normal(mean: float, sd: float) -> Distribution:
    law = cut_normal(checks.non_negative("normal mean", mean), checks.positive("normal sd", sd))
    negative = math.erfc(mean / sd / math.sqrt(2)) / 2
    share = f"{100 * negative:.2g}%" if negative >= 1e-4 else "under 0.01%"
    warnings.warn(
        f"normal({mean:g}, {sd:g}) is cut at zero, since no time is negative: that drops {share} "
        f"of it and leaves a mean of {law.mean:.4g}",
        Note,
        stacklevel=1,
    )
    return law


def triangular(low: float, mode: float, high: float) -> Distribution:
    from scipy import stats

    low, mode, high = (checks.non_negative("a time of triangular", t) for t in (low, mode, high))
    if not (low <= mode <= high and low < high):
        raise QlibError(
            f"write triangular(low, mode, high) in rising order, got {low:g}, {mode:g}, {high:g}"
        )
    law = stats.triang((mode - low) / (high - low), loc=low, scale=high - low)
    return as_distribution("distribution", law)


_BUILDERS: dict[str, Any] = {
    name.lower(): family
    for name, family in vars(families).items()
    if inspect.isclass(family) and family.__module__ == families.__name__ and name[0] != "_"
} | {"normal": normal, "triangular": triangular}
_OTHER_NAMES = {
    "exponential": ("m", "exp", "expo", "expon"),
    "deterministic": ("d", "det", "const", "constant"),
    "uniform": ("u", "unif"),
    "normal": ("n", "norm", "gaussian"),
    "triangular": ("tri", "tria", "triang"),
}
_OTHER_ARGUMENTS = {
    "rate": ("λ", "lam"),
    "sd": ("sigma", "σ", "std"),
    "variance": ("var",),
    "low": ("min",),
    "high": ("max",),
}


def _usual(word: str, others: dict[str, tuple[str, ...]]) -> str:
    return next((usual for usual, words in others.items() if word in words), word)


def build_law(written: str, args: list[Any], named: dict[str, Any]) -> Distribution:
    """Build a distribution by name. A mean that is left out is 1."""
    name = _usual(written.lower().removeprefix("qlib."), _OTHER_NAMES)
    if found := re.fullmatch(r"(?:scipy\.)?stats\.(\w+)", name):
        return _from_scipy(found[1], args, named)
    if found := re.fullmatch(r"(?:e|erlang)([0-9]+)", name):
        name, args = "erlang", [int(found[1]), *args]
    named = _usual_arguments(name, named)
    if name == "poisson":
        if args or set(named) - {"rate"}:
            raise QlibError("write poisson(rate=R), or Exponential(mean=M) for the mean gap")
        name = "exponential"
    if name == "uniform" and not args and set(named) <= {"mean"}:
        return families.Uniform(0, 2).with_mean(named.get("mean", 1))
    if name == "h2" and not args and set(named) <= {"mean"}:
        return families.HyperExponential((0.75, 0.25), (1, 5)).with_mean(named.get("mean", 1))
    if name not in _BUILDERS:
        known = ", ".join(builder.__name__ for builder in _BUILDERS.values())
        raise QlibError(f"unknown distribution {written!r}; use poisson, {known} or scipy.stats.*")
    builder = _BUILDERS[name]
    signature = inspect.signature(builder)
    try:
        given = dict(signature.bind_partial(*args).arguments)
        if twice := set(given) & set(named):
            raise TypeError(f"{twice.pop()} is given twice")
        given = _converted(name, given | named)
        if "mean" in signature.parameters:
            given.setdefault("mean", 1)
        signature.bind(**given)
    except TypeError as error:
        usage = f"{builder.__name__}({', '.join(signature.parameters)})"
        raise QlibError(f"write {usage}: {error}") from None
    return builder(**given)


def _usual_arguments(name: str, named: dict[str, Any]) -> dict[str, Any]:
    """Mu is a normal law's mean and an exponential's rate. A lognormal's sigma is not its sd."""
    mu = {"normal": "mean", "exponential": "rate"}.get(name, "mu")
    others = {**_OTHER_ARGUMENTS, mu: (*_OTHER_ARGUMENTS.get(mu, ()), "mu", "μ")}
    if name != "normal":
        others["sd"] = ("std",)
    usual = {_usual(key, others): value for key, value in named.items()}
    if len(usual) < len(named):
        raise QlibError(f"{name} has one argument under two names, in {', '.join(named)}; keep one")
    return usual


def _converted(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """Turn a rate or a scale into the mean, and a spread into the one that the law takes."""

    def take(old: str, new: str) -> float:
        if new in given:
            raise QlibError(f"give {name} its {new} or its {old}, not both")
        return checks.positive(f"{name} {old}", given.pop(old))

    if name in ("exponential", "deterministic", "erlang", "gamma") and {"rate", "scale"} & {*given}:
        stages = checks.positive(f"{name} shape", given.get("k", given.get("shape", 1)))
        if "scale" in given:
            given["mean"] = stages * take("scale", "mean")
        if "rate" in given:
            given["mean"] = stages / take("rate", "mean")
            if stages != 1:
                note = (
                    f"The {name} rate is read as that of one stage: the mean is {given['mean']:.4g}"
                )
                warnings.warn(note, Note, stacklevel=1)
    if name in ("normal", "lognormal") and "variance" in given:
        given["sd"] = math.sqrt(take("variance", "sd"))
    if name == "lognormal" and "sd" in given:
        mean = checks.positive("lognormal mean", given.get("mean", 1))
        given["scv"] = (take("sd", "scv") / mean) ** 2
    return given


def _from_scipy(name: str, args: list[Any], named: dict[str, Any]) -> Distribution:
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise QlibError(f"scipy.stats has no distribution called {name!r}")
    for value in (*args, *named.values()):
        if not isinstance(value, int | float):
            raise checks.refuse(f"a parameter of scipy.stats.{name}", "a number", value)
    try:
        return as_distribution("distribution", family(*args, **named))
    except TypeError:
        scale = "scale=1" if isinstance(family, stats.rv_continuous) else None
        parameters = ", ".join(filter(None, [family.shapes, "loc=0", scale]))
        raise QlibError(f"write scipy.stats.{name}({parameters})") from None
