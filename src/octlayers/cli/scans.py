"""Commands on one scan or result."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import octlayers
from octlayers.cli import common, measuring
from octlayers.core.boundaries import EDGE_IN_WORDS
from octlayers.core.edits import TITLES, AsRead, value_in_words
from octlayers.core.errors import InputError
from octlayers.core.files import check_extension, extension
from octlayers.core.result_file import holds_scan, is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match

_FORMATS = (
    "the extension chooses: .npz .csv .tif .nii .nii.gz .nrrd .mha .ply .eye .dcm .png .pdf; "
    "may be repeated"
)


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
    common.add_sides(parser)
    common.add_direction(parser)
    common.add_force(parser)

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
    common.add_sides(parser)
    common.add_direction(parser)
    common.add_force(parser)

    parser = common.add_command(commands, export)
    parser.add_argument("result", help="a result, or a scan to write without its identifiers")
    parser.add_argument("-o", "--output", action="append", required=True, help=_FORMATS)
    parser.add_argument(
        "--scan-output", help="write the scan too, in register: as .tif .nii .nii.gz .nrrd or .mha"
    )
    parser.add_argument(
        "--scan", help="for .eye, .dcm, .png and a .pdf's images, unless the result holds it"
    )
    parser.add_argument(
        "--slab", nargs=2, metavar=("TOP", "BOTTOM"), help="write an en-face slab, as .tif or .png"
    )
    parser.add_argument(
        "--offsets",
        nargs=2,
        type=common.length,
        default=(0, 0),
        metavar=("TOP", "BOTTOM"),
        help="how far the slab starts and ends below those boundaries, in µm",
    )
    parser.add_argument("--statistic", choices=("mean", "max"), default="mean", help="of the slab")
    parser.add_argument("--flatten", metavar="BOUNDARY", help="write the scan laid flat, as .tif")
    parser.add_argument(
        "--volume", help="for those two, a file of the scan's shape, such as its angiography"
    )
    common.add_reading(parser)
    common.add_sides(parser)
    common.add_direction(parser)
    common.add_force(parser)

    measuring.add_command(commands)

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

        given = common.reading_options(options) | common.sides(options)
        launch(path, given, options.model, options.backend)
        return
    common.check_output_folder(options.output)
    print("There is no display, so napari stays closed.")
    scan = common.read_scan(path, options)
    outputs = [Path(options.output).resolve() / name for name in ("result.npz", "overlay.png")]
    _check_outputs(outputs, scan, options.force)
    previous = _earlier_result(outputs, scan)
    result = octlayers.segment(scan, options.model, options.backend, previous=previous)
    _write(result, scan, outputs, with_scan=True, force=options.force)


def segment(options: Namespace) -> None:
    """Segment one scan. What you set or corrected in an existing result at OUTPUT is kept."""
    outputs = _outputs(options)
    scan, conflicts = common.read_scan_and_conflicts(options.scan, options)
    _check_outputs(outputs, scan, options.force)
    previous = _earlier_result(outputs, scan)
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
    _write(result, scan, outputs, options.with_scan, options.force, conflicts)


def export(options: Namespace) -> None:
    """Write a saved result in other formats, or a scan's own pixels."""
    source, outputs = options.scan, _outputs(options)
    if _is_scan(Path(options.result)):
        _export_scan(outputs, options)
        return
    result, conflicts = common.read_result_and_conflicts(options.result, options)
    if not source and holds_scan(Path(options.result)):
        source = options.result
    if ".pdf" in map(extension, outputs):
        scan = measuring.scan_for_page(options, result)
    else:
        scan = octlayers.read(source, **common.reading_options(options)) if source else None
    if options.slab or options.flatten:
        _write_slabs(result, scan, outputs, options)
        return
    if options.volume or any(options.offsets) or options.statistic != "mean":
        raise InputError("--volume, --offsets and --statistic are for a slab: add --slab.")
    _check_outputs(outputs, scan, options.force)
    if copy := options.scan_output and Path(options.scan_output):
        if scan is None:
            raise InputError("--scan-output needs the scan: name it with --scan.")
        if copy.resolve() in map(Path.resolve, outputs):
            raise InputError("The outputs need different names.")
        check_match(scan, result)
        _check_scan_outputs([copy], source, options.force)
    _write(result, scan, outputs, bool(source), options.force, conflicts)
    if copy and scan:
        octlayers.export_scan(scan, copy, result)
        print(f"Wrote {copy}")


def info(options: Namespace) -> int:
    """Show the version, the device and the bundled models, or describe a file."""
    from octlayers.cli import describe

    if options.file:
        describe.file(Path(options.file))
    else:
        describe.installation()
    return describe.self_test() if options.self_test else 0


