"""The one path by which scans are read: for the library, the command line and napari."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from octlayers.core.errors import InputError
from octlayers.core.files import PathLike, extension, head, reading
from octlayers.core.scan import Scan
from octlayers.io.arrays import eye, matlab, numpy_file, volumes
from octlayers.io.dicom import dicom_file, directory
from octlayers.io.folders import is_named_as_labels, listing
from octlayers.io.pictures import picture_file, picture_folder, video
from octlayers.io.vendors import (
    bioptigen,
    e2e,
    e2e_records,
    heyex_xml,
    optovue,
    topcon,
    unsupported,
    vol,
    zeiss,
)


@dataclass(frozen=True)
class Format:
    """What messages call a format, and how it is read.

    If it can hold several series, ``list_series`` describes them and ``read`` takes a number too.
    """

    title: str
    read: Callable[..., Scan]
    list_series: Callable[[Path], list[str]] | None = None


def _read_oct(path: Path) -> Scan:
    return bioptigen.read(path) if bioptigen.is_bioptigen(path) else optovue.read(path)


_DICOM = Format("DICOM file", dicom_file.read, dicom_file.list_series)
_PICTURE_FOLDER = Format("folder of pictures", picture_folder.read, picture_folder.list_series)
FORMATS = {
    ".vol": Format("Heidelberg raw export", vol.read, vol.list_series),
    **dict.fromkeys((".e2e", ".sdb"), Format("Heidelberg E2E file", e2e.read, e2e.list_series)),
    ".xml": Format("HEYEX XML export", heyex_xml.read, heyex_xml.list_series),
    **dict.fromkeys((".dcm", ".dicom"), _DICOM),
    **dict.fromkeys((".fda", ".fds"), Format("Topcon file", topcon.read)),
    ".oct": Format("Optovue or Bioptigen file", _read_oct),
    ".img": Format("Zeiss export", zeiss.read),
    ".eye": Format("eyepy volume", eye.read),
    **dict.fromkeys(volumes.NIFTI, Format("NIfTI file", volumes.read)),
    **dict.fromkeys(volumes.METAIMAGE, Format("MetaImage file", volumes.read)),
    **dict.fromkeys(volumes.NRRD, Format("NRRD file", volumes.read)),
    ".npy": Format("NumPy array", numpy_file.read_npy),
    ".npz": Format("NumPy archive", numpy_file.read_npz),
    ".mat": Format("MATLAB file", matlab.read),
    **dict.fromkeys(picture_file.EXTENSIONS, Format("picture", picture_file.read)),
    **dict.fromkeys(video.EXTENSIONS, Format("video", video.read)),
}
# The formats that their first bytes give away, whatever the file is called.
_MAGIC = {".vol": vol.MAGIC, ".e2e": e2e_records.MAGIC, ".fda": (topcon.MAGIC,)}


def read(
    path: PathLike,
    spacing_um: Sequence[float | None] | None = None,
    laterality: str | None = None,
    *,
    pattern: str | None = None,
    series: int | None = None,
    axes: Sequence[int] | None = None,
    turn: str | None = None,
    first_bscan: str | None = None,
    first_ascan: str | None = None,
    direction: str | None = None,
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
    first_bscan, first_ascan : {"inferior", "superior", "left", "right", "nasal", "temporal"}
        The side of the fundus at which a raster starts, and at which each of its B-scans does.
        These override the file's too, and move no pixel.
    direction : {"TSNI", "TINS", "NSTI", "NITS", ...}
        The order in which a circle passes the temporal, superior, nasal and inferior sides. It
        needs the laterality.
    """
    path = Path(path)
    with reading(path, "scan"):
        path, kind = _resolve(path)
    with reading(path, kind.title):
        if kind.list_series:
            scan = kind.read(path, series)
        elif series:
            raise InputError("it holds one series only.")
        else:
            scan = kind.read(path)
        scan.origin = (path, series)
        sides = first_bscan, first_ascan, direction
        return scan.adjusted(spacing_um, laterality, pattern, axes, turn, *sides)


def list_series(path: PathLike) -> list[str]:
    """A line on each series that ``read`` can choose from. Most files have one."""
    path = Path(path)
    with reading(path, "scan"):
        path, kind = _resolve(path)
    if kind.list_series is None:
        return [kind.title]
    with reading(path, kind.title):
        return kind.list_series(path)


def _resolve(path: Path) -> tuple[Path, Format]:
    """What to open, and its format."""
    if not path.is_dir():
        return path, format_of(path)
    files = [file for file in listing(path) if file.is_file()]
    exports = [file for file in files if extension(file) == ".xml" and heyex_xml.is_export(file)]
    if len(exports) > 1:
        raise InputError("it holds several XML exports. Open one of them.")
    if exports:
        return exports[0], FORMATS[".xml"]
    if any(map(dicom_file.is_dicom, files)):
        return path, _DICOM
    if index := directory.index_in(path):
        return index, _DICOM
    if picture_folder.pictures_in(path):
        return path, _PICTURE_FOLDER
    scans = [file for file in files if extension(file) in FORMATS and not is_named_as_labels(file)]
    if len(scans) == 1:
        return _resolve(scans[0])
    raise InputError(
        "it holds no B-scan pictures or DICOM frames. For many scans use octlayers batch."
    )


def format_of(path: Path) -> Format:
    """A file's format: by its first bytes where those are unmistakable, else by its extension."""
    start, kind = head(path, 32), extension(path)
    for usual, magic in _MAGIC.items():
        if start.startswith(magic) and kind not in unsupported.EXTENSIONS:
            return FORMATS[usual]
    if bioptigen.is_bioptigen(path):
        return FORMATS[".oct"]
    if kind not in picture_file.EXTENSIONS and dicom_file.is_dicom(
        path
    ):  # a TIFF may be DICOM as well
        return _DICOM
    unsupported.check(path)
    if kind not in FORMATS:
        raise InputError(f"its extension is none of the known ones: {' '.join(FORMATS)}.")
    return FORMATS[kind]
