"""The errors that a solver raises when it cannot solve a queue, and the advice that they give."""

import math

from qlib.model.errors import NoExactSolution
from qlib.model.queue import Queue


def advice(queue: Queue) -> str:
    """Return what to call instead. `estimate` refuses service of infinite variance."""
    if math.isinf(queue.service.variance):
        return "use qlib.replicate for runs of a given length"
    return "use qlib.estimate"


def not_covered(queue: Queue, why: str) -> NoExactSolution:
    """Return the error for a kind of queue that no method solves."""
    return NoExactSolution(f"no exact method covers {queue.kendall} ({why}); {advice(queue)}")


def too_large(queue: Queue, why: str) -> NoExactSolution:
    """Return the error for a queue that a method could solve only with more time or memory."""
    return NoExactSolution(
        f"{queue.kendall} at load {queue.load:g} is too large to solve: {why}; {advice(queue)}"
    )


def require_size(queue: Queue, size: float, limit: int, unit: str) -> None:
    """Raise NoExactSolution if `size` is above `limit`. Call it before allocating the memory."""
    if size > limit:
        shown = f"{int(size):,}" if size < 1e15 else "over 1e15"
        raise too_large(queue, f"it needs {shown} {unit}, and the limit is {limit:,}")
