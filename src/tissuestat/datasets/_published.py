"""Published cohorts, downloaded once and checked against their hashes."""

import os
from dataclasses import dataclass
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from natsort import natsorted

from .._core import import_extra
from ._rdata import RData


@dataclass(frozen=True)
class _Source:
    repository: str
    commit: str
    path: str
    sha256: str
    credit: str

    @property
    def url(self) -> str:
        return f"https://raw.githubusercontent.com/{self.repository}/{self.commit}/{self.path}"


_CRC = _Source(
    "sealx017/SpaceANOVA",
    "3efb134b578519ed9c0492c4a12b72b80ece0f9a",
    "Data/MIF_CRC.rda",
    "9bef7f60e543ca6004d07c9b674eeff8fe7b00cb919b9f25b89fdc15333717ef",
    "Schürch et al. 2020, through the R package SpaceANOVA",
)
_OVARIAN = _Source(
    "dliao1/KAMP",
    "6117df0ac5d3f2eb4c07c3e729d38cf47a4cbbb4",
    "data/ovarian_df.rda",
    "2ba57e69c0b4811f0968905c88ce2e5cc543d66057076b17ecb3e8d108124896",
    "Steinhart et al. 2021, through the R packages VectraPolarisData and KAMP",
)
_LUNG = _Source(
    "julia-wrobel/mxfda",
    "bc5cfaf8e7ea445cd5f2b9a2d85ca62cbe1f314e",
    "data/lung_df.rda",
    "5bc70c6780052e8268bb3d644b0b8dbfc558afce867101e76300194eb4597f4a",
    "Johnson et al. 2021, through the R packages VectraPolarisData and mxfda",
)
# A cell's type is the first of these for which it is positive.
_LUNG_TYPES = {"cd14": "CD14", "cd19": "B", "cd4": "CD4 T", "cd8": "CD8 T", "other": "other", "ck": "tumor"}


def crc_codex(*, cache_dir: str | os.PathLike[str] | None = None) -> ad.AnnData:
    """Load 140 CODEX images of colorectal cancer: 258,385 cells of 35 patients in two groups.

    The data is from Schürch et al. 2020, as the R package SpaceANOVA gives it. Please cite both.

    Parameters
    ----------
    cache_dir
        Where the download (1.1 MB) is kept. Default: `$TISSUESTAT_DATA_DIR`, or else the user's cache folder.

    Returns
    -------
    Cells with `obsm["spatial"]` in pixels, the `obs` columns `image`, `patient`, `group` (1 or 2) and
    `cell_type`, and the credit and address in `uns["source"]`.

    Examples
    --------
    >>> import tissuestat as ts
    >>> ts.datasets.crc_codex().obs["image"].nunique()
    140
    """
    cells = _load(_CRC, cache_dir)
    columns = {"image": "imageID", "patient": "ID", "group": "Group", "cell_type": "cellType"}
    return _cohort(cells, columns, _CRC)


def ovarian_vectra(*, cache_dir: str | os.PathLike[str] | None = None) -> ad.AnnData:
    """Load five Vectra Polaris cores of ovarian cancer: 42,818 cells.

    The data is from Steinhart et al. 2021, as the R packages VectraPolarisData and KAMP give it.
    Please cite them.

    Parameters
    ----------
    cache_dir
        Where the download (0.2 MB) is kept. Default: `$TISSUESTAT_DATA_DIR`, or else the user's cache folder.

    Returns
    -------
    Cells with `obsm["spatial"]` in µm, the `obs` columns `image`, `immune` and `cell_type`, and the credit
    and address in `uns["source"]`.

    Examples
    --------
    >>> import tissuestat as ts
    >>> ts.datasets.ovarian_vectra().obs["image"].nunique()
    5
    """
    cells = _load(_OVARIAN, cache_dir)
    return _cohort(cells, {"image": "sample_id", "immune": "immune", "cell_type": "phenotype"}, _OVARIAN)


def lung_vectra(*, cache_dir: str | os.PathLike[str] | None = None) -> ad.AnnData:
    """Load 247 Vectra images of lung cancer: 285,412 cells of 50 patients, with survival.

    The data is from Johnson et al. 2021, as the R packages VectraPolarisData and mxfda give it. Please cite
    them. A cell's type is its first positive call among CD14, CD19 (`"B"`), CD4 (`"CD4 T"`), CD8
    (`"CD8 T"`), other and CK (`"tumor"`); 2,716 cells have none.

    Parameters
    ----------
    cache_dir
        Where the download (0.8 MB) is kept. Default: `$TISSUESTAT_DATA_DIR`, or else the user's cache folder.

    Returns
    -------
    Cells with `obsm["spatial"]`, the `obs` columns `image`, `patient`, `cell_type`, `immune`, `age`, `sex`,
    `stage`, `survival_days` and `death` (1, or 0 if censored), and the credit and address in `uns["source"]`.

    Examples
    --------
    >>> import tissuestat as ts
    >>> ts.datasets.lung_vectra().obs["image"].nunique()
    247
    """
    cells = _load(_LUNG, cache_dir)
    calls = [cells[f"phenotype_{marker}"].str.endswith("+").to_numpy(bool) for marker in _LUNG_TYPES]
    first = np.select(calls, list(range(len(calls))), default=-1)
    cells["cell_type"] = pd.Categorical.from_codes(first, list(_LUNG_TYPES.values()))
    columns = {
        "image": "patientImage_id",
        "patient": "patient_id",
        "cell_type": "cell_type",
        "immune": "immune",
        "age": "age",
        "sex": "gender",
        "stage": "stage",
        "survival_days": "survival_days",
        "death": "survival_status",
    }
    return _cohort(cells, columns, _LUNG)


def _fetch(source: _Source, cache_dir: str | os.PathLike[str] | None) -> Path:
    pooch = import_extra("pooch", "data")
    folder = Path(cache_dir or os.environ.get("TISSUESTAT_DATA_DIR") or pooch.os_cache("tissuestat")).expanduser()
    path = folder / Path(source.path).name
    # Checked here, so that a full cache need not be writable.
    if path.is_file() and pooch.file_hash(str(path)) == source.sha256:
        return path
    try:
        return Path(pooch.retrieve(source.url, f"sha256:{source.sha256}", fname=path.name, path=folder))
    except (OSError, ValueError) as error:
        state = "does not have the expected SHA-256 hash" if path.is_file() else "is not there yet"
        raise OSError(
            f"{str(path)!r} {state}, and downloading it failed: {error} Save {source.url} under that name, "
            "or name another folder with `cache_dir=` or TISSUESTAT_DATA_DIR."
        ) from error


def _load(source: _Source, cache_dir: str | os.PathLike[str] | None) -> pd.DataFrame:
    return RData(_fetch(source, cache_dir).read_bytes()).frame()


def _cohort(cells: pd.DataFrame, columns: dict[str, str], source: _Source) -> ad.AnnData:
    obs = {}
    for name, original in columns.items():
        column = cells[original]
        if pd.api.types.is_numeric_dtype(column):
            # R stores these whole numbers as doubles.
            obs[name] = column.to_numpy(np.int64)
        else:
            names = pd.Index(natsorted(map(str, column.dropna().unique())), dtype=object)
            obs[name] = pd.Categorical.from_codes(names.get_indexer(column.astype(object)), names)
    return ad.AnnData(
        obs=pd.DataFrame(obs, index=pd.RangeIndex(len(cells)).astype(str)),
        obsm={"spatial": cells[["x", "y"]].to_numpy(float)},
        uns={"source": {"credit": source.credit, "url": source.url, "sha256": source.sha256}},
    )
