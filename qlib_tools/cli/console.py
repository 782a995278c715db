"""Messages on standard error, which keeps them apart from the results on standard output."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def tell(message: str) -> None:
    """Write one line to standard error, with spaces in place of any control characters."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr, flush=True)


@contextmanager
def noting_replacement(path: str | os.PathLike) -> Iterator[None]:
    """Wrap code that writes `path`, and say afterwards if it has replaced an existing file."""
    existed = os.path.exists(path)
    yield
    if existed:
        tell(f"qlib: replaced {path}")
