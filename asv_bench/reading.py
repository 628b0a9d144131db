"""Reading grows linearly, keeps up with pandas, and a large sparse tensor fits in 1 GB.

Run `python -m asv_bench.reading`, or name some of: csv, tns, parquet, wide, large. Each
measurement has a process of its own. The files take up to 500 MB in a temporary folder.
"""

import contextlib
import io
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

SHAPE = (15_000, 15_000, 10_000)
RANK = 5
MOST_GROWTH = 12
MOST_BYTES = 10**9
# A wide CSV of a million cells may take this many times pandas' time, and a second more.
MOST_OF_PANDAS = 3
WIDE_LAYOUTS = {"10 sensors": 10, "1,000 sensors": 1000, "decimal commas": 10, "50 years": 50}


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def write(path: Path, rows: int) -> None:
    """Write uniform samples of a tensor train. Tables have text, date and integer labels."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv, parquet

    import ttrie

    rng = np.random.default_rng(0)
    ranks = (1, RANK, RANK, 1)
    cores = [rng.normal(size=(ranks[k], size, ranks[k + 1])) for k, size in enumerate(SHAPE)]
    indices = rng.integers(SHAPE, size=(rows, 3))
    values = ttrie.TensorTrain(cores).at(indices)
    if path.suffix == ".tns":
        table = pa.table([*(indices.T + 1), values], names=list("ijkv"))
        csv.write_csv(table, path, csv.WriteOptions(include_header=False, delimiter=" "))
        return
    sites = pa.array([f"site {n}" for n in range(SHAPE[0])]).take(indices[:, 0])
    days = np.datetime64("1980-01-01") + indices[:, 1]
    table = pa.table({"site": sites, "day": days, "slot": indices[:, 2], "value": values})
    (csv.write_csv if path.suffix == ".csv" else parquet.write_table)(table, path)


def write_wide(path: Path, cells: int, layout: str) -> None:
    """Write readings with two decimals, a tenth of them empty, after a time or a name."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    rng, width = np.random.default_rng(0), WIDE_LAYOUTS[layout]
    rows = cells // width
    values = rng.normal(20, 5, (width, rows)).round(2)
    columns = [pa.array(column, mask=rng.random(rows) < 0.1) for column in values]
    if layout == "50 years":
        labels, names = [f"region {n}" for n in range(rows)], ["region", *range(1970, 2020)]
    else:
        labels = np.datetime64("2020-01-01T00:00:00") + 60 * np.arange(rows)
        names = ["time", *(f"sensor {n}" for n in range(width))]
    table = pa.table([labels, *columns], names=list(map(str, names)))
    csv.write_csv(table, path)
    if layout == "decimal commas":
        path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))


def read_with_pandas(path: Path, layout: str) -> float:
    import pandas as pd

    dialect = {"sep": ";", "decimal": ","} if layout == "decimal commas" else {}
    start = time.process_time()
    pd.read_csv(path, **dialect)
    return time.process_time() - start


def read(path: Path, warm_up: Path, modes: tuple[str, ...] | None = None) -> tuple[float, int]:
    """Return the CPU seconds from file to `Observations`, and the peak memory beyond imports."""
    from ttrie import Observations
    from ttrie._data.files import formats
    from ttrie._data.labels.options import ReadOptions

    options = ReadOptions(modes=modes)
    Observations._from_contents(formats.read(warm_up, warm_up.name, options))
    before, start = peak_bytes(), time.process_time()
    Observations._from_contents(formats.read(path, path.name, options))
    return time.process_time() - start, peak_bytes() - before


def fit(path: Path) -> tuple[int, str]:
    from ttrie._cli import main

    line = ["complete", str(path), "-o", str(path.with_suffix(".npz")), "--rank", str(RANK)]
    with contextlib.redirect_stdout(io.StringIO()) as summary:
        if main([*line, "--time-limit", "60"]):
            raise RuntimeError("the fit failed")
    return peak_bytes(), summary.getvalue().splitlines()[1]


def growth(folder: Path, form: str) -> bool:
    path, warm_up = folder / f"samples.{form}", folder / f"warm_up.{form}"
    in_new_process(write, warm_up, 100)
    figures = []
    for rows in (10**6, 10**7):
        in_new_process(write, path, rows)
        figures.append(in_new_process(read, path, warm_up, ("site", "day", "slot")))
    path.unlink()
    return report(form, "rows", figures)


def report(name: str, unit: str, figures: list[tuple[float, int]]) -> bool:
    (seconds, size), (more_seconds, more_size) = figures
    print(
        f"{name:15} 10^6 {unit}: {seconds:.2f} s, {size / 1e6:.0f} MB   "
        f"10^7 {unit}: {more_seconds:.2f} s, {more_size / 1e6:.0f} MB   "
        f"growth: time {more_seconds / seconds:.1f}x, memory {more_size / size:.1f}x "
        f"(at most {MOST_GROWTH}x)"
    )
    return max(more_seconds / seconds, more_size / size) <= MOST_GROWTH


def wide(folder: Path, layout: str) -> bool:
    path, warm_up = folder / "wide.csv", folder / "warm_up.csv"
    in_new_process(write_wide, warm_up, 10_000, layout)
    figures, of_pandas = [], []
    for cells in (10**6, 10**7):
        in_new_process(write_wide, path, cells, layout)
        figures.append(in_new_process(read, path, warm_up))
        of_pandas.append(in_new_process(read_with_pandas, path, layout))
    is_linear = report(layout, "cells", figures)
    most = MOST_OF_PANDAS * of_pandas[0] + 1
    print(
        f"{'':15} pandas: {of_pandas[0]:.2f} s and {of_pandas[1]:.2f} s (ours at most {most:.2f} s)"
    )
    return is_linear and figures[0][0] <= most


def run(folder: Path, case: str) -> bool:
    if case == "wide":
        met = [wide(folder, layout) for layout in WIDE_LAYOUTS]
        return all(met)
    return large(folder) if case == "large" else growth(folder, case)


def large(folder: Path) -> bool:
    in_new_process(write, folder / "large.tns", 1_500_000)
    size, summary = in_new_process(fit, folder / "large.tns")
    print(f"1.5 million entries of {SHAPE} at rank {RANK}: peak {size / 1e6:.0f} MB (under 1000)")
    print(summary)
    return size < MOST_BYTES


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        cases = sys.argv[1:] or ("csv", "tns", "parquet", "wide", "large")
        met = [run(Path(scratch), case) for case in cases]
    sys.exit(not all(met))
