"""The result file: an ``.npz`` that NumPy alone can open."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.core import archive
from octlayers.core.edits import AsRead
from octlayers.core.fibre_norm import FibreNorm
from octlayers.core.files import PathLike, replacing
from octlayers.core.fluid import Fluid
from octlayers.core.geometry import Geometry
from octlayers.core.notes import Code, Note
from octlayers.core.scan import AXES, checked_laterality, checked_spacing
from octlayers.core.strokes import Stroke

FORMAT, VERSION = "octlayers-result", 3
SCAN_KEY = "volume"  # the array with the scan's pixels, if the file holds them
# From version 2: arrays under this prefix hold the corrected B-scans as they were segmented,
# and the one named "bscans" says which they are.
_UNCORRECTED = "uncorrected_"
_IN_HEADER = (
    "rows", "laterality", "pattern", "first_bscan", "error_model", "fovea", "notes",
    "scan_fingerprint", "model_name", "model_checksum", "settings", "version",
)  # fmt: skip
# These are kept in forms of their own.
_APART = ("uncorrected", "geometry", "fibre_norm", "as_read", "fluid", "strokes", "unmoved")
# Versions 1 and 2 held notes as sentences alone. These are the ones that a result takes back when
# they no longer hold, as those releases worded them.
_WORDED_BEFORE_3 = {
    Code.IMPLAUSIBLE_SPACING: r"The (?P<axis>\S+) spacing of (?P<size>\S+) µm is implausible",
    Code.SPACING_ASSUMED: r"The (?P<axis>\S+) spacing is unknown; (?P<used>\S+) µm was assumed",
    Code.SPACING_FROM_RETINA: r"The axial spacing is unknown; (?P<used>\S+) µm was estimated",
    Code.SPACING_CHANGED: r"The (?P<axis>\S+) spacing was (?P<used>\S+) µm when",
    Code.SPACING_SWAPPED: r"The stated spacing, (?P<stated>.*), does not fit .* may be swapped",
    Code.SPACING_DROPPED: r"The stated spacing, (?P<stated>.*), does not fit ",
    Code.NOTHING_FOUND: r"No usable retina was found\. (?P<cause>.*)",
    Code.PARTLY_BLANK: (
        r"No usable retina in (?P<blank>\S+) of (?P<ascans>\S+) A-scans, "
        r"on (?P<affected>\d+) of (?P<bscans>\d+) "
    ),
    Code.ABNORMALITY_UNCORRECTED: r"The abnormality is that of the boundaries before",
}


def write(path: PathLike, attributes: Mapping[str, Any], legend: Mapping[str, Any]) -> None:
    """Write a result's ``attributes`` atomically. ``legend`` tells other programs what they are."""
    arrays = {
        name: np.asarray(value)
        for name, value in attributes.items()
        if name not in (*_IN_HEADER, *_APART) and value is not None
    }
    if norm := attributes["fibre_norm"]:
        arrays |= norm.arrays()
    if fluid := attributes["fluid"]:
        arrays |= fluid.arrays()
    if earlier := attributes["uncorrected"]:
        arrays[f"{_UNCORRECTED}bscans"] = np.array(list(earlier))
        for name in next(iter(earlier.values())):
            arrays[_UNCORRECTED + name] = np.array([values[name] for values in earlier.values()])
    if unmoved := attributes["unmoved"]:
        arrays["unmoved_bscans"] = np.array(list(unmoved))
        arrays["unmoved"] = np.array(list(unmoved.values()))
    header = {name: attributes[name] for name in _IN_HEADER}
    header["strokes"] = [stroke._asdict() for stroke in attributes["strokes"]]
    header["geometry"] = attributes["geometry"] and attributes["geometry"].as_dict()
    header["note_codes"] = [Note.of(note).as_dict() for note in attributes["notes"]]
    header["as_read"] = attributes["as_read"].as_dict()
    header |= {"scan_axes": AXES, "boundary_axes": (AXES[0], "boundary", AXES[2]), **legend}
    with replacing(path) as temporary:
        temporary.write_bytes(archive.pack(FORMAT, VERSION, header, arrays))


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The attributes that hold for the whole scan, and the file's arrays."""
    arrays = archive.read_npz(path, set(archive.npz_keys(path)) - {SCAN_KEY})
    header = archive.header(arrays, FORMAT, VERSION)
    attributes = {name: header[name] for name in _IN_HEADER} | {
        "names": tuple(str(name) for name in arrays["names"]),
        "nodes": arrays["nodes"],
        "spacing_um": checked_spacing(arrays["spacing_um"].tolist()),
        "positions_um": arrays.get("positions_um"),
        "affine": arrays.get("affine"),
        "corrections": arrays["corrections"],
        "uncorrected": _uncorrected(arrays),
        "laterality": checked_laterality(header["laterality"]),
        "fovea": tuple(header["fovea"]) if header["fovea"] else None,
        "notes": _notes(header),
        "as_read": AsRead.from_dict(header["as_read"]) if "as_read" in header else None,
        "geometry": Geometry.from_dict(header["geometry"]) if header.get("geometry") else None,
        "fibre_norm": FibreNorm.from_arrays(arrays),
        "fluid": Fluid.from_arrays(arrays),
        "strokes": tuple(map(_stroke, header.get("strokes", ()))),
        "unmoved": dict(
            zip(map(int, arrays.get("unmoved_bscans", ())), arrays.get("unmoved", ()), strict=True)
        ),
    }
    return attributes, arrays


def _stroke(plain: Mapping[str, Any]) -> Stroke:
    bscan, first, last = (int(plain[name]) for name in ("bscan", "first", "last"))
    return Stroke(bscan, plain["boundary"], first, last, bool(plain["spreads"]))


def _notes(header: Mapping[str, Any]) -> tuple[Note, ...]:
    if "note_codes" in header:
        return tuple(map(Note.from_dict, header["note_codes"]))
    return tuple(map(_note_before_3, header["notes"]))


def _note_before_3(sentence: str) -> Note:
    def value(text: str) -> str | float:
        if not re.fullmatch(r"[0-9][0-9,.e+-]*", text):
            return text
        number = float(text.replace(",", ""))
        return int(number) if number.is_integer() else number

    for code, wording in _WORDED_BEFORE_3.items():
        if match := re.match(wording, sentence):
            return Note(code, **{name: value(text) for name, text in match.groupdict().items()})
    return Note.of(sentence)


def _uncorrected(arrays: Mapping[str, np.ndarray]) -> dict[int, dict[str, np.ndarray]]:
    own = {
        name.removeprefix(_UNCORRECTED): array
        for name, array in arrays.items()
        if name.startswith(_UNCORRECTED)
    }
    return {
        int(bscan): {name: array[place] for name, array in own.items()}
        for place, bscan in enumerate(own.pop("bscans", ()))
    }


def is_result(path: Path) -> bool:
    """Whether a file is one of our results, judging by its keys alone."""
    try:
        return {"header", "boundaries", "std"} <= set(archive.npz_keys(path))
    except Exception:
        return False


def holds_scan(path: Path) -> bool:
    """Whether a result was saved with its scan's pixels."""
    return SCAN_KEY in archive.npz_keys(path)
