"""How large a file may be."""

MAX_BYTES = 16 * 2**30  # of one file, unpacked
MAX_WORKBOOK_BYTES = 2 * 2**30
MAX_LINE = 2**22


def check_size(source: str, size: float, limit: int) -> None:
    """Refuse a file that unpacks to more than `limit` bytes."""
    if size > limit:
        raise ValueError(
            f"{source} holds about {size / 2**30:,.1f} GiB unpacked, above the limit of {limit / 2**30:g} "
            "GiB. Export fewer columns or a file for each image, or load it yourself and call "
            "`ts.io.from_dataframe`."
        )
