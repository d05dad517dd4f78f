import numpy as np
import plain
import pytest

import tissuestat as ts


@pytest.mark.parametrize("torn", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_the_four_conditions(torn, clustered):
    adata = ts.datasets.simulate_tissue(torn=torn, clustered=clustered, rng=0)
    row = ts.tl.kamp(adata, "cell_type", groups=["immune"], radii=[50], copy=True)["table"].iloc[0]
    assert (row.z > 4) == clustered
    assert (row.expected > 1.2 * np.pi * 50**2) == torn


def test_a_cohort_without_its_effect_has_none():
    adata = ts.datasets.simulate_cohort(40, n_images=1, n_cells=300, effect=0, rng=0)
    assert adata.obs.columns.tolist() == ["cell_type", "image", "patient", "group", "age", "time", "event"]
    curves = ts.tl.kamp(adata, "cell_type", groups=["T cell"], library_key="image", copy=True)
    assert ts.tl.fanova(adata, curves, group_key="group", copy=True)["table"]["pvalue"].item() > 0.05


@pytest.mark.parametrize("design", ["mixed_poisson", "neyman_scott", "holes"])
def test_a_difference_between_groups_is_found(design):
    adata = ts.datasets.simulate_groups(design, n_subjects=30, scale=20, difference=20, rng=0)
    curves = ts.tl.pair_correlation(adata, "cell_type", library_key="image", null="csr", copy=True)
    table = ts.tl.fanova(adata, curves, group_key="group", subject_key="patient", copy=True)["table"]
    assert plain.rows(table, "A", "B")["pvalue"].item() < 1e-6
