"""Format numbers and tables as plain text. Imports nothing else from qlib."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence


def number(value: float, digits: int = 3) -> str:
    """Return a result to `digits` significant digits, or the whole number if it has more.

    >>> number(5 / 9), number(2), number(12345.6), number(0.0000123)
    ('0.556', '2.00', '12,346', '1.2e-05')
    """
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}g}"
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(0, digits - 1 - magnitude)}f}"


def parameter(value: float) -> str:
    """Return an input as a Python literal: in full if it is short, and otherwise to four digits.

    >>> parameter(5 / 9), parameter(2.0), parameter(0.99999), parameter(100_000 / 3)
    ('0.5556', '2.0', '0.99999', '33333.0')
    """
    short = float(f"{value:.8g}")
    if math.isclose(value, short, rel_tol=1e-14):
        return repr(short)
    return repr(float(f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"))


def cells(
    values: Iterable[float | None],
    write: Callable[[float], str] | str = number,
    missing: str = "n/a",
) -> list[str]:
    """Return a column of numbers as text, written by a function or a format such as "{:.1%}".

    >>> cells([0.25, math.nan, None], "{:.0%}")
    ['25%', 'n/a', 'n/a']
    """
    writer = write.format if isinstance(write, str) else write
    return [missing if value is None or math.isnan(value) else writer(value) for value in values]


def table(
    columns: Mapping[str, Sequence[str]], left: int = 1, indent: str = "", markdown: bool = False
) -> str:
    """Align columns of text under their headings: the first `left` to the left, the rest right.

    >>> print(table({"queue": ["M/M/1", "M/D/1 SJF"], "wait": ["9.00", "4.50"]}))
    queue      wait
    M/M/1      9.00
    M/D/1 SJF  4.50
    """
    aligned = []
    for index, (heading, body) in enumerate(columns.items()):
        width = max(3 if markdown else 0, *map(len, [heading, *body]))
        align = str.ljust if index < left else str.rjust
        rule = [align(":", width, "-")] if markdown else []
        aligned.append([align(heading, width), *rule, *(align(cell, width) for cell in body)])
    rows = zip(*aligned, strict=True)
    lines = (f"| {' | '.join(row)} |" if markdown else "  ".join(row).rstrip() for row in rows)
    return "\n".join(indent + line for line in lines)


def and_list(items: Sequence[str]) -> str:
    """Return the items that are not empty, as "a, b and c"."""
    *others, last = filter(None, items)
    return f"{', '.join(others)} and {last}" if others else last
