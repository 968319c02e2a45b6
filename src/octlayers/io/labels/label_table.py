"""Labels in a CSV file: a column per boundary, as we write it, or a line per point."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from octlayers.core.boundaries import ALL_BOUNDARIES
from octlayers.core.errors import InputError, InputWarning
from octlayers.core.files import display_name
from octlayers.io import tables

_ACROSS = ("column", "ascan", "x")
_GAP = -1  # this, and all below it, marks a point that was not labelled
_LEAST_CURVE_ROW = 10  # numbers that all stay below this are something else than rows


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

    spelling = {tables.key(name): name for name in ALL_BOUNDARIES}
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
            if np.isnan(row) or row <= _GAP:
                continue
            name = spelling.setdefault(tables.key(title), tables.name(title, line))
            if name not in curves:
                curves[name] = np.full((bscans, columns), np.nan, np.float32)
            if abs(curves[name][bscan, column] - row) > 1e-3:
                raise InputError(f"line {line} gives {name} a second, different row there.")
            curves[name][bscan, column] = row
    if "row" not in keys:
        curves = _without_other_numbers(curves, path)
    if not curves:
        raise InputError("it labels no point.")
    return curves


def _without_other_numbers(curves: dict[str, np.ndarray], path: Path) -> dict[str, np.ndarray]:
    """Leave out, with a warning, the columns that hold a grader's number, a flag or the like."""

    def is_curve(rows: np.ndarray) -> bool:
        values = rows[np.isfinite(rows)]
        is_constant = values.size > 1 and np.ptp(values) == 0
        return not is_constant and values.max() >= _LEAST_CURVE_ROW

    kept = {name: rows for name, rows in curves.items() if name in ALL_BOUNDARIES or is_curve(rows)}
    if not kept:
        return curves
    if others := [name for name in curves if name not in kept]:
        message = f"{display_name(path)}: {', '.join(others)} is no boundary, and was left out."
        warnings.warn(message, InputWarning, stacklevel=2)
    return kept


def _is_header(keys: list[str]) -> bool:
    return len([key for key in keys if key]) > 1 and any(key in _ACROSS for key in keys)


def _is_boundary(key: str, keys: list[str]) -> bool:
    is_spread = key.endswith("std") and key.removesuffix("std") in keys
    is_index = key in ("", "bscan", "index", *_ACROSS) or key.startswith("unnamed")
    return not (is_spread or is_index)
