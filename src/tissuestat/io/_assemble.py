"""Join the cells of several files, and sort their columns into `X` and `obs`."""

import re
import unicodedata
from collections import Counter
from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd

from .._core.messages import listing, warn
from ._names import key, storable
from ._parts import Part
from ._spellings import FLAG, FLAG_WORDS, MICROMETRES, PIXELS, PLAIN, Software, is_description, is_identifier
from ._values import as_flags, as_storable, as_text, spell


def assemble(parts: list[Part], pixel_size: float | None) -> ad.AnnData:
    """Build the AnnData, with the cells in the order given."""
    _check_units(parts, pixel_size)
    parts = _with_distinct_images(parts)
    sizes = [len(part.xy) for part in parts]
    obs = {"image": _stack([part.image for part in parts], sizes).cat.remove_unused_categories()}
    if any(part.label is not None for part in parts):
        obs["cell_type"] = _stack([part.label for part in parts], sizes)
    for name, column in obs.items():
        _report_lookalikes(name, column)
    reserved = {part.roles.library for part in parts} | {part.roles.label for part in parts}
    intensities, others = {}, {}
    for name, (pieces, software) in _line_up(parts).items():
        column = _stack(pieces, sizes)
        if name in reserved:
            others[name] = column
        elif (flags := _flags(name, column, software)) is not None:
            others[name] = flags
        elif _is_intensity(name, column, software, obs["image"]):
            intensities[name] = column
        else:
            others[name] = column
    obs |= dict(zip(storable(others, taken=obs), others.values(), strict=True))
    values = np.empty((sum(sizes), len(intensities)))
    for position, column in enumerate(intensities.values()):
        values[:, position] = column
    frame = pd.DataFrame(obs, copy=False)
    frame.index = pd.Index([str(row) for row in range(len(frame))], dtype=object)
    return ad.AnnData(
        X=values if intensities else None,
        obs=frame,
        var=pd.DataFrame(index=pd.Index(list(intensities), dtype=object)),
        obsm={"spatial": np.vstack([part.xy for part in parts]) * float(pixel_size or 1)},
        uns={"read_cells": _record(parts, pixel_size)},
    )


def _record(parts: list[Part], pixel_size: float | None) -> dict[str, str | float]:
    found: dict[str, list[str | None]] = {
        "software": [part.roles.software.name for part in parts],
        "x": [name for part in parts for name in part.roles.x],
        "y": [name for part in parts for name in part.roles.y],
        "library": [part.roles.library for part in parts],
        "label": [part.roles.label for part in parts],
    }
    record = {role: ", ".join(dict.fromkeys(filter(None, names))) for role, names in found.items()}
    return {**record, "pixel_size": float(pixel_size or 1)}


def _check_units(parts: list[Part], pixel_size: float | None) -> None:
    metric = [part for part in parts if MICROMETRES.search(key(part.roles.x[0]))]
    pixels = [part for part in parts if PIXELS.search(key(part.roles.x[0]))]
    if metric and pixels:
        raise ValueError(
            f"{metric[0].source} is in µm but {pixels[0].source} is in pixels. "
            "Read them apart, the second with `pixel_size=`, and join them with `anndata.concat`."
        )
    if metric and pixel_size not in (None, 1):
        warn(
            f"Column {metric[0].roles.x[0]!r} of {metric[0].source} is in µm already, and is now multiplied "
            f"by `pixel_size={pixel_size}`. Leave that out unless the software's calibration was wrong."
        )


def _with_distinct_images(parts: list[Part]) -> list[Part]:
    """Put the file's name before an image id that another file has too."""
    counts = Counter(image for part in parts for image in part.image.cat.categories)
    shared = [image for image, count in counts.items() if count > 1]
    if not shared:
        return parts
    taken, renamed, example = set(counts), [], ""
    for part in parts:
        names = {}
        for image in (image for image in part.image.cat.categories if counts[image] > 1):
            name = part.name if part.name.endswith(f"/{image}") else f"{part.name}/{image}"
            while name in taken:
                name += "_"
            taken.add(name)
            names[image] = example = name
        renamed.append(replace(part, image=part.image.cat.rename_categories(names)))
    warn(
        f"The image id(s) {listing(shared)} occur in more than one file or sheet. They are kept apart under "
        f"names such as {example!r}. If they are one image, give them one name in `obs['image']`."
    )
    return renamed


