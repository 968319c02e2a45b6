"""The command that compares the visits of one eye."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import octlayers
from octlayers.cli import common, measuring
from octlayers.core.errors import InputError
from octlayers.core.files import display_name
from octlayers.core.result_file import is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation

if TYPE_CHECKING:
    from octlayers.analysis.change.course import Course

Opened = tuple[Segmentation, Scan | None]


def add_commands(commands: Any) -> None:
    """Add compare."""
    parser = common.add_command(commands, compare)
    parser.add_argument("first", help="the first visit: a result, or a scan to segment")
    parser.add_argument("later", nargs="+", help="the later visits, in order")
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        default=[],
        help="a .csv table, a .png picture or printable .pdf pages; may be repeated",
    )
    parser.add_argument(
        "--layer", help="the layer to show, such as GCC; by default RNFL for a circle, else total"
    )
    parser.add_argument("--visits", nargs="+", metavar="NAME", help="a name for each visit")
    parser.add_argument("--title", help="the pages' title, such as a study code")
    parser.add_argument(
        "--fovea", nargs=2, type=float, metavar=("BSCAN", "COLUMN"), help="in the first visit"
    )
    parser.add_argument(
        "--shift",
        nargs=2,
        type=common.length,
        metavar=("X", "Y"),
        help="align two visits by hand: µm to the right and upwards on the fundus",
    )
    parser.add_argument(
        "--rotation", type=common.length, metavar="DEGREES", help="the same, anticlockwise"
    )
    common.add_model(parser)
    common.add_reading(parser)
    common.add_sides(parser)
    common.add_force(parser)


def compare(options: Namespace) -> None:
    """Show what changed since the first visit of an eye, and whether it is more than noise."""
    from octlayers.analysis.change.course import Course
    from octlayers.figures import wording
    from octlayers.io.outputs.change_files import EXTENSIONS, write_course

    paths = list(map(Path, (options.first, *options.later)))
    visits = _checked_visits(options, paths)
    common.check_outputs([(Path(one), EXTENSIONS) for one in options.output], paths, options.force)
    results, scans = zip(*(_open(path, options) for path in paths), strict=True)
    first, changes = results[0].restate(fovea=options.fovea), []
    for path, result, scan in zip(paths[1:], results[1:], scans[1:], strict=True):
        try:
            by_hand = {"shift_um": options.shift, "rotation_deg": options.rotation}
            changes.append(octlayers.compare(first, result, (scans[0], scan), **by_hand))
        except InputError as error:
            raise error.in_file(f"{display_name(paths[0])} and {display_name(path)}") from None
    course = Course(visits, tuple(changes))
    layer = wording.chosen_layer(course, options.layer)
    _print(course, layer)
    for output in options.output:
        write_course(course, output, layer, scans, options.title)
        print(f"Wrote {output}")


def _checked_visits(options: Namespace, paths: list[Path]) -> tuple[str, ...]:
    """The visits' names. By default they are numbered, as a file's name may be the patient's."""
    if len(paths) > 2 and (options.shift or options.rotation is not None):
        raise InputError("--shift and --rotation align two visits. Compare the others apart.")
    if options.model and all(map(is_result, paths)):
        raise InputError("These are results, which --model cannot change. Give the scans instead.")
    names = options.visits or [f"visit {number}" for number in range(1, len(paths) + 1)]
    if len(names) != len(paths) or len(set(names)) != len(paths):
        raise InputError(f"--visits needs {len(paths)} different names, one for each file.")
    return tuple(names)


def _open(path: Path, options: Namespace) -> Opened:
    """A result with any scan that it holds or that lies beside it, or else a scan segmented."""
    if is_result(path):
        result = common.read_result(path, options)
        return result, measuring.scan_of(path, result)
    scan = common.read_scan(path, options)
    return measuring.segmented(path, scan, options), scan


def _print(course: Course, layer: str) -> None:
    from octlayers.figures.change import words

    for visit, change in zip(course.visits[1:], course.changes, strict=True):
        print(f"{visit} less {course.visits[0]}. {words.alignment_in_words(change)}")
        for title, *cells in words.sector_rows(change, layer):
            cells[2] += "" if cells[2].endswith(words.BEYOND) else " "
            print(f"{title:<18}", *(f"{cell:>8}" for cell in cells))
        for title, *cells in words.amount_rows(change):
            print(f"{title:<30}", *(f"{cell:>8}" for cell in cells))
        for warning in change.warnings:
            print(f"Warning: {warning}")
        print()
    print(words.READING)
    notes = (note for one in course.changes for note in one.notes if note not in one.warnings)
    for text in dict.fromkeys(notes):
        common.note(text)
