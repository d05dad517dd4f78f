"""A stored result, with what is needed to speak of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from markupsafe import Markup

from .._core import Floats, Ints
from .measures import DENSITY, Measure, Wording, measure_of
from .words import bold, capitalised, prose, quoted, say, sentence, span

Result: TypeAlias = Mapping[str, Any]
_VALUE_NAMES = {"ratio": "observed / expected ratio", "excess": "excess over chance", "z": "z-score", "share": "share"}


class Pair(NamedTuple):
    """What a row is about. A measure of one type has it as both `source` and `target`."""

    region: str
    source: str
    target: str

    @property
    def title(self) -> str:
        types = " – ".join(dict.fromkeys([self.source, self.target])) or "All chosen types"
        return f"{types}, in {self.region}" if self.region else types


def rows_by_pair(table: pd.DataFrame, with_regions: bool = True) -> dict[Pair, Ints]:
    """List each pair's rows, the pairs in the order of the table."""
    names = [name for name in Pair._fields if name in table and (with_regions or name != "region")]
    if not names:
        return {Pair("", "", ""): np.arange(len(table))}
    found = {}
    for key, rows in table.groupby(names, observed=True, sort=False).indices.items():
        own = dict(zip(names, map(str, key if isinstance(key, tuple) else [key]), strict=True))
        source = own.get("source", "")
        found[Pair(own.get("region", ""), source, own.get("target", source))] = rows
    return dict(sorted(found.items(), key=lambda item: item[1][0]))


def records(table: pd.DataFrame) -> list[tuple[Pair, dict[str, Any]]]:
    """List the rows of a small table, each with its pair."""
    rows = table.to_dict("records")
    return [(pair, rows[index]) for pair, own in rows_by_pair(table).items() for index in own]


def curve_table(result: Result) -> pd.DataFrame:
    """Return the table of an image tool that has its values."""
    return result["by_radius"] if "by_radius" in result else result["table"]


