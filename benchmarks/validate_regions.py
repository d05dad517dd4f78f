"""Outlines drawn from the cells: their area, and the level of a test against complete spatial randomness in them."""

import anndata as ad
import numpy as np
import pandas as pd
import shapely
from harness import SERIAL, images, rate

import tissuestat as ts

SQUARE = shapely.box(0, 0, 1000, 1000)
TEAR = shapely.LineString([(-10, 400), (300, 520), (600, 450), (1010, 600)]).buffer(25)
SHAPES = {
    "square": SQUARE,
    "core": shapely.Point(500, 500).buffer(500),
    "torn": SQUARE - TEAR - shapely.Point(250, 200).buffer(110) - shapely.Point(700, 800).buffer(80),
}


def tissue(shape, n_cells, share, rng):
    """Cells scattered evenly over a shape, of which a random share is "immune"."""
    xy = rng.uniform(0, 1000, (2 * n_cells, 2))
    xy = xy[shapely.contains_xy(shape, *xy.T)][:n_cells]
    labels = pd.Categorical.from_codes((np.arange(n_cells) >= share * n_cells).astype(int), ["immune", "other"])
    return ad.AnnData(obs=pd.DataFrame({"cell_type": labels}, np.arange(n_cells).astype(str)), obsm={"spatial": xy})


def area(name, n_cells, n_images=50):
    rng, shape = np.random.default_rng([1, n_cells]), SHAPES[name]
    adata = images(n_images, lambda: tissue(shape, n_cells, 0.1, rng))
    options = {"groups": ["immune"], "library_key": "image", "radii": [1], "correction": "none"} | SERIAL
    errors = 100 * (ts.tl.k_function(adata, "cell_type", window="tissue", **options)["table"]["area"] / shape.area - 1)
    return [[name, n_cells, f"{errors.mean():+.1f}", f"{errors.min():+.1f} to {errors.max():+.1f}"]]


def level(n_cells, share, n_images=400):
    rng, shape = np.random.default_rng([2, n_cells, int(100 * share)]), SHAPES["torn"]
    adata = images(n_images, lambda: tissue(shape, n_cells, share, rng))
    options = {"groups": ["immune"], "library_key": "image", "radii": np.linspace(10, 100, 10), "n_perms": 99} | SERIAL
    tables = [
        ts.tl.envelope_test(adata, "cell_type", null="csr", window=window, rng=0, **options)["table"]
        for window in ("tissue", shape, "hull")
    ]
    return [[n_cells, share, *(rate(table["pvalue"] <= 0.05) for table in tables)]]


STUDIES = {
    "tissue_area": (
        ["Tissue", "Cells", "Mean error of the area, %", "Range"],
        area,
        [(name, n_cells) for name in SHAPES for n_cells in (1000, 5000, 20_000)],
    ),
    "tissue_level": (
        ["Cells", "Share tested", '% rejected at 0.05, `window="tissue"`', "True window", "Hull"],
        level,
        [(2000, 0.1), (5000, 0.1), (5000, 0.3), (2000, 1.0)],
    ),
}
