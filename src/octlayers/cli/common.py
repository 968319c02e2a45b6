"""Options and output that several commands share."""

from __future__ import annotations

import math
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from octlayers.compute.jit import COMPILING, told_of_compiling
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike, check_extension, display_name, extension
from octlayers.core.placement import DIRECTIONS, SIDE_NAMES
from octlayers.core.progress import Progress
from octlayers.core.scan import PATTERNS, TURNS, Scan
from octlayers.core.segmentation import Segmentation, load_segmentation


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


def add_sides(parser: ArgumentParser) -> None:
    """The options for which way a raster runs."""
    for flag, what in (("--first-bscan", "a raster"), ("--first-ascan", "each B-scan")):
        parser.add_argument(
            flag, choices=SIDE_NAMES, help=f"the side of the fundus at which {what} starts"
        )


def add_direction(parser: ArgumentParser) -> None:
    """The option for which way a circle runs."""
    parser.add_argument(
        "--direction",
        type=str.upper,
        choices=DIRECTIONS,
        help="the order in which a circle passes temporal, superior, nasal and inferior",
    )


def sides(options: Namespace) -> dict[str, Any]:
    """What ``add_sides`` and ``add_direction`` gave, if the command has those options."""
    given = {name: getattr(options, name, None) for name in ("first_bscan", "first_ascan")}
    return given | ({"direction": options.direction} if "direction" in options else {})


def add_force(parser: ArgumentParser) -> None:
    """The option that overrules the guard."""
    parser.add_argument(
        "--force", action="store_true", help="replace a file that holds a scan, labels or edits"
    )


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


def read_scan(path: PathLike, options: Namespace) -> Scan:
    """Read a scan, and say where the options contradict its file."""
    return read_scan_and_conflicts(path, options)[0]


def read_scan_and_conflicts(path: PathLike, options: Namespace) -> tuple[Scan, list[str]]:
    """As ``read_scan``, with what it said."""
    from octlayers.io.scan_options import read_noting_conflicts

    scan, conflicts = read_noting_conflicts(path, **sides(options), **reading_options(options))
    note_on(path, conflicts)
    return scan, conflicts


def read_result(path: PathLike, options: Namespace) -> Segmentation:
    """Open a result with the options applied, and say where they contradict it."""
    return read_result_and_conflicts(path, options)[0]


def read_result_and_conflicts(path: PathLike, options: Namespace) -> tuple[Segmentation, list[str]]:
    """As ``read_result``, with what it said."""
    from octlayers.io.scan_options import conflicts

    stated = load_segmentation(path)
    result = stated.restate(options.spacing, options.laterality, **sides(options))
    note_on(path, found := conflicts(stated, result))
    return result, found


def check_table_and_plot(options: Namespace, inputs: list[str], pages: bool = False) -> None:
    """Raise ``InputError`` unless ``--output`` and ``--plot`` may be written as they are named.

    An ``--output`` is a table, or with ``pages`` also a printable page.
    """
    from octlayers.io import tables
    from octlayers.io.outputs import plot_file

    names = options.output if isinstance(options.output, list) else [options.output]
    kinds = (*tables.EXTENSIONS, ".pdf") if pages else tables.EXTENSIONS
    outputs: list[tuple[Path, Collection[str]]] = [(Path(name), kinds) for name in names if name]
    if options.plot:
        outputs.append((Path(options.plot), plot_file.EXTENSIONS))
    check_outputs(outputs, inputs, options.force)


def check_outputs(
    outputs: Sequence[tuple[Path, Collection[str]]], inputs: Sequence[PathLike], force: bool
) -> None:
    """Raise ``InputError`` unless each output may be written, and has one of its extensions."""
    from octlayers.io.outputs.guard import check_replace

    for output, allowed in outputs:
        check_replace(output, inputs=inputs, force=force)
        check_extension(output, allowed)
    if len({os.path.realpath(output) for output, _ in outputs}) < len(outputs):
        raise InputError("The outputs need different names.")


def check_output_folder(name: str) -> None:
    """Raise ``InputError`` if a folder that is to be made has the name of a table or a picture."""
    from octlayers.io import tables
    from octlayers.io.export import EXPORT_FORMATS
    from octlayers.io.outputs import plot_file

    files = {*EXPORT_FORMATS, *plot_file.EXTENSIONS, *tables.EXTENSIONS, ".xlsx", ".xls", ".html"}
    if (kind := extension(Path(name))) and kind in files and not Path(name).is_dir():
        raise InputError(f"{name}: -o names a folder here, not a {kind} file. Choose another name.")


def add_model(parser: ArgumentParser) -> None:
    """Options for what segments, and where."""
    parser.add_argument(
        "--model", help="macula (the default), macula-rpe, macula-iz, gaussian, or a model file"
    )
    parser.add_argument("--backend", choices=("auto", "cpu", "cuda"), default="auto")


def note(text: str) -> None:
    """Tell the user something beside the output."""
    print(f"Note: {text}", file=sys.stderr)


def note_on(path: PathLike, texts: list[str]) -> None:
    """Tell the user some things about a file."""
    for text in texts:
        note(f"{display_name(path)}: {text}")


def expected_error(result: Segmentation) -> str:
    """A result's expected error in words. One without any retina has none."""
    error = result.volume_error_um
    if not result.has_retina.any():
        return "none, as no retina was found"
    return f"{error:.1f} µm" if math.isfinite(error) else "unknown"


def print_quality(result: Segmentation) -> None:
    """How far a result can be trusted, and how unusual the eye is."""
    from octlayers.figures import wording

    print(f"Expected error: {expected_error(result)}")
    for line in filter(None, (wording.abnormality(result), wording.scores(result))):
        print(line)


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """A bar on the terminal, and nothing where the output is a file."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    with (
        tqdm(total=1.0, desc=title, bar_format=layout, leave=False) as bar,
        told_of_compiling(lambda: bar.set_description_str(COMPILING)),
    ):

        def report(fraction: float) -> None:
            bar.set_description_str(title, refresh=False)
            # tqdm warns if rounding carries the sum of its updates past the total.
            bar.update(min(fraction, 1 - 1e-9) - bar.n)

        yield report
