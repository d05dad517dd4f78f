import subprocess
import sys
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import tissuestat as ts
from tissuestat.cli import main, run

COHORT = ["--metadata", "clinic.csv", "--subject-key", "patient", "--group-key", "group"]


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = ts.datasets.simulate_cohort(12, n_images=1, n_cells=300, rng=0)
    adata.obs["cell_type"] = adata.obs["cell_type"].cat.rename_categories(["=1+1", "+CD4", "-CD8", "@x"])
    adata.obs[["image", "cell_type"]].assign(x=adata.obsm["spatial"][:, 0], y=adata.obsm["spatial"][:, 1]).to_csv(
        "cells.csv", index=False
    )
    adata.obs.drop(columns="cell_type").drop_duplicates().to_csv("clinic.csv", index=False)
    return adata


def listing(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def test_the_demo_finds_the_planted_effect_and_no_other(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "tissuestat", "demo"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "T cell - T cell" in done.stdout
    assert listing(tmp_path / "tissuestat_demo") == ["demo.h5ad", "demo.png"]
    adata = ad.read_h5ad(tmp_path / "tissuestat_demo" / "demo.h5ad")
    for tool in ("fanova", "association"):
        found = ts.get.table(adata, f"cell_type_kamp_{tool}").query("pvalue_adj < 0.01")
        assert found[["source", "target"]].to_numpy().tolist() == [["T cell", "T cell"]]


def test_run_gives_what_python_gives_and_keeps_labels_text(cohort):
    survival = ["--outcome-key", "time", "--event-key", "event"]
    assert main(["run", "cells.csv", "--out", "a/b", "--radii", "10:30:10", "45,50", *COHORT, *survival]) == 0
    stems = ["", "_association", "_association_by_radius", "_fanova", "_fanova_by_group", "_fanova_by_radius"]
    assert [name for name in listing("a/b") if name.endswith(".csv")] == [f"cell_type_kamp{stem}.csv" for stem in stems]
    assert {"results.h5ad", "cells.png", "cell_type_kamp_fanova.png"} < set(listing("a/b"))
    ts.tl.kamp(cohort, "cell_type", library_key="image", radii=[10, 20, 30, 45, 50])
    truth = ts.tl.fanova(cohort, "cell_type_kamp", group_key="group", copy=True)["table"]
    written = pd.read_csv("a/b/cell_type_kamp_fanova.csv")
    assert set(written["source"]) == {"'=1+1", "'+CD4", "'-CD8", "'@x"}
    np.testing.assert_allclose(np.sort(written["pvalue"]), np.sort(truth["pvalue"]))
    assert pd.read_csv("a/b/cell_type_kamp.csv")["excess"].min() < 0
    assert "=1+1" in set(ts.get.table(ad.read_h5ad("a/b/results.h5ad"), "cell_type_kamp")["source"])


@pytest.mark.parametrize("n_files", [1, 2])
def test_every_tool_runs_on_stored_files(cohort, n_files):
    files = [f"{number}.h5ad" for number in range(n_files)]
    for number, name in enumerate(files):
        cohort[cohort.obs["image"].isin(["P01_1", "P02_1"][number::n_files])].copy().write_h5ad(name)
    tools = [name for name in run.TOOLS if name != "nhood_enrichment"]
    options = ["--groups", "@x", "+CD4", "--n-perms", "19", "--rng", "0"]
    assert main(["run", *files, "--out", "out", "--tool", *tools, *options]) == 0
    results = ad.read_h5ad("out/results.h5ad").uns
    assert sorted(own["params"]["tool"] for key, own in results.items() if key.startswith("cell_type")) == sorted(tools)
    assert results["cell_type_kamp"]["table"]["library"].nunique() == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.csv"], "none.csv"),
        (["cells.csv", "--cluster-key", "celltype"], "Did you mean 'cell_type'"),
        (["cells.csv", "--group-key", "group"], "Unknown group_key"),
        (["cells.csv", "--event-key", "event"], "--event-key has no effect"),
        (["cells.csv", "cells.h5ad"], "not both"),
        (["cells.csv", "--radii", "ten"], "neither numbers"),
        (["cells.csv", "--tool", "ripley"], "invalid choice"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(cohort, capsys, arguments, message):
    try:
        status = main(["run", *arguments, "--out", "out"])
    except SystemExit as stop:
        status = stop.code
    (line,) = [line for line in capsys.readouterr().err.split("\n") if line.strip()]
    assert status != 0
    assert message in line
    assert listing() == ["cells.csv", "clinic.csv"]


def test_nothing_is_overwritten_without_force_or_by_a_run_that_fails(cohort, monkeypatch):
    Path("out").mkdir()
    Path("out/cells.png").write_text("mine")
    command = ["run", "cells.csv", "--out", "out", "--radii", "20"]
    assert main(command) == 1
    replace = Path.replace

    def fail_at_the_last_file(self, target):
        if self.name == "results.h5ad":
            raise OSError("No space left on device")
        return replace(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", fail_at_the_last_file)
        assert main([*command, "--force"]) == 1
    assert (listing("out"), Path("out/cells.png").read_text()) == (["cells.png"], "mine")
    assert main([*command, "--force"]) == 0
    assert Path("out/cells.png").read_bytes().startswith(b"\x89PNG")


def test_an_export_without_types_is_told_its_markers(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("x,y,Cell Area,CD8 Positive\n1,2,3.5,1\n4,9,2.5,0\n7,1,4.5,1\n")
    assert main(["run", str(tmp_path / "a.csv"), "--out", str(tmp_path / "out")]) == 1
    assert "--cluster-key, name one, or markers among 'CD8 Positive'." in capsys.readouterr().err
