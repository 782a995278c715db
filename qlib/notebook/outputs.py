"""Notebook outputs of text and rounded numbers, which the paper can fetch by name."""

from __future__ import annotations

import math
import re
from numbers import Integral, Real
from typing import Any

from IPython.display import display

from qlib.model import checks
from qlib.model.interval import Interval

_MARKUP = re.compile(
    r"""
      [\\`*_{}\[\]<>&|\#~^!@$"']
    | ^[-+=](?!\d) | ^\d+[.)](?=\ |$)     # a list or a heading
    | :(?=//) | (?<=www)\.                # a link
    | -(?=-) | \.(?=\.)                   # a dash or an ellipsis
    """,
    re.VERBOSE | re.IGNORECASE,
)
_MOST_DECIMALS = 8  # the digits beyond differ between processors


def _checked(name: str) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9_]*", name)):
        raise checks.refuse("name", "lower-case letters, digits and underscores", name)
    return name


def emit(data: dict[str, Any], kind: str, name: str | None, **metadata: Any) -> None:
    """Send one output to the notebook, marked for the report if it has a name."""
    if name is not None:
        metadata["qlib"] = {"name": _checked(name), "kind": kind}
    display(data, metadata=metadata, raw=True)


def decimals(value: float, figures: int) -> int:
    """Return the number of decimals needed to show `value` to so many significant figures."""
    if not (value and math.isfinite(value)):
        return 0
    return min(max(0, figures - 1 - math.floor(math.log10(abs(value)) + 1e-9)), _MOST_DECIMALS)


def rounded(value: Any, figures: int = 3) -> str:
    """Return a number as text to `figures` figures, or an interval to two of its half-width."""
    if isinstance(value, Interval):
        is_noise = value.half_width <= 1e-9 * abs(value.mean)
        places = decimals(value.mean, 4) if is_noise else decimals(value.half_width, 2)
        return f"{value:z,.{places}f}"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        places = decimals(float(value), figures)
        text = f"{value:z,.{places}f}"
        is_short = math.isclose(float(text.replace(",", "")), value, rel_tol=1e-9, abs_tol=1e-12)
        return text.rstrip("0").rstrip(".") if places and is_short else text
    return str(value)


def with_true_minus(text: str) -> str:
    """Return the text with a minus sign in place of each hyphen that starts a number."""
    return re.sub(r"(?<![\w.])-(?=\d)", "−", text)


def escape(text: object) -> str:
    """Return text that Markdown shows as typed, and never as markup or mathematics.

    Parameters
    ----------
    text : anything. It is put on one line.

    Examples
    --------
    >>> escape("a*b")
    'a&#42;b'
    """
    one_line = " ".join(str(text).split())
    return _MARKUP.sub(lambda found: found[0][:-1] + _entity(found[0][-1]), one_line)


def _entity(character: str) -> str:
    # Jupyter looks for mathematics after it decodes entities, but never across an element.
    entity = f"&#{ord(character)};"
    return f"<span>{entity}</span>" if character in "$\\" else entity


def named(name: str, value: object, spec: str = "") -> str:
    """Return a value as text for `say`, marked so that the paper can quote it.

    Do not put the result inside `$...$`.

    Parameters
    ----------
    name : what the paper calls it, as in {{name}}.
    value : the number or text.
    spec : a format, such as ".2f".

    Examples
    --------
    >>> named("wait", 9.0213, ".2f")
    '<span data-name="wait">9.02</span>'
    """
    return f'<span data-name="{_checked(name)}">{format(value, spec)}</span>'


def say(text: str, name: str | None = None) -> None:
    """Show Markdown text that was computed from results.

    Parameters
    ----------
    text : Markdown.
    name : lets the paper quote all of it, as {{name}}.

    Examples
    --------
    >>> say(f"The wait is {0.9 / 0.1:.0f}.")
    {'text/markdown': 'The wait is 9.'}
    """
    emit({"text/markdown": text.strip()}, "text", name)


def quote(**values: object) -> None:
    """Pass values to the paper, which quotes each as {{name}}. For the files in report/results.

    Parameters
    ----------
    **values : Markdown text, numbers (shown to three figures) or intervals, by name.

    Examples
    --------
    >>> quote(wait=4.263158)
    {'text/markdown': '<span data-name="wait">4.26</span>'}
    """
    for name, value in values.items():
        say(named(name, with_true_minus(rounded(value))))
