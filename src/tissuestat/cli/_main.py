"""The arguments of the commands, and how they report."""

import argparse
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .. import __version__
from ._inspect import inspect
from .demo import demo
from .run import TOOLS, run

_COMMANDS: dict[str, Callable[..., None]] = {"demo": demo, "inspect": inspect, "run": run}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tissuestat: error: {message} (see `{self.prog} --help`)\n")


def _radii(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = map(float, text.split(":"))
        if step > 0 and 0 <= (last - first) / step < 1e6:
            return np.round(np.arange(first, last + step * 1e-9, step), 12).tolist()
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is neither numbers, as in 10,20,30, nor FIRST:LAST:STEP, as in 5:100:5")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tissuestat", description="Spatial statistics for multiplexed tissue images.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    # Abbreviations would stop working as options are added.
    shown = commands.add_parser("demo", help="analyse a simulated cohort", allow_abbrev=False)
    shown.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder, tissuestat_demo")
    own = commands.add_parser(
        "run",
        help="analyse files of cells",
        description="Write an .h5ad, a CSV for each table, and figures. Options are named after the Python arguments.",
        allow_abbrev=False,
    )
    own.add_argument("files", nargs="+", type=Path, metavar="FILE", help="exports, folders of them, .h5ad or .zarr")
    own.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")
    for command in (shown, own):
        command.add_argument("--force", action="store_true", help="overwrite files in DIR")

    seen = commands.add_parser("inspect", help="show how files of cells are read", allow_abbrev=False)
    seen.add_argument("files", nargs="+", type=Path, metavar="FILE", help="exports, or folders of them")
    seen.add_argument("--library-key", action="append", metavar="COLUMN", help="the image of a cell; may be repeated")
    seen.add_argument("--all", action="store_true", dest="every", help="do not shorten long lists")

    for command in (own, seen):
        add = command.add_argument_group("reading exports").add_argument
        add("--x", help="the column of x, if it is not recognised")
        add("--y", help="the column of y")
        add("--label", help="the column to read as cell_type")
        add("--pixel-size", type=float, help="multiply the coordinates by this")
        add("--sheet", help="the one sheet of a workbook to read")
        add("--encoding", help="of a text file, if it is not Unicode")
        add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if it is ambiguous")

    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = own.add_argument_group("image tools").add_argument
    add("--tool", choices=TOOLS, metavar="TOOL", help=f"default: kamp; of {', '.join(TOOLS)}", **several)
    add("--cluster-key", metavar="COLUMN", help="labels, or several marker columns; default: cell_type", **several)
    add("--library-key", metavar="COLUMN", help="the image of each cell; default: image, if there is that column")
    add("--spatial-key", metavar="KEY", help="the coordinates in obsm")
    add("--groups", metavar="TYPE", help="the types to report", **several)
    add("--pairs", nargs=2, action="append", metavar=("SOURCE", "TARGET"), help="one pair; may be repeated")
    add("--radii", type=_radii, metavar="R", help="numbers, or FIRST:LAST:STEP", **several)
    add("--window", choices=["hull", "rectangle", "ripley_rasson"])
    add("--correction", choices=["translation", "isotropic", "none"])
    add("--null", help="see each tool")
    add("--bandwidth", type=float, help="see each tool")
    add("--n-perms", type=int, metavar="N", help="the number of random draws")
    add("--rng", type=int, metavar="SEED")
    add("--n-jobs", type=int, metavar="N", help="the number of threads")

    add = own.add_argument_group("cohort tools").add_argument
    add("--metadata", type=Path, metavar="FILE", help="a clinical sheet to join")
    add("--on", metavar="COLUMN", help="the column to join on; default: the library key, else the subject key")
    add("--subject-key", metavar="COLUMN", help="the subject of each image")
    add("--group-key", metavar="COLUMN", help="run fanova between these groups")
    add("--outcome-key", metavar="COLUMN", help="run association with this outcome")
    add("--event-key", metavar="COLUMN", help="the event column of a survival outcome")
    add("--event-value", metavar="VALUE", help="what marks an event, if it is not 1")
    add("--covariates", metavar="COLUMN", help="to adjust for", **several)
    add("--value", metavar="COLUMN", help="the column of the curve table to test; default: excess")
    add("--permute", action="store_true", default=None, help="permute subjects; advised for many pairs or few subjects")
    add("--min-cells", type=int, metavar="N", help="of each type, for an image to count; default: 10")
    return parser


def _say(kind: str, message: object) -> None:
    print(f"tissuestat: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


@contextmanager
def _as_a_command() -> Iterator[None]:
    """Print warnings as one line each, and let a scheduler's SIGTERM clean up as Ctrl-C does."""
    on_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if on_main else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    options = {name: value for name, value in vars(_parser().parse_args(argv)).items() if value is not None}
    if "radii" in options:
        options["radii"] = [radius for part in options["radii"] for radius in part]
    try:
        with _as_a_command():
            _COMMANDS[options.pop("command")](**options)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except Exception as error:
        expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
        _say("error", error if expected else f"{type(error).__name__}: {error}")
        return 1
    return 0
