"""The commands that segment: with a window, and without."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import octlayers
from octlayers.cli import common, results
from octlayers.core.edits import TITLES, AsRead, value_in_words
from octlayers.core.errors import InputError
from octlayers.core.files import display_name, display_stem
from octlayers.core.progress import Progress
from octlayers.core.result_file import is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match

_NAME = "{name}"  # in an output's name, this stands for the scan's


def add_commands(commands: Any) -> None:
    """Add view and segment."""
    parser = common.add_command(commands, view)
    parser.add_argument(
        "scan", nargs="?", help="a scan, a result or a batch's folder; by default the sample"
    )
    parser.add_argument(
        "-o", "--output", default="output", help="where results go if there is no display"
    )
    common.add_model(parser)
    common.add_reading(parser)
    common.add_sides(parser)
    common.add_direction(parser)
    common.add_force(parser)

    parser = common.add_command(commands, segment)
    parser.add_argument("scan")
    parser.add_argument("more", nargs="*", default=[], metavar="scan", help="further scans")
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        required=True,
        help=f"{results.FORMATS}. For several scans, a folder/ or a name with {_NAME} in it",
    )
    parser.add_argument(
        "--bscan", type=int, action="append", help="only this B-scan; may be repeated"
    )
    parser.add_argument(
        "--prior",
        choices=("bscan", "joint"),
        default="bscan",
        help="a shape prior per B-scan, or one over the volume",
    )
    parser.add_argument(
        "--with-scan", action="store_true", help="keep the scan's pixels in the .npz"
    )
    common.add_model(parser)
    common.add_reading(parser)
    common.add_sides(parser)
    common.add_direction(parser)
    common.add_force(parser)


def view(options: Namespace) -> None:
    """Open napari with a scan segmented. Without a display, write the result and a picture."""
    from octlayers.training.phantom import sample_path

    path = Path(options.scan) if options.scan else sample_path()
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        from octlayers.plugin.launch import launch

        given = common.reading_options(options) | common.sides(options)
        launch(path, given, options.model, options.backend)
        return
    common.check_output_folder(options.output)
    print("There is no display, so napari stays closed.")
    scan = common.read_scan(path, options)
    outputs = [Path(options.output).resolve() / name for name in ("result.npz", "overlay.png")]
    results.check_outputs(outputs, scan, options.force)
    previous = _earlier_result(outputs, scan)
    result = octlayers.segment(scan, options.model, options.backend, previous=previous)
    results.write(result, scan, outputs, with_scan=True, force=options.force)


def segment(options: Namespace) -> None:
    """Segment one or more scans. What you set or corrected in an existing result is kept."""
    jobs = _jobs([options.scan, *options.more], options.output)
    if not options.more:
        with common.progress_bar("Segmenting") as progress:
            write = _segmented(*jobs[0], options, progress)
        write()
        return

    from octlayers.compute.threads import scan_by_scan

    def attempt(job: tuple[str, list[Path]]) -> Callable[[], None] | InputError:
        try:
            return _segmented(*job, options, None)
        except InputError as error:
            return error

    octlayers.load_model(options.model)  # a wrong one would fail every scan
    failed = 0
    for (source, _), outcome in zip(jobs, scan_by_scan(attempt, jobs), strict=True):
        try:
            if isinstance(outcome, InputError):
                raise outcome
            outcome()
        except InputError as error:
            name, failed = display_name(source), failed + 1
            print(
                "octlayers:", error if name in str(error) else f"{name}: {error}", file=sys.stderr
            )
    if failed:
        raise InputError(f"{failed} of the {len(jobs)} scans failed. The others were written.")


def _jobs(sources: list[str], patterns: list[str]) -> list[tuple[str, list[Path]]]:
    """Each scan with its outputs. Raises ``InputError`` if any two would be the same file."""
    patterns = [
        str(Path(one) / f"{_NAME}.npz") if one.endswith(("/", os.sep)) else one for one in patterns
    ]
    if len(sources) > 1 and not all(_NAME in one for one in patterns):
        raise InputError(f"With several scans, -o must be a folder/ or have {_NAME} in it.")
    jobs = [
        (source, results.outputs([one.replace(_NAME, display_stem(source)) for one in patterns]))
        for source in sources
    ]
    if len(jobs) > 1:
        files = (path for source, outputs in jobs for path in {Path(source), *outputs})
        places = Counter(os.path.realpath(path).casefold() for path in files)
        for source, outputs in jobs:
            if any(places[os.path.realpath(path).casefold()] > 1 for path in outputs):
                raise InputError(
                    f"{display_name(source)}: its output would also be another scan, or that "
                    "one's output. Segment them apart, or use octlayers batch."
                )
    return jobs


def _segmented(
    source: str, outputs: list[Path], options: Namespace, progress: Progress | None
) -> Callable[[], None]:
    """Segment a scan, and return what writes its outputs."""
    scan, conflicts = common.read_scan_and_conflicts(source, options)
    results.check_outputs(outputs, scan, options.force)
    result = octlayers.segment(
        scan,
        options.model,
        options.backend,
        progress,
        bscans=options.bscan,
        prior=options.prior,
        previous=_earlier_result(outputs, scan),
    )
    return partial(
        results.write, result, scan, outputs, options.with_scan, options.force, conflicts
    )


def _earlier_result(outputs: list[Path], scan: Scan) -> Segmentation | None:
    """This scan's result at one of the outputs. Tell the user what is kept of it."""
    found = []
    for path in filter(is_result, outputs):
        with suppress(InputError):  # the guard will name what is wrong with it
            earlier = octlayers.load_segmentation(path)
            check_match(scan, earlier)
            found.append(earlier)
    if not found:
        return None
    earlier, now = max(found, key=lambda one: one.edited), AsRead.of(scan)
    # An option on the command line is the user's latest word, even if it was given before too.
    before = earlier.facts_as_read
    earlier = earlier.replace(as_read=AsRead(before.facts, before.given - now.given))
    said = {**before.options, **earlier.edits.facts}
    kept = [
        f"the {TITLES[name]} {value_in_words(value)}"
        for name, value in said.items()
        if name not in now.facts
    ]
    if kept:
        common.note(f"Kept from the earlier result: {', '.join(kept)}.")
    return earlier
