"""A long file, cut between rows into pieces that pandas parses side by side.

Each column is read as its plan says. A piece that belies the plan sends the column to a plan that
assumes less, and in the end back to the caller, who reads it as text.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vitalglm._readers import _bytes, _plan, _threads, _varied
from vitalglm._readers._cells import MISSING, Cells, Column, Marked, fold
from vitalglm._readers._layout import SUMS
from vitalglm._readers._plan import Grouped, Labels, Numbers, Plan, Text

_PIECE = 4 << 20
_CELL_LINES = 100
"""How many lines a cut may move on to get out of a quoted cell."""
_SPELLINGS = frozenset(
    {spell(mark) for mark in MISSING for spell in (str, str.upper, str.title, str.capitalize)}
    | {"NaN"}
)
Coded = tuple[np.ndarray, np.ndarray]
"""A code for each row, and the distinct cells as bytes."""


@dataclass(frozen=True)
class Pieces:
    """The lines ``data[start:stop]``, of `fields` cells each."""

    data: bytes
    start: int
    stop: int
    sep: str
    fields: int
    decimal: str
    hide_zeros: bool

    def read(self, plans: dict[int, Plan]) -> dict[int, Column]:
        """Those columns that come through by their plans without loss."""
        pieces = _threads.each(lambda span: _Piece(self, span).read(plans), self._spans())
        parts = {column: [piece.pop(column) for piece in pieces] for column in plans}
        whole = [c for c in plans if all(part is not None for part in parts[c])]
        columns = _threads.each(lambda column: _join(plans[column], parts.pop(column)), whole)
        return dict(zip(whole, columns, strict=True))

    def _spans(self) -> Iterator[slice]:
        """Cuts at line ends after an even number of quotes. One inside a cell fails to parse."""
        text, start = np.frombuffer(self.data, dtype=np.uint8), self.start
        while start < self.stop:
            end = self._line_end(start + _PIECE)
            first = self.data.find(b'"', start, end)
            quotes = 0 if first < 0 else int(np.count_nonzero(text[first:end] == ord('"')))
            for _ in range(_CELL_LINES):
                if quotes % 2 == 0:
                    break
                line, end = end, self._line_end(end)
                quotes += self.data.count(b'"', line, end)
            yield slice(start, end)
            start = end

    def _line_end(self, place: int) -> int:
        return self.data.find(b"\n", place, self.stop) + 1 or self.stop


class _Piece:
    """Some whole rows, behind one of zeros that fixes their width."""

    def __init__(self, pieces: Pieces, span: slice) -> None:
        zeros = f"{pieces.sep.join('0' * pieces.fields)}\n".encode()
        self._file = io.BytesIO(b"".join([zeros, memoryview(pieces.data)[span]]))
        self._text = np.frombuffer(self._file.getbuffer(), dtype=np.uint8)
        if pieces.hide_zeros:
            _bytes.hide_zeros(self._text, pieces.sep)
        # Only a quote needs the spaces before it skipped, which slows the parser on other text.
        self._spaced = pieces.sep == " " or (
            pieces.data.find(b'"', span.start, span.stop) >= 0
            and bool(((self._text[:-1] == ord(" ")) & (self._text[1:] == ord('"'))).any())
        )
        self._pieces = pieces

    def read(self, plans: dict[int, Plan]) -> dict[int, Any]:
        """A part for each column, or None where its plan fails."""
        return {c: self._part(c, plans[c], values) for c, values in self._parse(plans).items()}

    def _part(self, column: int, plan: Plan, values: np.ndarray) -> Any:
        if isinstance(plan, Numbers):
            return self._numbers(column, plan, values)
        while _bytes.are_cut(values):
            if values.itemsize >= _plan.WIDEST:
                return None
            values = self._parse({column: Labels(2 * values.itemsize)})[column]
        if isinstance(plan, Grouped):
            return _counts(values, plan.group)
        if isinstance(plan, Text) and _varied.are_varied(values):
            text = _varied.tidied(values)
            if text is not None and not _varied.among(text, {*SUMS, fold(plan.header)}).any():
                return text
        return _bytes.distinct(values)

    def _parse(self, plans: dict[int, Plan]) -> dict[int, np.ndarray]:
        dtype = {c: np.dtype(f"S{p.size}") for c, p in plans.items() if not isinstance(p, Numbers)}
        self._file.seek(0)
        frame = pd.read_csv(
            self._file,
            sep=self._pieces.sep,
            decimal=self._pieces.decimal,
            skipinitialspace=self._spaced,
            header=None,
            names=range(self._pieces.fields),
            usecols=list(plans) if len(plans) < self._pieces.fields else None,
            dtype=dtype,
            keep_default_na=False,
            na_values={
                c: list(plan.marks) for c, plan in plans.items() if isinstance(plan, Numbers)
            },
            low_memory=False,
        )
        return {c: np.ascontiguousarray(frame[c].array[1:], dtype=dtype.get(c)) for c in plans}

    def _numbers(
        self, column: int, plan: Numbers, values: np.ndarray
    ) -> tuple[np.ndarray, Coded] | None:
        """The numbers, and the marks of those that are missing."""
        if values.dtype.kind not in "if" and not plan.label:
            plan = replace(plan, marks=_SPELLINGS)
            values = self._parse({column: plan})[column]
        if values.dtype.kind not in "if":
            return None
        if plan.decimals == "none" and not self._are_whole(column, values):
            return None
        missing = np.flatnonzero(np.isnan(values))
        if len(plan.marks) == 1 or not len(missing):
            mark = np.array([min(plan.marks).encode()], dtype="S24")
            return values, (np.zeros(len(missing), dtype=np.int32), mark)
        return values, _bytes.distinct(self._parse({column: Labels(24)})[column][missing])

    def _are_whole(self, column: int, values: np.ndarray) -> bool:
        """Whether numbers are integers that a float holds, so that no decimal mark is in doubt."""
        if np.fmax.reduce(values, initial=0) >= 1e15 or np.fmin.reduce(values, initial=0) <= -1e15:
            return False
        if values.dtype.kind == "i":
            return True
        if (np.floor(values) < values).any():
            return False
        # 1.000 looks whole, and could be a thousand.
        text, mark = self._text, ord(self._pieces.decimal)
        places = np.flatnonzero((text[:-3] == mark) & (text[3:] == ord("0")))
        if not ((text[places + 1] == ord("0")) & (text[places + 2] == ord("0"))).any():
            return True
        return mark not in self._parse({column: Labels(24)})[column].view(np.uint8)


def _counts(cells: np.ndarray, group: str) -> tuple[np.ndarray, Coded] | None:
    values = _bytes.grouped_integers(cells, group)
    codes, marks = _bytes.distinct(cells[np.isnan(values)])
    return (values, (codes, marks)) if set(_bytes.strings(marks)) <= _SPELLINGS else None


def _join(plan: Plan, parts: list[Any]) -> Column:
    if isinstance(plan, Labels | Text):
        if any(isinstance(part, tuple) for part in parts) or sum(map(len, parts)) < _varied.MANY:
            return _cells([p if isinstance(p, tuple) else _bytes.distinct(p) for p in parts])
        return np.concatenate(parts)
    values, marks = np.concatenate([part[0] for part in parts]), _cells([p[1] for p in parts])
    if (marks.labels == "").take(marks.codes).all():
        return values
    codes = np.zeros(len(values), dtype=np.int32)
    codes[np.isnan(values)] = marks.codes.astype(np.int32) + 1
    return Marked(values, Cells(codes, np.array(["", *marks.labels], dtype=object)))


def _cells(parts: list[Coded]) -> Cells:
    codes, distinct = _bytes.distinct(np.concatenate([labels for _, labels in parts]))
    starts = np.cumsum([0, *(len(labels) for _, labels in parts)])
    rows = [codes[start:].take(part[0]) for start, part in zip(starts, parts, strict=False)]
    return Cells.tidied(np.concatenate(rows), _bytes.strings(distinct))
