"""Write a volume (B-scans, rows, columns) of uint8 in each format that we read.

Each device's format is written from its own sources, which its module names, and none uses the
package. ``tests/io/test_builders.py`` has other people's readers open them.
"""

import numpy as np
import tifffile
from scipy.io import savemat

from builders.common import PATIENT, SPACING, circles, raster, star
from builders.dicom_files import compress, dicom, dicom_folder, fundus_dicom
from builders.general import (
    authors_mat,
    folder,
    imagej,
    itk,
    mat73,
    nifti,
    npy,
    ome,
    pages,
    picture,
    video,
)
from builders.heidelberg import e2e, e2e_file, e2e_series, eyepy_volume, heyex_xml, vol
from builders.other_makers import bioptigen, optovue, topcon, zeiss

__all__ = [
    "FORMATS", "PATIENT", "SPACING", "authors_mat", "bioptigen", "build", "circles", "compress",
    "dicom", "dicom_folder", "e2e", "e2e_file", "e2e_series", "eyepy_volume", "fundus_dicom",
    "heyex_xml", "imagej", "itk", "optovue", "picture", "raster", "star", "topcon", "video", "vol",
    "zeiss",
]  # fmt: skip

# File name: how to build it, and whether it states the spacing.
FORMATS = {
    "eye.vol": (vol, True),
    "EYE.E2E": (e2e, True),
    "00000007.sdb": (e2e, True),
    "export.xml": (heyex_xml, True),
    "eye.dcm": (dicom, True),
    "frames": (dicom_folder, True),
    "eye.fds": (topcon, True),
    "eye.fda": (topcon, True),
    "optovue.OCT": (optovue, False),
    "scaled.OCT": (lambda path, volume: optovue(path, volume, scaled=True), True),
    "bioptigen.OCT": (bioptigen, False),
    "volume.eye": (eyepy_volume, True),
    "eye.nii": (nifti, True),
    "eye.nii.gz": (nifti, True),
    "eye.mha": (itk, True),
    "eye.nrrd": (lambda path, volume: itk(path, volume, compress=True), True),
    "eye.avi": (video, False),
    "eye.NPY": (npy, False),
    "eye.npz": (
        lambda path, volume: np.savez_compressed(path, volume=volume, spacing_um=SPACING),
        True,
    ),
    "duke.mat": (
        lambda path, volume: savemat(
            path, {"images": volume.transpose(1, 2, 0)}, do_compression=True
        ),
        False,
    ),
    "v73.mat": (mat73, False),
    "authors.mat": (authors_mat, True),
    "imagej.tif": (imagej, True),
    "eye.ome.tiff": (ome, True),
    "planar.tif": (
        lambda path, volume: tifffile.imwrite(
            path, volume[:3], photometric="rgb", planarconfig="separate"
        ),
        False,
    ),
    "lzw.TIF": (pages("L", compression="tiff_lzw"), False),
    "rgb.tif": (pages("RGB"), False),
    "palette.tif": (pages("P"), False),
    "png": (folder(".png"), False),
    "rgb png": (folder(".PNG", "RGB"), False),
    "rgba png": (folder(".png", "RGBA"), False),
    "palette png": (folder(".png", "P"), False),
    "16-bit png": (folder(".png", "16"), False),
    "bmp": (folder(".bmp", "P"), False),
    "tiffs": (folder(".tiff", "16"), False),
    "jpeg": (folder(".JPG", "RGB", quality=90), False),
}


def build(name, directory, volume):
    """Write one of ``FORMATS`` under a path with spaces and accents."""
    path = directory / "œil droit é" / name
    path.parent.mkdir(exist_ok=True)
    FORMATS[name][0](path, volume)
    return path
