"""The command that writes a result, a slab or a scan in another format."""

from __future__ import annotations

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import octlayers
from octlayers.cli import common, measuring, results
from octlayers.core.archive import npz_keys
from octlayers.core.errors import InputError
from octlayers.core.files import check_extension, extension
from octlayers.core.result_file import holds_scan
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match


def add_commands(commands: Any) -> None:
    """Add export."""
    parser = common.add_command(commands, export)
    parser.add_argument("result", help="a result, or a scan to write without its identifiers")
    parser.add_argument("-o", "--output", action="append", required=True, help=results.FORMATS)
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
        default=[0, 0],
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


def export(options: Namespace) -> None:
    """Write a saved result in other formats, or a scan's own pixels."""
    source, outputs = options.scan, results.outputs(options.output)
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
    results.check_outputs(outputs, scan, options.force)
    if copy := options.scan_output and Path(options.scan_output):
        if scan is None:
            raise InputError("--scan-output needs the scan: name it with --scan.")
        if copy.resolve() in map(Path.resolve, outputs):
            raise InputError("The outputs need different names.")
        check_match(scan, result)
        _check_scan_outputs([copy], source, options.force)
    results.write(result, scan, outputs, bool(source), options.force, conflicts)
    if copy and scan:
        octlayers.export_scan(scan, copy, result)
        print(f"Wrote {copy}")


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
