"""Heidelberg's XML export: a description beside one picture per B-scan."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import head
from octlayers.core.geometry import Geometry
from octlayers.core.scan import Scan, eye_from_text
from octlayers.io.headers import known_um
from octlayers.io.pictures import picture_file
from octlayers.io.series import choose, describe, split_unlike
from octlayers.io.tables import read_text
from octlayers.io.vendors import heidelberg
from octlayers.io.vendors.heidelberg import SURFACE_NUMBERS, Course, named_surfaces

_CONTEXT = "OphthalmicAcquisitionContext"
_PATTERNS = {"volume": "raster", "star": "line", "section": "line", "circle": "circle"}


@dataclass(frozen=True)
class _Bscan:
    series: Element
    image: Element

    @property
    def eye(self) -> str | None:
        return eye_from_text(self.series.findtext("Laterality"))

    @property
    def spacing_um(self) -> tuple[float, float]:
        return _size_um(self.image, "ScaleY"), _size_um(self.image, "ScaleX")

    @property
    def course(self) -> Course:
        circle = self.image.find(f"{_CONTEXT}/Center") is not None
        start, end = (
            (
                _number(self.image, f"{end}/Coord/X") * 1000,
                _number(self.image, f"{end}/Coord/Y") * 1000,
            )
            for end in ("Start", "Center" if circle else "End")
        )
        return Course(start, end, circle or self.pattern == "circle")

    @property
    def pattern(self) -> str | None:
        return _PATTERNS.get(self.series.findtext("Type", "").lower())


def is_export(path: Path) -> bool:
    """Whether an XML file is one of HEYEX's."""
    return b"<HEDX" in head(path, 1024).replace(b"\0", b"")


def list_series(path: Path) -> list[str]:
    """A line on each series that has B-scans."""
    return [_describe(bscans) for bscans in _series(path)]


def read(path: Path, series: int | None = None) -> Scan:
    """Read one series, with each B-scan's own position."""
    bscans = choose(_series(path), series, _describe)
    first, images = bscans[0], [bscan.image for bscan in bscans]
    localizers = _images(first.series, "LOCALIZER")
    beside = {file.name.lower(): file for file in path.parent.iterdir()}

    def picture(image: Element) -> Path | None:
        return beside.get(_picture_name(image))

    files = [file for file in map(picture, images) if file]
    if len(files) < len(bscans):
        raise InputError(f"only {len(files)} of its {len(bscans)} B-scan pictures lie beside it.")
    data = picture_file.stack(files)
    localizer = picture(localizers[0]) if localizers else None
    mapping = None
    if localizer:
        sizes = _size_um(localizers[0], "ScaleX"), _size_um(localizers[0], "ScaleY")
        mapping = heidelberg.localizer_mapping(sizes)
    geometry = _geometry(bscans, data.shape[2], mapping)
    return Scan.from_file(
        data,
        (None, *first.spacing_um),
        first.eye,
        None if geometry else "circle" if first.course.circle else first.pattern,
        geometry=geometry,
        device_boundaries=named_surfaces([_surfaces(image) for image in images], data.shape[2]),
        localizer=picture_file.stack([localizer])[0] if localizer else None,
        notes=heidelberg.mismatch_notes(geometry, first.spacing_um[1]),
    )


def picture_names(path: Path) -> set[str]:
    """The names, in lower case, of the pictures that belong to an export's series."""
    series = {bscans[0].series for bscans in _series(path)}
    return {_picture_name(image) for one in series for image in one.findall("Image")}


def _picture_name(image: Element) -> str:
    return re.split(r"[\\/]", image.findtext("ImageData/ExamURL", ""))[-1].lower()


def _geometry(
    bscans: list[_Bscan], columns: int, localizer: np.ndarray | None = None
) -> Geometry | None:
    courses = [bscan.course for bscan in bscans]
    return heidelberg.placed(courses, columns, bscans[0].eye, bscans[0].pattern, localizer)


def _describe(bscans: list[_Bscan]) -> str:
    return describe(bscans[0].eye, _geometry(bscans, 1), len(bscans))


def _number(image: Element, field: str) -> float:
    return float(image.findtext(f"{_CONTEXT}/{field}", "nan").replace(",", "."))


def _size_um(image: Element, field: str) -> float:
    return known_um(_number(image, field), 1000)


def _series(path: Path) -> list[list[_Bscan]]:
    text = read_text(path)
    if "<HEDX" not in text[:1024] or "<!ENTITY" in text:
        raise InputError("it is not a HEYEX XML export.")
    found = split_unlike(
        (
            [_Bscan(series, image) for image in _images(series, "OCT")]
            for series in fromstring(text).iter("Series")
        ),
        lambda bscan: (
            (bscan.course.circle, bscan.image.findtext(f"{_CONTEXT}/Width")),
            bscan.spacing_um,
        ),
    )
    if not found:
        raise InputError("it describes no OCT series.")
    return found


def _images(series: Element, kind: str) -> list[Element]:
    return [image for image in series.findall("Image") if image.findtext("ImageType/Type") == kind]


def _surfaces(image: Element) -> dict[int, np.ndarray]:
    return {
        SURFACE_NUMBERS[name]: np.array(line.findtext("Array", "").split(), float)
        for line in image.iter("SegLine")
        if (name := line.findtext("Name", "")) in SURFACE_NUMBERS
    }
