"""Output files that appear whole or not at all."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd


def refuse_overwriting(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse to write these files if any exists."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{str(folder)!r} is a file. Name a folder as --out.")
    for path in (folder / name for name in names):
        if path.is_dir() or (not force and (path.exists() or path.is_symlink())):
            remedy = "Choose another --out" + ("" if path.is_dir() else ", or pass --force")
            raise FileExistsError(f"{str(path)!r} exists. {remedy}.")


@contextmanager
def staged(folder: Path, force: bool) -> Iterator[Path]:
    """Lend a hidden folder, whose files move to `folder` once all are written."""
    # On the same file system as `folder`, so that moving is renaming.
    home = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.is_dir())
    scratch = Path(tempfile.mkdtemp(prefix=".tissuestat-", dir=home))
    try:
        for part in ("new", "old"):
            (scratch / part).mkdir()
        yield scratch / "new"
        _publish(scratch / "new", scratch / "old", folder, force)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _publish(new: Path, old: Path, folder: Path, force: bool) -> None:
    names = sorted(path.name for path in new.iterdir())
    refuse_overwriting(folder, names, force)
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        new.rename(folder)
        return
    try:
        for name in names:
            if (folder / name).exists():
                (folder / name).rename(old / name)
            (new / name).replace(folder / name)
    except BaseException:
        for name in names:
            if (old / name).exists():
                (old / name).replace(folder / name)
            elif not (new / name).exists():
                (folder / name).unlink()
        raise


def write_h5ad(adata: ad.AnnData, path: Path) -> None:
    """Write an AnnData, whichever kind of strings pandas gave it."""
    with ad.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(path)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table. A label that a spreadsheet would run as a formula gets an apostrophe in front."""

    def as_text(label: Any) -> str:
        return f"'{label}" if str(label).lstrip().startswith(("=", "+", "-", "@")) else str(label)

    labels = {name: column.map(as_text, na_action="ignore") for name, column in table.select_dtypes("category").items()}
    table.assign(**labels).to_csv(path, index=False)


def write_figure(axes: Any, path: Path) -> None:
    """Save and close the figure of some Axes."""
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].figure
    figure.savefig(path, dpi=150)
    plt.close(figure)


def without_a_screen() -> None:
    """Draw figures for files alone."""
    import matplotlib as mpl

    mpl.use("Agg")
