"""Labels in a CSV file: a column per boundary, as we write it, or a line per point."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from octlayers.core.boundaries import BOUNDARY_NAMES
from octlayers.core.errors import InputError
from octlayers.io import tables

_ACROSS = ("column", "ascan", "x")


def read_curves(path: Path, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Each boundary's (B-scans, columns) rows, for a scan of that shape."""
    bscans, _, columns = shape
    header, body = tables.read_table(path, _is_header, "bscan, column and the boundaries")
    keys, lines = [tables.key(title) for title in header], list(body)
    if repeated := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"its header has {repeated[0]!r} twice.")
    if "bscan" not in keys and bscans > 1:
        raise InputError("it needs a column named bscan, since the scan has several.")
    if ("row" in keys) != ("boundary" in keys):
        raise InputError("a line per point needs both a column named boundary and one named row.")
    across = next(title for title in _ACROSS if title in keys)
    boundary_columns = [
        index
        for index, key in enumerate(keys)
        if _is_boundary(key, keys) and any(c[index].lstrip("+-.")[:1].isdigit() for _, c in lines)
    ]

    spelling = {tables.key(name): name for name in BOUNDARY_NAMES}
    curves: dict[str, np.ndarray] = {}
    for line, cells in lines:
        named = dict(zip(keys, cells, strict=True))
        bscan = tables.whole_number(named.get("bscan", "0"), line, bscans, "B-scan")
        column = tables.whole_number(named[across], line, columns, "column")
        if "row" in keys:
            points = [(named["boundary"], named["row"])]
        else:
            points = [(header[index], cells[index]) for index in boundary_columns]
        for title, cell in points:
            row = tables.number(cell, line)
            if np.isnan(row):
                continue
            name = spelling.setdefault(tables.key(title), tables.name(title, line))
            if name not in curves:
                curves[name] = np.full((bscans, columns), np.nan, np.float32)
            if abs(curves[name][bscan, column] - row) > 1e-3:
                raise InputError(f"line {line} gives {name} a second, different row there.")
            curves[name][bscan, column] = row
    if not curves:
        raise InputError("it labels no point.")
    return curves


def _is_header(keys: list[str]) -> bool:
    return len([key for key in keys if key]) > 1 and any(key in _ACROSS for key in keys)


def _is_boundary(key: str, keys: list[str]) -> bool:
    is_spread = key.endswith("std") and key.removesuffix("std") in keys
    is_index = key in ("", "bscan", "index", *_ACROSS) or key.startswith("unnamed")
    return not (is_spread or is_index)