@dataclass(frozen=True)
class Analysis:
    """`origin` is the image tool's result behind this one: itself, another, or None if that is not stored."""

    key: str
    result: Result
    origin: Result | None
    calibration: Result | None = None

    @property
    def params(self) -> Mapping[str, Any]:
        return self.result["params"]

    @property
    def tool(self) -> str:
        return self.params["tool"]

    @property
    def origin_params(self) -> Mapping[str, Any]:
        return {} if self.origin is None else self.origin["params"]

    def setting(self, name: str) -> Any:
        """Look a parameter up here, and then in the image tool's result."""
        return self.params.get(name, self.origin_params.get(name))

    @cached_property
    def value(self) -> str:
        """The column that is tested or shown."""
        if "value" in self.params:
            return self.params["value"]
        table = curve_table(self.result)
        if self.tool == "nhood_enrichment":
            return "z"
        return "ratio" if "expected" in table else "observed"

    @cached_property
    def statistic(self) -> str | None:
        if self.tool == "count_model":
            return "density"
        return self.setting("statistic") or self.setting("mode") or self.params.get("curves", self.tool)

    @cached_property
    def measure(self) -> Measure:
        return measure_of(self.statistic, self.value)

    @property
    def value_name(self) -> str:
        if self.value == "observed":
            return "density" if self.statistic == "density" else "observed value"
        return _VALUE_NAMES.get(self.value, f"column “{self.value}”")

    @property
    def value_label(self) -> str:
        return capitalised(self.value_name) + (f" ({self.value_unit})" if self.value_unit else "")

    @property
    def factor(self) -> float:
        """What values are multiplied by to be shown: pathologists count cells per mm²."""
        return 1e6 if self.measure is DENSITY and self.unit == "µm" and self.tool in ("density", "compare") else 1

    @property
    def value_unit(self) -> str:
        if self.measure is not DENSITY:
            return ""
        return f"cells per {'mm' if self.factor > 1 else self.unit or 'unit'}²"

    @property
    def is_squared(self) -> bool:
        """Whether the ratio of L was squared, which makes it that of K."""
        return self.tool == "compare" and self.value == "ratio" and self.statistic in ("L", "l_function")

    @property
    def null_value(self) -> float | None:
        """The value under chance."""
        return {"ratio": 1, "excess": 0, "z": 0}.get(self.value)

    @property
    def unit(self) -> str | None:
        return self.setting("unit")

    @property
    def subject(self) -> str:
        """What one observation of a cohort test is."""
        return "subject" if "subject_key" in self.params else "image"

    @property
    def thing(self) -> str:
        """What one row is about."""
        return "pair" if self.measure.of_pairs else "cell type"

    @cached_property
    def radii(self) -> Floats:
        """The radii that were used; none if the values are no curves."""
        if "radii" in self.params:
            return np.asarray(self.params["radii"], float)
        for result in (self.result, self.origin):
            if result is not None and "r" in curve_table(result):
                return np.sort(curve_table(result)["r"].unique())
        return np.empty(0)

    @property
    def distance_label(self) -> str:
        what = "Upper edge of the band" if self.statistic == "boundary_profile" else "Distance"
        return f"{what} ({self.unit or 'coordinate units'})"

    @property
    def distances(self) -> str:
        """The radii in words, or nothing."""
        if not len(self.radii):
            return ""
        if self.statistic != "boundary_profile":
            noun = "distances" if len(self.radii) > 1 else "a distance"
            return f"{noun} of {span(self.radii[0], self.radii[-1], self.unit)}"
        edges = np.asarray(self.origin_params.get("bands", []))
        if not (edges < self.radii[0]).any():
            return f"bands that end at {span(self.radii[0], self.radii[-1], self.unit)} from the border"
        return f"distances of {span(edges[edges < self.radii[0]][-1], self.radii[-1], self.unit)} from the border"

    def title_of(self, pair: Pair) -> str:
        alone = self.measure.of_pairs and pair.source == pair.target
        return f"{pair.title}, among themselves" if alone else pair.title

    def cells(self, label: str) -> Markup:
        """Name the cells that a label stands for."""
        if label == "*":
            return Markup("cells of any type")
        if self.statistic == "marker_kamp":
            return say("cells high in {}", bold(label))
        is_label = isinstance(self.params.get("cluster_key", ""), str)
        return say("cells of type {}" if is_label else "cells positive for {}", bold(label))

    def wording(self, pair: Pair, measure: Measure | None = None) -> Wording:
        measure = measure or self.measure
        return measure.same if pair.source == pair.target else measure.cross

    def clause(self, pair: Pair, side: int, measure: Measure | None = None) -> Markup:
        """Say that a pair's value is higher (1) or lower (-1), or only name what it is about (0)."""
        wording = self.wording(pair, measure)
        template = {1: wording.higher, -1: wording.lower, 0: wording.topic}[side]
        return say(template, a=self.cells(pair.source), b=self.cells(pair.target))

    @property
    def explanation(self) -> Markup:
        """Say what was measured, and against what."""
        measured = say("What was measured: {}, which {}", self.measure.name, self.measure.meaning)
        where = say("It was taken at {}.", self.distances) if self.distances else ""
        return prose([sentence(measured), where, self._chance()])

    def _chance(self) -> Markup | str:
        if self.null_value is None or self.origin is None:
            return ""
        if self.statistic == "boundary_profile":
            return "A ratio of 1 means that a type is as common in a band as in all bands together."
        chance = {
            "labels": "with the labels shuffled among the cells of the same image",
            "csr": "if the cells were scattered evenly over the window, so holes in the tissue count as clustering",
            "inhomogeneous": "from the way in which each type's density varies over the image",
            "shift": "with one type shifted against the other",
        }[self.setting("null") or "labels"]
        strata = self.setting("strata_key")
        within = say(" and the same {}", quoted(strata)) if strata else ""
        value = say("The {} is {} when it is as expected", self.value_name, self.null_value)
        return say("{} by chance, that is, {}{}.", value, chance, within)


def in_region(pair: Pair, statement: Markup) -> Markup:
    """Make a sentence that begins with the pair's region, if it has one."""
    return sentence(say("in the region {}, {}", quoted(pair.region), statement) if pair.region else statement)
