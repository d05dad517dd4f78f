import warnings
from collections import Counter
from contextlib import contextmanager

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest

import tissuestat as ts
from tissuestat._results import seen_images

KEYS = {"library_key": "image", "subject_key": "patient"}
GROUPS = KEYS | {"group_key": "group"}
PAIRS = {"steps": ["pairs"]}


def small(n_patients=8, n_images=1):
    return ts.datasets.simulate_cohort(n_patients, n_images=n_images, n_cells=300, rng=0)


@contextmanager
def recording():
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield said
    said += [str(warning.message) for warning in caught]


@pytest.fixture(scope="module")
def analysed():
    adata = small()
    ts.analyze(adata, **GROUPS)
    return adata


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    adata, folder = small(), tmp_path_factory.mktemp("slides")
    with ad.settings.override(allow_write_nullable_strings=True):
        for name in adata.obs["image"].unique():
            adata[adata.obs["image"] == name].copy().write_h5ad(folder / f"{name}.h5ad")
    return folder


def assert_same_results(found, truth):
    keys = truth.uns["tissuestat_analysis"]["keys"]
    assert found.uns["tissuestat_analysis"]["keys"] == keys
    for key in keys.values():
        pd.testing.assert_frame_equal(found.uns[key]["table"], truth.uns[key]["table"])


def test_it_gives_what_the_tools_give(analysed):
    adata = small()
    options = {"radii": "scales", "correction": "none", "alternative": "two-sided"}
    ts.tl.kamp(adata, "cell_type", library_key="image", **options)
    ts.pp.find_niches(adata, "cell_type", **KEYS)
    ts.tl.niche_share(adata, rng=0)
    assert adata.obs["niche"].equals(analysed.obs["niche"])
    for key in ("cell_type_kamp", "niche_share"):
        truth = ts.tl.screen(adata, key, subject_key="patient", group_key="group", rng=0, copy=True)
        for name in ("table", "overall", "abundance"):
            pd.testing.assert_frame_equal(analysed.uns[f"{key}_screen"][name], truth[name])
    assert len(ts.get.table(analysed, "cell_type_kamp")) == 8 * 10 * 4


def test_without_a_question_it_tests_the_cohort_or_the_one_image():
    adata = small(4)
    ts.analyze(adata, **KEYS, **PAIRS)
    assert set(ts.get.table(adata, "cell_type_kamp_screen")["term"]) == {"cohort"}
    image = ts.datasets.simulate_tissue(clustered=True, rng=0)
    ts.analyze(image)
    assert set(image.uns["tissuestat_analysis"]["keys"]) == {"quality_check", "pairs"}
    assert ts.get.table(image, "cell_type_kamp", "by_pair")["pvalue"].min() < 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"group_key": "grup"}, "Did you mean 'group'"),
        ({"subject_key": "patients"}, "Did you mean 'patient'"),
        ({"group_key": "group", "reference": "none"}, "Unknown"),
        ({"group_key": "cell_type"}, "varies within"),
        ({"event_key": "event"}, "belong to a survival time"),
        ({"group_key": "group", "paired": True}, "paired test needs"),
        ({"groups": ["T cells"]}, "Did you mean 'T cell'"),
        ({"groups": {"immune": ["T cells"]}}, "Did you mean 'T cell'"),
        ({"strata_key": "zone"}, "Unknown strata_key"),
        ({"steps": ["pair"]}, "Did you mean 'pairs'"),
        ({"markers": ["Ki67"]}, "Unknown marker"),
        ({"markers": True}, "no markers"),
        ({"predict": True}, "Say what to predict"),
        ({"z": True}, "no third column"),
    ],
)
def test_a_wrong_argument_is_refused_before_anything_is_computed(arguments, message, monkeypatch):
    monkeypatch.setattr(ts.tl, "quality", None)
    with pytest.raises(ValueError, match=message):
        ts.analyze(small(), **KEYS | arguments)


