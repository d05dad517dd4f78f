"""Level, power, bias and coverage of the tests between subjects."""

from functools import cache
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
from harness import SERIAL, rate, shared_cohort

import tissuestat as ts

AGGREGATIONS = ("mean", "diggle", "baddeley", "landau", "ensemble", "combo", "resample")


def one_row_an_image(**columns):
    obs = pd.DataFrame(columns)
    return ad.AnnData(obs=obs.assign(library=obs.index).set_axis(obs.index.astype(str)))


def curve_table(values, **by_image):
    """Lay out (replicate, image, radius) values, with each replicate as a pair of its own."""
    replicate, image, radius = np.indices(values.shape).reshape(3, -1)
    columns = {name: np.broadcast_to(own, values.shape[:2])[replicate, image] for name, own in by_image.items()}
    return pd.DataFrame(
        {"library": image, "source": -1, "target": replicate, "r": radius, "excess": values.ravel()} | columns
    )


def hazard(n_subjects, beta):
    rng = np.random.default_rng([6, n_subjects, int(10 * beta + 5)])
    real = ts.tl.kamp(
        ts.datasets.lung_vectra(), "immune", groups=["immune"], library_key="image", radii=[100], **SERIAL
    )["table"].query("n_source >= 10")
    unit, fits = real["excess"].std(), []
    for _ in range(300):
        truth, error = (
            rng.choice(own, n_subjects) / unit for own in (real["excess"], real["expected"] - np.pi * 100**2)
        )
        first, second = (
            rho * (truth - truth.mean()) + np.sqrt(1 - rho**2) * rng.normal(size=n_subjects) for rho in (0.5, 0.2)
        )
        death, end = (
            rng.exponential(np.exp(-beta * truth - 0.5 * first + 0.5 * second)),
            rng.exponential(3, n_subjects),
        )
        adata = one_row_an_image(time=np.minimum(death, end), event=death <= end, first=first, second=second)
        table = curve_table(np.column_stack([truth, truth + error])[None])
        options = {
            "outcome_key": "time",
            "event_key": "event",
            "covariates": ["first", "second"],
            "aggregation": "mean",
        }
        fits.append(ts.tl.association(adata, table, **options, **SERIAL)["by_radius"][["coef", "se"]].to_numpy())
    row = [f"{n_subjects:,}", beta]
    for coef, se in np.transpose(fits, (1, 2, 0)):
        row += [f"{coef.mean() - beta:+.3f} ± {coef.std() / np.sqrt(300):.3f}", rate(np.abs(coef - beta) <= 1.96 * se)]
    return [row]


def spaceanova(design, scale, difference):
    """Cohorts of 25 + 25 subjects, drawn from 500 simulated subjects a group."""
    rng = np.random.default_rng([7, *design.encode(), scale, difference])
    cells = ts.datasets.simulate_groups(
        design.removesuffix(", random labels"), n_subjects=1000, scale=scale, difference=difference, rng=rng
    )
    if design.endswith("labels"):
        cells.obs["cell_type"] = rng.choice(["A", "B"], cells.n_obs)
    options = {
        "pairs": [("A", "B")],
        "library_key": "image",
        "radii": np.linspace(5, 150, 30),
        "window": "rectangle",
    } | SERIAL
    g, root = (tool(cells, "cell_type", **options)["table"] for tool in (ts.tl.pair_correlation, ts.tl.l_function))
    chosen = np.array([np.r_[2 * rng.choice(500, 25, False), 2 * rng.choice(500, 25, False) + 1] for _ in range(1000)])
    adata = one_row_an_image(patient=np.repeat(range(50), 3), group=np.repeat([1, 2], 75))

    def rejected(tool, curves, count, **own):
        table = curve_table(curves.to_numpy().reshape(1000, 3, -1)[chosen[:count]].reshape(count, 150, -1))
        return rate(
            tool(adata, table, group_key="group", subject_key="patient", **own, **SERIAL)["table"]["pvalue"] <= 0.05
        )

    tests = product(("excess", "observed"), ("univariate", "multivariate"))
    rates = [rejected(ts.tl.fanova, g[value], 1000, method=method, n_perms=199, rng=rng) for value, method in tests]
    rates += [rejected(ts.tl.mixed_model, root["observed"], 150)]
    rates += [rejected(ts.tl.fanova, g["observed"] / g["expected"], 1000)]
    return [[design, f"{scale}, {scale + difference}", *rates]]


