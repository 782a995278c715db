"""`Question`: an error that an option can resolve, and that ends with the command to run."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import numpy as np

from qlib.model.errors import QlibError
from qlib_tools.reading.messages import printable


class Blank:
    """A placeholder in a suggested command, for a column that only the user can choose."""

    def __repr__(self) -> str:
        return "COLUMN"


BLANK = Blank()


class Question(QlibError):
    """An error about a log that the keyword arguments in `answer` would resolve.

    A value of None removes that keyword, and `BLANK` leaves it for the user to fill in. The caller
    that knows what the user typed sets `retry`, the command with which the message ends.
    """

    def __init__(self, message: str, **answer: Any) -> None:
        super().__init__(message)
        self.answer = answer
        self.retry = ""

    def __str__(self) -> str:
        if not self.retry:
            return self.args[0]
        lead = "To go on all the same" if self.answer.get("as_is") else "If that is right"
        if BLANK in self.answer.values():
            lead = "With a heading or a column's number in place of COLUMN"
        return f"{self.args[0]}\n{lead}, run:\n  {printable(self.retry)}"

    def amended(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the user's keywords updated with the answer, without those that are not set."""
        merged = {**given, **self.answer}
        return {
            name: value
            for name, value in merged.items()
            if value is not None and value is not False
        }


def ask_once(attempt: Callable[[dict[str, Any]], Any], given: dict[str, Any]) -> Any:
    """Return `attempt(given)`, or raise all the questions that it leads to as one.

    The answer to each question is tried, since it may lead to another. So a complete command is
    offered only after the file has been read with it. An answer with a blank cannot be tried.
    """
    messages: list[str] = []
    answer: dict[str, Any] = {}
    while BLANK not in answer.values():
        try:
            result = attempt(given | answer)
        except QlibError as error:
            repeated = error.args[0] in messages
            messages.append(error.args[0])
            if repeated or not isinstance(error, Question):
                raise QlibError("\n".join(dict.fromkeys(messages))) from None
            answer |= error.answer
        else:
            if not messages:
                return result
            break
    raise Question("\n".join(messages), **answer)


@contextmanager
def offering_call(function: str, source: Any, given: Mapping[str, Any]) -> Iterator[None]:
    """Append the call of `function` that answers it to any `Question` raised in the block."""
    try:
        yield
    except Question as question:
        keywords = [f"{k}={_literal(v, k)}" for k, v in question.amended(given).items()]
        question.retry = f"{function}({', '.join([_literal(source, 'data'), *keywords])})"
        raise


def _literal(value: Any, name: str) -> str:
    """Return a value as Python code, or `name` in place of a table or an open file."""
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, timedelta):
        return repr(f"{value.total_seconds():f}s")
    if isinstance(value, np.generic):
        return repr(value.item())
    short = isinstance(value, list | tuple | dict | range) and len(repr(value)) < 200
    return repr(value) if short or isinstance(value, str | int | float | Blank) else name
