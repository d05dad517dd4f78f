"""Level and power of KAMP's p-values on real tissue: tails, whole curves, strata, and markers' levels."""

from functools import cache
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
from harness import SERIAL, rate, shared_cohort
from scipy.spatial import cKDTree

import tissuestat as ts

COHORTS = {"colorectal": "crc_codex", "lung": "lung_vectra", "diabetes": "diabetes_imc", "ovarian": "ovarian_vectra"}
TAILS = ("greater", "less", "two-sided")
LEVELS = (0.05, 0.001)
HALO_RADII = np.arange(20.0, 201, 20)


def shuffle(groups, rng):
    """A permutation of the cells that keeps each in its group."""
    order = np.empty(len(groups), int)
    order[np.argsort(groups, kind="stable")] = np.lexsort((rng.random(len(groups)), groups))
    return order


def rejected(tables, level):
    """Over the tests that can reject at all. Each table is one independent draw."""
    return rate([(table["pvalue"][table["pvalue"].notna()] <= level).mean() for table in tables], 2)


def whole_curve(cohort, alternative):
    """All pairs at the default radii, with the labels shuffled within each image."""
    adata, rng = shared_cohort(COHORTS[cohort]), np.random.default_rng([13, *cohort.encode()])
    images, labels, pointwise, curves = adata.obs["image"].cat.codes, adata.obs["cell_type"].array, [], []
    for _ in range({"ovarian": 300, "lung": 20}.get(cohort, 10)):
        adata.obs["shuffled"] = labels[shuffle(images, rng)]
        result = ts.tl.kamp(adata, "shuffled", library_key="image", alternative=alternative, **SERIAL)
        pointwise.append(result["table"].loc[result["table"]["variance"] > 0, ["pvalue"]])
        curves.append(result["by_pair"])
    smallest = rate([(own["pvalue"].groupby(own.index // 50).min() <= 0.05).mean() for own in pointwise])
    rates = [rejected(tables, level) for tables in (pointwise, curves) for level in LEVELS]
    return [[cohort, alternative, *rates, smallest]]


def rare_types(percent, alternative):
    """Random labels on the cells of the lung cohort."""
    adata, rng = shared_cohort("lung_vectra"), np.random.default_rng([2, percent])
    n_types, results = min(100 // percent, 33), []
    pairs = [(kind, kind) for kind in range(n_types)] + [(kind, kind + 1) for kind in range(n_types - 1)]
    options = {"pairs": pairs, "library_key": "image", "radii": np.arange(10, 101, 10), "alternative": alternative}
    for _ in range(8):
        adata.obs["random"] = rng.integers(100 // percent, size=adata.n_obs)
        results.append(ts.tl.kamp(adata, "random", **options, **SERIAL))
    normal = [own["table"].assign(pvalue=own["table"]["pvalue_normal"]) for own in results]
    tables = ([own["table"] for own in results], normal, [own["by_pair"] for own in results])
    return [[f"{percent}%", alternative, *(rejected(own, level) for own in tables for level in LEVELS)]]


@cache
def halo():
    cells = shared_cohort("halo_compartments")
    strata = cells.obs.groupby(["image", "compartment"], observed=True).ngroup().to_numpy()
    return cells, cells.obs["image"].cat.codes.to_numpy(), strata


def with_columns(columns):
    cells = halo()[0]
    obs = pd.concat([cells.obs[["image", "compartment"]], pd.DataFrame(columns, cells.obs_names)], axis=1)
    return ad.AnnData(obs=obs, obsm=dict(cells.obsm)), [(name, name) for name in columns]


def gathered(values, groups, share, scale, rng):
    """Shuffle within groups; then, among a share of each group's cells, give the high values to those near a focus."""
    xy, values = halo()[0].obsm["spatial"], values[shuffle(groups, rng)]
    for rows in pd.Series(groups).groupby(groups).indices.values():
        foci = xy[rng.choice(rows, 1 + len(rows) // 150)]
        rows = rows[rng.random(len(rows)) < share]
        nearness = -cKDTree(foci).query(xy[rows])[0] + rng.normal(0, scale, len(rows))
        values[rows[np.argsort(nearness)]] = np.sort(values[rows])
    return values


def strata(share):
    """CD3 shuffled within tumour and within stroma, with a share of the cells then gathered within each."""
    (cells, _, groups), rng, tables = (
        halo(),
        np.random.default_rng([14, int(100 * share)]),
        {None: [], "compartment": []},
    )
    for _ in range(5 if share else 40):
        flags = {f"{k}": gathered(cells.obs["CD3"].to_numpy(), groups, share, 20, rng) for k in range(60)}
        adata, pairs = with_columns(flags)
        for key, own in tables.items():
            options = {"pairs": pairs, "library_key": "image", "strata_key": key, "radii": [60]}
            own.append(ts.tl.kamp(adata, list(flags), **options, **SERIAL)["table"])
    by_core = pd.concat(tables["compartment"]).groupby("library", observed=True)["pvalue"]
    by_core = 100 * by_core.apply(lambda own: (own <= 0.05).mean())
    rates = [rejected(own, 0.05) for own in tables.values()]
    return [[f"{share:.0%}", *rates, f"{by_core.min():.1f} to {by_core.max():.1f}"]]


def marker_level(alternative, strata_key):
    """All pairs of the five raw intensities, which are shuffled together."""
    (cells, images, groups), rng, results = halo(), np.random.default_rng(15), []
    levels, groups = cells.to_df(), images if strata_key is None else groups
    options = {"library_key": "image", "strata_key": strata_key, "radii": HALO_RADII, "alternative": alternative}
    for _ in range(1500):
        adata, _ = with_columns(dict(zip(levels, levels.to_numpy()[shuffle(groups, rng)].T, strict=True)))
        results.append(ts.tl.marker_kamp(adata, list(levels), **options, **SERIAL))
    tables = [[own[name] for own in results] for name in ("table", "by_pair")]
    return [[alternative, strata_key or "", *(rejected(own, level) for own in tables for level in LEVELS)]]


def marker_power(marker, share):
    """One marker's real intensities, gathered; beside KAMP on the cells above some thresholds."""
    (cells, images, _), rng = halo(), np.random.default_rng([16, *marker.encode()])
    levels = cells.to_df()[next(name for name in cells.var_names if name.startswith(marker))].to_numpy(float)
    drawn = pd.DataFrame({f"{k}": gathered(levels, images, share, 20, rng) for k in range(200)})
    ranks, positive = drawn.groupby(images).rank(pct=True), cells.obs[marker].groupby(images).transform("mean")
    versions = [drawn, np.log1p(drawn / np.median(levels))]
    versions += [ranks.gt(1 - np.broadcast_to(top, len(drawn)), axis=0) for top in (positive, 0.1, 0.5)]
    row = [marker, f"{share:.0%}"]
    for version in versions:
        adata, pairs = with_columns({name: own.to_numpy() for name, own in version.items()})
        options = {"pairs": pairs, "library_key": "image", "radii": HALO_RADII}
        row.append(rate(ts.tl.marker_kamp(adata, list(version), **options, **SERIAL)["by_pair"]["pvalue"] <= 0.05))
    return [row]


def curve_power(marker, scale, share):
    """One type's cells, gathered at a scale; both tests look at the upper tail."""
    (cells, images, _), rng = halo(), np.random.default_rng([17, scale, *marker.encode()])
    flags = {f"{k}": gathered(cells.obs[marker].to_numpy(), images, share, scale, rng) for k in range(60)}
    (adata, pairs), options = with_columns(flags), {"library_key": "image", "radii": HALO_RADII} | SERIAL
    ours = ts.tl.kamp(adata, list(flags), pairs=pairs, **options)["by_pair"]
    options |= {"statistic": "K", "alternative": "greater", "n_perms": 999, "rng": rng}
    theirs = pd.concat([ts.tl.envelope_test(adata, [name], **options)["table"] for name in flags])
    return [[marker, scale, f"{share:.0%}", *(rate(own["pvalue"].dropna() <= 0.05) for own in (ours, theirs))]]


RATES = [f"{what} ≤ {level}" for what in ("A radius", "`by_pair`") for level in LEVELS]
STUDIES = {
    "whole_curve": (["Cohort", "Tail", *RATES, "Smallest of 50 ≤ 0.05"], whole_curve, list(product(COHORTS, TAILS))),
    "rare_types": (
        ["Type", "Tail", *RATES[:2], "`pvalue_normal` ≤ 0.05", "`pvalue_normal` ≤ 0.001", *RATES[2:]],
        rare_types,
        list(product((1, 3), TAILS)),
    ),
    "strata": (["Gathered", "Without strata", "With strata", "Range over the cores"], strata, [(0,), (0.2,), (0.4,)]),
    "marker_level": (["Tail", "Strata", *RATES], marker_level, [*product(TAILS, [None]), ("greater", "compartment")]),
    "marker_power": (
        ["Marker", "Gathered", "Levels", "Their logarithms", "The software's share positive", "Top 10%", "Top half"],
        marker_power,
        list(product(("CD3", "CD8", "PDL1"), (0.1, 0.2))),
    ),
    "curve_power": (
        ["Type", "Blur of the foci", "Gathered", "`by_pair`", "`envelope_test`"],
        curve_power,
        list(product(("CD3", "FOXP3"), (10, 100), (0.3,))),
    ),
}
