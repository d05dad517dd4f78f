import json
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import tissuestat as ts
from tissuestat.cli import analyze, main, slides
from tissuestat.cli.outputs import write_h5ad

QUESTION = ["--metadata", "clinic.csv", "--subject-key", "patient", "--group-key", "group"]
QUICK = ["--steps", "pairs"]


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = ts.datasets.simulate_cohort(10, n_images=1, n_cells=300, rng=0)
    cells = adata.obs[["image", "cell_type"]].assign(x=adata.obsm["spatial"][:, 0], y=adata.obsm["spatial"][:, 1])
    cells.to_csv("cells.csv", index=False)
    adata.obs.drop(columns="cell_type").drop_duplicates().to_csv("clinic.csv", index=False)
    return adata


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(analyze, "write_figures", lambda *_: None)


def listing(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def pvalues(folder):
    table = pd.read_csv(f"{folder}/pairs.csv")
    return {frozenset(row[:2]): row[2] for row in table[["source", "target", "pvalue"]].to_numpy().tolist()}


def test_it_writes_few_files_and_its_settings_repeat_the_run(cohort, capsys, monkeypatch):
    assert main(["analyze", "cells.csv", "--out", "out", "--figures", "svg", *QUESTION]) == 0
    printed = capsys.readouterr().out
    assert "Subjects: 'patient', with 10 values" in printed
    assert "responder" in printed.split("\n\n")[1]
    files = {"report.html", "results.h5ad", "settings.json", "pairs.csv", "pairs.svg", "images.csv", "niches.csv"}
    assert files < set(listing("out"))
    assert "T cell</text>" in Path("out/pairs.svg").read_text(encoding="utf-8")
    ts.analyze(cohort, library_key="image", subject_key="patient", group_key="group", steps=["pairs"])
    stored = ad.read_h5ad("out/results.h5ad")
    truth = ts.get.table(cohort, "cell_type_kamp_screen", "overall")
    assert ts.get.table(stored, "cell_type_kamp_screen", "overall")["pvalue"].tolist() == truth["pvalue"].tolist()

    monkeypatch.setattr(analyze, "write_figures", lambda *_: None)
    monkeypatch.chdir("out")
    assert main(["analyze", "--settings", "settings.json", "--out", "../again"]) == 0
    for path in Path().glob("*.csv"):
        assert path.read_bytes() == Path("../again", path.name).read_bytes()

    Path("cell_type_kamp.csv").write_text("mine")
    assert main(["analyze", "--settings", "settings.json", "--out", ".", "--force", *QUICK]) == 0
    assert not [name for name in listing() if name.startswith(("niche", "images", ".")) or name.endswith(".svg")]
    assert Path("cell_type_kamp.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--group-key", "grup"], "Did you mean 'group'"),
        (["--out", "cells.csv/out"], "Cannot write into"),
        (["--merge", "immune", "T cells"], "Did you mean 'T cell'"),
        (["--merge", "tumor", "stroma"], "already a type 'tumor'"),
        (["--leave-out-images", "P1"], "Unknown image"),
        (["--leave-out-groups", "responder"], "--group-key"),
        (["--name-key", "label"], "--name-key has no effect"),
        (["--settings", "clinic.csv"], "not a settings.json"),
    ],
)
def test_a_wrong_option_is_refused_before_anything_is_computed(cohort, capsys, monkeypatch, arguments, message):
    monkeypatch.setattr(ts.tl, "quality", None)
    assert main(["analyze", "cells.csv", "--out", "out", *QUESTION[:4], *arguments]) == 1
    assert message in capsys.readouterr().err
    assert listing() == ["cells.csv", "clinic.csv"]


def test_a_dry_run_names_the_columns_and_computes_nothing(cohort, capsys, monkeypatch):
    monkeypatch.setattr(ts.tl, "quality", None)
    assert main(["analyze", "cells.csv", "--dry-run", *QUESTION]) == 0
    assert "Groups: 'group', with 2 values" in capsys.readouterr().out
    assert listing() == ["cells.csv", "clinic.csv"]


