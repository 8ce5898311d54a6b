"""Work on the parts of a long file side by side. pandas and NumPy let threads run."""

import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

BYTES = 2 << 20
"""A block of text that is worth a thread."""
ROWS = 200_000
"""The same for the rows of a column."""
_MOST = 4
T = TypeVar("T")


def each(work: Callable[..., T], *parts: Iterable[Any]) -> list[T]:
    """`map`, on up to four threads."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = min(_MOST, cores or 1)
    if threads == 1:  # as in a browser, whose Python has no threads
        return list(map(work, *parts))
    # pandas sets warning filters and puts them back, which threads can leave half done.
    with warnings.catch_warnings(), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, *parts))


def in_blocks(work: Callable[..., T], size: int, *arrays: np.ndarray) -> list[T]:
    """The work on some arrays of one length, in blocks of at most `size` items."""
    if len(arrays[0]) <= size:
        return [work(*arrays)]
    return each(work, *(np.array_split(array, len(array) // size + 1) for array in arrays))
