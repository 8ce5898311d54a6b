"""What is particular to the exports of CDC WONDER."""

import re

import numpy as np

from vitalglm._readers import _rows
from vitalglm._readers._cells import Cells, is_empty
from vitalglm._readers._delimited import Grid
from vitalglm._readers._names import clean_name


def _pairs(names: list[str]) -> list[int]:
    """The columns such as "State Code" that stand beside one such as "State"."""
    return [i for i, name in enumerate(names) if name.endswith("_code") and name[:-5] in names]


def recognize(grid: Grid) -> bool:
    """Whether a table has two of WONDER's four signs, so that one edit does not hide it."""
    names = [clean_name(header) for header in grid.headers]
    footer = any(re.match("dataset:|query parameters", note.lower()) for note in grid.below)
    rate = "crude_rate" in names and "deaths" in names
    return sum([footer, rate, "notes" in (names if rate else names[:1]), bool(_pairs(names))]) >= 2


def drop_totals(grid: Grid, cautions: list[str]) -> list[str]:
    """Remove the totals, and any remarks between the rows."""
    names = [clean_name(header) for header in grid.headers]
    marked = np.zeros(len(grid.columns[0]), dtype=bool)
    if "notes" in names and isinstance(notes := grid.columns[names.index("notes")], Cells):
        marked = notes.rows({"total"}) | (~is_empty(notes) & _rows.with_cells(grid, 1))
    # A total is also known by the group that it leaves blank, should its mark be lost.
    blank = np.zeros_like(marked)
    for place in _pairs(names):
        label = grid.columns[names.index(names[place][:-5])]
        rows = is_empty(grid.columns[place]) & is_empty(label)
        blank |= rows & ~marked & ~rows.all()
    if blank.any():
        cautions.append(
            f"Rows of the WONDER table that name no group ({blank.sum():,}) were taken for totals "
            "and left out, though Notes does not say Total. They are in attrs['notes']."
        )
    return _rows.leave_out(grid, marked | blank)


def drop_notes_column(grid: Grid) -> None:
    """Remove the column of notes if nothing is left in it."""
    for place, header in enumerate(grid.headers):
        if clean_name(header) == "notes" and is_empty(grid.columns[place]).all():
            del grid.headers[place], grid.columns[place]
            return


def split_provisional(grid: Grid) -> np.ndarray | None:
    """Make "2024 (provisional)" a plain year, and return which rows were so marked."""
    marked = None
    for place, column in enumerate(grid.columns):
        if isinstance(column, Cells) and re.search("year|month|week", grid.headers[place].lower()):
            bare = [re.sub(r"(?i) *\((provisional|partial).*\)$", "", s) for s in column.labels]
            labels = np.array(bare, dtype=object)
            if (rows := column.spread(labels != column.labels)).any():
                marked = rows if marked is None else marked | rows
                grid.columns[place] = Cells(column.codes, labels)
    return marked


def hides_rows(notes: list[str]) -> bool:
    """Whether the footnotes say that rows with suppressed counts are not in the file."""
    return any(re.search(r"rows with suppressed \w+ are hidden", note.lower()) for note in notes)
