"""Dates in their usual spellings. The order of day and month is never guessed."""

import datetime
import re

import numpy as np
import pandas as pd

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_MONTH = f"(?P<m>{'|'.join(_MONTHS)})"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_GAP = r"[-/., ]{1,3}"
_TIME = r"(?:[ t,]+(?P<h>\d\d?):(?P<min>\d\d)(?::(?P<s>\d\d))? ?(?P<half>[ap]m)?)?"
_SPELLINGS = [
    re.compile(pattern + _TIME)
    for pattern in [
        r"(?P<y>\d{4})(?P<by>[-/.])(?P<m>\d\d?)(?P=by)(?P<d>\d\d?)",
        rf"(?P<first>\d\d?)(?P<by>[-/.]) ?(?P<second>\d\d?)(?P=by) ?{_YEAR}",
        rf"{_DAY}(?:{_GAP})?{_MONTH}(?:{_GAP})?{_YEAR}",
        rf"{_MONTH}{_GAP}{_DAY}{_GAP}{_YEAR}",
        rf"{_MONTH}(?:{_GAP})?(?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}}){_GAP}{_MONTH}(?:{_GAP}{_DAY})?",
    ]
]
# These could be other things (2010-11 a fiscal year, Oct-14 an age), so they need a telling name.
_MONTHLY = [
    re.compile(pattern)
    for pattern in [
        r"(?P<y>\d{4})[-/m](?P<m>0[1-9]|1[0-2])",
        r"(?P<m>0?[1-9]|1[0-2])[-/](?P<y>\d{4})",
        rf"{_MONTH}-(?P<y>\d\d)",
    ]
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<zone>Z|[-+]\d\d:?\d\d)?)?")

Parts = dict[str, str]


def _parts(label: str, monthly: bool) -> Parts | None:
    text = label.lower()
    for pattern in _SPELLINGS + _MONTHLY if monthly else _SPELLINGS:
        if found := pattern.fullmatch(text):
            return {key: value for key, value in found.groupdict().items() if value}
    return None


def is_date(label: str) -> bool:
    """Whether a cell is spelled as a date."""
    return bool(_ISO.fullmatch(label) or _parts(label, monthly=False))


def parse(
    labels: np.ndarray, header: str, kinds: set[str], dayfirst: bool | None, cautions: list[str]
) -> pd.DatetimeIndex | None:
    """The labels as dates, NaT where one is not. None if the column is not one of dates."""
    monthly = bool(kinds & {"date", "period"}) and not _fiscal_years(labels)
    start = labels[:20]
    if 2 * sum(bool(_ISO.fullmatch(s) or _parts(s, monthly)) for s in start) <= len(start):
        return None
    if all(found := [_ISO.fullmatch(label) for label in labels]):
        zoned = any(match and match["zone"] for match in found)
        if zoned:
            # A death belongs to its local day, which a change to UTC could move.
            labels = np.array([re.sub(r"(?<=:\d\d)(\.\d+)?(Z|[-+].*)$", "", s) for s in labels])
        return pd.to_datetime(labels, format="ISO8601", errors="coerce")
    parts = [_parts(label, monthly) for label in labels]
    if dayfirst is None:
        dayfirst = _day_comes_first(labels, parts, header)
    texts = [part and _iso(part, dayfirst) for part in parts]
    dates = pd.to_datetime(np.array(texts, dtype=object), format="ISO8601", errors="coerce")
    short = dates[[part is not None and len(part["y"]) == 2 for part in parts]].dropna()
    if len(short) and ("birth" in kinds or short.min().year < 2000):
        cautions.append(
            f"Column {header!r} has two-digit years, read as {short.min().year} to "
            f"{short.max().year}. If that is wrong, save the file with four-digit years."
        )
    return dates


def _fiscal_years(labels: np.ndarray) -> bool:
    found = (re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", label) for label in labels)
    return all(match and (int(match[1]) + 1) % 100 == int(match[2]) for match in found)


def _day_comes_first(labels: np.ndarray, parts: list[Parts | None], header: str) -> bool:
    pairs = {
        label: (int(part["first"]), int(part["second"]), part["by"])
        for label, part in zip(labels, parts, strict=True)
        if part and "first" in part
    }
    days = [label for label, (first, second, _) in pairs.items() if first > 12 >= second]
    months = [label for label, (first, second, _) in pairs.items() if second > 12 >= first]
    if days and months:
        raise ValueError(
            f"Column {header!r} has dates with the day first ({days[0]}) and with the month first "
            f"({months[0]}). Correct the file, or keep them as they are with text={header!r}."
        )
    doubts = [label for label, (one, two, by) in pairs.items() if one != two and by != "."]
    if doubts and not days and not months:
        raise ValueError(
            f"Column {header!r} has dates such as {doubts[0]}, where the day or the month could "
            "come first. Pass dayfirst=True or dayfirst=False."
        )
    return not months


def _iso(part: Parts, dayfirst: bool) -> str:
    if "first" in part:
        day, month = (part["first"], part["second"])[:: 1 if dayfirst else -1]
    else:
        day, month = part.get("d", "1"), part["m"]
    year = int(part["y"])
    if len(part["y"]) == 2:
        now = datetime.date.today().year
        year = now - (now - year) % 100
    date = f"{year:04}-{_MONTHS.get(month) or int(month):02}-{int(day):02}"
    if "h" not in part:
        return date
    hour = int(part["h"])
    if "half" in part:
        hour = hour % 12 + 12 * (part["half"] == "pm")
    return f"{date} {hour:02}:{part['min']}:{part.get('s', '00')}"


def from_numbers(values: np.ndarray, since: int) -> np.ndarray | None:
    """Dates from 20240131 or from a spreadsheet's day numbers, if all the values are such.

    Day numbers count only from the year `since` to 2099, which sets them apart from other numbers.
    """
    codes, distinct = pd.factorize(values)
    if not len(distinct) or (distinct != np.floor(distinct)).any():
        return None
    if distinct.min() >= (since - 1900) * 365 and distinct.max() < 73051:
        texts = (np.datetime64("1899-12-30") + distinct.astype(int).astype("m8[D]")).astype(str)
    elif distinct.min() >= 1700_00_00 and distinct.max() < 2200_00_00:
        texts = distinct.astype(int).astype(str)
    else:
        return None
    dates = pd.to_datetime(texts.astype(object), format="ISO8601", errors="coerce")
    return None if dates.hasnans else np.append(dates.to_numpy(), np.datetime64("NaT", "s"))[codes]
