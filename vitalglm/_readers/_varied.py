"""Text that differs in nearly every row, such as names and timestamps. It stays an array of bytes.

Only the few cells that might need it are looked at as strings.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from vitalglm import _checks
from vitalglm._readers import _bytes, _threads
from vitalglm._readers._cells import POINT, Cells, fold, tidy

MANY = 4096
"""Fewer cells than this are labels, however they differ."""
_LOWER = np.uint64(0x2020202020202020)


def are_varied(values: np.ndarray) -> bool:
    """Whether cells spread over some rows are seldom the same."""
    spread = values[:: len(values) // MANY or 1]
    filled = spread[spread != b""]
    return 10 * len(filled) > len(spread) and len(_bytes.distinct(filled)[1]) > 0.9 * len(filled)


def tidied(values: np.ndarray) -> np.ndarray | None:
    """The cells as `tidy` leaves them, or None if one must be examined as a label."""
    text, size = _bytes.with_zeros(values.view(np.uint8)), values.itemsize
    values, spaces = text.view(values.dtype), text == ord(" ")
    if spaces[::size].any() or (spaces[:-1] & (text[1:] == 0)).any():
        values[:] = np.char.strip(values)
    odd = (text - np.uint8(1) < ord(" ") - 1) | (text == ord("="))
    if text.max(initial=0) > 127:
        # The first bytes of all but the Latin and Cyrillic letters, which are composed already.
        odd |= (text == 0xC2) | ((text >= 0xCC) & (text | 1 != 0xD1))
    rows = np.unique(np.flatnonzero(odd) // size)
    cells = [tidy(cell).encode() for cell in _bytes.strings(values[rows])]
    if any(len(cell) >= size or b"\n" in cell or POINT.encode() in cell for cell in cells):
        return None
    values[rows] = cells
    return values


def among(values: np.ndarray, words: Iterable[str]) -> np.ndarray:
    """Which cells hold one of some words, as `fold` spells them."""
    words = set(words)
    starts = np.array([(word + "." * n).encode() for word in words for n in range(3)], dtype="S8")
    likely = np.zeros(1 << 16, dtype=bool)
    likely[_slots(starts)] = True
    found = likely.take(_slots(values))
    cells = as_cells(values[found])
    found[found] = cells.spread(np.array([fold(label) in words for label in cells.labels]))
    return found


def _slots(values: np.ndarray) -> np.ndarray:
    """A hash of the first eight letters, in either case."""
    first = values.view(np.uint64)[:: values.itemsize // 8] | _LOWER
    first *= _bytes.MIXER
    first >>= np.uint64(48)
    return first.view(np.int64)


def as_cells(values: np.ndarray) -> Cells:
    """The column as labels, which is slower and tells more."""
    codes, labels = _bytes.distinct(values)
    return Cells(codes, np.array(_bytes.strings(labels), dtype=object))


def as_strings(values: np.ndarray, missing: np.ndarray) -> Any:
    """The column as pandas holds text."""
    dtype = pd.Series([""]).dtype
    if getattr(dtype, "storage", None) == "pyarrow":
        arrow = _checks.require("pyarrow", "files")

        def part(cells: np.ndarray, mask: np.ndarray) -> Any:
            # Only as binary does a cell end at its first null byte.
            binary = arrow.array(cells, arrow.binary(), mask=mask).cast(arrow.large_binary())
            return binary.view(arrow.large_string())

        parts = _threads.in_blocks(part, _threads.ROWS, values, missing)
        return pd.array(arrow.chunked_array(parts), dtype=dtype)
    labels = np.array(_bytes.strings(values), dtype=object)
    labels[missing] = np.nan
    return pd.Series(labels).array
