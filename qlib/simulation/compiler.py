"""Decorators that compile functions with Numba, and cache the machine code safely.

A kernel is a compiled function that Python calls, and a helper is one that kernels call. A
kernel's machine code includes every helper and constant that it uses, but Numba's cache notices
changes only in the kernel's own file. So each kernel is cached under a name that changes whenever
any file in its folder does. Kernels and helpers must therefore stay in this folder.
"""

import hashlib
from collections.abc import Callable
from functools import cache, wraps
from inspect import getfile
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from numba import njit

P = ParamSpec("P")
T = TypeVar("T")

# Kernels allocate nothing and never divide by 0. Counting references would slow their calls, and
# checking divisors would keep their loops from being vectorised.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(**options: Any) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Return a decorator that compiles and caches a kernel. `options` go to `numba.njit`."""
    options = _OPTIONS | options

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        uncached = njit(**options)(function)
        function.__qualname__ += f"_{_fingerprint(function)}"  # Numba names its files after this
        try:
            compiled = njit(cache=True, **options)(function)
        except RuntimeError:  # there is no writable folder for the cache
            compiled = uncached

        @wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            nonlocal compiled
            try:
                return compiled(*args, **kwargs)
            except OSError:  # the cache failed (on a full disk, say) before the kernel ran
                compiled = uncached
                return compiled(*args, **kwargs)

        return call

    return decorate


def helper(function: Callable[P, T]) -> Callable[P, T]:
    """Return the function compiled for inlining into the kernels that call it."""
    return njit(forceinline=True, **_OPTIONS)(function)


@cache
def _sources(folder: Path) -> list[bytes]:
    """Return a folder's source files as they were when its first kernel was loaded.

    A file that is edited later has not changed the code that this process already holds.
    """
    return [path.read_bytes() for path in sorted(folder.glob("*.py"))]


def _fingerprint(function: Callable) -> str:
    """Return a digest of the source files in a function's folder, and of its module's integers.

    The integers cover constants that are imported from other folders, such as `SERVED`.
    """
    sources = _sources(Path(getfile(function)).parent)
    integers = [value for value in function.__globals__.values() if isinstance(value, int)]
    return hashlib.sha256(repr((sources, integers)).encode()).hexdigest()[:16]
