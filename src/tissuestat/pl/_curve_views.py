"""Three views of a curve table: one image against its null, many curves together, and a heatmap."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core import check_option, documenter
from .._inputs import Data, Subjects, obs_of
from .._results import Result
from ._canvas import (
    MOST_PANELS,
    NULLS,
    PLOT_ARGUMENTS,
    Palette,
    Panels,
    at_radius,
    colors_of,
    image_titles,
    is_single,
    legend,
    pair_title,
    pairs_of,
    panel_title,
    panels,
    returned,
    select,
    split,
)
from ._heatmap import median_heatmap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


documented_for_curves = documenter(
    PLOT_ARGUMENTS
    | {
        "kind": """`"images"`: a panel for each image and pair, with the observed curve and its null. `"overlay"`:
            a panel for each pair, with the excess over the null of every image. `"heatmap"`: all pairs at one radius.
            `"auto"` takes the most detailed view that stays readable.""",
        "r": "The radius of the heatmap; by default, the middle one.",
        "relative": 'Subtract the null in the `"images"` view, which makes small departures visible.',
        "subject_key": "Overlay the plain mean of each subject's images, in place of the images.",
        "group_key": "Colour the overlaid curves by this `obs` column, and draw each group's mean.",
    }
)


@dataclass(frozen=True)
class CurveView:
    """The arguments that the plots of curves share."""

    adata: Data
    pairs: Any
    libraries: Any
    kind: str
    r: float | None
    relative: bool
    subject_key: str | None
    group_key: str | None
    table_key: str | None
    ax: Any
    figsize: tuple[float, float] | None
    palette: Palette

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> CurveView:
        """Take them by name from a plot's `locals()`."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    @property
    def _by_subject(self) -> bool:
        return self.subject_key is not None or self.group_key is not None

    def plot(self, result: Result, symbol: str) -> Panels:
        """Draw the view that `kind` names, or the most detailed one that stays readable."""
        check_option("kind", self.kind, ("auto", "images", "overlay", "heatmap"))
        params = result["params"]
        table = select(result["table"], self.pairs, self.libraries)
        kind = self._most_detailed(table) if self.kind == "auto" else self.kind
        if kind == "heatmap":
            rows, r = at_radius(table, self.r)
            column, label = ("z", "z") if "z" in table else ("excess", f"{symbol} − null")
            return median_heatmap(rows, column, label, f"{symbol} at r = {r:.3g}", self.ax, self.figsize)
        sources = list(table["source"].unique())
        colors = colors_of(self.adata, self.table_key, params.get("cluster_key"), sources, self.palette)
        if kind == "images":
            null = NULLS[params.get("null", "labels")]
            return _by_image(table, symbol, null, self.relative, colors, self.ax, self.figsize)
        return self._overlay(table, symbol, colors, params.get("library_key"))

    def _most_detailed(self, table: pd.DataFrame) -> str:
        n_pairs = len(pairs_of(table))
        room = 1 if is_single(self.ax) else MOST_PANELS
        if n_pairs * table["library"].nunique() <= room and not self._by_subject:
            return "images"
        if self.pairs is None and not self._by_subject:
            room = min(room, 4)
        return "overlay" if n_pairs <= room else "heatmap"

    def _overlay(self, table: pd.DataFrame, symbol: str, colors: dict[str, Any], library_key: str | None) -> Panels:
        curves = table[["library", "source", "target", "r"]]
        curves = curves.assign(curve=table["library"].cat.codes, value=table["excess"])
        if self._by_subject:
            names = list(table["library"].cat.categories)
            subjects = Subjects(obs_of(self.adata, self.table_key), names, library_key, self.subject_key)
            curves["curve"] = subjects.of_image[curves["curve"]]
            curves = curves[curves["curve"] >= 0]
            curves = curves.groupby(["source", "target", "curve", "r"], observed=True)["value"].mean().reset_index()
            if self.group_key is not None:
                curves["group"], colors = groups_of(
                    self.adata, self.table_key, subjects, curves["curve"], self.group_key, self.palette
                )
        unit = "image" if self.subject_key is None else "subject"
        return overlay(curves, f"{symbol}(r) − null", unit, colors, self.group_key, self.ax, self.figsize)


