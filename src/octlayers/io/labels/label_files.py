"""Labels for training and evaluation, from wherever people keep them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from octlayers.analysis.layers import layers_in
from octlayers.core import archive, mat_file
from octlayers.core.boundaries import BM, ILM, OS_RPE, RPE_EDGE, default_names
from octlayers.core.errors import InputError, InputWarning
from octlayers.core.files import PathLike, display_name, extension, reading
from octlayers.core.fluid_labels import FluidLabel
from octlayers.core.labels import LabelledScan, stacked
from octlayers.core.result_file import is_result
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match, load_segmentation
from octlayers.io.folders import listing
from octlayers.io.labels import iowa, naming
from octlayers.io.labels.label_images import is_jpeg, mask_beside, read_layer_image
from octlayers.io.labels.label_table import read_curves
from octlayers.io.labels.masks import with_lesion_mask, with_outlines
from octlayers.io.reader import read

DEVICE = "device"
_DETACHED_PIXELS = (".raw", ".zraw")  # which lie beside their header
_COORDINATES = re.compile(r"(.*)_(\d+)_coordinates\.mat", re.IGNORECASE)


class _Labels(NamedTuple):
    """What a file holds. ``names`` is None if it gives none; ``values`` are an image's layers."""

    names: Sequence[str] | None
    boundaries: np.ndarray
    second: np.ndarray | None = None
    os_rpe: str = ""
    fluid: np.ndarray | None = None
    values: Sequence[int] | None = None


def read_labelled(
    scan: PathLike,
    labels: PathLike | None = None,
    *,
    fluid: PathLike | None = None,
    label_names: Sequence[str] | None = None,
    **options: Any,
) -> LabelledScan:
    """Read a scan with its labels. ``options`` are those of ``read``.

    ``labels`` is a result, a MATLAB, CSV or Iowa file, a label image, or "device" for the device's
    own boundaries. By default they are in the scan's file, or beside it as ``NAME_labels.*``,
    ``NAME.csv``, ``NAME_Surfaces_Iowa.xml`` or the authors' ``NAME_<B-scan>_coordinates.mat``.

    ``label_names`` is for labels without names: each boundary's from the top, with "-" to leave
    one out, or a label image's layers as in "1=RNFL". Without it they are named after the default
    model's boundaries, and an ``InputWarning`` says how.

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
            example = _example(found, pixels, source, label_names)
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


def _example(found: _Labels, scan: Scan, source: Path, given: Sequence[str] | None) -> LabelledScan:
    """Check the labels against the scan, and then name them if the file has not."""
    count = found.boundaries.shape[1]
    provisional = tuple(found.names or default_names(count))
    example = LabelledScan(
        scan, provisional, found.boundaries, found.second, os_rpe=found.os_rpe, fluid=found.fluid
    )
    if not example.labelled.size:
        raise InputError("No point is labelled.")
    if found.names is not None:
        if given:
            _tell(source, "it names its own boundaries, so --label-names does not apply to it.")
        return example
    if given:
        names = naming.as_given(
            given.split() if isinstance(given, str) else given, count, found.values
        )
    else:
        names, sentence = naming.by_position(found.boundaries, scan)
        _tell(source, sentence)
    kept = {old: new for old, new in zip(provisional, names, strict=True) if new != naming.LEFT_OUT}
    if not kept:
        raise InputError("--label-names leaves out all its boundaries.")
    return replace(example.with_boundaries(list(kept)), names=tuple(kept.values()))


def _tell(source: Path, sentence: str) -> None:
    warnings.warn(f"{display_name(source)}: {sentence}", InputWarning, stacklevel=4)


def _find(path: Path) -> Path | None:
    with reading(path, "scan"):
        kind = extension(path)
        if kind == ".npz" and "boundaries" in archive.npz_keys(path):
            return path
        if kind == ".mat" and {"manualLayers1", "layerMaps"} & set(mat_file.shapes(path)):
            return path
        stem = path.name[: len(path.name) - len(kind)].lower()
        for file in listing(path.parent):
            name, numbered = file.name.lower(), _COORDINATES.fullmatch(file.name.lower())
            usual = (f"{stem}.csv", f"{stem}_labels{extension(file)}", stem + iowa.SUFFIX)
            is_named = name in usual and extension(file) not in _DETACHED_PIXELS
            if is_named or (numbered and numbered[1] == stem):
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
    if kind == ".xml":
        names, rows = iowa.read_surfaces(path, scan.data.shape)
        rows, doubt = iowa.in_order_of(scan, names, rows)
        if doubt:
            _tell(path, doubt)
        return _Labels(names, rows, os_rpe=RPE_EDGE if OS_RPE in names else "")
    image = read_layer_image(path, scan)
    if image.shape != scan.data.shape:
        raise InputError(
            f"the label image has the shape {image.shape}, but the scan has {scan.data.shape}."
        )
    values, rows = layers_in(image)
    if is_jpeg(path):
        _tell(path, "JPEG has blurred its values, so its boundaries may be a row or two off.")
    return _Labels(None, rows, values=None if is_jpeg(path) else values)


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
    names = arrays["names"].astype(str).tolist() if "names" in arrays else None
    return _Labels(
        names, rows, spread(arrays["boundaries_second"]) if "boundaries_second" in arrays else None
    )


def _from_matlab(path: Path, scan: Scan) -> _Labels:
    """All layouts count rows from 1. Each has its own boundaries, if there are as many as usual."""
    keys = ("manualLayers1", "manualLayers2", "layerMaps", "interpolation")
    variables = mat_file.load_variables(path, keys)

    def names_of(rows: np.ndarray, usual: Sequence[str]) -> Sequence[str] | None:
        return usual if rows.shape[1] == len(usual) else None

    def rows_of(values: np.ndarray) -> np.ndarray:
        values = np.moveaxis(np.atleast_3d(values), 2, 0).astype(np.float32)
        return np.where(values > 0, values - 1, np.nan)

    if "manualLayers1" in variables:
        rows = rows_of(variables["manualLayers1"])
        second = rows_of(variables["manualLayers2"]) if "manualLayers2" in variables else None
        return _Labels(names_of(rows, default_names(8)), rows, second)
    if "layerMaps" in variables:  # B-scans x columns x boundaries, as in Duke's AMD set
        maps = variables["layerMaps"].reshape(*(*mat_file.shapes(path)["layerMaps"], 1)[:3])
        rows = rows_of(maps.T)
        return _Labels(names_of(rows, (ILM, OS_RPE, BM)), rows)
    if "interpolation" not in variables:
        raise InputError("it has none of manualLayers1, layerMaps and interpolation.")
    own = rows_of(np.atleast_2d(variables["interpolation"]))
    rows = np.full((len(scan.data), *own.shape[1:]), np.nan, np.float32)
    numbered = _COORDINATES.fullmatch(path.name)
    if not numbered:
        return _Labels(names_of(own, default_names(9)), own)
    for file in listing(path.parent):
        other = _COORDINATES.fullmatch(file.name)
        if other and other[1] == numbered[1]:
            if int(other[2]) >= len(rows):
                raise InputError(f"{file.name} labels a B-scan that the scan does not have.")
            with reading(file, "label file"):
                values = mat_file.load_variables(file, ["interpolation"])["interpolation"]
                rows[int(other[2])] = rows_of(np.atleast_2d(values))[0]
    return _Labels(names_of(rows, default_names(9)), rows)
