"""Heidelberg's XML export: a description beside one picture per B-scan."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size, head
from octlayers.core.scan import Scan, eye_from_text
from octlayers.io import pictures
from octlayers.io.headers import choose_series, known_um
from octlayers.io.heidelberg import SURFACE_NUMBERS, named_surfaces, raster_geometry

_CONTEXT = "OphthalmicAcquisitionContext"
_PATTERNS = {"volume": "raster", "star": "line", "section": "line", "circle": "circle"}


def is_export(path: Path) -> bool:
    """Whether an XML file is one of HEYEX's."""
    return b"<HEDX" in head(path, 1024).replace(b"\0", b"")


def list_series(path: Path) -> list[str]:
    """A line on each series that has B-scans."""
    return [
        f"{eye_from_text(one.findtext('Laterality')) or 'unknown eye'}, "
        f"{len(_images(one, 'OCT'))} B-scans"
        for one in _series(path)
    ]


def read(path: Path, series: int | None = None) -> Scan:
    """Read one series, with each B-scan's own position."""
    chosen = choose_series(_series(path), series)
    bscans, localizers = _images(chosen, "OCT"), _images(chosen, "LOCALIZER")
    beside = {file.name.lower(): file for file in path.parent.iterdir()}

    def picture(image: Element) -> Path | None:
        return beside.get(re.split(r"[\\/]", image.findtext("ImageData/ExamURL", ""))[-1].lower())

    files = [file for file in map(picture, bscans) if file]
    if len(files) < len(bscans):
        raise InputError(f"only {len(files)} of its {len(bscans)} B-scan pictures lie beside it.")
    data = pictures.stack(files)
    localizer = picture(localizers[0]) if localizers else None

    def number(image: Element, field: str) -> float:
        return float(image.findtext(f"{_CONTEXT}/{field}", "nan").replace(",", "."))

    corners = [f"{end}/Coord/{axis}" for end in ("Start", "End") for axis in "XY"]
    ends = np.array([[number(image, corner) for corner in corners] for image in bscans]) * 1000
    pattern = _PATTERNS.get(chosen.findtext("Type", "").lower())
    if bscans[0].find(f"{_CONTEXT}/Center") is not None:
        pattern = "circle"
    step, geometry = raster_geometry(ends) if pattern in (None, "raster") else (np.nan, {})
    return Scan.from_file(
        data,
        (step, *(known_um(number(bscans[0], field), 1000) for field in ("ScaleY", "ScaleX"))),
        eye_from_text(chosen.findtext("Laterality")),
        pattern,
        device_boundaries=named_surfaces([_surfaces(image) for image in bscans], data.shape[2]),
        localizer=pictures.stack([localizer])[0] if localizer else None,
        **geometry,
    )


def _series(path: Path) -> list[Element]:
    check_size((path.stat().st_size,), 16)  # a parsed tree is many times its text
    content = path.read_bytes()
    text = content.decode("utf-16" if b"\0" in content[:4] else "utf-8-sig", "replace")
    if "<HEDX" not in text[:1024] or "<!ENTITY" in text:
        raise InputError("it is not a HEYEX XML export.")
    found = [series for series in fromstring(text).iter("Series") if _images(series, "OCT")]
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
