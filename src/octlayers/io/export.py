"""Write a result in the format that a file's extension names."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from octlayers.analysis import slabs
from octlayers.analysis.layers import label_image
from octlayers.core import boundaries
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike, check_extension, extension
from octlayers.core.geometry import ASSUMED
from octlayers.core.placement import with_square_pixels
from octlayers.core.result_file import is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match
from octlayers.figures import plots
from octlayers.io import stamp
from octlayers.io.arrays import eye
from octlayers.io.outputs import pdf, plot_file, ply, slab_files, volume_file
from octlayers.io.tables import write_table
from octlayers.model.intensity import is_linear

EXPORT_FORMATS = {
    ".npz": "Result",
    ".csv": "Boundaries as a table",
    **dict.fromkeys(volume_file.EXTENSIONS, "Label volume"),
    ".ply": "Meshes",
    ".eye": "eyepy volume",
    ".dcm": "DICOM Height Map Segmentation",
    ".png": "Picture of the middle B-scan",
    ".pdf": "Printable page",
}
_EYEPY_NAMES = {
    boundaries.RNFL_GCL: "RNFL",
    boundaries.IPL_INL: "IPL",
    boundaries.INL_OPL: "INL",
    boundaries.OPL_ONL: "OPL",
    boundaries.IS_OS: "PR1",
    boundaries.CC_OS: "PR2",
    boundaries.OS_RPE: "RPE",
}


def check_output(path: PathLike, scan: Scan | None = None) -> str:
    """Return the extension, or raise ``InputError`` if nothing may be written there."""
    path = Path(path)
    kind = check_extension(path, EXPORT_FORMATS)
    source = scan.origin[0] if scan and scan.origin else None
    if (
        source
        and path.exists()
        and source.exists()
        and path.samefile(source)
        and not is_result(path)
    ):
        raise InputError(f"{path}: this is the scan itself. Choose another name.")
    return kind


def check_scan(path: Path, scan: Scan | None) -> None:
    """Raise ``InputError`` if this output needs a scan, and cannot be made from this one."""
    if extension(path) in _WITH_SCAN and scan is None:
        raise InputError(f"{path}: this format needs the scan as well as the result.")
    if extension(path) == ".dcm" and scan is not None:
        from octlayers.io.outputs.height_map import source_frames

        source_frames(scan)


def export(
    result: Segmentation,
    path: PathLike,
    scan: Scan | None = None,
    *,
    layer: str | None = None,
    title: str | None = None,
    notes: Sequence[str] = (),
    slab: Sequence[str] | None = None,
    offsets_um: Sequence[float] = (0, 0),
    statistic: str = "mean",
    flatten: str | None = None,
    volume: Scan | ArrayLike | None = None,
) -> None:
    """Write one of ``EXPORT_FORMATS`` atomically.

    ``.eye``, ``.dcm`` and ``.png`` need the ``scan``; an ``.npz`` holds it if it is given, and a
    ``.pdf`` shows it. The other arguments are for that page: the ``layer`` that it maps, by
    default a circle's RNFL or else the whole retina; a ``title``; and ``notes`` of your own.

    With ``slab``, the names of two boundaries, it writes what ``octlayers.slab`` gives with the
    ``offsets_um`` and the ``statistic``, as ``.tif`` or ``.png``. With ``flatten``, the name of
    one, it writes the flattened scan as ``.tif``. Both take a ``volume`` in place of the scan.
    """
    kind = check_output(path, scan)
    if slab is not None or flatten is not None:
        pixels = _volume_for(result, scan, volume)
        if flatten is not None and slab is None:
            check_extension(Path(path), slab_files.FLAT_FORMATS)
            slab_files.write_flattened(result, slabs.flatten(result, pixels, flatten), path)
        elif flatten is None and slab is not None and len(slab) == 2:
            check_extension(Path(path), slab_files.SLAB_FORMATS)
            values = slabs.slab(result, pixels, slab[0], slab[1], offsets_um, statistic)
            slab_files.write_slab(result, values, path)
        else:
            raise InputError("Name either two boundaries for a slab, or one to flatten on.")
        return
    if volume is not None or tuple(offsets_um) != (0, 0) or statistic != "mean":
        raise InputError("A volume, offsets and a statistic are for a slab. Name its boundaries.")
    check_scan(Path(path), scan)
    result.check()
    if kind == ".npz":
        result.save(path, scan)
    elif kind == ".csv":
        _write_csv(result, path)
    elif kind == ".pdf":
        if scan is not None:
            check_match(scan, result)
        with stamp.stamping(path) as temporary:
            pdf.write(
                result, scan, temporary, layer, title, [notes] if isinstance(notes, str) else notes
            )
    elif kind in volume_file.EXTENSIONS:
        _write_labels(result, scan, Path(path))
    elif kind == ".ply":
        with stamp.stamping(path) as temporary:
            ply.write(result, temporary)
    elif scan is not None:
        check_match(scan, result)
        _WITH_SCAN[kind](result, scan, path)


def export_scan(scan: Scan, path: PathLike, result: Segmentation | None = None) -> None:
    """Write a scan's pixels and spacing, and nothing else, as TIFF, NIfTI, NRRD or MetaImage.

    It lies in register with its exported labels. If their ``result`` has another spacing, as after
    one was set by hand, give that too.
    """
    check_extension(Path(path), volume_file.EXTENSIONS)
    check_output(path, scan)
    spacing, affine, geometry = scan.spacing_um, scan.affine, scan.geometry
    if result is not None:
        check_match(scan, result)
        spacing, geometry = result.spacing_um, result.fitted_geometry
        affine = affine if result.affine is None else result.affine
    volume_file.write(scan.data, Path(path), "scan", spacing, affine, geometry)


def label_volume(result: Segmentation) -> np.ndarray:
    """The tissue layers numbered from 1, in the scan's shape."""
    labels = np.empty(result.scan_shape, np.uint8)
    for target, curves in zip(labels, result.boundaries, strict=True):
        target[:] = label_image(curves, result.rows)
    return labels


