"""The lines of data to columns, by pandas' parser.

A long file is read in pieces. Its plain numbers never become text, and its other columns are read
as bytes of fixed width, of which few become strings. Where that could lose anything, the column is
read again as text, as all the columns of a short file are.
"""

import contextlib
import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vitalglm import _checks
from vitalglm._readers import _plan, _threads
from vitalglm._readers._cells import Cells, Column, Marked, is_empty
from vitalglm._readers._layout import Row, is_value
from vitalglm._readers._names import kinds
from vitalglm._readers._numbers import Numerals, proven_marks
from vitalglm._readers._pieces import Pieces
from vitalglm._readers._plan import Plan

LONG = 300_000
"""The size in bytes from which a file is read the quick way."""
_BLOCK = 1 << 16
_UNCLOSED = "Look for a quotation mark that is never closed."


def records(lines: Any, sep: str) -> Iterator[Row]:
    """The rows of some lines, with their cells as they stand."""
    reader, start = csv.reader(lines, delimiter=sep, skipinitialspace=True), 0
    try:
        for cells in reader:
            yield Row(cells, start, reader.line_num)
            start = reader.line_num
    except csv.Error as error:
        raise ValueError(f"The file cannot be split into cells ({error}). {_UNCLOSED}") from error


def refuse_swallowed_rows(cells: Iterable[str], sep: str, width: int) -> None:
    """Raise if a cell of several lines holds what looks like a row of the table."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            if line.count(sep) >= width - 1 and any(map(is_value, line.split(sep))):
                raise ValueError(
                    f"The cell that starts {cell[:30]!r} runs over other rows. {_UNCLOSED}"
                )


@dataclass(frozen=True)
class Body:
    """The lines ``data[start:stop]``, which follow line `offset` and should have `width` cells."""

    data: bytes
    start: int
    stop: int
    sep: str
    offset: int
    width: int

    def parse(
        self, names: list[str], sample: list[Row], decimal: str | None, verbatim: bool
    ) -> tuple[list[Column], set[str]]:
        """The columns, and the decimal mark if those that were read as numbers prove it."""
        fields = max(self.width, *(len(row.cells) for row in sample))
        columns: dict[int, Column] = {}
        marks: set[str] = set()
        if self.stop - self.start > LONG:
            cells = [[row.at(column) for row in sample] for column in range(fields)]
            with contextlib.suppress(pd.errors.ParserError):  # reading as text finds the cause
                columns, marks = self._quickly([] if verbatim else names, cells, decimal)
        if rest := [column for column in range(fields) if column not in columns]:
            blocks = [block[rest] for block in self._blocks(fields)]
            for column in rest:
                columns[column] = Cells.of(np.concatenate([b[column].to_numpy() for b in blocks]))
        return [columns[column] for column in range(fields)], marks

    def _quickly(
        self, names: list[str], cells: list[list[str]], decimal: str | None
    ) -> tuple[dict[int, Column], set[str]]:
        """The columns that come through as numbers or as bytes. Those past `names` are labels."""
        given, decimal = decimal, decimal or _plan.decimal_mark(cells)
        labels: dict[int, Plan] = dict(enumerate(map(_plan.labels, cells)))
        plans = labels | {
            c: _plan.choose(name, cells[c], self.sep, decimal) for c, name in enumerate(names)
        }
        numbers = [c for c, plan in plans.items() if isinstance(plan, _plan.Numbers)]
        codes = any(not kinds(names[c]) & {"count", "rate", "calendar"} for c in numbers)
        pieces = Pieces(self.data, self.start, self.stop, self.sep, len(cells), decimal, codes)
        columns = pieces.read(plans)
        if again := {c: labels[c] for c in plans if c not in columns and plans[c] != labels[c]}:
            columns |= pieces.read(again)
        shown = {c: _shown(plans[c], columns[c]) for c in plans.keys() - again if c in columns}
        marks = {decimal} if "proven" in shown.values() else set()
        assumed = {c: labels[c] for c in shown if shown[c] == "assumed"}
        if assumed and not given and not self._settle(decimal, marks, names, columns):
            columns = {c: columns[c] for c in columns.keys() - assumed} | pieces.read(assumed)
        return columns, marks

    def _settle(
        self, decimal: str, marks: set[str], names: list[str], columns: dict[int, Column]
    ) -> bool:
        """Whether the file has this decimal mark, whatever numbers such as 1.234 might add."""
        doubtful = False
        for place, name in enumerate(names):
            if (column := columns.get(place)) is None:
                return False
            if isinstance(column, Cells):
                numerals = Numerals(column.labels)
                marks = marks | proven_marks(name, column, numerals)
                doubtful |= bool(numerals.doubtful.any())
        return marks == {decimal} or not (marks or doubtful or decimal == "," or self.sep == ";")

    def _blocks(self, fields: int) -> Iterator[pd.DataFrame]:
        options: dict[str, Any] = {"sep": self.sep, "header": None, "names": range(fields)}
        options.update(dtype=object, skipinitialspace=True)
        options.update(keep_default_na=False, na_values=[""], low_memory=False, chunksize=_BLOCK)
        done = 0
        for usecols in (None, range(fields)):
            stream = io.BytesIO(self.data[self.start : self.stop])
            try:
                with pd.read_csv(stream, usecols=usecols, **options) as reader:
                    for number, block in enumerate(reader):
                        if number == done:
                            done += 1
                            yield block
                return
            except pd.errors.ParserError as error:
                self._short_lines()  # If this passes, any cells to spare are empty: skip them.
                if usecols is not None:
                    raise ValueError(
                        f"The file cannot be split into cells ({str(error).strip()}). {_UNCLOSED}"
                    ) from error

    def _short_lines(self) -> tuple[list[int], bool]:
        """The lines with too few cells, and whether all are such. One with too many raises."""
        text = io.StringIO(self.data[self.start : self.stop].decode(), newline="")
        short, every = [], True
        for cells, start, _ in records(text, self.sep):
            if len(cells) > self.width and "".join(cells[self.width :]).strip():
                raise ValueError(
                    f"Line {self.offset + start + 1} has {len(cells)} cells, but the header has "
                    f"{self.width}. Put quotes around a value that holds {self.sep!r}, or pass "
                    "sep= or header= if they were found wrongly."
                )
            if len(cells) >= self.width:
                every = False
            elif sum(bool(cell.strip()) for cell in cells) > 1:
                short.append(self.offset + start + 1)
        return short, every

    def check_widths(self, columns: list[Column], cautions: list[str]) -> None:
        """Refuse rows with cells to spare, and point out those with too few."""
        expected = len(columns[0]) * (len(columns) - 1)
        for column in columns:
            if isinstance(column, Cells) and self.sep in (joined := "".join(column.labels)):
                counts = np.array([label.count(self.sep) for label in column.labels])
                expected += int(counts[column.codes].sum())
                if "\n" in joined:
                    refuse_swallowed_rows(column.labels, self.sep, self.width)
            elif isinstance(column, np.ndarray) and column.dtype.kind == "S":
                expected += self._separators(column.view(np.uint8))
        spare = not all(is_empty(column).all() for column in columns[self.width :])
        text = np.frombuffer(self.data, dtype=np.uint8)[self.start : self.stop]
        if not spare and self._separators(text) == expected:
            return
        short, every = self._short_lines()
        problem = f"There are fewer cells than column names on line {_checks.listing(short)}."
        if short and self.sep == " ":
            raise ValueError(
                f"{problem} With spaces between cells, no cell may be empty and no name may hold "
                "a space. Save the file as CSV."
            )
        if short and not (every and len(short) > 1):
            cautions.append(
                f"{problem} The last columns were left missing there: check that no value has "
                "shifted."
            )

    def _separators(self, text: np.ndarray) -> int:
        def count(block: np.ndarray) -> int:
            return int(np.count_nonzero(block == ord(self.sep)))

        return sum(_threads.in_blocks(count, _threads.BYTES, text))


def _shown(plan: Plan, column: Column) -> str:
    """What a column that came through by its plan shows of the decimal mark."""
    if isinstance(plan, _plan.Grouped) and plan.group in ",.":
        values: Any = column.values if isinstance(column, Marked) else column
        return "proven" if (values >= 1e6).any() else "assumed"  # 1,234,567 is in no doubt
    return plan.decimals if isinstance(plan, _plan.Numbers) else "none"
