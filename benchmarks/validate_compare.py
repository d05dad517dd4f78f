"""Level, power and coverage of `compare`, on real cohorts with made-up outcomes."""

import os
from functools import cache
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
from harness import SERIAL, SHARED, rate
from scipy import special, stats

import tissuestat as ts

COHORTS = {
    "colorectal": ("crc_codex", "patient"),
    "lung": ("lung_vectra", "patient"),
    "diabetes": ("diabetes_imc", "donor"),
}
RADII = np.arange(10.0, 101, 10)
N_VERSIONS = 8  # of each damaged image
EFFORT = float(os.environ.get("TISSUESTAT_EFFORT", 1))
SURVIVAL = {"outcome_key": "time", "event_key": "event"}


@cache
def cells_of(cohort):
    name, subject_key = COHORTS[cohort]
    cells = pd.read_csv(SHARED / "data" / f"{name}.csv.gz")
    image, kind = pd.factorize(cells["image"])[0], pd.factorize(cells["cell_type"])[0]
    return cells[["x", "y"]].to_numpy(float), image, kind, pd.factorize(cells[subject_key].groupby(image).first())[0]


@cache
def images_of(cohort, damage=None, version=0):
    """A table with a row for each image and pair, whose `ratio` is that of K, averaged over the radii."""
    xy, image, kind, _ = cells_of(cohort)
    rng, n_types = np.random.default_rng([11, version]), kind.max() + 1
    quarter, keep, kind = rng.random(len(xy)) < 0.25, np.ones(len(xy), bool), kind.copy()
    for rows in pd.Series(image).groupby(image).indices.values():
        if damage == "shuffled":
            kind[rows[quarter[rows]]] = rng.permutation(kind[rows[quarter[rows]]])
        if damage == "holes":
            low, high = xy[rows].min(axis=0), xy[rows].max(axis=0)
            for centre in rng.uniform(low, high, (5, 2)):
                keep[rows] &= np.hypot(*(xy[rows] - centre).T) > np.sqrt(0.06 * np.prod(high - low) / np.pi)
    flags = {f"{code}": kind == code for code in range(n_types)}
    flags |= {f"{code} thinned": (kind == code) & quarter for code in range(n_types)}
    source, target = np.triu_indices(n_types)
    pairs = [
        (f"{a} thinned", f"{b} thinned" if damage == "all thinned" or a == b else f"{b}")
        if damage in ("all thinned", "one thinned")
        else (f"{a}", f"{b}")
        for a, b in zip(source, target, strict=True)
    ]
    adata = ad.AnnData(obs=pd.DataFrame(flags | {"image": image}).rename(index=str), obsm={"spatial": xy})[keep]
    used = list(dict.fromkeys(np.ravel(pairs).tolist()))
    curves = ts.tl.k_function(adata, used, pairs=pairs, library_key="image", radii=RADII, **SERIAL)["table"]
    ratios = (curves["observed"] / curves["expected"]).groupby(curves.index // len(RADII)).mean()
    table = curves[["library", "n_source", "n_target", "n_cells"]][:: len(RADII)].assign(ratio=ratios.to_numpy())
    sides = {"source": source, "target": target}
    return table.assign(**{side: pd.Categorical(np.resize(own, len(table))) for side, own in sides.items()})


def made_up(cohort, design, rng, driver=None):
    """Draw outcomes. Return `obs` by image, the arguments, and which images are on the one side of the contrast.

    Survival and scores follow that side, or `driver` if there is one; a `design` without "by" has them follow nothing.
    """
    subject = cells_of(cohort)[3]
    n = subject.max() + 1
    order, age = rng.permutation(n), rng.normal(size=n)
    side = order < n // 2 if driver is None else driver > np.median(driver)
    options = {"group_key": "group", "subject_key": "subject"}
    group = {
        "unequal groups": order < n // 4,
        "three groups": order % 3,
        "groups, covariate": stats.rankdata(age + rng.normal(size=n)) > n / 2,
    }.get(design, side)
    push = 0.8 * age if "covariate" in design else 0
    if " by " in design:
        push = 1.2 * side if driver is None else driver
    death, end = rng.exponential(np.exp(-push), n), rng.exponential(2, n)
    columns = {"subject": np.arange(n), "group": group * 1, "age": age, "score": push + rng.exponential(size=n)}
    obs = pd.DataFrame(columns | {"time": np.minimum(death, end), "event": death <= end}).iloc[subject]
    obs, side = obs.assign(library=np.arange(len(obs))).set_axis(np.arange(len(obs)).astype(str)), side[subject]
    if design == "paired":
        turn = pd.Series(rng.random(len(obs))).groupby(subject).rank().to_numpy(int) + order[subject]
        obs["group"], side, options["paired"] = turn % 2, turn % 2 == 1, True
    if design.startswith(("survival", "score")):
        options = {"subject_key": "subject"} | (SURVIVAL if "survival" in design else {"outcome_key": "score"})
    if "covariate" in design:
        options["covariates"] = ["age"]
    return obs, options, side


def by_row(table, by_image):
    return np.asarray(by_image)[table["library"].cat.codes]


def damaged(cohort, damage, side, rng):
    """The cohort's table, in which each image of one side is one of its damaged versions."""
    table, version = images_of(cohort).copy(), np.where(side, rng.integers(N_VERSIONS, size=len(side)), -1)
    for column in ("ratio", "n_source", "n_target", "n_cells"):
        versions = [images_of(cohort, damage, own)[column] for own in range(N_VERSIONS)]
        table[column] = np.stack([*versions, table[column]])[by_row(table, version), np.arange(len(table))]
    return table


def compare(obs, table, options):
    return ts.tl.compare(ad.AnnData(obs=obs), table, **options, **SERIAL)


def share(tables, column="pvalue", level=0.05, digits=1):
    return rate([(table[column].dropna() <= level).mean() for table in tables if table[column].count()], digits)


def draws(count, *setting):
    rng = np.random.default_rng([12, *" ".join(setting).encode()])
    return [rng] * int(count * EFFORT)


def level(cohort, design):
    tables = []
    for rng in draws(600, cohort, design):
        obs, options, _ = made_up(cohort, design, rng)
        table = images_of(cohort)
        if "covariate" in design:
            table = table.assign(ratio=table["ratio"] * by_row(table, np.exp(0.2 * obs["age"])))
        tables.append(compare(obs, table, options)["table"])
    anything = rate([(table["pvalue_adj"] <= 0.05).any() for table in tables])
    return [[cohort, design, share(tables), share(tables, level=0.001, digits=2), anything]]


def damage(cohort, kind):
    row = [cohort, kind]
    for design in ("two groups", "paired", "survival by group", "score by group"):
        tables = []
        for rng in draws(300 if "by" not in design else 100, cohort, kind, design):
            obs, options, side = made_up(cohort, design, rng)
            tables.append(compare(obs, damaged(cohort, kind, side, rng), options)["table"])
        row.append(f"{share(tables)} / {share(tables, 'pvalue_beyond_abundance')}")
    return [row]


def abundance(cohort):
    """The outcome follows the log number of one type, plus as much noise; the pairs of that type are tested."""
    table, subject, row = images_of(cohort), cells_of(cohort)[3], [cohort]
    for design in ("two groups", "survival by abundance", "score by abundance"):
        tables = []
        for rng in draws(400, cohort, design):
            kind = rng.integers(table["source"].nunique())
            is_source, is_target = table["source"] == kind, table["target"] == kind
            counts = stats.zscore(np.log1p(np.bincount(subject, table["n_source"][is_source & is_target])))
            obs, options, _ = made_up(cohort, design, rng, counts + rng.normal(size=len(counts)))
            tables.append(compare(obs, table[is_source | is_target], options)["table"])
        row.append(f"{share(tables)} / {share(tables, 'pvalue_beyond_abundance')}")
    return [row]


def rank_test(subjects, against):
    """Spearman's test of each pair's values; for two groups it is Wilcoxon's."""
    frame = pd.DataFrame({"x": subjects["value"], "y": against})
    pair = [subjects["source"], subjects["target"]]
    ranks = frame.groupby(pair, observed=True).rank().groupby(pair, observed=True)
    r, freedom = ranks.corr()["y"].to_numpy()[::2], ranks.size().to_numpy() - 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return pd.DataFrame({"pvalue": 2 * special.stdtr(freedom, -np.abs(r) * np.sqrt(freedom / (1 - r**2)))})


def power(cohort, design):
    ours, theirs = [], []
    for rng in draws(200, cohort, design, "power"):
        obs, options, side = made_up(cohort, design, rng)
        result = compare(obs, damaged(cohort, "shuffled", side, rng), options)
        subjects, against = result["subjects"], result["subjects"]["group"].cat.codes
        if "survival" in design:
            each = obs.drop_duplicates("subject").sort_values("time")
            residuals = each["event"] - (each["event"] / np.arange(len(each), 0, -1)).cumsum()
            against = subjects["subject"].astype(int).map(residuals.set_axis(each["subject"]))
        ours.append(result["table"])
        theirs.append(rank_test(subjects, against))
    ratio = np.divide(*(np.mean(pd.concat(own)["pvalue"] <= 0.05) for own in (ours, theirs)))
    return [[cohort, design, share(ours), share(theirs), f"{ratio:.2f}", share(ours, "pvalue_beyond_abundance")]]


def covered(table, truth):
    table = table.dropna(subset="ci_low")
    return ((table["ci_low"] <= truth) & (truth <= table["ci_high"])).mean()


def coverage(cohort):
    """Plant a fold change of 1.5 in all pairs, or a hazard ratio of 1.5 or a slope of 0.5 in one."""
    table, row = images_of(cohort), [cohort]
    for design in ("two groups", "paired"):
        hits = []
        for rng in draws(200, cohort, design, "coverage"):
            obs, options, side = made_up(cohort, design, rng)
            planted = table.assign(ratio=table["ratio"] * by_row(table, np.where(side, 1.5, 1)))
            hits.append(covered(compare(obs, planted, options)["table"], 1.5))
        row.append(rate(hits))
    obs, options, _ = made_up(cohort, "score", np.random.default_rng(0))
    values = list(compare(obs, table, options)["subjects"].groupby(["source", "target"], observed=True))
    tables = dict(list(table.groupby(["source", "target"], observed=True)))
    for design, truth in (("survival", 1.5), ("score", 0.5)):
        hits = []
        for rng in draws(1500, cohort, design, "coverage"):
            pair, own = values[rng.integers(len(values))]
            scores = np.zeros(obs["subject"].nunique())
            scores[own["subject"].astype(int)] = special.ndtri((own["value"].rank() - 0.5) / len(own))
            push = scores * (np.log(truth) if design == "survival" else truth)
            drawn, options, _ = made_up(cohort, f"{design} by value", rng, push)
            hits.append(covered(compare(drawn, tables[tuple(map(int, pair))], options)["table"], truth))
        row.append(rate(np.array(hits)[~np.isnan(hits)]))
    return [row]


NULLS = [
    "two groups",
    "unequal groups",
    "three groups",
    "paired",
    "groups, covariate",
    "survival",
    "survival, covariate",
    "score",
]
STUDIES = {
    "compare_level": (
        ["Cohort", "Design", "p ≤ 0.05", "p ≤ 0.001", "Any `pvalue_adj` ≤ 0.05"],
        level,
        list(product(COHORTS, NULLS)),
    ),
    "compare_damage": (
        ["Cohort", "One group", "Two groups", "Paired", "Survival", "Score"],
        damage,
        list(product(COHORTS, ("all thinned", "one thinned", "holes"))),
    ),
    "compare_abundance": (["Cohort", "Two groups", "Survival", "Score"], abundance, list(product(COHORTS))),
    "compare_power": (
        ["Cohort", "Design", "`pvalue`", "Rank test", "Their ratio", "Beyond abundance"],
        power,
        list(product(COHORTS, ("two groups", "survival by group"))),
    ),
    "compare_coverage": (["Cohort", "Two groups", "Paired", "Survival", "Score"], coverage, list(product(COHORTS))),
}
