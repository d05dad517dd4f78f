"""What `obs` says about the images of a result and about the subjects that they come from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Flags, Floats, Ints
from .._core.messages import listing, warn
from .cells import read_libraries
from .names import Coded, as_list, encode, name_of
from .sources import InMemory
from .sources import obs_of as obs_of


def one_per_unit(column: Any, units: Ints, names: Sequence[str], key: str, unit: str) -> pd.Series:
    """Reduce a column to the one value of each image or subject; rows with unit -1 are ignored."""
    column = pd.Series(column, copy=False).reset_index(drop=True)
    codes, _ = pd.factorize(column)
    rows = np.flatnonzero((units >= 0) & (codes >= 0))
    witness = np.full(len(names), -1)
    witness[units[rows]] = rows
    conflicts = rows[codes[rows] != codes[witness[units[rows]]]]
    if len(conflicts):
        which = units[conflicts[0]]
        values = listing(map(name_of, column[units == which].dropna().unique()))
        raise ValueError(
            f"{key!r} varies within {unit} {names[which]!r}: {values}. It needs one value for each {unit}; "
            "correct `obs`, or check `subject_key` and `library_key`."
        )
    return column.reindex(witness).reset_index(drop=True)


@dataclass(frozen=True)
class Design:
    """Covariates as numbers, a row a subject. Text is coded against its first level."""

    matrix: Floats
    terms: list[str]


class Subjects:
    """The subjects behind some images. Without `subject_key`, each image is its own."""

    def __init__(
        self, source: InMemory, libraries: Sequence[str], library_key: str | None, subject_key: str | None
    ) -> None:
        self.source, self.unit = source, "image" if subject_key is None else "subject"
        image_of_row = self._images(libraries, library_key)
        if subject_key is None:
            images = np.arange(len(libraries))
            coded = Coded(np.where(np.isin(images, image_of_row), images, -1), list(libraries))
        else:
            column = source.read("obs", subject_key, "subject_key")
            coded = encode(one_per_unit(column, image_of_row, libraries, subject_key, "image"))
        self.of_image, self.names = coded.trimmed()
        self._of_row = np.append(self.of_image, -1)[image_of_row]
        if orphans := [name for name, subject in zip(libraries, self.of_image, strict=True) if subject < 0]:
            lack = "are not in `adata`" + ("" if subject_key is None else f" or have no {subject_key!r}")
            if not self.names:
                raise ValueError(f"The images of the table {lack}: {listing(orphans)}. Check the keys.")
            warn(f"{len(orphans):,} image(s) of the table {lack} and are left out: {listing(orphans)}.")

    def _images(self, libraries: Sequence[str], library_key: str | None) -> Ints:
        adata = self.source.adata
        if library_key is not None:
            return read_libraries(self.source, library_key, adata.n_obs).recoded(libraries)
        if list(libraries) == ["all"]:
            return np.zeros(adata.n_obs, int)
        found = encode(adata.obs.get("library", adata.obs_names)).recoded(libraries)
        if (found < 0).all():
            raise ValueError(f"Pass `library_key`: the column of `obs` that holds the image ids {listing(libraries)}.")
        return found

    def column(self, key: str, argument: str) -> pd.Series:
        """Return the value that each subject has in a column of `obs`."""
        return one_per_unit(self.source.read("obs", key, argument), self._of_row, self.names, key, self.unit)

    def levels(self, key: str, argument: str, among: Flags | bool = True) -> Coded:
        """Return a column as codes of the levels that the subjects, or some of them, have."""
        coded = encode(self.column(key, argument))
        return Coded(np.where(among, coded.codes, -1), coded.names).trimmed()

    def numbers(self, key: str, argument: str) -> Floats:
        """Return a column that must be numeric."""
        column = self.column(key, argument).infer_objects()
        if not pd.api.types.is_numeric_dtype(column):
            raise ValueError(
                f"{key!r} must hold numbers, but holds {listing(column.dropna().unique())}. Convert it first."
            )
        values = column.to_numpy(float, na_value=np.nan)
        if np.isinf(values).any():
            raise ValueError(
                f"{key!r} is infinite for {self.unit} {self.names[np.isinf(values).argmax()]!r}. Set it to NaN."
            )
        return values

    def design(self, covariates: Any, usable: Flags) -> tuple[Design, Flags]:
        """Code covariates for the `usable` subjects that have them all; also tell which these are."""
        keys = as_list(covariates)
        complete = np.all([usable, *(self.levels(key, "covariate").codes >= 0 for key in keys)], axis=0)
        columns = {}
        for key in keys:
            if pd.api.types.is_numeric_dtype(self.column(key, "covariate").infer_objects()):
                columns[key] = self.numbers(key, "covariate")
                continue
            codes, levels = self.levels(key, "covariate", complete)
            if len(levels) < 2 or 2 < len(levels) > complete.sum() / 2:
                raise ValueError(
                    f"The covariate {key!r} is not numeric and has {len(levels)} level(s) among {complete.sum()} "
                    f"{self.unit}s: {listing(levels)}. Convert it to numbers, merge levels, or leave it out."
                )
            columns |= {f"{key}[{level}]": codes == k for k, level in enumerate(levels) if k}
        return Design(np.array(list(columns.values()), float).reshape(-1, len(self.names)).T, list(columns)), complete

    def keep_complete(self, complete: Flags, least: int, columns: Sequence[Any]) -> None:
        """Report the subjects that lack a value, and refuse to go on with fewer than `least`."""
        if complete.sum() < least:
            raise ValueError(
                f"This test needs at least {least} {self.unit}s with all of {listing(columns)}, but there are "
                f"{complete.sum()}. Check `subject_key` and `library_key`, or use fewer covariates."
            )
        if not complete.all():
            dropped = [name for name, kept in zip(self.names, complete, strict=True) if not kept]
            warn(
                f"{len(dropped):,} of {len(complete):,} {self.unit}s lack a value in {listing(columns)} "
                f"and are dropped: {listing(dropped)}."
            )
