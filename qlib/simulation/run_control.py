"""What keeps a long run in hand: its memory, its progress bar, and stopping it from outside."""

from __future__ import annotations

import threading
from concurrent.futures import CancelledError
from contextvars import ContextVar

import psutil
from tqdm import tqdm

from qlib.model.errors import QlibError

# Ctrl-C reaches only the main thread, which passes it on to its workers through this event.
cancellation: ContextVar[threading.Event | None] = ContextVar("cancellation", default=None)


def stop_if_cancelled() -> None:
    if (event := cancellation.get()) and event.is_set():
        raise CancelledError


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse, before any is taken, more bytes than the machine has free."""
    if size > 1e8 and size > (free := psutil.virtual_memory().available):
        raise QlibError(
            f"{what} would take {size / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free; {remedy}"
        )


class _Bar(tqdm):
    monitor_interval = 0  # no background thread
    _lock = threading.RLock()  # and no lock between processes, which is slow to create


def progress_bar(total: float | None, unit: str, show: bool | None) -> tqdm:
    """A bar that appears after a second. By default only on a terminal, so never in a notebook."""
    hidden = None if show is None else not show
    return _Bar(total=total, unit=f" {unit}", unit_scale=True, delay=1, leave=False, disable=hidden)
