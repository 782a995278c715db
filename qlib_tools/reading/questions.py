"""Errors that an option would settle, and the whole call or command that gives that option."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeVar

import numpy as np

from qlib.model.errors import QlibError
from qlib_tools.reading.messages import printable

T = TypeVar("T")


class Question(QlibError):
    """A doubt about a log. `answer` holds the likeliest keywords to settle it; None drops one.

    The caller that knows what the user typed sets `retry`, which then ends the message.
    """

    def __init__(self, doubt: str, **answer: Any) -> None:
        super().__init__(doubt)
        self.answer = answer
        self.retry = ""

    def __str__(self) -> str:
        if not self.retry:
            return self.args[0]
        lead = "To go on all the same" if self.answer.get("as_is") else "If that is right"
        return f"{self.args[0]}\n{lead}, run:\n  {printable(self.retry)}"

    def amended(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The user's keywords with the answer, and without those that are not set."""
        merged = {**given, **self.answer}
        return {
            name: value
            for name, value in merged.items()
            if value is not None and value is not False
        }


def asking_once(attempt: Callable[[Mapping[str, Any]], T], given: Mapping[str, Any]) -> T:
    """Make an attempt. If it has doubts, raise them all as one question whose answer works.

    Each answer is tried in turn, since it may uncover another doubt.
    """
    doubts: list[str] = []
    answer: dict[str, Any] = {}
    while True:
        try:
            result = attempt({**given, **answer})
        except QlibError as error:
            if not doubts and not isinstance(error, Question):
                raise
            if error.args[0] in doubts:
                break
            doubts.append(error.args[0])
            if not isinstance(error, Question):
                break
            answer |= error.answer
        else:
            if doubts:
                raise Question("\n".join(doubts), **answer)
            return result
    raise QlibError("\n".join(doubts))


@contextmanager
def offering_call(function: str, source: Any, given: Mapping[str, Any]) -> Iterator[None]:
    """End a `Question` with the call of `function` that answers it."""
    try:
        yield
    except Question as question:
        keywords = [f"{k}={_literal(v, k)}" for k, v in question.amended(given).items()]
        question.retry = f"{function}({', '.join([_literal(source, 'data'), *keywords])})"
        raise


def _literal(value: Any, name: str) -> str:
    """A value as Python code, or `name` in place of a table or an open file."""
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, timedelta):
        return repr(f"{value.total_seconds():f}s")
    if isinstance(value, np.generic):
        return repr(value.item())
    short = isinstance(value, list | tuple | dict | range) and len(repr(value)) < 200
    return repr(value) if short or isinstance(value, str | int | float) else name
