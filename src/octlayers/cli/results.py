"""Write a result to the files that ``-o`` names, and tell the user about it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import octlayers
from octlayers.cli import common
from octlayers.core.boundaries import EDGE_IN_WORDS
from octlayers.core.errors import InputError
from octlayers.core.files import extension
from octlayers.core.result_file import holds_scan, is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation

FORMATS = (
    "the extension chooses: .npz .csv .tif .nii .nii.gz .nrrd .mha .ply .eye .dcm .png .pdf; "
    "may be repeated"
)


def outputs(names: Sequence[str]) -> list[Path]:
    """The files that ``-o`` names. Raises ``InputError`` for a format that we do not write."""
    from octlayers.io.export import check_output

    for name in names:
        check_output(name)
    return list(map(Path, names))


def check_outputs(outputs: list[Path], scan: Scan | None, force: bool) -> None:
    """Raise ``InputError`` for an output that would be refused whatever the result."""
    from octlayers.io.export import check_output, check_scan
    from octlayers.io.outputs.guard import check_replace

    for output in outputs:
        # Whether a result or an .eye file may go depends on what takes its place: see write.
        if check_output(output, scan) != ".eye" and not is_result(output):
            check_replace(output, force=force)
        check_scan(output, scan)


def _holds(path: Path, result: Segmentation) -> bool:
    """Whether a file is a result that holds the pixels from which ``result`` was made."""
    from octlayers.io.outputs.guard import same_scan

    with suppress(InputError):
        if is_result(path) and holds_scan(path):
            return same_scan(octlayers.load_segmentation(path), result)
    return False


def write(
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