def _report_lookalikes(name: str, column: pd.Series) -> None:
    groups: dict[str, list[str]] = {}
    for value in column.cat.categories:
        form = unicodedata.normalize("NFKC", value).casefold().rstrip(".")
        groups.setdefault(" ".join(re.sub("[‐–—−]", "-", form).replace("’", "'").split()), []).append(value)
    if alike := [listing(group) for group in groups.values() if len(group) > 1]:
        warn(
            f"`obs[{name!r}]` has values that differ only in letter case or punctuation: "
            f"{'; '.join(alike[:3])}. They are kept apart. If they mean the same, spell them alike."
        )


def _line_up(parts: list[Part]) -> dict[str, tuple[list[pd.Series | None], Software]]:
    """Match the columns of the parts by name, in any letter case."""
    lined: dict[str, tuple[list[pd.Series | None], Software]] = {}
    first_spelling: dict[str, str] = {}
    for position, part in enumerate(parts):
        folded = Counter(name.casefold() for name in part.columns)
        for name, column in part.columns.items():
            if name not in lined and folded[name.casefold()] == 1:
                name = first_spelling.get(name.casefold(), name)
            first_spelling.setdefault(name.casefold(), name)
            lined.setdefault(name, ([None] * len(parts), part.roles.software))[0][position] = column
    return lined


def _stack(pieces: list[pd.Series | None], sizes: list[int]) -> pd.Series:
    """Join the pieces of a column. It is text if any piece is, and missing where a part lacks it."""
    if len(pieces) == 1 and pieces[0] is not None:
        return pieces[0].reset_index(drop=True)
    filled = [
        pd.Series(np.full(size, np.nan)) if piece is None else piece for piece, size in zip(pieces, sizes, strict=True)
    ]
    if any(isinstance(piece.dtype, pd.CategoricalDtype) for piece in filled):
        texts = [as_text(piece).cat.as_unordered() for piece in filled]
        return as_text(pd.Series(pd.api.types.union_categoricals(texts)))
    joined = pd.Series(np.concatenate([piece.to_numpy(float, na_value=np.nan) for piece in filled]))
    present = [piece for piece in filled if piece.notna().any()]
    if present and all(pd.api.types.is_bool_dtype(piece) for piece in present):
        return as_storable(joined.astype("boolean"))
    if all(piece.dtype.kind in "iu" for piece in filled):
        return pd.Series(np.concatenate([piece.to_numpy() for piece in filled]))
    return joined


def _is_named_intensity(name: str, software: Software) -> bool:
    return re.search(software.intensity or r"\b(intensity|mean)\b", key(name)) is not None


def _flags(name: str, column: pd.Series, software: Software) -> pd.Series | None:
    """Read a marker's calls as booleans; None if the column is something else."""
    if pd.api.types.is_bool_dtype(column):
        return column
    declared = name.endswith("+") or FLAG.search(key(name)) is not None
    if is_identifier(name) or (not declared and (is_description(name) or _is_named_intensity(name, software))):
        return None
    if pd.api.types.is_numeric_dtype(column):
        if not ((column == 0) | (column == 1) | column.isna()).all():
            return None
        # A channel that is dark throughout is not a flag.
        return as_flags(column, FLAG_WORDS) if declared or software is PLAIN or column.nunique() == 2 else None
    meanings = dict(FLAG_WORDS)
    if declared and len(column.cat.categories) <= 3:
        # inForm calls each marker in its own column: "CD8+" against "CD8-" or "Other".
        for word in (spell(value).casefold() for value in column.cat.categories):
            if word == "other" or (word[-1] in "+-" and key(word) and key(word) in key(name)):
                meanings[word] = word.endswith("+")
    return as_flags(column, meanings)


def _is_intensity(name: str, column: pd.Series, software: Software, image: pd.Series) -> bool:
    if not pd.api.types.is_numeric_dtype(column):
        return False
    if software.intensity is not None:
        return _is_named_intensity(name, software)
    if is_description(name) or column.isna().all():
        return False
    if software is not PLAIN or _is_named_intensity(name, software):
        return True
    # In a table of unknown origin, a number that is constant in each image describes the image.
    groups = column.groupby(image, observed=True)
    partly_missing = (groups.count() > 0) & (groups.count() < groups.size())
    return bool(((groups.max() > groups.min()) | partly_missing).any())
