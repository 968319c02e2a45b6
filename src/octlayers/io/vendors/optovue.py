"""Optovue's ``.OCT``: bare pixels, which a ``.txt`` beside it describes."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import check_size
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan
from octlayers.io.headers import known_um
from octlayers.io.tables import read_text

_LENGTHS = ("XY Scan Interval1", "Scan Depth", "XY Scan Size1")


def read(path: Path) -> Scan:
    """Read the first block of B-scans that the description lists."""
    wanted = f"{path.stem}.txt".lower()
    text = next((file for file in path.parent.iterdir() if file.name.lower() == wanted), None)
    if text is None:
        raise InputError(
            "it is not a Bioptigen file, and an Optovue file needs its .txt beside it. "
            "Other makers' .OCT files are not supported."
        )
    description = "\n".join(" ".join(line.split()) for line in read_text(text).splitlines())
    height = re.search(r"Window Height\D*(\d+)", description)
    blocks = re.findall(r"Scan Length\D*(\d+).*\n.*Scan Usage\D*(\d+)", description)
    if height is None or not blocks:
        raise InputError("the .txt beside it does not describe an Optovue scan.")
    (columns, count), rows = map(int, blocks[0]), int(height[1])
    check_size((count, columns, rows), 4, path.stat().st_size)
    data = np.fromfile(path, "<f4", count * columns * rows).reshape(count, columns, rows)
    eye = re.search(r"Eye Scanned.*\b(O[DS])\b", description)
    others = sum(int(usage) for _, usage in blocks[1:])
    step, depth, width = (_length_um(description, field) for field in _LENGTHS)
    return Scan.from_file(
        np.ascontiguousarray(np.rot90(data, axes=(1, 2))),
        (step if count > 1 else None, depth / rows, width / columns),
        eye[1] if eye else None,
        notes=[Note(Code.BSCANS_LEFT_OUT, count=count, others=others)] if others else [],
    )


def _length_um(description: str, field: str) -> float:
    """The field's first value, which is that of the first block, or NaN. It is in mm."""
    value = re.search(rf"{field}[ \t]*=(.*)", description)
    number = value and value[1].strip().removesuffix("mm").replace(",", ".")
    return known_um(number, 1000)
