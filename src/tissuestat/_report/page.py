"""All that the template shows, put together within a budget of bytes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..get._results import reading
from ..get._tissues import owners, tissues
from .analysis import Analysis, Pair, Result, curve_table
from .atlas import atlas_of
from .cohort_tools import SECTIONS
from .compare import compare_section
from .details import details_of
from .image_tools import image_section
from .inputs import TypeCount, type_counts
from .maps import Maps, maps_of
from .model import Section

#: Bytes for the plots of all pairs, and for the cells of all images.
ROOM_FOR_PLOTS = 3_500_000
ROOM_FOR_CELLS = 6_000_000
GALLERY = 12
#: Results that agree in these saw the same cells in the same outlines.
_VIEW = (
    "cluster_key",
    "markers",
    "layer",
    "library_key",
    "spatial_key",
    "coordinate_system",
    "window",
    "region_key",
    "n_cells",
    "thin",
)


@dataclass(frozen=True)
class Part:
    """A section, with its maps and the details of its pairs."""

    section: Section
    maps: Maps
    details: dict[Pair, dict[str, Any]]

    @property
    def places(self) -> dict[Pair, int]:
        return {pair: place for place, pair in enumerate(self.details)}


@dataclass(frozen=True)
class Material:
    """The cells that some analyses share."""

    analyses: list[Analysis]
    params: Mapping[str, Any]
    n_images: int
    types: list[TypeCount]
    atlas: dict[str, Any]
    problem: str  # why no cells are drawn


@dataclass(frozen=True)
class Page:
    """The content of a report."""

    analyses: list[Analysis]
    parts: list[Part]
    materials: list[Material]
    reading: dict[str, Any]  # the reader's record of the files

    @classmethod
    def of(cls, adata: Any, table_key: str | None, analyses: list[Analysis]) -> "Page":
        sections = [section for section in map(_section, analyses) if section is not None]
        parts = []
        for section in sections:
            whose = _owners(adata, table_key, section.analysis)
            parts.append(Part(section, maps_of(section), details_of(section, whose, ROOM_FOR_PLOTS // len(sections))))
        views: dict[str, list[Analysis]] = {}
        for analysis in analyses:
            if analysis.origin is not None:
                views.setdefault(_view(analysis.origin), []).append(analysis)
        materials = [_material(adata, table_key, own, parts, ROOM_FOR_CELLS // len(views)) for own in views.values()]
        return cls(analyses, parts, materials, reading(adata, table_key=table_key))

    @property
    def data(self) -> dict[str, Any]:
        """What the script needs."""
        atlas_of_key = {own.key: place for place, material in enumerate(self.materials) for own in material.analyses}
        sections = [
            {"atlas": atlas_of_key.get(part.section.analysis.key), "details": list(part.details.values())}
            for part in self.parts
        ]
        atlases = [material.atlas | {"unit": material.params.get("unit")} for material in self.materials]
        return {"sections": sections, "atlases": atlases, "gallery": GALLERY}


def _section(analysis: Analysis) -> Section | None:
    if analysis.tool == "compare":
        return compare_section(analysis)
    if analysis.tool in SECTIONS:
        return SECTIONS[analysis.tool](analysis)
    return image_section(analysis) if analysis.origin is analysis.result else None


def _owners(adata: Any, table_key: str | None, analysis: Analysis) -> pd.DataFrame:
    """Find the subject and group of each image, unless `obs` has lost or changed these columns."""
    if "subject_key" not in analysis.params and "group_key" not in analysis.params:
        return pd.DataFrame()
    try:
        return owners(adata, dict(analysis.result), table_key=table_key)
    except ValueError:
        return pd.DataFrame()


def _view(result: Result) -> str:
    params = result["params"]
    drawn = [np.asarray(params.get(name)).tolist() or None for name in _VIEW]
    if "windows" in result and (params["window"] in ("polygon", "tissue") or "region_key" in params):
        drawn.append(list(result["windows"]["wkt"]))
    return str(drawn)


def _material(adata: Any, table_key: str | None, analyses: list[Analysis], parts: list[Part], room: int) -> Material:
    origins = list({id(own.origin): own.origin for own in analyses if own.origin is not None}.values())
    table = curve_table(origins[0])
    names = list(table["library"].cat.remove_unused_categories().cat.categories) if "library" in table else None
    keys = {own.key for own in analyses}
    wanted = (
        None if names is None else _in_order_of_need(names, [own for own in parts if own.section.analysis.key in keys])
    )
    atlas, problem = atlas_of([], room), ""
    try:
        atlas = atlas_of(tissues(adata, dict(origins[0]), libraries=wanted, table_key=table_key), room)
    except ValueError as error:
        problem = str(error)
    types = {own.name: own for origin in origins for own in type_counts(origin)}
    ordered = sorted(types.values(), key=lambda own: -own.n_cells)
    return Material(analyses, origins[0]["params"], len(names or atlas["images"]), ordered, atlas, problem)


def _in_order_of_need(names: list[str], parts: list[Part]) -> list[str]:
    """Put first some images from all over the cohort, then those of the best pairs, then the rest."""
    gallery = [names[place] for place in np.linspace(0, len(names) - 1, GALLERY).round().astype(int)]
    ranked = [
        (rank, picture["image"])
        for part in parts
        for rank, detail in enumerate(part.details.values())
        for picture in detail["pictures"]
    ]
    best = [name for _, name in sorted(ranked, key=lambda own: own[0])]
    return list(dict.fromkeys([*gallery, *best, *names]))
