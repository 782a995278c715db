"""A binary heap for kernels, from which any job can be removed, not only the first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from qlib.model.checks import Floats
from qlib.simulation.compiler import helper
from qlib.simulation.run_control import require_memory

Indices = NDArray[np.uint64]  # unsigned, so that Numba need not test for negative ones
Store = TypeVar("Store", bound=tuple)  # of heaps and arrays, with an entry for each job


class Heap(NamedTuple):
    """Jobs in order of key, and of number where keys tie. A job is an index into those two."""

    keys: Floats
    numbers: NDArray[np.int64]
    jobs: Indices  # by place in the heap, the first at 0
    places: Indices  # by job

    @classmethod
    def empty(cls, numbers: NDArray[np.int64]) -> Heap:
        jobs = np.arange(numbers.size, dtype=np.uint64)
        return cls(np.zeros(numbers.size), numbers, jobs, jobs.copy())


def enlarged(store: Store, empty: Callable[[int], Store], size: int) -> Store:
    """The same jobs, with room for `size`."""
    bytes_each = sum(array.itemsize for array in _arrays(store))
    require_memory(size * bytes_each, f"a line of {size:,} customers", "run fewer")
    larger = empty(size)
    for new, old in zip(_arrays(larger), _arrays(store), strict=True):
        new[: old.size] = old
    return larger


def _arrays(store: tuple) -> Iterator[np.ndarray]:
    for part in store:
        yield from part if isinstance(part, Heap) else [part]


@helper
def _before(heap: Heap, a: np.uint64, b: np.uint64) -> bool:
    if heap.keys[a] == heap.keys[b]:
        return heap.numbers[a] < heap.numbers[b]
    return heap.keys[a] < heap.keys[b]


@helper
def _put(heap: Heap, job: np.uint64, place: np.uint64) -> None:
    heap.jobs[place], heap.places[job] = job, place


@helper
def _sift_up(heap: Heap, job: np.uint64, hole: np.uint64) -> None:
    one = np.uint64(1)
    while hole > 0:
        parent = (hole - one) >> one
        if not _before(heap, job, heap.jobs[parent]):
            break
        _put(heap, heap.jobs[parent], hole)
        hole = parent
    _put(heap, job, hole)


@helper
def push(heap: Heap, job: np.uint64, size: int) -> None:
    """Add a job to a heap that holds `size`."""
    _sift_up(heap, job, np.uint64(size))


@helper
def _sink(heap: Heap, hole: np.uint64, size: np.uint64) -> np.uint64:
    """Move a hole down to the bottom of a heap that holds `size`."""
    one = np.uint64(1)
    while hole + hole + one < size:
        child = hole + hole + one
        sibling = min(child + one, size - one)
        child += np.uint64(_before(heap, heap.jobs[sibling], heap.jobs[child]))
        _put(heap, heap.jobs[child], hole)
        hole = child
    return hole


@helper
def swap(heap: Heap, old: np.uint64, new: np.uint64, size: int) -> None:
    """Take one job out of a heap that holds `size`, and put another in."""
    _sift_up(heap, new, _sink(heap, heap.places[old], np.uint64(size)))


@helper
def remove(heap: Heap, job: np.uint64, size: int) -> None:
    """Take a job out of a heap that holds `size`, by swapping it for the last job."""
    last = heap.jobs[np.uint64(size - 1)]
    if job != last:
        swap(heap, job, last, size - 1)
