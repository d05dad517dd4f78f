"""`tissuestat demo`: from simulated cells to a report on groups and survival."""

import itertools
from pathlib import Path

import anndata as ad

from .. import datasets, get, pl, tl
from .._report import report
from .outputs import refuse_overwriting, staged, without_a_screen, write_figure, write_h5ad

_PLANTED = [("T cell", "T cell")]
_KEY = "cell_type_kamp"
_GROUPS, _SURVIVAL = f"{_KEY}_compare", f"{_KEY}_compare_outcome"


def demo(out: Path | None = None, force: bool = False) -> None:
    """Analyse the simulated cohort, print a summary, and write a report, the cells with their results, and a figure."""
    if out is None:
        numbered = (Path(f"tissuestat_demo_{number}") for number in itertools.count(2))
        out = next(name for name in itertools.chain([Path("tissuestat_demo")], numbered) if force or not name.exists())
    refuse_overwriting(out, ["demo.h5ad", "demo.png", "report.html"], force)
    adata = datasets.simulate_cohort(rng=0)
    adata.uns["spatial_unit"] = "µm"
    n_images, n_patients = adata.obs[["image", "patient"]].nunique()
    print(f"Simulated {adata.n_obs:,} cells in {n_images} torn images of {n_patients} patients.")
    print("Planted: T cells cluster more in responders, and patients whose T cells cluster live longer.")
    print("The first run compiles the kernels, which takes some seconds.", flush=True)

    tl.kamp(adata, "cell_type", groups=["T cell", "macrophage", "tumor"], library_key="image", radii=range(5, 101, 5))
    survival = {"outcome_key": "time", "event_key": "event", "subject_key": "patient", "covariates": ["age"]}
    tl.compare(adata, _KEY, group_key="group", subject_key="patient")
    tl.compare(adata, _KEY, key_added=_SURVIVAL, **survival)  # type: ignore[arg-type]
    tl.fanova(adata, _KEY, group_key="group", subject_key="patient", permute=True, rng=0)
    tl.association(adata, _KEY, **survival)  # type: ignore[arg-type]
    _summarise(adata)
    with staged(out, force) as folder:
        without_a_screen()
        report(adata, folder / "report.html")
        write_h5ad(adata, folder / "demo.h5ad")
        _draw(adata, folder / "demo.png")
    print(f"\nWrote {out / 'report.html'}, {out / 'demo.h5ad'} and {out / 'demo.png'}.")


def _summarise(adata: ad.AnnData) -> None:
    print(f"\n{'':26}{'responders over the others':>36}{'death, per SD of closeness':>36}")
    print(f"{'pair':26}{'fold change':>24}{'adjusted p':>12}{'hazard ratio':>24}{'adjusted p':>12}")
    for rows in zip(get.table(adata, _GROUPS).itertuples(), get.table(adata, _SURVIVAL).itertuples(), strict=True):
        line = f"{rows[0].source} - {rows[0].target}".ljust(26)
        for row in rows:
            effect = f"{row.effect:.2f} ({row.ci_low:.2f} to {row.ci_high:.2f})"
            line += f"{effect:>24}{row.pvalue_adj:12.2g}"
        print(line)


def _draw(adata: ad.AnnData, path: Path) -> None:
    import matplotlib.pyplot as plt

    axes = plt.subplots(2, 2, figsize=(10, 8.5), layout="constrained")[1].ravel()
    pl.cells(adata, "cell_type", groups=["T cell"], library_key="image", libraries=["P02_1"], ax=axes[0])
    pl.compare(adata, _GROUPS, kind="heatmap", ax=axes[1])
    pl.compare(adata, _GROUPS, pairs=_PLANTED, kind="curves", ax=axes[2])
    pl.compare(adata, _SURVIVAL, pairs=_PLANTED, kind="survival", ax=axes[3])
    write_figure(axes, path)
