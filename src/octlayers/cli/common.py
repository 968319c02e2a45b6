"""Options and output that several commands share."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from octlayers.core.progress import Progress
from octlayers.core.scan import PATTERNS, TURNS


def add_command(commands: Any, run: Callable[[Namespace], int | None]) -> ArgumentParser:
    """Add a command that is named and described by its function."""
    parser: ArgumentParser = commands.add_parser(
        run.__name__, help=run.__doc__, description=run.__doc__
    )
    parser.set_defaults(run=run)
    return parser


def length(text: str) -> float:
    """A spacing in µm, with a point or a comma."""
    return float(text.replace(",", "."))


def add_geometry(parser: ArgumentParser) -> None:
    """Options for what a file may not state."""
    parser.add_argument(
        "--spacing",
        nargs=3,
        type=length,
        metavar=("BSCAN", "AXIAL", "LATERAL"),
        help="in µm, overriding the file's; nan keeps the file's",
    )
    parser.add_argument("--laterality", help="OD or OS")


def add_reading(parser: ArgumentParser) -> None:
    """All the options of ``read``."""
    add_geometry(parser)
    parser.add_argument("--pattern", choices=PATTERNS)
    parser.add_argument(
        "--series", type=int, help="which series of the file; octlayers info lists them"
    )
    parser.add_argument(
        "--axes",
        nargs=3,
        type=int,
        metavar="AXIS",
        help="the file's axes that are B-scan, depth and A-scan",
    )
    parser.add_argument(
        "--turn", choices=TURNS, help="the vitreous is at the bottom (flip), left or right"
    )


def reading_options(options: Namespace) -> dict[str, Any]:
    """The arguments for ``read``."""
    names = ("laterality", "pattern", "series", "axes", "turn")
    return {"spacing_um": options.spacing, **{name: getattr(options, name) for name in names}}


def add_model(parser: ArgumentParser) -> None:
    """Options for what segments, and where."""
    parser.add_argument(
        "--model", help="macula (the default), macula-rpe, macula-iz, gaussian, or a model file"
    )
    parser.add_argument("--backend", choices=("auto", "cpu", "cuda"), default="auto")


def note(text: str) -> None:
    """Tell the user something beside the output."""
    print(f"Note: {text}", file=sys.stderr)


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """A bar on the terminal, and nothing where the output is a file."""
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    with tqdm(total=1.0, desc=title, bar_format=layout, disable=None, leave=False) as bar:
        # tqdm warns if rounding carries the sum of its updates past the total.
        yield lambda fraction: bar.update(min(fraction, 1 - 1e-9) - bar.n)
