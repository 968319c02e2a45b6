"""The one path by which scans are read: for the library, the command line and napari."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

from octlayers.errors import InputError
from octlayers.io import dicom, heyex_xml, pictures
from octlayers.io.files import PathLike, extension, listing, reading
from octlayers.scan import Scan, merged_spacing

# Extension: the module in this package, its function, and the format's name.
FORMATS = {
    ".vol": ("vol", "read", "Heidelberg raw export"),
    ".e2e": ("e2e", "read", "Heidelberg E2E file"),
    ".xml": ("heyex_xml", "read", "HEYEX XML export"),
    ".dcm": ("dicom", "read", "DICOM file"),
    ".dicom": ("dicom", "read", "DICOM file"),
    ".fda": ("vendors", "read_topcon", "Topcon file"),
    ".fds": ("vendors", "read_topcon", "Topcon file"),
    ".oct": ("vendors", "read_oct", "Optovue or Bioptigen file"),
    ".img": ("zeiss", "read", "Zeiss cube"),
    ".nii": ("nifti", "read", "NIfTI file"),
    ".nii.gz": ("nifti", "read", "NIfTI file"),
    ".npy": ("arrays", "read_npy", "NumPy array"),
    ".npz": ("arrays", "read_npz", "NumPy archive"),
    ".mat": ("matlab", "read", "MATLAB file"),
    **dict.fromkeys(pictures.EXTENSIONS, ("pictures", "read", "picture")),
}
_WITH_SERIES = ("e2e", "heyex_xml", "dicom")


def read(
    path: PathLike,
    spacing_um: Sequence[float | None] | None = None,
    laterality: str | None = None,
    *,
    pattern: str | None = None,
    series: int | None = None,
    axes: Sequence[int] | None = None,
    turn: str | None = None,
) -> Scan:
    """Read a scan from a file, or from a folder of pictures, of DICOM frames or of an export.

    Parameters
    ----------
    spacing_um, laterality, pattern
        These override the file's. A spacing of NaN or None keeps the file's for that axis.
    series
        Which of a file's series to read, if it has several: see ``list_series``.
    axes
        Which of the axes as read are B-scan, depth and A-scan.
    turn : {"flip", "left", "right"}
        Mends a scan that has the vitreous at the bottom, on the left or on the right.
    """
    path = Path(path)
    with reading(path, "scan"):
        path, module, function, what = _resolve(path)
    with reading(path, what):
        reader: Callable[..., Scan] = getattr(import_module(f"octlayers.io.{module}"), function)
        if module in _WITH_SERIES:
            scan = reader(path, series)
        elif series:
            raise InputError("it holds one series only.")
        else:
            scan = reader(_pictures_in(path) if path.is_dir() else path)
        scan.origin = (path, series)
        return adjusted(scan, spacing_um, laterality, pattern, axes, turn)


def adjusted(
    scan: Scan,
    spacing_um: Sequence[float | None] | None = None,
    laterality: str | None = None,
    pattern: str | None = None,
    axes: Sequence[int] | None = None,
    turn: str | None = None,
) -> Scan:
    """Apply the user's settings, as in ``read``."""
    scan = scan if axes is None else scan.transposed(axes)
    scan = scan if turn is None else scan.reoriented(turn)
    spacing = merged_spacing(scan.spacing_um, spacing_um)
    if not np.array_equal(spacing, scan.spacing_um, equal_nan=True):
        scan = scan.replace(spacing_um=spacing)
    changes = {"laterality": laterality, "pattern": pattern}
    return scan.replace(**{name: value for name, value in changes.items() if value is not None})


def list_series(path: PathLike) -> list[str]:
    """A line on each series that ``read`` can choose from. Most files have one."""
    path = Path(path)
    with reading(path, "scan"):
        path, module, _, what = _resolve(path)
    if module not in _WITH_SERIES:
        return [what]
    with reading(path, what):
        return list(import_module(f"octlayers.io.{module}").list_series(path))


def _resolve(path: Path) -> tuple[Path, str, str, str]:
    """What to open, and its entry in ``FORMATS``."""
    if not path.is_dir():
        if extension(path) in FORMATS:
            return path, *FORMATS[extension(path)]
        if dicom.is_dicom(path):
            return path, *FORMATS[".dcm"]
        raise InputError(f"its extension is none of the known ones: {' '.join(FORMATS)}.")
    files = [file for file in listing(path) if file.is_file()]
    exports = [file for file in files if extension(file) == ".xml" and heyex_xml.is_export(file)]
    if len(exports) > 1:
        raise InputError("it holds several XML exports. Open one of them.")
    if exports:
        return exports[0], *FORMATS[".xml"]
    if any(map(dicom.is_dicom, files)):
        return path, *FORMATS[".dcm"]
    if _pictures_in(path):
        return path, "pictures", "read_folder", "folder of pictures"
    scans = [file for file in files if extension(file) in FORMATS]
    if len(scans) == 1:
        return _resolve(scans[0])
    raise InputError(
        "it holds no B-scan pictures or DICOM frames. For many scans use octlayers batch."
    )


def _pictures_in(folder: Path) -> list[Path]:
    return [file for file in listing(folder) if extension(file) in pictures.EXTENSIONS]
