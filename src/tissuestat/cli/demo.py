"""`tissuestat demo`: from simulated cells to a group test and a survival test."""

import itertools
from pathlib import Path

import anndata as ad

from .. import datasets, get, pl, tl
from .outputs import refuse_overwriting, staged, without_a_screen, write_figure, write_h5ad

_PLANTED = [("T cell", "T cell")]
_KEY = "cell_type_kamp"


def demo(out: Path | None = None, force: bool = False) -> None:
    """Analyse the simulated cohort, print a summary, and write the cells with their results and a figure."""
    if out is None:
        names = (Path("tissuestat_demo" + f"_{number}" * (number > 1)) for number in itertools.count(1))
        out = next(name for name in names if force or not name.exists())
    refuse_overwriting(out, ["demo.h5ad", "demo.png"], force)
    adata = datasets.simulate_cohort(rng=0)
    n_images, n_patients = adata.obs[["image", "patient"]].nunique()
    print(f"Simulated {adata.n_obs:,} cells in {n_images} torn images of {n_patients} patients.")
    print("Planted: T cells cluster more in responders, and patients whose T cells cluster live longer.")
    print("The first run compiles the kernels, which takes some seconds.", flush=True)

    tl.kamp(adata, "cell_type", groups=["T cell", "macrophage", "tumor"], library_key="image", radii=range(5, 101, 5))
    tl.fanova(adata, _KEY, group_key="group", subject_key="patient", permute=True, rng=0)
    tl.association(adata, _KEY, outcome_key="time", event_key="event", subject_key="patient", covariates=["age"])
    _summarise(adata)
    with staged(out, force) as folder:
        write_h5ad(adata, folder / "demo.h5ad")
        _draw(adata, folder / "demo.png")
    print(f"\nWrote {out / 'demo.h5ad'} and {out / 'demo.png'}.")


def _summarise(adata: ad.AnnData) -> None:
    at_30 = get.table(adata, _KEY).query("r == 30")
    shares = (at_30["pvalue"] <= 0.05).groupby([at_30["source"], at_30["target"]], observed=True).mean()
    groups, survival = (get.table(adata, f"{_KEY}_{tool}")["pvalue_adj"] for tool in ("fanova", "association"))
    print(f"\n{'':26}{'KAMP at 30 um:':>22}{'group test':>14}{'survival test':>15}")
    print(f"{'pair':26}{'images with p <= 0.05':>22}{'adjusted p':>14}{'adjusted p':>15}")
    for ((source, target), share), by_group, by_time in zip(shares.items(), groups, survival, strict=True):
        if source <= target:
            print(f"{f'{source} - {target}':26}{share:22.0%}{by_group:14.2g}{by_time:15.2g}")


def _draw(adata: ad.AnnData, path: Path) -> None:
    without_a_screen()
    import matplotlib.pyplot as plt

    axes = plt.subplots(2, 2, figsize=(11, 8.5), layout="constrained")[1].ravel()
    pl.cells(adata, "cell_type", groups=["T cell"], library_key="image", libraries=["P02_1"], ax=axes[0])
    pl.kamp(adata, _KEY, pairs=_PLANTED, libraries=["P02_1"], ax=axes[1])
    pl.kamp(adata, _KEY, pairs=_PLANTED, subject_key="patient", group_key="group", ax=axes[2])
    pl.association(adata, f"{_KEY}_association", pairs=_PLANTED, kind="effect", value="coef", ax=axes[3])
    write_figure(axes, path)
