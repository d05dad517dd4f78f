"""Open a text file, whatever its compression and encoding."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .._core import warn
from . import _limits

_BLOCK = 2**20
_PROJECT_FROM = 2**26
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Units such as µm² are no sign of a language; any other letter depends on the code page.
_DOUBTFUL = re.compile(r"[^\x00-\x7fµ²³°±\xa0]")


@dataclass(frozen=True)
class TextFile:
    """A file that is known to decode from end to end."""

    path: Path
    source: str  # as messages name it
    encoding: str
    most_lines: int = 0

    def open(self) -> io.TextIOWrapper:
        """Open it, with all kinds of line end as newlines."""
        stream = gzip.open(self.path) if _is_gzip(self.path) else self.path.open("rb")  # noqa: SIM115
        return io.TextIOWrapper(stream, self.encoding)


def survey(path: Path, source: str, encoding: str | None, on_progress: Callable[[float], None]) -> TextFile:
    """Read a file once, to check its size and find its encoding. A byte-order mark overrules `encoding`."""
    start = next(_blocks(path, source, on_progress), b"")
    _check_first_line(start, source)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(start)
    for candidate in [known] if known else ["utf-8", "cp1252"]:
        try:
            most_lines, doubtful = _scan(_blocks(path, source, on_progress), source, candidate)
        except UnicodeError as error:
            failure = error
            continue
        if doubtful and not known:
            warn(
                f"{source} is not UTF-8 and does not name its code page. It is read as Western European "
                f"(cp1252), which gives {doubtful!r}. Pass `encoding='cp1252'` if that is right, or else "
                "another, such as 'cp1250', 'cp1251' or 'cp932'."
            )
        return TextFile(path, source, candidate, most_lines)
    raise ValueError(
        f"{source} is not text in {known or 'UTF-8 or cp1252'} ({failure}). "
        "Pass its `encoding=`, such as 'cp932' or 'gbk', or save it again as UTF-8."
    )


def _check_first_line(start: bytes, source: str) -> None:
    """Refuse a table that is plainly too wide before the rest is read."""
    line, newline, _ = start.partition(b"\n")
    if newline and b"\r" not in line[:-2]:
        unquoted = re.sub(rb'"[^"]*"', b"", line)
        _limits.check_width(source, 1 + (unquoted.count(b"\t") or unquoted.count(b";") or unquoted.count(b",")))


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def _blocks(path: Path, source: str, on_progress: Callable[[float], None]) -> Iterator[bytes]:
    size, unpacked = path.stat().st_size, 0
    with path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if _is_gzip(path) else raw
        try:
            while block := stream.read(_BLOCK):
                unpacked += len(block)
                # gzip does not record a size above 4 GiB, so it is projected from the part unpacked so far.
                projected = unpacked * size / raw.tell() if unpacked >= _PROJECT_FROM else unpacked
                _limits.check_size(source, projected, _limits.MAX_BYTES)
                on_progress(raw.tell() / size)
                yield block
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{source} is a damaged or incomplete gzip file ({error}). Copy it again.") from error


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[:2000:2], start[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _scan(blocks: Iterator[bytes], source: str, encoding: str) -> tuple[int, str]:
    """Bound the number of lines, and quote text that depends on the code page."""
    decoder = codecs.getincrementaldecoder(encoding)()
    most_lines, line_length, doubtful = 1, 0, ""
    for block in blocks:
        text = decoder.decode(block)
        if "\0" in text:
            raise ValueError(f"{source} is not a text table: it holds NUL bytes. Export it as CSV, xlsx or Parquet.")
        most_lines += text.count("\n")
        if "\r" in text:
            most_lines += text.count("\r") - text.count("\r\n")
        if encoding == "cp1252" and not doubtful and (found := _DOUBTFUL.search(text)):
            doubtful = " ".join(text[max(found.start() - 12, 0) : found.end() + 12].split())
        last_end = max(text.rfind("\n"), text.rfind("\r"))
        line_length = len(text) - last_end if last_end >= 0 else line_length + len(text)
        if line_length > _limits.MAX_LINE:
            raise ValueError(f"{source} is not a table: it has a line of over {_limits.MAX_LINE:,} characters.")
    decoder.decode(b"", final=True)
    return most_lines, doubtful
