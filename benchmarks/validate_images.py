"""Level and power of the tests within one image."""

from itertools import product

import numpy as np
import shapely
from harness import SERIAL, images, rate
from scipy import stats

import tissuestat as ts

SQUARE = shapely.box(0, 0, 1000, 1000)
CONDITIONS = {
    "even": (False, False),
    "torn": (True, False),
    "even, clustered": (False, True),
    "torn, clustered": (True, True),
}


def tissues(count, rng, n_cells, **options):
    return images(count, lambda: ts.datasets.simulate_tissue(n_cells, rng=rng, **options))


def kamp(n_cells, abundance):
    rng = np.random.default_rng([1, n_cells, int(100 * abundance)])
    options = {"groups": ["immune"], "library_key": "image", "radii": [75], "window": SQUARE} | SERIAL

    def plain_and_inhomogeneous(adata):
        immune = adata[adata.obs["cell_type"] == "immune"]
        return [
            ts.tl.k_function(immune, "cell_type", null=null, **options)["table"]["observed"]
            for null in ("csr", "inhomogeneous")
        ]

    # K and inhomogeneous K are compared with their 95% points under complete spatial randomness.
    critical = np.nanquantile(
        plain_and_inhomogeneous(tissues(400, rng, round(2 * n_cells * abundance), abundance=0.5)), 0.95, axis=1
    )
    rows = []
    for name, (torn, clustered) in CONDITIONS.items():
        adata = tissues(200, rng, n_cells, abundance=abundance, torn=torn, clustered=clustered)
        full, lite = (
            ts.tl.kamp(adata, "cell_type", rng=rng, **own, **options)["table"]
            for own in ({"n_perms": 99}, {"thin": 0.5})
        )
        rejected = [
            own <= 0.05 for own in (full["pvalue"], full["pvalue_normal"], full["pvalue_permutation"], lite["pvalue"])
        ]
        rejected += [own > point for own, point in zip(plain_and_inhomogeneous(adata), critical, strict=True)]
        rows.append([f"{n_cells:,}", f"{abundance:.0%}", name, *map(rate, rejected)])
    return rows


def spacer(n_of_type):
    rng = np.random.default_rng([3, n_of_type])
    adata, rows = tissues(1000, rng, 1000, abundance={"a": n_of_type / 1000, "b": 0.1}, torn=True), []
    for tool, pair in ((ts.tl.nn_clustering, "aa"), (ts.tl.nn_dependence, "ab"), (ts.tl.distribution_equality, "ab")):
        pvalues = tool(adata, "cell_type", pairs=[tuple(pair)], library_key="image", n_perms=999, rng=rng, **SERIAL)[
            "table"
        ]["pvalue"]
        rows.append(
            [
                n_of_type,
                f"`{tool.__name__}`",
                rate(pvalues <= 0.05),
                rate(pvalues <= 0.01),
                f"{stats.kstest(pvalues, 'uniform').pvalue:.2f}",
            ]
        )
    return rows


def envelopes(statistic, null, intensity):
    rng = np.random.default_rng([4, *f"{statistic}{null}{intensity}".encode()])
    adata = tissues(500, rng, 300, abundance={"a": 0.3, "b": 0.3}, torn=null == "labels")
    if intensity:
        adata.obsm["spatial"][:, 0] = 1000 * (np.sqrt(0.25 + adata.obsm["spatial"][:, 0] / 500) - 0.5)
    options = {
        "statistic": statistic,
        "null": null,
        "intensity": intensity,
        "radii": np.linspace(15, 90, 6),
        "window": SQUARE,
    }
    pairs = [("a", "b")] + [("a", "a")] * (null != "shift")
    table = ts.tl.envelope_test(
        adata, "cell_type", pairs=pairs, library_key="image", n_perms=19, rng=rng, **options, **SERIAL
    )["table"]
    rates = [rate(table["pvalue"][table["target"] == target] <= 0.05) for _, target in pairs]
    return [[statistic, null, intensity or "", *rates, ""][:5]]


def contours(torn, abundance):
    adata = tissues(100, np.random.default_rng([5, torn, int(100 * abundance)]), 2000, abundance=abundance, torn=torn)
    options = {"pairs": [("immune", "other")], "library_key": "image", "resolution": 24} | SERIAL
    maps = [
        ts.tl.relative_risk(adata, "cell_type", adaptive=adaptive, **options)["pvalue"] for adaptive in (False, True)
    ]
    rates = [
        rate([(own[np.isfinite(own)] < 0.05).mean() for own in tail]) for upper in maps for tail in (upper, 1 - upper)
    ]
    return [["torn" if torn else "even", f"{abundance:.0%}", *rates]]


STUDIES = {
    "kamp": (
        [
            "Cells",
            "Immune",
            "Tissue",
            "`pvalue`",
            "`pvalue_normal`",
            "Permutations",
            "KAMP lite",
            "K",
            "Inhomogeneous K",
        ],
        kamp,
        list(product((1000, 2000, 5000, 10_000), (0.01, 0.1, 0.2))),
    ),
    "spacer": (
        ["Cells of the type", "Test", "p ≤ 0.05", "p ≤ 0.01", "Uniformity (KS p)"],
        spacer,
        [(20,), (100,), (400,)],
    ),
    "envelopes": (
        ["Statistic", "Null", "Intensity", "Two types", "One type"],
        envelopes,
        [
            ("L", "csr", "fixed"),
            ("L", "labels", None),
            ("J", "labels", None),
            ("L", "shift", None),
            ("L", "csr", None),
            ("L", "shift", "fixed"),
        ],
    ),
    "contours": (
        ["Tissue", "Source", "Fixed, higher", "Fixed, lower", "Adaptive, higher", "Adaptive, lower"],
        contours,
        list(product((False, True), (0.05, 0.3))),
    ),
}
