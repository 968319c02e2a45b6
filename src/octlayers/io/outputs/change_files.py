"""The change between visits as a table, a picture or printed pages."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from octlayers.analysis.change.course import Course
from octlayers.core.files import PathLike, check_extension
from octlayers.core.scan import Scan
from octlayers.figures.change import charts, printed
from octlayers.io import stamp, tables
from octlayers.io.outputs import pdf, plot_file

EXTENSIONS = (*tables.EXTENSIONS, *plot_file.EXTENSIONS)


def write_course(
    course: Course,
    path: PathLike,
    layer: str,
    scans: Sequence[Scan | None],
    title: str | None = None,
) -> None:
    """Write what the extension names, atomically. A table has all layers, and a picture one."""
    kind = check_extension(Path(path), EXTENSIONS)
    if kind in tables.EXTENSIONS:
        tables.write_records(path, course.rows(), stamped=True)
    elif kind == ".pdf":
        with stamp.stamping(path) as temporary:
            pdf.write_sheets(
                temporary, printed.SUBJECT, lambda: printed.draw_pages(course, scans, layer, title)
            )
    else:
        plot_file.save_figure(charts.figure_of(course, layer), path)
