"""How messages quote a user's text, name an option and write a time."""

from collections.abc import Sequence

from qlib.text import number


def quoted(text: object, limit: int = 60) -> str:
    """Quote a user's text on one line, with control characters made visible."""
    text = str(text)
    return repr(text if len(text) <= limit else f"{text[: limit - 3]}...")


def listed(texts: Sequence[object], limit: int = 20) -> str:
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(quoted(text, 40) for text in texts[:limit]) + more


def printable(text: str) -> str:
    """Make control characters visible, without adding quotes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def option(name: str, value: str | bool | None = None) -> str:
    """Name an option as it is typed both on the command line and in Python."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{flag} ({name}= in Python)"
    typed = flag if value is True else f"{flag} {value}"
    return f"{typed} ({name}={value!r} in Python)"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def timed(value: float, unit: str | None) -> str:
    return f"{number(value)} {unit}" if unit else number(value)


def clock_face(seconds: float) -> str:
    return f"{int(seconds // 3600) % 24:02d}:{int(seconds // 60) % 60:02d}"
