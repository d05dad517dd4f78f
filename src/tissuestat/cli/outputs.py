"""Output files that appear whole or not at all."""

import json
import os
import shutil
import tempfile
from collections.abc import Container, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np
import pandas as pd

H5AD, REPORT, SETTINGS = "results.h5ad", "report.html", "settings.json"
_MANY_ROWS = 10_000  # from here on pyarrow pays, which takes a ninth of pandas' time


def check_folder(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse, before the work starts, a folder that cannot be written to or already has one of these files."""
    _refuse_overwriting(folder, names, force)
    _scratch_for(folder).rmdir()


def _scratch_for(folder: Path) -> Path:
    """Make a hidden folder on the same file system as `folder`, so that moving is renaming."""
    home = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    try:
        return Path(tempfile.mkdtemp(prefix=".tissuestat-", dir=home))
    except OSError as error:
        raise OSError(f"Cannot write into {str(home)!r} ({error.strerror}). Choose another --out.") from error


@contextmanager
def scratch_beside(folder: Path) -> Iterator[Path]:
    """Lend a hidden folder in or near `folder`."""
    scratch = _scratch_for(folder)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def earlier_files(folder: Path) -> set[str]:
    """Name the files that the last `analyze` or `run` wrote to a folder."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        settings = json.loads((folder / SETTINGS).read_bytes())
        if "tissuestat" in settings:
            return {SETTINGS, *settings["written"]}
    # `run` leaves no list, but names its files after the results.
    names = set()
    with suppress(OSError, KeyError), h5py.File(folder / H5AD, "r") as file:
        for key, entry in file["uns"].items():
            if isinstance(entry, h5py.Group) and "params/format_version" in entry:
                names |= {f"{key}.csv", f"{key}.png", "cells.png", *(f"{key}_{part}.csv" for part in entry)}
    return names


def _refuse_overwriting(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse to write these files if any exists."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{str(folder)!r} is a file. Name a folder as --out.")
    for path in (folder / name for name in names):
        if path.is_dir() or (not force and (path.exists() or path.is_symlink())):
            remedy = "Choose another --out" + ("" if path.is_dir() else ", or pass --force")
            raise FileExistsError(f"{str(path)!r} exists. {remedy}.")


@contextmanager
def staged(folder: Path, force: bool, earlier: Container[str] = ()) -> Iterator[Path]:
    """Lend a hidden folder, whose files move to `folder` once all are written. `force` removes the `earlier` ones."""
    with scratch_beside(folder) as scratch:
        for part in ("new", "old"):
            (scratch / part).mkdir()
        yield scratch / "new"
        _publish(scratch / "new", scratch / "old", folder, force, earlier if force else ())


def _publish(new: Path, old: Path, folder: Path, force: bool, earlier: Container[str]) -> None:
    names = sorted(path.name for path in new.iterdir())
    _refuse_overwriting(folder, names, force)
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        new.rename(folder)
        return
    try:
        for path in list(folder.iterdir()):
            if path.name in names or (path.name in earlier and path.is_file()):
                path.rename(old / path.name)
        for name in names:
            (new / name).replace(folder / name)
    except BaseException:
        for name in names:
            if not (new / name).exists():
                (folder / name).unlink()
        for path in old.iterdir():
            path.replace(folder / path.name)
        raise


def write_h5ad(adata: ad.AnnData, path: Path, compressed: bool = False) -> None:
    """Write an AnnData, whichever kind of strings pandas gave it."""
    with ad.settings.override(allow_write_nullable_strings=True):
        # Higher levels take twice the time, and gain little on real numbers.
        adata.write_h5ad(path, **({"compression": "gzip", "compression_opts": 1} if compressed else {}))


def write_csv(table: pd.DataFrame, path: Path, encoding: str = "utf-8") -> None:
    """Write a table. A label that a spreadsheet would run as a formula gets an apostrophe in front."""

    def as_text(label: Any) -> str:
        return f"'{label}" if str(label).lstrip().startswith(("=", "+", "-", "@")) else str(label)

    labels = {name: column.map(as_text, na_action="ignore") for name, column in table.select_dtypes("category").items()}
    table = table.assign(**labels)
    if len(table) < _MANY_ROWS:
        table.to_csv(path, index=False, encoding=encoding)
        return
    import pyarrow as pa
    from pyarrow import csv

    columns = [
        pa.array(column.map({True: "True", False: "False"}) if column.dtype == bool else column, from_pandas=True)
        for _, column in table.items()
    ]
    # pyarrow quotes all text or none.
    text = "".join(str(name) for column in labels.values() for name in column.dropna().unique())
    is_plain = not set(text) & set(',"\r\n') and not len(
        table.select_dtypes(exclude=["category", "number", bool]).columns
    )
    style = csv.WriteOptions(include_header=False, quoting_style="none" if is_plain else "needed")
    with path.open("wb") as file:
        file.write(table.head(0).to_csv(index=False, lineterminator="\n").encode(encoding))
        csv.write_csv(pa.table(columns, names=list(map(str, table.columns))), file, style)


def write_figure(axes: Any, *paths: Path, dpi: int = 150) -> None:
    """Save and close the figure of some Axes. In PDF and SVG, its text stays text that can be edited."""
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].figure
    with plt.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        for path in paths:
            figure.savefig(path, dpi=dpi)
    plt.close(figure)


def start_png(axes: Any, path: Path, dpi: int, thread: Executor) -> Future[None]:
    """Draw a figure and leave its compression to a thread. `savefig` would draw it twice, and wait."""
    from matplotlib.image import imsave

    figure = np.ravel(axes)[0].figure
    figure.set_dpi(dpi)
    figure.canvas.draw()
    return thread.submit(imsave, path, np.array(figure.canvas.buffer_rgba()), dpi=dpi)


def without_a_screen() -> None:
    """Draw figures for files alone."""
    import matplotlib as mpl

    mpl.use("Agg")