@pytest.mark.parametrize("given", ["one export", "large exports", "stored files"])
def test_types_are_merged_and_images_and_groups_left_out(cohort, no_figures, monkeypatch, given):
    sheet = pd.read_csv("clinic.csv")
    sheet.loc[:1, "group"] = ["other", "Other"]
    sheet.to_csv("clinic.csv", index=False)
    cells, files = pd.read_csv("cells.csv"), "cells.csv" if given == "one export" else "slides"
    Path("slides").mkdir()
    monkeypatch.setattr(slides, "MOST_BYTES_AT_ONCE", 0)
    for number, part in cells.groupby(pd.factorize(cells["image"])[0] // 2):
        if given == "stored files":
            write_h5ad(ts.io.from_dataframe(part), Path(f"slides/{number}.h5ad"))
        else:
            part.to_csv(f"slides/{number}.csv", index=False)
    choices = ["--merge", "immune", "T cell", "macrophage", "--leave-out-types", "stroma"]
    choices += ["--leave-out-groups", "other", "--leave-out-images", "P10_1"]
    assert main(["analyze", files, "--out", "out", *QUESTION, *QUICK, *choices]) == 0
    assert ad.read_h5ad("out/results.h5ad").n_obs == 7 or given == "one export"
    kept = cohort[~cohort.obs["image"].isin(["P01_1", "P02_1", "P10_1"])].copy()
    groups = {"immune": ["T cell", "macrophage"], "tumor": ["tumor"]}
    ts.analyze(kept, library_key="image", subject_key="patient", group_key="group", groups=groups, steps=["pairs"])
    truth = ts.get.table(kept, "cell_type_kamp_screen")
    assert list(pvalues("out").values()) == pytest.approx(truth["pvalue"].tolist())
    assert listing() == ["cells.csv", "clinic.csv", "out", "slides"]


def test_large_exports_that_share_an_id_stay_apart(cohort, no_figures, monkeypatch):
    monkeypatch.setattr(slides, "MOST_BYTES_AT_ONCE", 0)
    cells = pd.read_csv("cells.csv")
    for name in ("P01_1", "P02_1"):
        cells[cells["image"] == name].assign(image="core").to_csv(f"{name}.csv", index=False)
    assert main(["analyze", "P01_1.csv", "P02_1.csv", "--library-key", "image", "--out", "out", *QUICK]) == 0
    assert set(pd.read_csv("out/pairs_by_image.csv")["library"]) == {"P01_1/core", "P02_1/core"}


def test_a_scheduler_gives_what_threads_give(cohort, no_figures, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    options |= {"protocol": "tcp://", "local_directory": str(tmp_path / "dask"), "silence_logs": 50}
    command = ["analyze", "cells.csv", *QUESTION, *QUICK]
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        assert main([*command, "--out", "far", "--scheduler", cluster.scheduler_address]) == 0
        assert cluster.scheduler.n_tasks == 1  # images this small are counted together
    assert main([*command, "--out", "near"]) == 0
    assert pvalues("far") == pvalues("near")
    assert "scheduler" not in json.loads(Path("far/settings.json").read_text())["options"]


@pytest.mark.parametrize(("option", "n_axes", "words"), [([], 3, "three dimensions"), (["--z", "no"], 2, "in a plane")])
def test_it_says_what_it_made_of_the_depth(cohort, no_figures, capsys, option, n_axes, words):
    cells = pd.read_csv("cells.csv").query("image == 'P01_1'")
    cells.assign(z=np.random.default_rng(0).random(len(cells)) * 200).to_csv("deep.csv", index=False)
    assert main(["analyze", "--pixel-size", "1", "1", "2", "deep.csv", "--out", "out", *QUICK, *option]) == 0
    assert words in capsys.readouterr().out
    xyz = ad.read_h5ad("out/results.h5ad").obsm["spatial"]
    assert xyz.shape[1] == n_axes
    assert n_axes == 2 or xyz[:, 2].max() > 390
