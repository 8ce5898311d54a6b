"""Cells as bytes of fixed width, a multiple of 8, so that few of them need become strings."""

import numpy as np
import pandas as pd

MIXER = np.uint64(0x9E3779B97F4A7C15)
_ZERO = b"\x01"


def hide_zeros(text: np.ndarray, sep: str) -> None:
    """Mask each leading zero in place, so that the parser cannot take 01001 for a number."""
    before = text[:-2]
    opens = (before <= ord('"')) | (before == ord(sep))
    zeros = np.flatnonzero(opens & (text[1:-1] == ord("0"))) + 1
    after = text[zeros + 1]
    text[zeros[(after >= ord("0")) & (after <= ord("9"))]] = ord(_ZERO)


def letters(values: np.ndarray) -> np.ndarray:
    """A row of bytes for each cell."""
    return values.view(np.uint8).reshape(len(values), values.itemsize)


def with_zeros(text: np.ndarray) -> np.ndarray:
    """A copy of some bytes, with their leading zeros back."""
    return text + (text == ord(_ZERO)) * np.uint8(ord("0") - ord(_ZERO))


def are_cut(values: np.ndarray) -> bool:
    """Whether a cell fills the width, and so may have lost its end."""
    return bool(letters(values)[:, -1].any())


def distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`pandas.factorize`, through a hash of the eight-byte words."""
    words = values.view(np.uint64).reshape(len(values), values.itemsize // 8)
    key = words[:, 0]
    for word in words.T[1:]:
        key = (key * MIXER).byteswap(inplace=True)
        key ^= word
    codes, keys = pd.factorize(key)
    example = np.empty(len(keys), dtype=np.intp)
    example[codes] = np.arange(len(codes))
    labels = values.take(example)
    if len(words.T) > 1 and not np.array_equal(labels.take(codes).view(np.uint64), words.ravel()):
        labels, codes = np.unique(values, return_inverse=True)  # two labels share a hash
    return codes.astype(np.min_scalar_type(len(labels))), labels


def strings(values: np.ndarray) -> list[str]:
    """The cells as text, with their leading zeros."""
    if not len(values):
        return []
    return b"\0".join(values.tolist()).replace(_ZERO, b"0").decode().split("\0")


def grouped_integers(values: np.ndarray, group: str) -> np.ndarray:
    """The value of each cell such as 1,234,567 or 1234, and NaN for any other.

    The cells are at least 16 bytes wide, and only those of up to 15 count.
    """
    text = with_zeros(letters(values)[:, :16].T.copy())
    digits, marks = text - np.uint8(ord("0")), text == ord(group)
    is_digit, length = digits < 10, (text != 0).view(np.int8).sum(axis=0, dtype=np.int8)
    left = length - np.arange(16, dtype=np.int8)[:, None]
    sound = (marks == ((left > 0) & (left & 3 == 0))).all(axis=0) | ~marks.any(axis=0)
    sound &= (is_digit | marks | (left <= 0)).all(axis=0)
    sound &= is_digit[0] & ((digits[0] > 0) | (length == 1)) & (length < 16)
    # Neighbours are joined in pairs, each time in the smallest type that holds the result.
    numbers, scales = digits * is_digit, 1 + np.uint8(9) * is_digit
    for kind in (np.uint8, np.uint16, np.uint32, np.uint64):
        shift = scales[1::2].astype(kind)
        numbers, scales = numbers[::2] * shift + numbers[1::2], scales[::2] * shift
    return np.where(sound, numbers[0], np.nan)