def _write_slabs(
    result: Segmentation, scan: Scan | None, outputs: list[Path], options: Namespace
) -> None:
    """Write the slab or the flattened scan that the options ask for."""
    from octlayers.analysis.thickness import side_notes
    from octlayers.io.outputs.guard import check_replace
    from octlayers.io.outputs.slab_files import FLAT_FORMATS, SLAB_FORMATS

    inputs = list(filter(None, (options.scan, options.volume)))
    for output in outputs:
        check_extension(output, SLAB_FORMATS if options.slab else FLAT_FORMATS)
        check_replace(output, inputs=inputs, force=options.force)
    turned = {"axes": options.axes, "turn": options.turn}
    volume = octlayers.read(options.volume, **turned) if options.volume else None
    for output in outputs:
        octlayers.export(
            result,
            output,
            scan,
            slab=options.slab,
            offsets_um=options.offsets,
            statistic=options.statistic,
            flatten=options.flatten,
            volume=volume,
        )
        print(f"Wrote {output}")
    for text in (*result.notes, *(side_notes(result) if ".png" in map(extension, outputs) else ())):
        common.note(text)


def _is_scan(path: Path) -> bool:
    """Whether a file that stands where a result belongs is a scan. A damaged result is not."""
    from octlayers.core.archive import npz_keys

    with suppress(Exception):
        return path.exists() if extension(path) != ".npz" else "header" not in npz_keys(path)
    return False


def _export_scan(outputs: list[Path], options: Namespace) -> None:
    """Write a scan's pixels."""
    if options.scan or options.scan_output:
        raise InputError("This is a scan already, so leave out --scan and --scan-output.")
    _check_scan_outputs(outputs, options.result, options.force)
    scan = common.read_scan(options.result, options)
    for output in outputs:
        octlayers.export_scan(scan, output)
        print(f"Wrote the scan's pixels to {output}")
    for text in (*scan.notes, *scan.geometry.scale_notes()):
        common.note(text)


def _check_scan_outputs(outputs: list[Path], source: str, force: bool) -> None:
    """Raise ``InputError`` unless a scan may be written under these names."""
    from octlayers.io.outputs.guard import check_replace
    from octlayers.io.outputs.volume_file import EXTENSIONS

    for output in outputs:
        if extension(output) not in EXTENSIONS:
            raise InputError(
                f"{output}: a scan is written as one of {' '.join(EXTENSIONS)}. Other formats "
                "need its result, from octlayers segment."
            )
        check_replace(output, inputs=[source], force=force)


def _outputs(options: Namespace) -> list[Path]:
    """The files that ``-o`` names. Raises ``InputError`` for a format that we do not write."""
    from octlayers.io.export import check_output

    for name in options.output:
        check_output(name)
    return list(map(Path, options.output))


def _check_outputs(outputs: list[Path], scan: Scan | None, force: bool) -> None:
    """Raise ``InputError`` for an output that would be refused whatever the result."""
    from octlayers.io.export import check_output, check_scan
    from octlayers.io.outputs.guard import check_replace

    for output in outputs:
        # Whether a result or an .eye file may go depends on what takes its place: see _write.
        if check_output(output, scan) != ".eye" and not is_result(output):
            check_replace(output, force=force)
        check_scan(output, scan)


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


def _holds(path: Path, result: Segmentation) -> bool:
    """Whether a file is a result that holds the pixels from which ``result`` was made."""
    from octlayers.io.outputs.guard import same_scan

    with suppress(InputError):
        if is_result(path) and holds_scan(path):
            return same_scan(octlayers.load_segmentation(path), result)
    return False


def _write(
    result: Segmentation,
    scan: Scan | None,
    outputs: list[Path],
    with_scan: bool,
    force: bool,
    conflicts: Sequence[str] = (),
) -> None:
    """Write all outputs, or none if one is refused. A file that holds this scan keeps it."""
    from octlayers.analysis.thickness import side_notes
    from octlayers.io.outputs.guard import check_replace

    pixels = {}
    for output in outputs:
        bare = extension(output) == ".npz" and not with_scan
        pixels[output] = None if bare and not _holds(output, result) else scan
        check_replace(output, result, with_scan=pixels[output] is not None, force=force)
    for output in outputs:
        octlayers.export(result, output, pixels[output], notes=conflicts)
        print(f"Wrote {output}")
    common.print_quality(result)
    if edge := EDGE_IN_WORDS.get(result.settings.get("os_rpe", "")):
        print(edge)
    geometry = result.fitted_geometry
    placed = any(extension(output) in (".ply", ".eye") for output in outputs)
    for text in (*result.notes, *geometry.scale_notes(), *(side_notes(result) if placed else ())):
        common.note(text)
