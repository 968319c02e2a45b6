"""The command that measures one eye, and prints its page."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import octlayers
from octlayers.cli import common
from octlayers.core.errors import InputError
from octlayers.core.files import display_name, extension
from octlayers.core.result_file import holds_scan, is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match

if TYPE_CHECKING:
    from octlayers.analysis.thickness import Measurement


def add_commands(commands: Any) -> None:
    """Add measure."""
    parser = common.add_command(commands, measure)
    parser.add_argument("result", help="a result, or a scan to segment first")
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        help="a CSV file with every layer and sector, or a printable .pdf page; may be repeated",
    )
    parser.add_argument("--plot", help="a PNG file with the bullseye or the TSNIT profile")
    parser.add_argument(
        "--layer", help="the layer to show, such as GCC; by default RNFL for a circle, else total"
    )
    parser.add_argument(
        "--garway-heath",
        action="store_true",
        help="give a circle's table Heidelberg's six sectors; the plot and the page keep ours",
    )
    parser.add_argument("--fovea", nargs=2, type=float, metavar=("BSCAN", "COLUMN"))
    parser.add_argument(
        "--scan", help="for the page's images, unless the result holds it or lies beside it"
    )
    parser.add_argument("--title", help="the page's title, such as a study code")
    common.add_model(parser)
    common.add_reading(parser)
    common.add_sides(parser)
    common.add_direction(parser)
    common.add_force(parser)


def measure(options: Namespace) -> None:
    """Measure an eye's layers on the ETDRS grid, or round a circle, and make its page."""
    from octlayers.figures import measurement_plots, plots, wording
    from octlayers.io.outputs.plot_file import save_figure
    from octlayers.io.tables import write_records

    inputs = list(filter(None, (options.result, options.scan)))
    common.check_table_and_plot(options, inputs, pages=True)
    outputs = list(map(Path, options.output or ()))
    pages = [output for output in outputs if extension(output) == ".pdf"]
    result, scan, conflicts = _open(options, with_scan=bool(pages))
    result = result.restate(fovea=options.fovea)
    measured = octlayers.measure(result, garway_heath=options.garway_heath)
    layer = wording.chosen_layer(measured, options.layer)
    _print(measured, layer)
    common.print_quality(result)
    for text in dict.fromkeys((*result.notes, *measured.notes)):
        common.note(text)
    for output in outputs:
        if output in pages:
            octlayers.export(
                result, output, scan, layer=layer, title=options.title, notes=conflicts
            )
        else:
            write_records(output, measured.rows(), stamped=True)
        print(f"Wrote {output}")
    if options.plot:
        measured = octlayers.measure(result) if options.garway_heath else measured
        figure = plots.new_figure(*measurement_plots.figure_inches(measured))
        measurement_plots.draw_measurement(figure, result, measured, layer)
        save_figure(figure, options.plot)
        print(f"Wrote {options.plot}")


def scan_for_page(options: Namespace, result: Segmentation) -> Scan | None:
    """The scan that was named, or lies beside the result, or is held in it without its fundus."""
    from octlayers.figures.page.page_content import NO_IMAGES

    path, scan = Path(options.result), None
    if options.scan:
        scan = octlayers.read(options.scan, **common.reading_options(options))
        check_match(scan, result)
    scan = scan or scan_of(path, result)
    if scan is None:
        common.note(NO_IMAGES)
    return scan


def scan_of(path: Path, result: Segmentation) -> Scan | None:
    """The scan that lies beside a result's file, or else is held in it."""
    from octlayers.io.beside import scan_beside

    return scan_beside(path, result) or (octlayers.read(path) if holds_scan(path) else None)


def _open(options: Namespace, with_scan: bool) -> tuple[Segmentation, Scan | None, list[str]]:
    """The result, any scan, and a sentence on each option that contradicts the file."""
    path = Path(options.result)
    if is_result(path):
        if options.model:
            raise InputError(
                f"{display_name(path)}: this is a result, which --model cannot change. "
                "Give the scan instead."
            )
        result, conflicts = common.read_result_and_conflicts(path, options)
        return result, scan_for_page(options, result) if with_scan else None, conflicts
    scan, conflicts = common.read_scan_and_conflicts(path, options)
    if options.scan:
        raise InputError(f"{display_name(path)}: this is a scan already, so leave out --scan.")
    return segmented(path, scan, options), scan, conflicts


def segmented(path: Path, scan: Scan, options: Namespace) -> Segmentation:
    """Segment a scan that is to be measured, unless it lacks what that needs."""
    from octlayers.figures import wording

    if needs := wording.lacking(scan.geometry, scan.spacing_um, scan.laterality):
        raise InputError(
            f"{display_name(path)}: to measure it, give {' and '.join(needs)}, "
            "with --spacing or --laterality."
        )
    with common.progress_bar("Segmenting") as progress:
        result = octlayers.segment(scan, options.model, options.backend, progress)
    common.note(
        f"{display_name(path)} is a scan, so it was segmented with the model {result.model_name}. "
        "To keep or correct the boundaries, use octlayers segment."
    )
    return result


def _print(measured: Measurement, layer: str) -> None:
    from octlayers.figures import wording

    index, norm = measured.layers.index(layer), wording.norm_of(measured, layer)
    width = max(18, *map(len, measured.sectors))
    heading = f"{layer:<{width}} {'µm':>7} {'± 95%':>6} {'coverage':>9}"
    print(f"{heading} {'percentile':>11}  grade" if norm else heading)
    for place, sector in enumerate(measured.sectors):
        mean, half = measured.thickness_um[index, place], measured.interval_um[index, place]
        line = f"{sector:<{width}} {mean:7.1f} {half:6.1f} {measured.coverage[place]:9.0%}"
        if norm:
            line += f" {wording.percentile_text(norm.percentiles[place]):>11}  {norm.grades[place]}"
        print(line.rstrip())
    for title, *cells in wording.elevation_rows(measured.elevation) if measured.elevation else ():
        print(f"{title:<13}", *(f"{cell:>12}" for cell in cells))
    for title, *cells in wording.fluid_rows(measured.fluid):
        print(f"{title:<13}", *(f"{cell:>19}" for cell in cells))
    if norm:
        print(wording.READING_PERCENTILES)
    for finding in (*wording.grade_findings(measured), *wording.findings(measured)):
        print(finding)
