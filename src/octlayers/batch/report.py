"""The self-contained ``report.html``. Its script shows one page of the embedded rows at a time."""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np

from octlayers.analysis.quality import UNCERTAINTY, en_face
from octlayers.io.files import replacing
from octlayers.segmentation import Segmentation

if TYPE_CHECKING:
    from octlayers.batch.study import Study

_SIDE, _SHADES = 48, 31
# Each map's range in µm and its colours, the same for all scans so that they compare.
_SCALES = {
    "total thickness": (150, 550, ("#24307a", "#2a9d8f", "#f4e04d", "#e4572e", "#ffffff")),
    UNCERTAINTY: (2, 14, ("#150b37", "#8c2981", "#f1605d", "#fcfdbf")),
}


def thumbnails(result: Segmentation) -> list[str]:
    """The thickness and uncertainty maps as small PNGs in base64. Empty where there is none."""
    from PIL import Image

    encoded = []
    for name, (low, high, colours) in _SCALES.items():
        values, unit = en_face(result, name) if len(result.names) > 1 else (np.zeros(0), "")
        if unit != "µm":
            encoded.append("")
            continue
        picks = [
            np.linspace(0, size - 1, min(size, _SIDE)).round().astype(int) for size in values.shape
        ]
        shades = np.clip((values[np.ix_(*picks)] - low) / (high - low), 0, 1) * (_SHADES - 1)
        shades = shades if result.first_bscan == "superior" else shades[::-1]
        image = Image.fromarray(np.nan_to_num(shades.round(), nan=_SHADES).astype(np.uint8))
        stops = np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
        ramp = [
            np.interp(np.linspace(0, len(stops) - 1, _SHADES), range(len(stops)), own)
            for own in stops.T
        ]
        image.putpalette(np.array(ramp, np.uint8).T.tobytes() + b"\xb0\xb0\xb0")
        buffer = io.BytesIO()
        image.save(buffer, "PNG")
        encoded.append(base64.b64encode(buffer.getvalue()).decode())
    return encoded


def write_report(study: Study, keys: Sequence[str]) -> None:
    """List the scans worst first."""
    page = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    before, after = page.replace("__SCALES__", json.dumps(_SCALES)).split("__SCANS__")
    shown = (
        "file",
        "status",
        "review",
        "eye",
        "expected_error_um",
        "abnormality_percentile",
        "total centre um",
        "message",
    )
    with replacing(study.folder / "report.html") as path, path.open("w", encoding="utf-8") as file:
        file.write(before + "[")
        ordered = [row["key"] for row in study.worst_first(keys)]
        for index, record in enumerate(study.records(ordered)):
            scan = [*map(record["row"].get, shown), record.get("maps", [])]
            # Without "<", no name can end the script element.
            file.write("," * bool(index) + json.dumps(scan).replace("<", "\\u003c") + "\n")
        file.write("]" + after)
