"""How each column of a long file is likely to be read fastest, judged by its first cells."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from vitalglm._readers._cells import MISSING, fold
from vitalglm._readers._layout import is_value
from vitalglm._readers._names import clean_name, kinds
from vitalglm._readers._numbers import readings

WIDEST = 256
_FEW_DIGITS = 6
"""Numbers this short repeat so often that, among several marks, they are best read as labels."""


@dataclass(frozen=True)
class Numbers:
    """Bare numbers, which never become text."""

    decimals: Literal["none", "assumed", "proven"]
    """What their first cells show. Numbers such as 1.234 leave the decimal mark to be confirmed."""
    marks: frozenset[str]
    """What stands for a missing number in the first rows."""
    label: bool
    """Whether they are ages or codes, which a mark among them could turn into text."""


@dataclass(frozen=True)
class Grouped:
    """Counts with the mark `group` between their thousands, in `size` bytes."""

    size: int
    group: str


@dataclass(frozen=True)
class Labels:
    """Text of a few distinct values, in `size` bytes."""

    size: int


@dataclass(frozen=True)
class Text:
    """Words or timestamps under `header`, which may differ in every row, in `size` bytes."""

    size: int
    header: str


Plan = Numbers | Grouped | Labels | Text


def decimal_mark(cells: list[list[str]]) -> str:
    """A comma if some column of numbers needs one, and otherwise a point."""
    proofs = ({readings(cell) for cell in set(column) - _marks(column)} for column in cells)
    return "," if any("," in proof and "" not in proof for proof in proofs) else "."


def labels(cells: list[str]) -> Labels:
    """With a width that the later cells of a column are likely to fit."""
    lengths = [len(cell.encode()) for cell in cells] or [0]
    wanted = max(lengths) + (max(lengths) - min(lengths)) // 4
    return Labels(min(8 * (wanted // 8 + 1), WIDEST))


def choose(name: str, cells: list[str], sep: str, decimal: str) -> Plan:
    """The plan for the column `name`, whose first cells are given with the empty ones."""
    marks, label = _marks(cells), bool(kinds(name) & {"age", "code"})
    values = {cell for cell in cells if cell not in marks}
    number = re.compile(rf"-?(0|[1-9]\d*)([{decimal}]\d+)?([eE][-+]?\d+)?")
    if not values or not all(map(number.fullmatch, values)):
        plan = labels(cells)
        if "count" in kinds(name) and (group := _group_mark(values, sep, decimal)):
            return Grouped(max(plan.size, 16), group)
        return Text(plan.size, name) if _are_text(name, values) else plan
    proven = any(readings(value) == decimal for value in values)
    doubtful = not proven and any(decimal in value for value in values)
    # Counts such as 1.230 are more likely thousands, unless commas part the cells.
    grouped = doubtful and "count" in kinds(name) and (sep, decimal) != (",", ".")
    worded = marks - {""} if label else len(marks) > 1 and max(map(len, values)) <= _FEW_DIGITS
    if grouped or worded or (label and not all(map(str.isdigit, values))):
        return labels(cells)
    decimals: Any = "proven" if proven else "assumed" if doubtful else "none"
    return Numbers(decimals, frozenset(marks or {""}), label)


def _marks(cells: list[str]) -> set[str]:
    return {cell for cell in set(cells) if fold(cell) in MISSING}


def _group_mark(values: set[str], sep: str, decimal: str) -> str | None:
    """The thousands separator of some counts, unless a file like this could mean decimals by it."""
    for group in set(",. '") - {decimal, {",": ".", ";": ","}.get(sep, "")}:
        count = re.compile(rf"0|[1-9]\d*|[1-9]\d?\d?([{group}]\d{{3}})+")
        if any(group in value for value in values) and all(map(count.fullmatch, values)):
            return group
    return None


def _are_text(name: str, values: set[str]) -> bool:
    """Whether cells keep their column from being one of numbers, whatever follows them."""
    if not values or kinds(name) & {"count", "rate", "age"}:
        return False
    if all(map(str.isdigit, values)):
        known = kinds(name) - {"code"} or re.search("fips|zip|county|state", clean_name(name))
        return not known and any(re.match(r"0\d", value) for value in values)
    return all(":" in value or not is_value(value) for value in values)
