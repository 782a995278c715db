"""Formatting for messages: quoted user text, option names, counts and times."""

from collections.abc import Sequence

from qlib.text import number


def quoted(text: object, limit: int = 60) -> str:
    """Return a user's text in quotes on one line, with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= limit else f"{text[: limit - 3]}...")


def listed(texts: Sequence[object], limit: int = 20) -> str:
    """Return the first `limit` texts, quoted and separated by commas."""
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(quoted(text, 40) for text in texts[:limit]) + more


def printable(text: str) -> str:
    """Return the text with control characters escaped, and without added quotes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def option(name: str, value: str | bool | None = None) -> str:
    """Return an option as it is typed both on the command line and in Python."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{flag} ({name}= in Python)"
    typed = flag if value is True else f"{flag} {value}"
    return f"{typed} ({name}={value!r} in Python)"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def timed(value: float, unit: str | None) -> str:
    """Return a rounded time with its unit, if it has one."""
    return f"{number(value)} {unit}" if unit else number(value)


def as_hh_mm(seconds: float) -> str:
    """Return seconds from a midnight as HH:MM."""
    return f"{int(seconds // 3600) % 24:02d}:{int(seconds // 60) % 60:02d}"
