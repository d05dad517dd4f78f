"""Three views of a curve table: one image against its null, many curves together, and a heatmap."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.messages import check_option
from .._inputs.sources import Data
from .._inputs.subjects import Subjects, obs_of
from .._results.results import Result
from ._canvas import (
    MOST_PANELS,
    NULLS,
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


def plot_curves(
    adata: Data,
    result: Result,
    symbol: str,
    *,
    pairs: Any,
    libraries: Any,
    kind: str,
    r: float | None,
    relative: bool,
    subject_key: str | None,
    group_key: str | None,
    table_key: str | None,
    ax: Any,
    figsize: tuple[float, float] | None,
    palette: Palette,
) -> Panels:
    """Draw the view that `kind` names, or the most detailed one that stays readable."""
    check_option("kind", kind, ("auto", "images", "overlay", "heatmap"))
    params, table = result["params"], select(result["table"], pairs, libraries)
    n_pairs, n_images = len(pairs_of(table)), table["library"].nunique()
    if kind == "auto":
        room, pooled = 1 if is_single(ax) else MOST_PANELS, subject_key is not None or group_key is not None
        if n_pairs * n_images <= room and not pooled:
            kind = "images"
        else:
            kind = "overlay" if n_pairs <= (room if pooled or pairs is not None else min(room, 4)) else "heatmap"
    if kind == "heatmap":
        rows, r = at_radius(table, r)
        column, label = ("z", "z") if "z" in table else ("excess", f"{symbol} − null")
        return median_heatmap(rows, column, label, f"{symbol} at r = {r:.3g}", ax, figsize)
    sources = colors_of(adata, table_key, params.get("cluster_key"), list(table["source"].unique()), palette)
    if kind == "images":
        return _by_image(table, symbol, NULLS[params.get("null", "labels")], relative, sources, ax, figsize)
    curves = table[["library", "source", "target", "r"]].assign(curve=table["library"].cat.codes, value=table["excess"])
    colors = sources
    if subject_key is not None or group_key is not None:
        names = list(table["library"].cat.categories)
        subjects = Subjects(obs_of(adata, table_key), names, params.get("library_key"), subject_key)
        curves["curve"] = subjects.of_image[curves["curve"]]
        curves = curves[curves["curve"] >= 0]
        curves = curves.groupby(["source", "target", "curve", "r"], observed=True)["value"].mean().reset_index()
        if group_key is not None:
            curves["group"], colors = groups_of(adata, table_key, subjects, curves["curve"], group_key, palette)
    unit = "image" if subject_key is None else "subject"
    return overlay(curves, f"{symbol}(r) − null", unit, colors, group_key, ax, figsize)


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
        r, base = rows["r"], rows["expected"] if relative else 0
        dots = "o" if len(r) == 1 else None
        panel.plot(r, rows["observed"] - base, color=colors[source], marker=dots, label="observed", zorder=3)
        panel.plot(r, rows["expected"] - base, "k--", linewidth=1, marker=dots, label=f"null: {null}")
        if "variance" in rows:
            half = 1.96 * np.sqrt(rows["variance"])
            lower, upper = np.maximum(rows["expected"] - half, 0) - base, rows["expected"] + half - base
            panel.fill_between(r, lower, upper, color="0.8", linewidth=0, label="null ± 1.96 SD")
        if symbol == "K" and null == NULLS["labels"]:
            panel.plot(r, np.pi * r**2 - base, ":", color="0.35", marker=dots, label="πr²")
        panel.set(xlabel="r", ylabel=f"{symbol}(r)" + " − null" * relative)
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
