"""Labels for training and evaluation, from wherever people keep them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from octlayers.analysis.layers import boundaries_of
from octlayers.core import archive, mat_file
from octlayers.core.boundaries import default_names
from octlayers.core.errors import InputError, InputWarning
from octlayers.core.files import PathLike, display_name, extension, reading
from octlayers.core.fluid_labels import FluidLabel
from octlayers.core.labels import LabelledScan, stacked
from octlayers.core.result_file import is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match, load_segmentation
from octlayers.io.folders import listing
from octlayers.io.labels.label_images import mask_beside, read_label_image
from octlayers.io.labels.label_table import read_curves
from octlayers.io.labels.masks import with_lesion_mask, with_outlines
from octlayers.io.reader import read

DEVICE = "device"
_COORDINATES = re.compile(r"(.*)_(\d+)_coordinates\.mat", re.IGNORECASE)


class _Labels(NamedTuple):
    names: Sequence[str]
    boundaries: np.ndarray
    second: np.ndarray | None = None
    os_rpe: str = ""
    fluid: np.ndarray | None = None


def read_labelled(
    scan: PathLike, labels: PathLike | None = None, *, fluid: PathLike | None = None, **options: Any
) -> LabelledScan:
    """Read a scan with its labels. ``options`` are those of ``read``.

    ``labels`` is a result, a MATLAB or CSV file, a label image, or "device" for the device's
    own boundaries. By default they are in the scan's file, or beside it as ``NAME_labels.*``,
    ``NAME.csv`` or the authors' ``NAME_<B-scan>_coordinates.mat``.

    Masks beside the scan are read too, and are enough by themselves: ``NAME_mask.*`` for lesions,
    ``NAME_fluid.*``, ``NAME_cyst.*`` and ``NAME_drusen.*``. ``fluid`` names a fluid mask that
    lies elsewhere.
    """
    path = Path(scan)
    pixels, mask = read(path, **options), mask_beside(path)
    source = path if labels == DEVICE else Path(labels) if labels else _find(path)
    example = LabelledScan.without_points(pixels)
    if source is not None:
        with reading(source, "label file"):
            found = _from_device(pixels) if labels == DEVICE else _read(source, pixels)
            details: dict[str, Any] = {"os_rpe": found.os_rpe, "fluid": found.fluid}
            names = tuple(found.names)
            example = LabelledScan(pixels, names, found.boundaries, found.second, **details)
            if not example.labelled.size:
                raise InputError("No point is labelled.")
    if mask is not None and not (source and mask.samefile(source)):
        try:
            example = with_lesion_mask(example, mask)
        except InputError as error:
            if source is None:
                raise
            warnings.warn(f"Only the boundaries are used. {error}", InputWarning, stacklevel=2)
    example = with_outlines(example, path, Path(fluid) if fluid else None)
    if source is None and example.lesions is None and example.fluid is None:
        raise InputError(
            f"{display_name(path)}: it has no labels in it or beside it. Name them with --labels."
        )
    return example


def from_result(scan: Scan, result: Segmentation) -> LabelledScan:
    """A result as labels: its corrected or painted B-scans if it has any, and otherwise all."""
    check_match(scan, result)
    rows, painted, fluid = result.boundaries.copy(), result.edits.painted, None
    if checked := list(result.edits.bscans):
        rows[~np.isin(np.arange(len(rows)), checked)] = np.nan
    if painted:
        fluid = np.full(result.scan_shape, FluidLabel.UNSEEN, np.uint8)
        for bscan in painted:
            seen = result.has_retina[bscan]
            fluid[bscan][:, seen] = result.fluid_mask(bscan)[:, seen]
    edge = result.settings.get("os_rpe", "")
    return LabelledScan(scan, result.names, rows, os_rpe=edge, fluid=fluid)


def _find(path: Path) -> Path | None:
    with reading(path, "scan"):
        kind = extension(path)
        if kind == ".npz" and "boundaries" in archive.npz_keys(path):
            return path
        if kind == ".mat" and "manualLayers1" in mat_file.shapes(path):
            return path
        stem = path.name[: len(path.name) - len(kind)].lower()
        for file in listing(path.parent):
            name, numbered = file.name.lower(), _COORDINATES.fullmatch(file.name.lower())
            if name in (f"{stem}.csv", f"{stem}_labels{extension(file)}") or (
                numbered and numbered[1] == stem
            ):
                return file
        return None


def _read(path: Path, scan: Scan) -> _Labels:
    kind = extension(path)
    if kind in (".csv", ".tsv", ".txt"):
        return _Labels(*stacked(read_curves(path, scan.data.shape)))
    if kind == ".mat":
        return _from_matlab(path, scan)
    if kind == ".npz":
        return _from_npz(path, scan)
    image = read_label_image(path)
    if image.shape != scan.data.shape:
        raise InputError(
            f"the label image has the shape {image.shape}, but the scan has {scan.data.shape}."
        )
    rows = boundaries_of(image)
    return _Labels(default_names(rows.shape[1]), rows)


def _from_device(scan: Scan) -> _Labels:
    if not scan.device_boundaries:
        raise InputError("it holds no boundaries from the device.")
    return _Labels(
        list(scan.device_boundaries), np.stack(list(scan.device_boundaries.values()), axis=1)
    )


def _from_npz(path: Path, scan: Scan) -> _Labels:
    if is_result(path):
        example = from_result(scan, load_segmentation(path))
        return _Labels(
            example.names, example.boundaries, os_rpe=example.os_rpe, fluid=example.fluid
        )
    arrays = archive.read_npz(path, ("boundaries", "boundaries_second", "labelled", "names"))
    if "boundaries" not in arrays:
        raise InputError("it has no array named boundaries.")

    def spread(rows: np.ndarray) -> np.ndarray:
        rows = rows.reshape(-1, *rows.shape[-2:])
        if "labelled" not in arrays:
            return rows.astype(np.float32)
        full = np.full((len(scan.data), *rows.shape[1:]), np.nan, np.float32)
        full[arrays["labelled"]] = rows
        return full

    rows = spread(arrays["boundaries"])
    names = (
        arrays["names"].astype(str).tolist() if "names" in arrays else default_names(rows.shape[1])
    )
    return _Labels(
        names, rows, spread(arrays["boundaries_second"]) if "boundaries_second" in arrays else None
    )


def _from_matlab(path: Path, scan: Scan) -> _Labels:
    """Both layouts count rows from 1."""
    variables = mat_file.load_variables(path, ("manualLayers1", "manualLayers2", "interpolation"))

    def rows_of(values: np.ndarray) -> np.ndarray:
        values = np.moveaxis(np.atleast_3d(values), 2, 0).astype(np.float32)
        return np.where(values > 0, values - 1, np.nan)

    if "manualLayers1" in variables:
        rows = rows_of(variables["manualLayers1"])
        second = rows_of(variables["manualLayers2"]) if "manualLayers2" in variables else None
        return _Labels(default_names(rows.shape[1]), rows, second)
    if "interpolation" not in variables:
        raise InputError("it has neither manualLayers1 nor interpolation.")
    own = rows_of(np.atleast_2d(variables["interpolation"]))
    rows = np.full((len(scan.data), *own.shape[1:]), np.nan, np.float32)
    numbered = _COORDINATES.fullmatch(path.name)
    if not numbered:
        return _Labels(default_names(own.shape[1]), own)
    for file in listing(path.parent):
        other = _COORDINATES.fullmatch(file.name)
        if other and other[1] == numbered[1]:
            if int(other[2]) >= len(rows):
                raise InputError(f"{file.name} labels a B-scan that the scan does not have.")
            with reading(file, "label file"):
                values = mat_file.load_variables(file, ["interpolation"])["interpolation"]
                rows[int(other[2])] = rows_of(np.atleast_2d(values))[0]
    return _Labels(default_names(rows.shape[1]), rows)
