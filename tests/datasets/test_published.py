import hashlib
import shutil
from dataclasses import replace
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pooch
import pytest
from shared_data import shared_path

import tissuestat as ts
from tissuestat.datasets import _published


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Stands in for pooch's downloader, so that no test reaches the network."""
    files = {}

    def download(url, output_file, _pooch):
        if url not in files:
            raise ConnectionError("No network.")
        Path(output_file).write_bytes(files[url])

    monkeypatch.setattr(pooch.core, "choose_downloader", lambda *_, **__: download)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "os_cache" / name)
    monkeypatch.delenv("TISSUESTAT_DATA_DIR", raising=False)
    return files


@pytest.mark.parametrize(
    ("name", "author"), [("crc_codex", "Schürch"), ("ovarian_vectra", "Steinhart"), ("lung_vectra", "Johnson")]
)
def test_equals_the_published_table(name, author):
    loader = getattr(ts.datasets, name)
    adata = loader(cache_dir=shared_path("data", "upstream"))
    expected = pd.read_csv(shared_path("data", f"{name}.csv.gz"))
    np.testing.assert_allclose(adata.obsm["spatial"], expected[["x", "y"]], rtol=1e-12)
    assert list(adata.obs) == [column for column in expected if column not in ("x", "y")]
    for column in adata.obs:
        found, wanted = (frame[column].to_numpy(object) for frame in (adata.obs, expected))
        assert ((found == wanted) | (pd.isna(found) & pd.isna(wanted))).all()
    assert author in adata.uns["source"]["credit"]
    assert author in loader.__doc__
    *_, owner, repository, commit, folder, file = adata.uns["source"]["url"].split("/")
    assert f"| `{owner}/{repository}` | `{commit}` | `{folder}/{file}` |" in shared_path("README.md").read_text("utf-8")


def test_a_read_only_cache_from_the_environment(monkeypatch, tmp_path):
    cache = tmp_path / "cache"
    cache.mkdir()
    shutil.copy(shared_path("data", "upstream", "ovarian_df.rda"), cache)
    cache.chmod(0o555)
    monkeypatch.setenv("TISSUESTAT_DATA_DIR", str(cache))
    adata = ts.datasets.ovarian_vectra()
    cache.chmod(0o755)
    assert [file.name for file in cache.iterdir()] == ["ovarian_df.rda"]
    adata.write_h5ad(tmp_path / "cells.h5ad")
    again = ad.read_h5ad(tmp_path / "cells.h5ad")
    assert again.uns["source"] == adata.uns["source"]
    assert again.obs["cell_type"].tolist() == adata.obs["cell_type"].tolist()


def test_downloads_once_into_the_default_cache(server, tmp_path):
    source = replace(_published._OVARIAN, sha256=hashlib.sha256(b"cells").hexdigest())
    server[source.url] = b"cells"
    path = _published._fetch(source, None)
    assert path.resolve() == (tmp_path / "os_cache" / "tissuestat" / "ovarian_df.rda").resolve()
    server.clear()
    assert _published._fetch(source, None).read_bytes() == b"cells"


def test_a_download_with_another_hash_is_not_kept(server, tmp_path):
    server[_published._OVARIAN.url] = b"something else"
    with pytest.raises(OSError, match="SHA256 hash"):
        ts.datasets.ovarian_vectra(cache_dir=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_damaged_cache_is_not_read(tmp_path):
    (tmp_path / "lung_df.rda").write_bytes(b"half a file")
    with pytest.raises(OSError, match=r"does not have the expected SHA-256 hash.*No network.*cache_dir="):
        ts.datasets.lung_vectra(cache_dir=tmp_path)
