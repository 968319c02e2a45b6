"""Tell OCT scans from other files, so that napari and batches claim only what they should."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from octlayers.core import archive, mat_file
from octlayers.core.files import extension
from octlayers.inference.preflight.viewing import CLEAR, best_sighting, sight
from octlayers.io.arrays import volumes
from octlayers.io.dicom import dicom_file, directory
from octlayers.io.folders import listing
from octlayers.io.pictures import picture_file, picture_folder, video
from octlayers.io.reader import read
from octlayers.io.vendors import heyex_xml, zeiss
from octlayers.model.view import AS_IT_IS

_ONLY_OCT = (".vol", ".e2e", ".sdb", ".fda", ".fds", ".oct", ".eye")
_MOST_PIXELS = 2**25
_LEAST_SIDE = 48  # pixels
_LEAST_GREYS = 32  # with fewer it is a label image or a drawing
_LEAST_RETINA = 0.4  # the network's mean probability of retina


def is_scan(path: Path) -> bool:
    """Whether a file or folder holds an OCT scan. General formats are judged by their pixels."""
    try:
        return _is_scan(path)
    except Exception:
        # A file too broken to judge is left to napari, unless napari has no use for its kind.
        return extension(path) in (".npz", ".mat")


def _is_scan(path: Path) -> bool:
    kind = extension(path)
    if path.is_dir():
        files = [file for file in listing(path) if file.is_file()]
        described = (
            file for file in files if extension(file) == ".xml" or dicom_file.is_dicom(file)
        )
        if any(map(is_scan, described)):
            return True
        if index := directory.index_in(path):
            return _is_scan(index)
        series = picture_folder.series_in(path)
        bscans = picture_folder.split_by_size(series[0])[0] if series else []
        return bool(bscans) and _is_scan(bscans[len(bscans) // 2])
    if kind in _ONLY_OCT:
        return True
    if kind == ".img":
        return path.stat().st_size in zeiss.USUAL_BYTES or "cube" in path.name.lower()
    if kind == ".xml":
        return heyex_xml.is_export(path)
    if kind == ".npz":
        keys = set(archive.npz_keys(path))
        if {"volume", "spacing_um"} <= keys or {"volume", "boundaries"} <= keys:
            return True
        return "header" not in keys and _has_retina(path)
    if kind == ".mat":
        return bool(
            {"B0", "manualLayers1", "layerMaps"} & set(mat_file.shapes(path))
        ) or _has_retina(path)
    if kind in picture_file.EXTENSIONS:
        is_plain = picture_file.is_grey(path) or picture_file.is_false_colour(path)
        return is_plain and looks_like_retina(picture_file.middle_page(path))
    if kind in (".npy", *volumes.EXTENSIONS, *video.EXTENSIONS):
        return _has_retina(path)
    if not dicom_file.is_dicom(path):
        return False
    dataset = dicom_file.header(path)
    if directory.is_index(dataset):
        return any(map(is_scan, directory.listed_files(dataset)))
    return (
        _has_retina(path) if dicom_file.is_capture(dataset) else dicom_file.is_tomography(dataset)
    )


def _has_retina(path: Path) -> bool:
    try:
        data = np.load(path, mmap_mode="r") if extension(path) == ".npy" else None
        data = read(path).data if data is None or data.ndim > 3 else data
    except ValueError:
        return False
    data = data.squeeze()
    if data.ndim == 2:
        return looks_like_retina(data)
    return data.ndim == 3 and any(
        looks_like_retina(data.take(data.shape[axis] // 2, axis)) for axis in range(3)
    )


def looks_like_retina(image: np.ndarray) -> bool:
    """Whether the default network sees a retina in the image, however it is turned or shown."""
    if image.ndim != 2 or min(image.shape) < _LEAST_SIDE or image.size > _MOST_PIXELS:
        return False
    if image.dtype.kind not in "uif" or len(np.unique(image[::4, ::4])) < _LEAST_GREYS:
        return False
    unknown = (np.nan, np.nan, np.nan)
    turned = (image, image[::-1], image.T, image.T[::-1])
    if any(sight(one, unknown, AS_IT_IS).retina > _LEAST_RETINA for one in turned):
        return True
    return best_sighting(image, unknown).retina >= CLEAR
