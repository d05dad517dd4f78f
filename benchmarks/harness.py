"""Timing, memory and data for the benchmarks."""

import gc
import json
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

import tissuestat as ts

SHARED = Path(__file__).resolve().parents[2] / "shared"
QUIET = {"n_jobs": 2, "show_progress_bar": False}
warnings.simplefilter("ignore", ts.TissuestatWarning)


def seconds(*calls, repeats=5, warm=True):
    """The median time of each call. They take turns, so that a slow spell of the machine hits all alike."""
    times = np.empty((repeats + warm, len(calls)))
    for row in times:
        for index, call in enumerate(calls):
            gc.collect()  # or a call may pay for freeing the last one's objects, such as TreeCorr's large tree
            start = time.perf_counter()
            call()
            row[index] = time.perf_counter() - start
    return np.median(times[int(warm) :], axis=0).tolist()


def peak_gb():
    """The most memory that this process has held."""
    try:
        # Unlike ru_maxrss, this does not start at the parent's value.
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9
    except FileNotFoundError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(function, *args, env=None):
    """Call a function of a benchmark module in a process of its own; return its result and the peak memory."""
    code = (
        f"import json, harness, {function.__module__} as own; "
        f"print(json.dumps([own.{function.__name__}(*{args!r}), harness.peak_gb()]))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=sys.path[0], env=env, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def slide(n_cells, shares=(0.1,) * 10, rng=0):
    """Random cells at 0.005 a square micrometre, with types "0", "1", ... in these shares."""
    rng = np.random.default_rng(rng)
    codes = rng.permutation(
        np.repeat(np.arange(len(shares), dtype=np.int8), np.round(np.multiply(shares, n_cells)).astype(int))
    )
    labels = pd.Categorical.from_codes(codes, [str(code) for code in range(len(shares))])
    obs = pd.DataFrame({"cell_type": labels}, pd.RangeIndex(n_cells).astype(str))
    return ad.AnnData(obs=obs, obsm={"spatial": rng.random((n_cells, 2)) * np.sqrt(n_cells / 0.005)})


def shared_cohort(name):
    """A cohort from the folder `shared` beside the clone."""
    return ts.io.read_cells(SHARED / "data" / f"{name}.csv.gz", show_progress_bar=False)


def by_image(adata):
    return [adata.obsm["spatial"][rows] for rows in adata.obs.groupby("image", observed=True).indices.values()]


def report(what, measured, ratio=None, at_least=None, at_most=None):
    """Print a row of a Markdown table."""
    figure = "" if ratio is None else f"{ratio:.3g}" if ratio < 1000 else f"{ratio:,.0f}"
    target = f"≥ {at_least}" if at_least else f"≤ {at_most}" if at_most else ""
    missed = (at_least and ratio < at_least) or (at_most and ratio > at_most)
    print(f"| {what} | {measured} | {figure} | {target}{' **missed**' if missed else ''} |", flush=True)


def compare(what, ours, theirs, at_least=None):
    report(what, f"{ours:.3g} s against {theirs:.3g} s", theirs / ours, at_least)


SERIAL = {"n_jobs": 1, "show_progress_bar": False, "copy": True}


def rate(hits, digits=1):
    """A percentage with its Monte Carlo standard error. Rows of a 2-D array are dependent, and count as one draw."""
    hits = np.asarray(hits, float)
    draws = hits.mean(axis=1) if hits.ndim == 2 else hits
    return f"{100 * draws.mean():.{digits}f} ± {100 * draws.std(ddof=1) / np.sqrt(len(draws)):.{digits}f}"


def images(count, make):
    """Independent images as one AnnData."""
    return ad.concat([make() for _ in range(count)], label="image", index_unique="-")
