"""Tell a reader whether their answer to an exercise is right."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from qlib.model import checks
from qlib.model.interval import Interval
from qlib.notebook.outputs import emit, escape, rounded


def check_answer(name: str, right: Any, *, within: float = 1e-6, margin: float = 1e-9) -> None:
    """Show whether the variable called `name` is right and, if not, how far off it is.

    A wrong or missing answer raises no error, so the rest of the notebook still runs.

    Parameters
    ----------
    name : the variable that should hold the answer: a number, an `Interval` or a list of numbers.
    right : the right value.
    within, margin : the relative and the absolute error allowed. Either will do.

    Examples
    --------
    >>> my_wait = 10
    >>> check_answer("my_wait", 9)
    {'text/markdown': '✗ Not yet: `my_wait` is 11.1% too high.'}
    """
    if not (isinstance(name, str) and name.isidentifier()):
        raise checks.refuse("name", "the name of a variable, in quotes", name)
    caller = inspect.stack(0)[1].frame
    answer = caller.f_locals.get(name, caller.f_globals.get(name))
    if answer is None or answer is ...:
        is_right, verdict = False, f"Not answered yet: put your result in `{name}`."
    elif fault := _fault(answer, np.asarray(right, dtype=float), within, margin):
        is_right, verdict = False, f"✗ Not yet: `{name}` {fault}."
    else:
        is_right = True
        verdict = f"✓ Right{f', to within {100 * within:.3g}%' if within >= 1e-3 else ''}."
    emit({"text/markdown": verdict}, "text", None, answer_is_right=is_right)


def _fault(answer: Any, right: np.ndarray, within: float, margin: float) -> str | None:
    """Return what is wrong with an answer, as the end of a sentence, or None if it is right."""
    wanted = f"{right.size} numbers" if right.ndim else "one number"
    try:
        given = np.asarray(answer.mean if isinstance(answer, Interval) else answer, dtype=float)
    except (TypeError, ValueError):
        return f"should be {wanted}, not a {escape(type(answer).__name__)}"
    if given.size != right.size:
        return f"should be {wanted}, not {given.size}"
    given, right = given.ravel(), right.ravel()
    if not np.isfinite(given).all():
        return "is not finite; look for a division by zero or an overflow"
    wrong = np.flatnonzero(np.abs(given - right) > np.maximum(margin, within * np.abs(right)))
    if not wrong.size:
        return None
    at = wrong[0]
    error = abs(given[at] - right[at])
    size = f"{rounded(100 * error / abs(right[at]))}%" if right[at] else rounded(error)
    place = f" at position {at} ({wrong.size} of {right.size} are off)" if right.size > 1 else ""
    return f"is {size} too {'high' if given[at] > right[at] else 'low'}{place}"