def shuffled_groups(method):
    cells, rng = ts.datasets.crc_codex(), np.random.default_rng(8)
    curves = ts.tl.pair_correlation(cells, "cell_type", library_key="image", radii=np.arange(10, 101, 10), **SERIAL)
    adata, tables = ts.get.libraries(cells, "image"), []
    for _ in range(100):
        adata.obs["group"] = np.r_[0, rng.permutation(np.arange(35) % 2)][adata.obs["patient"]]
        options = {"group_key": "group", "subject_key": "patient", "method": method, "n_perms": 199, "rng": rng}
        tables.append(ts.tl.fanova(adata, curves, **options, **SERIAL)["table"])
    columns = [[table[column].dropna() for table in tables] for column in ("pvalue", "pvalue_asymptotic")]
    return [[method, *(rate([(own <= 0.05).mean() for own in column]) if len(column[0]) else "" for column in columns)]]


def many_pairs(test, permute):
    """All pairs of a real cohort, with the patients' groups or outcomes shuffled."""
    cells, rng = ts.datasets.crc_codex() if test == "fanova" else ts.datasets.lung_vectra(), np.random.default_rng(10)
    curves = ts.tl.pair_correlation(cells, "cell_type", library_key="image", radii=np.arange(20, 101, 20), **SERIAL)
    adata, tables = ts.get.libraries(cells, "image"), []
    tool, keys = {
        "fanova": (ts.tl.fanova, {"group_key": "group"}),
        "Cox": (ts.tl.association, {"outcome_key": "survival_days", "event_key": "death"}),
        "logistic": (ts.tl.association, {"outcome_key": "death"}),
    }[test]
    columns, patient = list(keys.values()), pd.factorize(adata.obs["patient"])[0]
    real = adata.obs[columns].groupby(patient).first()
    # Enough draws for one pair alone to pass the adjustment.
    options = {"subject_key": "patient", "permute": permute, "n_perms": 2499 if test == "fanova" else 999} | SERIAL
    for index in range(200):
        adata.obs[columns] = real.iloc[rng.permutation(len(real))[patient]].set_axis(adata.obs_names)
        tables.append(tool(adata, curves, rng=index, **keys, **options)["table"].dropna())
    rates = [rate([(table["pvalue"] <= alpha).mean() for table in tables], 2) for alpha in (0.05, 0.001)]
    return [[test, f"`{permute}`", *rates, rate([(table["pvalue_adj"] <= 0.05).any() for table in tables])]]


@cache
def lung_images():
    """log(1 + L) of tumour cells at radius 10, their number, and the area, for the images of each patient."""
    cells = ts.datasets.lung_vectra()
    table = ts.tl.l_function(cells, "cell_type", groups=["tumor"], library_key="image", radii=[10], **SERIAL)[
        "table"
    ].dropna()
    table = table.assign(
        observed=np.log1p(table["observed"]), patient=table["library"].astype(str).str.split("_").str[0]
    )
    return [own[["observed", "n_source", "area"]].to_numpy() for _, own in table.groupby("patient")]


def resampled_images(sizes, rng):
    """For each patient, this many values from the interpolated distribution of one real patient."""
    real = (np.sort(lung_images()[index], axis=0) for index in rng.integers(len(lung_images()), size=len(sizes)))
    return np.hstack(
        [
            [np.interp(rng.random(size), np.linspace(0, 1, len(own)), column) for column in own.T]
            for own, size in zip(real, sizes, strict=True)
        ]
    )


def aggregation(truth, beta):
    """153 patients with 5 to 10 images. Under the null, 60 sets of images share each draw of survival times."""
    rng, pvalues = np.random.default_rng([9, *truth.encode(), int(-10 * beta)]), []
    for _ in range(400 if beta else 80):
        sizes, n_tables = rng.integers(5, 11, 153), 1 if beta else 60
        values, counts, areas = np.stack([resampled_images(sizes, rng) for _ in range(n_tables)], axis=1)
        patient = np.repeat(range(153), sizes)
        table = curve_table(values[..., None], n_source=0, n_target=counts, area=areas)
        adata, options = (
            one_row_an_image(patient=patient, event=1),
            {"subject_key": "patient", "min_cells": 0} | SERIAL,
        )
        means = ts.tl.aggregate(adata, table, method=truth, pairs=[(-1, 0)], **options)["table"]["value"].to_numpy()
        adata.obs["time"] = rng.exponential(np.exp(-1 - beta * means))[patient]
        options |= {"outcome_key": "time", "event_key": "event", "n_ensemble": 200, "rng": rng}
        pvalues.append(
            [ts.tl.association(adata, table, aggregation=name, **options)["table"]["pvalue"] for name in AGGREGATIONS]
        )
    return [[beta, truth if beta else "", *(rate(own <= 0.05) for own in np.swapaxes(pvalues, 0, 1))]]


