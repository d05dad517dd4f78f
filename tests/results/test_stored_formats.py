"""Results that a release stored must open in every later one. A file has each tool's, on simulated cells."""

import gzip
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from reports import source_of, text_of

import tissuestat as ts

N_RESULTS = {"format_1": 20, "ce24753": 25, "0.3.0": 33}


@pytest.fixture(scope="module", params=N_RESULTS)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def old(release, tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "old.h5ad"
    path.write_bytes(gzip.decompress(Path(__file__).with_name(f"{release}.h5ad.gz").read_bytes()))
    return ad.read_h5ad(path)


def test_every_table_and_plot_opens(old, release):
    import matplotlib.pyplot as plt

    assert len(old.uns) == N_RESULTS[release]
    for tool, result in old.uns.items():
        for name, content in result.items():
            if isinstance(content, pd.DataFrame):
                pd.testing.assert_frame_equal(ts.get.table(old, tool, name), content)
        assert all(panel.has_data() for panel in np.ravel(getattr(ts.pl, tool)(old, tool)))
        plt.close("all")


def test_maps_open(old):
    surface = ts.get.surface(old, "intensity", library=1, source="Mono/Macro")
    np.testing.assert_array_equal(surface, old.uns["intensity"]["values"][0])


@pytest.mark.filterwarnings("ignore::tissuestat.TissuestatWarning")  # of so small a cohort
def test_cohort_tools_read_old_curves(old):
    means = ts.tl.aggregate(old, "k_function", method="mean", subject_key="patient", min_cells=0, copy=True)["table"]
    first = old.uns["k_function"]["table"].query("library in ['1', '2']")
    expected = first.groupby(["source", "target", "r"], observed=True)["excess"].mean()
    np.testing.assert_allclose(means.query("subject in ['P1', 'P01']")["value"], expected)


def test_every_result_is_reported(old, release, tmp_path):
    source = source_of(old, tmp_path, keys=list(old.uns))
    methods = text_of(source, "methods")
    assert methods.count("Spatial statistics were computed") == len(set(old.uns) - {"calibration"})
    assert "have been replaced" not in source
    if release == "ce24753":
        assert "settings of the curves are not stored" not in methods
        assert "shuffled 5 times" in source


@pytest.mark.filterwarnings("ignore::tissuestat.TissuestatWarning")
def test_a_new_test_knows_its_old_curves(old, tmp_path):
    test = ts.tl.compare(old, "k_function", group_key="group", subject_key="patient", copy=True)
    assert "have been replaced" not in source_of(old, tmp_path, keys=test)
    other = old.copy()
    other.uns["k_function"]["table"] = other.uns["k_function"]["table"].assign(observed=1.0)
    other.uns["k_function"]["params"].pop("digest", None)  # a tool that replaces a result gives it a new one
    assert "have been replaced" in source_of(other, tmp_path, keys=test)
