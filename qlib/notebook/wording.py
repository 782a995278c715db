"""Phrases for distributions, numbers, errors and loads, for the chapters' and the paper's text.

They keep a sentence true when a reader changes the settings. NaN stands for an unknown value.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from qlib.model import families
from qlib.model.adapters import ScipyDistribution
from qlib.model.distribution import Distribution, Scaled
from qlib.model.interval import Interval
from qlib.notebook.outputs import rounded
from qlib.text import and_list

TIE = 0.01  # a relative change smaller than this is called a tie
_ROUNDING = 1e-9  # a relative error smaller than this is floating-point rounding
_NAMES: dict[type, str] = {families.Deterministic: "constant", families.Empirical: "observed"}


def distribution_in_words(law: Distribution, noun: str) -> str:
    """Return a distribution's name and parameters, as a phrase.

    Parameters
    ----------
    law : the distribution.
    noun : what it describes, such as "gaps".

    Examples
    --------
    >>> import qlib
    >>> distribution_in_words(qlib.Erlang(k=3, mean=1), "gaps")
    'Erlang-3 gaps of mean 1'
    """
    mean = f"mean {law.mean:g}"
    family = law.law if isinstance(law, Scaled) else law
    name = _NAMES.get(type(family), type(family).__name__.lower())
    if isinstance(family, ScipyDistribution):
        name = f"SciPy's `{family.frozen.dist.name}`"
    match law:
        case families.Erlang():
            return f"Erlang-{law.k} {noun} of {mean}"
        case families.Weibull():
            return f"Weibull {noun} of shape {law.shape:g} and {mean}"
        case families.Uniform():
            return f"uniform {noun} between {law.low:g} and {law.high:g}"
        case families.Exponential() | families.Deterministic():
            return f"{name} {noun} of {mean}"
    return f"{name} {noun} of {mean} and variance {law.variance:.3g}"


def number(value: float | Interval) -> str | None:
    """Return a number or an interval as text, with an exponent if it is very large or small.

    Parameters
    ----------
    value : NaN gives None, which a table shows as a dash.

    Examples
    --------
    >>> number(19.2953), number(1.5726e12)
    ('19.30', '1.57e+12')
    """
    size = abs(value.mean if isinstance(value, Interval) else value)
    if math.isnan(size):
        return None
    return rounded(value, 4) if size == 0 or 1e-4 <= size < 1e6 else f"{value:.2e}"


def percent(share: float) -> str:
    """Return the size of a relative error or change in per cent, without its sign.

    Parameters
    ----------
    share : 0.2 is 20%.

    Examples
    --------
    >>> percent(0.224), percent(-0.012), percent(0.0001)
    ('22%', '1.2%', 'under 0.1%')
    """
    size = abs(share)
    if math.isnan(size):
        return "an unknown amount"
    return "under 0.1%" if size < 0.0005 else f"{size:,.{1 if size < 0.0995 else 0}%}"


def error_in_words(error: float) -> str:
    """Return the size and direction of an error, to follow "the approximation is".

    Parameters
    ----------
    error : approximation / truth - 1.

    Examples
    --------
    >>> error_in_words(0.12), error_in_words(1e-16)
    ('12% too high', 'exact')
    """
    if math.isnan(error):
        return "of unknown accuracy"
    if abs(error) < _ROUNDING:
        return "exact"
    return f"{percent(error)} too {'high' if error > 0 else 'low'}"


def at_loads(loads: Iterable[float]) -> str:
    """Return a phrase that lists the loads at which something holds.

    Parameters
    ----------
    loads : there may be none.

    Examples
    --------
    >>> at_loads([0.4, 0.7]), at_loads([])
    ('at loads 0.4 and 0.7', 'at none of the loads')
    """
    names = [f"{load:g}" for load in loads]
    if not names:
        return "at none of the loads"
    return f"at load{'s' if len(names) > 1 else ''} {and_list(names)}"


def changes_in_words(changes: Mapping[float, float]) -> str:
    """Return how much longer or shorter a time becomes at each load. Less than 1% is a tie.

    Parameters
    ----------
    changes : new / old - 1, by load.

    Examples
    --------
    >>> changes_in_words({0.4: 0.25, 0.85: -0.0006})
    '25% longer at load 0.4 and a tie (within 1%) at load 0.85'
    """
    parts = [
        f"{percent(change)} {'longer' if change > 0 else 'shorter'} {at_loads([load])}"
        for load, change in changes.items()
        if abs(change) >= TIE
    ]
    if ties := [load for load, change in changes.items() if abs(change) < TIE]:
        parts.append(f"a tie (within {TIE:.0%}) {at_loads(ties)}")
    if unknown := [load for load, change in changes.items() if math.isnan(change)]:
        parts.append(f"unknown {at_loads(unknown)}")
    return and_list(parts)