def groups_of(
    adata: Data, table_key: str | None, subjects: Subjects, indices: Any, group_key: str, palette: Palette
) -> tuple[pd.Categorical, dict[str, Any]]:
    """Look up the group of the subjects at `indices`, and the groups' colours."""
    codes, names = subjects.levels(group_key, "group_key")
    return pd.Categorical.from_codes(codes[indices], names), colors_of(adata, table_key, group_key, names, palette)


def _by_image(
    table: pd.DataFrame, symbol: str, null: str, relative: bool, colors: dict[str, Any], ax: Any, figsize: Any
) -> Panels:
    groups = split(table, "library", "source", "target")
    titles, axes = image_titles(table["library"].unique()), panels(ax, len(groups), figsize)
    for panel, ((library, source, target), rows) in zip(axes, groups, strict=True):
        r = rows["r"]
        base = rows["expected"] if relative else 0
        dots = "o" if len(r) == 1 else None
        panel.plot(r, rows["observed"] - base, color=colors[source], marker=dots, label="observed", zorder=3)
        panel.plot(r, rows["expected"] - base, "k--", linewidth=1, marker=dots, label=f"null: {null}")
        if "variance" in rows:
            half = 1.96 * np.sqrt(rows["variance"])
            lower, upper = np.maximum(rows["expected"] - half, 0) - base, rows["expected"] + half - base
            panel.fill_between(r, lower, upper, color="0.8", linewidth=0, label="null ± 1.96 SD")
        if symbol == "K" and null == NULLS["labels"]:
            panel.plot(r, np.pi * r**2 - base, ":", color="0.35", marker=dots, label="πr²")
        panel.set(xlabel="r", ylabel=f"{symbol}(r) − null" if relative else f"{symbol}(r)")
        panel.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
        panel.set_title(panel_title(pair_title(source, target), titles[library]), fontsize="medium")
    legend(axes[0], *axes[0].get_legend_handles_labels())
    return returned(axes)


def overlay(
    curves: pd.DataFrame, label: str, unit: str, colors: dict[str, Any], group_key: str | None, ax: Any, figsize: Any
) -> Panels:
    """Draw each `curve` of a pair thinly, and their mean, or that of each `group`, boldly."""
    groups = split(curves, "source", "target")
    axes = panels(ax, len(groups), figsize)
    for panel, ((source, target), rows) in zip(axes, groups, strict=True):
        parts = [(source, rows)] if group_key is None else list(rows.groupby("group", observed=True))
        wides = [own.pivot(index="r", columns="curve", values="value").dropna(axis=1, how="all") for _, own in parts]
        means = [_bundle(panel, wide, colors[name]) for (name, _), wide in zip(parts, wides, strict=True)]
        panel.axhline(0, color="k", linewidth=0.6)
        _zoom_past_outliers(panel, rows["value"].to_numpy(), means)
        panel.set(xlabel="r", ylabel=label)
        panel.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
        panel.set_title(pair_title(source, target), fontsize="medium")
        if group_key is None:
            legend(panel, means, [f"mean of {wides[0].shape[1]} {unit}s"])
        elif panel is axes[0]:
            legend(panel, means, [name for name, _ in parts], title=group_key)
    return returned(axes)


def _bundle(panel: Axes, wide: pd.DataFrame, color: Any) -> Any:
    dots = "o" if len(wide) == 1 else None
    alpha = float(np.clip(8 / max(wide.shape[1], 1), 0.12, 0.6))
    if wide.shape[1]:
        panel.plot(wide.index, wide.to_numpy(), color=color, linewidth=0.7, alpha=alpha, marker=dots)
    return panel.plot(wide.index, wide.mean(axis=1), color=color, linewidth=2.4, marker=dots, zorder=3)[0]


def _zoom_past_outliers(panel: Axes, values: Any, means: list[Any]) -> None:
    """Let the few images with hardly any cells run off the panel, and say so."""
    values = values[np.isfinite(values)]
    if len(values) < 1000:
        return
    shown = np.concatenate([[0], np.quantile(values, [0.01, 0.99]), *(line.get_ydata() for line in means)])
    low, high = np.nanmin(shown), np.nanmax(shown)
    if np.ptp(values) > 3 * (high - low) > 0:
        panel.set_ylim(low - (high - low) / 10, high + (high - low) / 10)
        panel.text(
            0.99, 0.01, "extremes cut off", transform=panel.transAxes, ha="right", va="bottom", fontsize="x-small"
        )
