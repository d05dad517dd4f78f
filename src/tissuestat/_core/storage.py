"""Users' names as names of columns that h5ad and zarr can store."""

import re
from collections.abc import Iterable

_RESERVED = {"_index", "zarr.json"}
_NAME_BYTES = 200  # zarr makes a folder of each column, and file systems allow 255 bytes


def storable(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Make names that h5ad and zarr can store, distinct even on a disk that ignores letter case."""
    used = {name.casefold() for name in taken} | _RESERVED
    stored = []
    for name in names:
        base = re.sub(r"[/\\\x00-\x1f]", "_", name)
        base = re.sub(r"^(\.+|__+)", "_", base).encode()[:_NAME_BYTES].decode(errors="ignore")
        candidate, count = base, 1
        while candidate.casefold() in used:
            count += 1
            candidate = f"{base}_{count}"
        used.add(candidate.casefold())
        stored.append(candidate)
    return stored


def safe_key(key: str) -> str:
    """Make a default key, without the characters that h5ad or zarr would read as something else."""
    return re.sub(r"[^A-Za-z0-9_.-]", "_", key)