# Table 1 of Samorodnitsky and Wu (2024): tumour cells with immune cells, CD4 T cells and CD8 T cells.
PUBLISHED = {
    "mean": (0.4017, 0.0808, 0.3435),
    "baddeley": (0.0698, 0.0320, 0.0403),
    "diggle": (0.1302, 0.0413, 0.0576),
    "landau": (0.2009, 0.0948, 0.0582),
    "ensemble": (0.4155, 0.0648, 0.2288),
    "combo": (0.1295, 0.0347, 0.0621),
}


def variances(*sizes):
    """Gaussian random walks of 10 steps, which differ in nothing."""
    rng, n, n_tests = np.random.default_rng([18, *sizes]), sum(sizes), 2000
    images = ad.AnnData(
        obs=pd.DataFrame({"library": range(n), "group": np.repeat(range(len(sizes)), sizes)}).rename(index=str)
    )
    table = pd.MultiIndex.from_product([range(n_tests), range(n), range(1, 11)], names=["source", "library", "r"])
    table = table.to_frame(index=False).assign(excess=rng.normal(size=(n_tests * n, 10)).cumsum(axis=1).ravel())
    table = table.assign(target=table["source"], n_source=50, n_target=50)
    options = {"group_key": "group", "test": "variances", "permute": True, "n_perms": 199, "rng": rng}
    found = ts.tl.fanova(images, table, **options, **SERIAL)["table"]
    return [[" + ".join(map(str, sizes)), *(rate(found[name] <= 0.05) for name in ("pvalue_asymptotic", "pvalue"))]]


def mhc():
    """The paper's own cohort, at its 100 radii from 0 to 123.625."""
    cells = shared_cohort("lung_tumor_regions")
    kinds = {"tumor": ["tumor"], "immune": ["B", "CD14", "CD4 T", "CD8 T"], "CD4": ["CD4 T"], "CD8": ["CD8 T"]}
    for name, types in kinds.items():
        cells.obs[f"is {name}"] = cells.obs["cell_type"].isin(types)
    flags = [f"is {name}" for name in kinds]
    options = {"library_key": "image", "radii": np.linspace(0, 123.625, 100), "correction": "isotropic"}
    curves = ts.tl.k_function(cells, flags, pairs=[(flags[0], own) for own in flags[1:]], **options, **SERIAL)
    options = {"outcome_key": "mhcII_high", "covariates": ["age"], "subject_key": "patient", "value": "observed"}
    rows = []
    for name, theirs in PUBLISHED.items():
        ours = ts.tl.association(cells, curves, aggregation=name, min_cells=1, rng=0, **options, **SERIAL)["table"]
        rows.append([f"`{name}`", *(f"{a:.3f} / {b:.3f}" for a, b in zip(ours["pvalue"], theirs, strict=True))])
    return rows


STUDIES = {
    "variances": (["Subjects", "Default", "`permute=True`"], variances, [(3, 3, 3), (4, 4), (8, 8), (15, 15)]),
    "mhc": (["Aggregation", "Immune cells", "CD4 T cells", "CD8 T cells"], mhc, [()]),
    "hazard": (
        ["Subjects", "True log hazard ratio", "KAMP: bias", "KAMP: coverage", "K: bias", "K: coverage"],
        hazard,
        list(product((100, 500, 1000), (-0.5, 0, 0.5))),
    ),
    "spaceanova": (
        [
            "Design",
            "Scales",
            "Labels, univariate",
            "Labels, multivariate",
            "CSR, univariate",
            "CSR, multivariate",
            "`mixed_model`",
            "Ratio, univariate",
        ],
        spaceanova,
        [
            *(
                (design, 60, difference)
                for design in ("mixed_poisson", "neyman_scott", "holes")
                for difference in (0, 10)
            ),
            ("holes, random labels", 60, 0),
        ],
    ),
    "shuffled_groups": (
        ["Method", "`pvalue`", "`pvalue_asymptotic`"],
        shuffled_groups,
        [("univariate",), ("multivariate",), ("graphical",)],
    ),
    "many_pairs": (
        ["Test", "`permute`", "p ≤ 0.05", "p ≤ 0.001", "Any `pvalue_adj` ≤ 0.05"],
        many_pairs,
        list(product(("fanova", "Cox", "logistic"), (False, True))),
    ),
    "aggregation": (
        ["Log hazard ratio", "True mean", *(f"`{name}`" for name in AGGREGATIONS)],
        aggregation,
        [("mean", 0), ("mean", -1), ("diggle", -1), ("baddeley", -1), ("landau", -0.5)],
    ),
}
