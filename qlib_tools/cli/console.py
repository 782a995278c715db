"""Messages for the person at the terminal, kept apart from the results on standard output."""

import sys


def tell(message: str) -> None:
    """Write one line to standard error, whatever control characters the message holds."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr, flush=True)