def to_eyepy(result: Segmentation, scan: Scan) -> Any:
    """An ``eyepy.EyeVolume`` with the boundaries as layers, under eyepy's names."""
    import eyepy
    from skimage.transform import AffineTransform

    known = bool(np.isfinite(result.spacing_um[1:]).all())
    step, axial, lateral = np.nan_to_num(np.array(result.spacing_um) / 1000) if known else (1, 1, 1)
    unit = "mm" if known else "pixel"
    drawn = geometry = result.fitted_geometry
    if not known or geometry.bscan_scale == ASSUMED:  # eyepy needs a place for every B-scan
        drawn = with_square_pixels(geometry, result.spacing_um[2] if known else 1)
    # Its y runs down the fundus picture.
    ends = np.stack([drawn.starts_um, drawn.ends_um], axis=1) * [1, -1] / (1000 if known else 1)
    ends = ends - ends.min(axis=(0, 1))
    meta = eyepy.EyeVolumeMeta(
        scale_z=float(step),
        scale_x=float(lateral),
        scale_y=float(axial),
        scale_unit=unit,
        laterality=result.laterality,
        intensity_transform="vol" if is_linear(scan.data[0]) else "default",
        bscan_meta=[
            eyepy.EyeBscanMeta(start_pos=tuple(start), end_pos=tuple(end), pos_unit=unit)
            for start, end in ends.tolist()
        ],
    )
    meta[eye.GEOMETRY_KEY] = geometry.as_dict()
    # eyepy cannot lay a lone B-scan on a localizer by itself, and may convert pixels in place.
    flat = AffineTransform() if len(ends) == 1 else None
    volume = eyepy.EyeVolume(scan.data.copy(), meta, transformation=flat)
    for index, name in enumerate(result.names):
        volume.add_layer_annotation(
            result.boundaries[:, index].copy(), name=_EYEPY_NAMES.get(name, name)
        )
    return volume


def _volume_for(
    result: Segmentation, scan: Scan | None, volume: Scan | ArrayLike | None
) -> Scan | ArrayLike:
    if volume is not None:
        return volume
    if scan is None:
        raise InputError("A slab or a flattened scan needs the scan as well as the result.")
    check_match(scan, result)
    return scan


def _write_csv(result: Segmentation, path: PathLike) -> None:
    def rows() -> Any:
        for bscan in np.flatnonzero(result.segmented):
            values = np.vstack([result.boundaries[bscan], result.std[bscan]]).T.astype(float)
            for column, cells in enumerate(values.round(3).tolist()):
                yield bscan, column, *cells

    columns = ["bscan", "column", *result.names, *(f"{name} std" for name in result.names)]
    write_table(path, columns, rows(), stamped=True)


def _write_labels(result: Segmentation, scan: Scan | None, path: Path) -> None:
    """A result of an earlier release has no affine, so it takes its scan's."""
    affine = result.affine
    if affine is None and scan is not None and scan.fingerprint() == result.scan_fingerprint:
        affine = scan.affine
    labels, geometry = label_volume(result), result.fitted_geometry
    volume_file.write(labels, path, "labels", result.spacing_um, affine, geometry)


def _write_eyepy(result: Segmentation, scan: Scan, path: PathLike) -> None:
    with stamp.stamping(path) as temporary:
        to_eyepy(result, scan).save(temporary)
        stamp.put_on_eyepy(temporary, scan.fingerprint())


def _write_dicom(result: Segmentation, scan: Scan, path: PathLike) -> None:
    from octlayers.io.outputs.height_map import build

    with stamp.stamping(path) as temporary:
        build(result, scan).save_as(temporary, enforce_file_format=True)


def _write_picture(result: Segmentation, scan: Scan, path: PathLike) -> None:
    figure, segmented = plots.new_figure(11, 4), np.flatnonzero(result.segmented)
    if not segmented.size:
        raise InputError("No B-scan of this result is segmented, so there is nothing to draw.")
    plots.draw_overlay(figure, scan, result, int(segmented[len(segmented) // 2]))
    plot_file.save_figure(figure, path)


_WITH_SCAN = {".eye": _write_eyepy, ".dcm": _write_dicom, ".png": _write_picture}