def test_an_interrupt_in_the_last_step_leaves_adata_as_it_was(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    adata = small(4)
    before = (list(adata.uns), list(adata.obs))
    monkeypatch.setattr(ts.tl, "niche_share", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ts.analyze(adata, **KEYS)
    assert (list(adata.uns), list(adata.obs)) == before


def test_a_likely_subject_column_is_named_and_not_used():
    adata = small(4, n_images=2)
    with pytest.warns(ts.TissuestatWarning, match="subject_key='patient'"):
        ts.analyze(adata, library_key="image", group_key="group", **PAIRS)
    assert set(ts.get.table(adata, "cell_type_kamp_screen")["n_subjects"]) == {8}


def test_rare_types_get_one_warning_and_the_users_niches_are_kept():
    adata = small()
    adata.obs["cell_type"] = adata.obs["cell_type"].cat.add_categories(["rare", "rarer"])
    adata.obs.loc[adata.obs_names[::700], "cell_type"] = "rare"
    adata.obs.loc[adata.obs_names[5:8], "cell_type"] = "rarer"
    adata.obs["niche"] = "mine"
    with recording() as said:
        ts.analyze(adata, **GROUPS)
    assert ["too few cells" in message for message in said] == [True, False]
    assert (set(adata.obs["niche"]), "found_niche" in said[1]) == ({"mine"}, True)


def test_what_a_test_says_beyond_rare_types_is_passed_on(monkeypatch):
    screen = ts.tl.screen

    def with_caveat(adata, key, **arguments):
        result = screen(adata, key, **arguments)
        if isinstance(key, str):
            adata.uns[f"{key}_screen"]["params"]["warning"] = "Hazards are not proportional. Look at the curves."
        return result

    monkeypatch.setattr(ts.tl, "screen", with_caveat)
    with recording() as said:
        ts.analyze(small(), **GROUPS, **PAIRS)
    assert said == ["Hazards are not proportional. Look at the curves."]


def test_regions_that_leave_two_subjects_leave_the_tests_of_single_images():
    adata = small(4)
    adata.obs["zone"] = adata.obs["patient"].astype(object).map({"P1": "tumor", "P2": "tumor"})
    with recording():
        ts.analyze(adata, **KEYS, **PAIRS, region_key="zone")
    assert list(adata.uns["tissuestat_analysis"]["keys"]) == ["pairs"]


def test_markers_and_prediction_follow_the_question():
    adata = small(20)
    adata.obs["Ki67"] = np.random.default_rng(0).random(adata.n_obs)
    ts.analyze(adata, **GROUPS, steps=["quality"], groups=["tumor", "stroma"], markers=["Ki67"], predict=True)
    assert ts.get.table(adata, "cell_type_marker_proximity_screen")["marker"].tolist() == ["Ki67"] * 4
    truth = ts.tl.predict(adata, "cell_type_kamp", subject_key="patient", group_key="group", rng=0, copy=True)
    assert ts.get.table(adata, "predict").equals(truth["table"])
    wide = ts.get.features(adata, "cell_type_marker_proximity", subject_key="patient")
    assert {"tumor|tumor|Ki67", "tumor|stroma|Ki67"} < {name.rsplit("|", 1)[0] for name in wide}


@pytest.mark.parametrize(
    ("depth", "z", "is_volume", "message"),
    [(300, "auto", True, "real depth"), (3, "auto", False, "too little"), (3, True, True, ""), (300, False, False, "")],
)
def test_it_decides_on_the_depth_and_can_be_overruled(depth, z, is_volume, message):
    adata, flat = small(1), small(1)
    xyz = np.column_stack([adata.obsm["spatial"], np.random.default_rng(0).random(adata.n_obs) * depth])
    adata.obsm["spatial"] = xyz
    with recording() as said:
        ts.analyze(adata, z=z, **PAIRS)
    assert any(message in text for text in said) if message else not any("third column" in text for text in said)
    with recording():
        ts.analyze(flat, **PAIRS)
    assert ts.get.table(adata, "cell_type_kamp").equals(ts.get.table(flat, "cell_type_kamp")) != is_volume
    assert adata.obsm["spatial"].shape == xyz.shape


def test_a_folder_gives_the_same_and_each_file_is_opened_a_few_times(analysed, folder, monkeypatch, tmp_path):
    opened, original = Counter(), h5py.File.__init__

    def counting(self, name, *args, **kwargs):
        opened[str(name)] += 1
        original(self, name, *args, **kwargs)

    monkeypatch.setattr(h5py.File, "__init__", counting)
    images = ts.analyze(folder, **GROUPS)
    assert images.n_obs == 8
    assert max(opened[str(path)] for path in folder.iterdir()) <= 6
    assert_same_results(images, analysed)
    with ad.settings.override(allow_write_nullable_strings=True):
        images.write_h5ad(tmp_path / "images.h5ad")
    for seen, truth in zip(
        seen_images(ad.read_h5ad(tmp_path / "images.h5ad"), "cell_type_kamp"),
        seen_images(analysed, "cell_type_kamp"),
        strict=True,
    ):
        assert (seen.name, seen.is_patch) == (truth.name, False)
        assert sorted(seen.xy[seen.types["tumor"]].tolist()) == sorted(truth.xy[truth.types["tumor"]].tolist())


@pytest.mark.filterwarnings("ignore::tissuestat.TissuestatWarning")
def test_a_step_sees_the_column_that_an_earlier_one_wrote(analysed):
    adata = analysed.copy()
    adata.obs["niche"] = pd.Categorical(np.arange(adata.n_obs) % 2)
    ts.analyze(adata, strata_key="niche", **KEYS)
    alone = ts.tl.niche_share(adata, reference="niche", strata_key="niche", rng=0, copy=True)
    pd.testing.assert_frame_equal(adata.uns["niche_share"]["table"], alone["table"])


def test_of_a_large_slide_only_a_whole_square_is_kept():
    xy = np.random.default_rng(0).random((40_000, 2)) * 2000
    obs = pd.DataFrame({"cell_type": pd.Categorical(["A", "B"] * 20_000)}, np.arange(40_000).astype(str))
    images = ts.analyze([ad.AnnData(obs=obs, obsm={"spatial": xy}, uns={"exact_columns": ["arm"]})], **PAIRS)
    (seen,) = seen_images(images, "cell_type_kamp")
    within = ((xy >= seen.xy.min(axis=0)) & (xy <= seen.xy.max(axis=0))).all(axis=1)
    assert (seen.is_patch, len(seen.xy), within.sum()) == (True, 10_000, 10_000)
    assert list(images.uns["exact_columns"]) == ["arm"]


def test_a_cluster_that_loses_a_worker_gives_the_same(analysed, folder, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    options |= {"processes": False, "protocol": "tcp://", "local_directory": str(tmp_path), "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        victims, submit = [cluster.workers[0].address], client.submit

        def submit_and_kill(*args, key, **kwargs):
            future = submit(*args, key=key, **kwargs)
            if victims and key.startswith("_run_batch"):
                client.sync(cluster.scheduler.remove_worker, victims.pop(), stimulus_id="test")
            return future

        monkeypatch.setattr(client, "submit", submit_and_kill)
        assert_same_results(ts.analyze(folder, client=client, **GROUPS), analysed)
    assert not victims


def test_a_guard_warns_once_and_not_at_each_step():
    adata = small(4)
    adata.obsm["spatial"][:20] = adata.obsm["spatial"][20:40]
    with recording() as said:
        ts.analyze(adata, **KEYS)
    assert sum("exactly on another" in message for message in said) == 1
