"""A CSV file of boxes in which scans show no retina, such as their optic discs."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from unicodedata import normalize

import numpy as np

from octlayers.core.errors import InputWarning
from octlayers.core.files import display_name, extension, reading
from octlayers.core.labels import LabelledScan
from octlayers.io import tables

_TITLES = ("file", "first_bscan", "last_bscan", "first_column", "last_column")


def with_no_retina(
    examples: Sequence[LabelledScan], scans: Sequence[Path], table: Path
) -> list[LabelledScan]:
    """Mark the boxes on the examples, which were read from ``scans``. Unused lines are named."""
    masks = [np.zeros(one.boundaries.shape[::2], bool) for one in examples]
    keys, unused = [tables.key(title) for title in _TITLES], []
    endings = [_endings(scan) for scan in scans]
    with reading(table, "CSV file"):
        header, rows = tables.read_table(table, set(keys).issubset, ", ".join(_TITLES))
        order = [[tables.key(title) for title in header].index(key) for key in keys]
        for line, row in rows:
            name, *cells = (row[index] for index in order)
            wanted = _plain(PurePosixPath(name.replace("\\", "/")).parts)
            named = [mask for mask, own in zip(masks, endings, strict=True) if wanted in own]
            if not named:
                unused.append(str(line))
            for mask in named:
                bscans = [tables.whole_number(c, line, len(mask), "B-scan") for c in cells[:2]]
                columns = [tables.whole_number(c, line, len(mask.T), "column") for c in cells[2:]]
                mask[min(bscans) : max(bscans) + 1, min(columns) : max(columns) + 1] = True
    if unused:
        message = f"{display_name(table)}: no scan has the name in line {', '.join(unused)}."
        warnings.warn(message, InputWarning, stacklevel=2)
    return [
        replace(one, no_retina=mask) if mask.any() else one
        for one, mask in zip(examples, masks, strict=True)
    ]


def _endings(scan: Path) -> set[tuple[str, ...]]:
    """Each way to name a scan: by any ending of its path, with or without its extension."""
    whole = scan.resolve().parts
    bare = (*whole[:-1], whole[-1][: len(whole[-1]) - len(extension(scan))])
    return {_plain(parts[start:]) for parts in (whole, bare) for start in range(len(parts))}


def _plain(parts: Sequence[str]) -> tuple[str, ...]:
    return tuple(normalize("NFC", part).casefold() for part in parts)
