"""Reading long and wide tables of cells."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from harness import in_new_process, peak_gb, report, seconds

import tissuestat as ts

read = partial(ts.io.read_cells, show_progress_bar=False)


def write_cells(path, n_rows, n_columns):
    """Images of 10,000 cells with an id, a type, an area, and intensities to four decimals."""
    rng, rows = np.random.default_rng(0), np.arange(n_rows)
    columns = {
        "image": np.char.add("core_", (rows // 10_000).astype(str)),
        "cell_id": rows % 10_000,
        "x": rng.uniform(0, 2000, n_rows).round(2),
        "y": rng.uniform(0, 2000, n_rows).round(2),
        "cell_type": rng.choice(["T cell", "B cell", "tumor"], n_rows),
        "area": rng.integers(20, 300, n_rows),
    }
    columns |= {f"M{number}": rng.gamma(2, 3, n_rows).round(4) for number in range(n_columns - len(columns))}
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return str(path)


def memory_of_reading(small, large):
    read(small)
    before, adata = peak_gb(), read(large)
    size = adata.X.nbytes + adata.obsm["spatial"].nbytes + adata.obs.memory_usage(deep=True).sum()
    return peak_gb() - before, size / 1e9


def long_table(n_rows=400_000):
    with tempfile.TemporaryDirectory() as folder:
        small, large = (write_cells(Path(folder, f"{count}.csv"), count, 40) for count in (100, n_rows))
        ours, theirs = seconds(lambda: read(large), lambda: pd.read_csv(large))
        (added, size), _ = in_new_process(memory_of_reading, small, large)
    what = f"`read_cells`, {n_rows:,} rows of 40 columns: time over `pandas.read_csv`"
    report(what, f"{ours:.3g} s against {theirs:.3g} s", ours / theirs, at_most=1.2)
    report("… memory added over the result's size", f"{added:.3f} GB against {size:.3f} GB", added / size, at_most=2)


def wide_table(n_columns=5000):
    with tempfile.TemporaryDirectory() as folder:
        paths = [write_cells(Path(folder, f"{count}.csv"), 20, count) for count in (n_columns, 10 * n_columns)]
        # One run each, because names are remembered from one call to the next.
        narrow, wide = (in_new_process(first_reading, path)[0] for path in paths)
    report(f"`read_cells`, 20 rows of {n_columns:,} columns: seconds", "", narrow, at_most=3)
    report("… ten times the columns: time over that", f"{wide:.3g} s", wide / narrow, at_most=12)


def first_reading(path):
    return seconds(lambda: read(path), repeats=1, warm=False)[0]


BENCHMARKS = {function.__name__: function for function in (long_table, wide_table)}
