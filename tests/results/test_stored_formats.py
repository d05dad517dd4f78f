"""Results that a release stored must open in every later one. The file has each tool's, on simulated cells."""

import gzip
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import tissuestat as ts


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "format_1.h5ad"
    path.write_bytes(gzip.decompress(Path(__file__).with_name("format_1.h5ad.gz").read_bytes()))
    return ad.read_h5ad(path)


def test_every_table_and_plot_opens(old):
    import matplotlib.pyplot as plt

    assert len(old.uns) == 20
    for tool, result in old.uns.items():
        for name, content in result.items():
            if isinstance(content, pd.DataFrame):
                pd.testing.assert_frame_equal(ts.get.table(old, tool, name), content)
        assert all(panel.has_data() for panel in np.ravel(getattr(ts.pl, tool)(old, tool)))
        plt.close("all")


def test_maps_open(old):
    surface = ts.get.surface(old, "intensity", library=1, source="Mono/Macro")
    np.testing.assert_array_equal(surface, old.uns["intensity"]["values"][0])


def test_cohort_tools_read_old_curves(old):
    means = ts.tl.aggregate(old, "k_function", method="mean", subject_key="patient", min_cells=0, copy=True)["table"]
    first = old.uns["k_function"]["table"].query("library in ['1', '2']")
    expected = first.groupby(["source", "target", "r"], observed=True)["excess"].mean()
    np.testing.assert_allclose(means.query("subject == 'P1'")["value"], expected)
