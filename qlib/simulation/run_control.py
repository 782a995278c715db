"""Memory check, progress bar and cancellation for long runs."""

import threading
from concurrent.futures import CancelledError
from contextvars import ContextVar

import psutil
from tqdm import tqdm

from qlib.model.errors import QlibError

# Ctrl-C reaches only the main thread, which passes it on to its workers through this event.
cancellation: ContextVar[threading.Event | None] = ContextVar("cancellation", default=None)


def stop_if_cancelled() -> None:
    """Raise CancelledError if this thread's `cancellation` event has been set."""
    if (event := cancellation.get()) and event.is_set():
        raise CancelledError


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise QlibError unless `size` bytes are free. `what` and `remedy` go in the message."""
    if size > 1e8 and size > (free := psutil.virtual_memory().available):
        raise QlibError(
            f"{what} would take {size / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free; {remedy}"
        )


class _Bar(tqdm):
    """A tqdm bar that is cheap to create."""

    monitor_interval = 0  # no background thread
    _lock = threading.RLock()  # and no lock between processes, which is slow to create


def progress_bar(total: float | None, unit: str, show: bool | None) -> tqdm:
    """Return a bar that appears after a second. By default it shows only on a terminal."""
    hidden = None if show is None else not show
    return _Bar(total=total, unit=f" {unit}", unit_scale=True, delay=1, leave=False, disable=hidden)
