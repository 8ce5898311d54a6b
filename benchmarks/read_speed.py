"""Time `vitalglm.read_table` against `pandas.read_csv` on simulated files of a million rows.

    python benchmarks/read_speed.py [--rows N] [--repeats N] [--only LAYOUT]

pandas is told each file's separator, decimal mark and length, which `read_table` must find out.
It leaves dates as text, except in the layouts called "parsed". A time is the median of the
repeats, in which the two readers take turns.
"""

import argparse
import re
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import vitalglm as vg

TARGET = 3
AGES = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 85, 5)), "85+"]
Options = dict[str, Any]


def simulate(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    county = rng.integers(1001, 4101, rows) * 13
    population = np.ceil(rng.lognormal(9, 1.5, rows)).astype(int)
    deaths = rng.poisson(population * 0.008)
    return pd.DataFrame(
        {
            "County": [f"County {code}, ST" for code in county],
            "County Code": [f"{code // 10:05}" for code in county],
            "Year": rng.integers(1999, 2021, rows),
            "Age": rng.choice(AGES, rows),
            "Deaths": deaths,
            "Population": population,
            "Crude Rate": np.round(1e5 * deaths / population, 1),
        }
    )


def plain(table: pd.DataFrame, path: Path) -> Options:
    table.to_csv(path, index=False)
    return {}


def numbers(table: pd.DataFrame, path: Path) -> Options:
    table.select_dtypes("number").to_csv(path, index=False)
    return {}


def dates(table: pd.DataFrame, path: Path) -> Options:
    days = pd.date_range("2000-01-01", periods=7000).strftime("%d/%m/%Y")
    table.assign(Year=days[table.index % 7000]).rename(columns={"Year": "Date"}).to_csv(
        path, index=False
    )
    return {}


def european(table: pd.DataFrame, path: Path) -> Options:
    grouped = [f"{value:,}".replace(",", ".") for value in table["Population"]]
    table.assign(Population=grouped).to_csv(
        path, index=False, sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n"
    )
    return {"sep": ";", "decimal": ",", "thousands": "."}


def wonder(table: pd.DataFrame, path: Path) -> Options:
    export = table.astype({"Deaths": object, "Crude Rate": object})
    export.loc[table["Deaths"] < 20, "Crude Rate"] = "Unreliable"
    export.loc[table["Deaths"].between(1, 9), ["Deaths", "Crude Rate"]] = "Suppressed"
    export.insert(0, "Notes", np.where(table.index % 23 == 22, "Total", ""))
    export.to_csv(path, index=False, sep="\t", lineterminator="\r\n")
    with path.open("a", newline="") as file:
        file.write('"---"\r\n"Dataset: Simulated"\r\n"---"\r\n')
    return {"sep": "\t", "nrows": len(table)}


def downloaded(table: pd.DataFrame, path: Path) -> Options:
    """The same, with its labels in quotes as WONDER writes them."""
    options = wonder(table, path)
    labels = rb"(?m)^(Total|)\t(.*?)\t(.*?)\t(.*?)\t(.*?)\t"
    text = re.sub(labels, rb'"\1"\t"\2"\t"\3"\t"\4"\t"\5"\t', path.read_bytes())
    path.write_bytes(text.replace(b'\n""', b"\n"))
    return options


def gaps(table: pd.DataFrame, path: Path) -> Options:
    rng = np.random.default_rng(2)
    score = np.where(rng.random(len(table)) < 0.05, np.nan, rng.normal(size=len(table)))
    kept = table[["Age", "Deaths", "Population"]]
    kept.assign(Score=score).to_csv(path, index=False, na_rep="NA")
    return {}


def decimals(table: pd.DataFrame, path: Path) -> Options:
    """Three decimals everywhere, which could be thousands."""
    kept = table[["Age", "Deaths", "Population"]]
    index = np.random.default_rng(4).uniform(1, 900, len(table))
    kept.assign(Index=index).to_csv(path, index=False, float_format="%.3f")
    return {}


def names(table: pd.DataFrame, path: Path) -> Options:
    syllables = np.array([a + b for a in "bdlm" for b in "aéio"], dtype=object)
    first, last = np.random.default_rng(5).choice(syllables, (2, len(table), 3)).sum(axis=2)
    kept = table[["Year", "Age"]]
    kept.assign(Name=pd.Series(first + " " + last).str.title()).to_csv(path, index=False)
    return {}


def times_parsed(table: pd.DataFrame, path: Path) -> Options:
    seconds = np.random.default_rng(6).integers(10**9, 16 * 10**8, len(table))
    kept = table[["Age", "Deaths", "Population"]]
    kept.assign(Time=pd.to_datetime(seconds, unit="s")).to_csv(path, index=False)
    return {"parse_dates": ["Time"], "date_format": "ISO8601"}


def records(table: pd.DataFrame, path: Path) -> Options:
    rng = np.random.default_rng(3)
    days = pd.date_range("1920-01-01", periods=36_000).strftime("%Y-%m-%d")
    people = {
        "ID": [f"P{row:08}" for row in table.index],
        "Sex": rng.choice(["F", "M"], len(table)),
        "Birth Date": days[rng.integers(0, 25_000, len(table))],
        "Death Date": days[rng.integers(30_000, 36_000, len(table))],
    }
    pd.DataFrame(people).to_csv(path, index=False)
    return {}


def dates_parsed(table: pd.DataFrame, path: Path) -> Options:
    return dates(table, path) | {"parse_dates": ["Date"], "date_format": "%d/%m/%Y"}


def records_parsed(table: pd.DataFrame, path: Path) -> Options:
    days = ["Birth Date", "Death Date"]
    return records(table, path) | {"parse_dates": days, "date_format": "ISO8601"}


def seconds(read: Callable[[], pd.DataFrame]) -> tuple[float, float]:
    """Processor time and time on the clock."""
    processor, clock = time.process_time(), time.perf_counter()
    read()
    return time.process_time() - processor, time.perf_counter() - clock


def main() -> None:
    writers = [plain, numbers, gaps, decimals, european, wonder, downloaded, names]
    writers += [dates, dates_parsed, records, records_parsed, times_parsed]
    layouts = {write.__name__: write for write in writers}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=11)
    parser.add_argument("--only", choices=layouts)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "Suppressed counts")
    warnings.filterwarnings("ignore", category=pd.errors.DtypeWarning)

    table = simulate(args.rows)
    print(f"{'':20}{'processor time':>29}{'time on the clock':>29}")
    print(f"{'layout':15}{'MB':>5}" + f"{'read_csv':>10}{'read_table':>12}{'ratio':>7}" * 2)
    with tempfile.TemporaryDirectory() as folder:
        for name in [args.only] if args.only else layouts:
            path = Path(folder, f"{name}.csv")
            options = layouts[name](table, path)
            readers = [partial(pd.read_csv, path, **options), partial(vg.read_table, path)]
            times = [[seconds(read) for read in readers] for _ in range(args.repeats)]
            theirs, ours = np.median(times, axis=0)
            cells = (f"{a:9.2f}s{b:11.2f}s{b / a:7.2f}" for a, b in zip(theirs, ours, strict=True))
            verdict = f"  above the target of {TARGET}" if (ours > TARGET * theirs).any() else ""
            print(f"{name:15}{path.stat().st_size / 1e6:5.0f}{''.join(cells)}{verdict}")
            path.unlink()


if __name__ == "__main__":
    main()
