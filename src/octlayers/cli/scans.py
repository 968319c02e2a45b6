"""Commands on one scan or result."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import octlayers
from octlayers.cli import common
from octlayers.core.boundaries import TOTAL
from octlayers.core.errors import InputError
from octlayers.core.result_file import holds_scan, is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match

_FORMATS = "the extension chooses: .npz .csv .tif .nii .nii.gz .ply .eye .dcm .png; may be repeated"


def add_commands(commands: Any) -> None:
    """Add view, segment, export, measure and info."""
    parser = common.add_command(commands, view)
    parser.add_argument(
        "scan", nargs="?", help="a scan, a result or a batch's folder; by default the sample"
    )
    parser.add_argument(
        "-o", "--output", default="output", help="where results go if there is no display"
    )
    common.add_model(parser)
    common.add_reading(parser)

    parser = common.add_command(commands, segment)
    parser.add_argument("scan")
    parser.add_argument("-o", "--output", action="append", required=True, help=_FORMATS)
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

    parser = common.add_command(commands, export)
    parser.add_argument("result")
    parser.add_argument("-o", "--output", action="append", required=True, help=_FORMATS)
    parser.add_argument("--scan", help="needed for .eye, .dcm and .png, unless the result holds it")
    common.add_reading(parser)

    parser = common.add_command(commands, measure)
    parser.add_argument("result")
    parser.add_argument("-o", "--output", help="a CSV file with every layer and sector")
    parser.add_argument("--plot", help="a PNG file with the bullseye or the TSNIT profile")
    parser.add_argument("--layer", default=TOTAL, help="the layer to print and plot")
    parser.add_argument("--fovea", nargs=2, type=float, metavar=("BSCAN", "COLUMN"))
    parser.add_argument("--first-bscan", choices=("inferior", "superior"))
    common.add_geometry(parser)

    parser = common.add_command(commands, info)
    parser.add_argument("file", nargs="?", help="a scan, a result or a model")
    parser.add_argument(
        "--self-test", action="store_true", help="check the GPU against the CPU, and time both"
    )


def view(options: Namespace) -> None:
    """Open napari with a scan segmented. Without a display, write the result and a picture."""
    from octlayers.training.phantom import sample_path

    path = Path(options.scan) if options.scan else sample_path()
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        from octlayers.plugin.launch import launch

        launch(path, common.reading_options(options), options.model, options.backend)
        return
    print("There is no display, so napari stays closed.")
    scan = octlayers.read(path, **common.reading_options(options))
    outputs = [Path(options.output).resolve() / name for name in ("result.npz", "overlay.png")]
    previous = _edited_result(outputs, scan)
    result = octlayers.segment(scan, options.model, options.backend, previous=previous)
    _write(result, scan, outputs, with_scan=True)


def segment(options: Namespace) -> None:
    """Segment one scan. Corrections in an existing result at OUTPUT are kept."""
    from octlayers.io.export import check_output

    scan = octlayers.read(options.scan, **common.reading_options(options))
    for output in options.output:
        check_output(output, scan)
    previous = _edited_result(list(map(Path, options.output)), scan)
    with common.progress_bar("Segmenting") as progress:
        result = octlayers.segment(
            scan,
            options.model,
            options.backend,
            progress,
            bscans=options.bscan,
            prior=options.prior,
            previous=previous,
        )
    _write(result, scan, options.output, options.with_scan)


def export(options: Namespace) -> None:
    """Write a saved result in other formats."""
    result = octlayers.load_segmentation(options.result)
    source = options.scan
    if not source and holds_scan(Path(options.result)):
        source = options.result
    scan = octlayers.read(source, **common.reading_options(options)) if source else None
    result = result.with_geometry(options.spacing, options.laterality)
    _write(result, scan, options.output, with_scan=True)


def measure(options: Namespace) -> None:
    """Measure a result's layers on the ETDRS grid, or round a circle."""
    from octlayers.analysis import plots
    from octlayers.io.tables import write_records

    measured = octlayers.measure(
        octlayers.load_segmentation(options.result),
        spacing_um=options.spacing,
        laterality=options.laterality,
        fovea=tuple(options.fovea) if options.fovea else None,
        first_bscan=options.first_bscan,
    )
    if options.layer not in measured.layers:
        raise InputError(
            f"There is no layer {options.layer!r}; there are {', '.join(measured.layers)}."
        )
    index = measured.layers.index(options.layer)
    print(f"{options.layer:<18} {'µm':>7} {'± 95%':>6} {'coverage':>9}")
    columns = (measured.thickness_um[index], measured.interval_um[index], measured.coverage)
    for sector, mean, half, coverage in zip(measured.sectors, *columns, strict=True):
        print(f"{sector:<18} {mean:7.1f} {half:6.1f} {coverage:9.0%}")
    for text in measured.notes:
        common.note(text)
    if options.output:
        write_records(options.output, measured.rows())
    if options.plot:
        figure = plots.new_figure(4, 3.5)
        plots.draw_measurement(figure, measured, options.layer)
        plots.save_figure(figure, options.plot)


def info(options: Namespace) -> int:
    """Show the version, the device and the bundled models, or describe a file."""
    from octlayers.cli import describe

    if options.file:
        describe.file(Path(options.file))
    else:
        describe.installation()
    return describe.self_test() if options.self_test else 0


def _edited_result(outputs: list[Path], scan: Scan) -> Segmentation | None:
    """The user's earlier work at one of the outputs, which must not be lost."""
    for path in filter(is_result, outputs):
        earlier = octlayers.load_segmentation(path)
        if earlier.edited:
            try:
                check_match(scan, earlier)
            except InputError:
                raise InputError(
                    f"{path}: it holds corrections of another scan. Choose another name."
                ) from None
            return earlier
    return None


def _write(result: Segmentation, scan: Scan | None, outputs: list[Any], with_scan: bool) -> None:
    for output in map(Path, outputs):
        is_source = bool(scan and scan.origin and output.resolve() == scan.origin[0].resolve())
        bare = output.suffix.lower() == ".npz" and not (with_scan or is_source)
        octlayers.export(result, output, None if bare else scan)
        print(f"Wrote {output}")
    print(f"Expected error: {result.volume_error_um:.1f} µm")
    for text in result.notes:
        common.note(text)
