"""Regions, borders and the columns for single cells."""

from functools import partial

import numpy as np
import pandas as pd
import shapely
from harness import QUIET, compare, images, in_new_process, report, seconds, slide
from scipy.spatial import cKDTree

import tissuestat as ts

RADIUS = 50


def nests(adata, n_outlines, n_vertices=1000):
    """Wavy outlines on a lattice, which cover about a third of a slide."""
    rng, n_across = np.random.default_rng(0), int(np.ceil(np.sqrt(n_outlines)))
    pitch, angles = adata.obsm["spatial"].max() / n_across, np.linspace(0, 2 * np.pi, n_vertices, endpoint=False)
    shapes = []
    for index in range(n_outlines):
        radii = pitch * (0.33 + 0.08 * np.sin(rng.integers(3, 12) * angles) + rng.normal(0, 0.001, n_vertices))
        centre = pitch * (np.array(divmod(index, n_across)) + 0.5)
        shapes.append(shapely.Polygon(centre + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])))
    return pd.DataFrame({"region": "tumor", "geometry": shapes})


def steps(n_cells):
    adata = slide(n_cells)
    regions = nests(adata, n_cells // 1000)
    return {
        "assign_regions": lambda: ts.pp.assign_regions(adata, regions, **QUIET),
        "boundary_distance": lambda: ts.pp.boundary_distance(adata, "region", "tumor", **QUIET),
        "kamp": lambda: ts.tl.kamp(adata, "cell_type", copy=True, **QUIET),
        "nearest_distance": lambda: ts.pp.nearest_distance(adata, "cell_type", **QUIET),
        "neighbor_counts": lambda: ts.pp.neighbor_counts(adata, "cell_type", radius=RADIUS, **QUIET),
    }


def run_steps(names, n_cells):
    calls = steps(n_cells)
    for name in names:
        calls[name]()


def regions(n_cells=10**6):
    calls, names = steps(n_cells), ["assign_regions", "boundary_distance"]
    *times, kamp = seconds(*(calls[name] for name in [*names, "kamp"]), repeats=3)
    for count, (name, time) in enumerate(zip(names, times, strict=True), 1):
        what = f"`pp.{name}`, {n_cells:,} cells, {n_cells // 1000:,} outlines of 1,000 vertices: time over `kamp`'s"
        report(what, f"{time:.3g} s against {kamp:.3g} s", time / kamp, at_most=2)
        report("… GB for the process", "", in_new_process(run_steps, names[:count], n_cells)[1], at_most=1)


def tree_loop(adata, query):
    """Ask a tree of each image and type about all cells of the image, on as many threads as ours."""
    codes, found = adata.obs["cell_type"].cat.codes.to_numpy(), np.empty((adata.n_obs, 10))
    for rows in adata.obs.groupby("image", observed=True).indices.values():
        xy = adata.obsm["spatial"][rows]
        for kind in range(10):
            own = codes[rows] == kind
            found[rows, kind] = query(cKDTree(xy[own]), xy, own)
    return found


def nearest_in_tree(tree, xy, own):
    distances = np.empty(len(xy))
    distances[~own] = tree.query(xy[~own], workers=QUIET["n_jobs"])[0]
    distances[own] = tree.query(xy[own], [2], workers=QUIET["n_jobs"])[0][:, 0]
    return distances


def counts_in_tree(tree, xy, own):
    return tree.query_ball_point(xy, RADIUS, return_length=True, workers=QUIET["n_jobs"]) - own


def single_cells(n_cells=10**6):
    rng, options = np.random.default_rng(0), {"library_key": "image", "copy": True} | QUIET
    peers = {"nearest_distance": (nearest_in_tree, {}), "neighbor_counts": (counts_in_tree, {"radius": RADIUS})}
    for n_images, size in ((100, n_cells // 500), (1, n_cells)):
        adata = images(n_images, lambda size=size: slide(size, rng=rng))
        for name, (query, own) in peers.items():
            ours = partial(getattr(ts.pp, name), adata, "cell_type", **own, **options)
            theirs = partial(tree_loop, adata, query)
            np.testing.assert_allclose(ours(), theirs())
            what = f"`pp.{name}`, {n_images} × {size:,} cells, 10 types: times faster than a loop of `cKDTree`"
            compare(what, *seconds(ours, theirs, repeats=3, warm=False), at_least=1)
    for name in peers:
        memory = in_new_process(run_steps, [name], n_cells)[1]
        report(f"`pp.{name}`, {n_cells:,} cells: GB for the process", "", memory, at_most=1)


BENCHMARKS = {"regions": regions, "single_cells": single_cells}
