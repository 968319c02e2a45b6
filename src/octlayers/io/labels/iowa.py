"""The surfaces of the Iowa Reference Algorithms (OCTExplorer): ``NAME_Surfaces_Iowa.xml``."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from octlayers.core import boundaries
from octlayers.core.errors import InputError
from octlayers.core.scan import Scan
from octlayers.io.labels.naming import found_where_labelled
from octlayers.io.tables import read_text

SUFFIX = "_surfaces_iowa.xml"
# By the abbreviation that ends a surface's name. The others keep that as their name.
_BOUNDARY_OF = {
    "OPL-HFL": boundaries.OPL_ONL,
    "BMEIS": boundaries.IS_OS,  # the top of the ellipsoid zone
    "IS/OSJ": boundaries.CC_OS,  # and its base
    "IB_RPE": boundaries.OS_RPE,
    "OB_RPE": boundaries.BM,
}
_ORDERS: dict[str, Any] = {
    "with their A-scans mirrored": np.s_[:, :, ::-1],
    "with their B-scans in reverse": np.s_[::-1],
    "with their A-scans mirrored and their B-scans in reverse": np.s_[::-1, :, ::-1],
}
_CLEARLY = 0.5  # a later order is taken if it leaves less than this share of the distance


def read_surfaces(path: Path, shape: tuple[int, ...]) -> tuple[list[str], np.ndarray]:
    """The names, and the (B-scans, surfaces, columns) rows for a scan of that shape."""
    text = read_text(path)
    if "<surfaces" not in text or "<!ENTITY" in text:
        raise InputError("it is not the surfaces file of the Iowa Reference Algorithms.")
    root = fromstring(text.lstrip())
    stated = tuple(_numbers(root, f"scan_characteristics/size/{axis}").tolist() for axis in "zyx")
    if stated != tuple([size] for size in shape):
        size = " x ".join(f"{one[0]:g}" if one else "?" for one in stated)
        raise InputError(f"it is for a scan of {size} pixels, but this one has {shape}.")
    names, curves = [], []
    for number, surface in enumerate(root.findall("surface"), 1):
        title = " ".join(surface.findtext("name", "").split()) or f"boundary {number}"
        short = found[1] if (found := re.search(r"\(([^()]+)\)$", title)) else title
        lines = [_numbers(bscan, "y") for bscan in surface.findall("bscan")]
        if [len(one) for one in lines] != [shape[2]] * shape[0]:
            raise InputError(f"its surface number {number} lacks some of the scan's A-scans.")
        names.append(_BOUNDARY_OF.get(short.upper(), short))
        curves.append(lines)
    if not curves:
        raise InputError("it holds no surface.")
    rows = np.array(curves, np.float32).swapaxes(0, 1)
    rows[rows <= 0] = np.nan
    bscans, columns = (_numbers(root, f"undefined_region//{axis}") for axis in "zx")
    is_inside = all(
        np.isin(one, np.arange(n)).all() for one, n in ((bscans, shape[0]), (columns, shape[2]))
    )
    if len(bscans) != len(columns) or not is_inside:
        raise InputError("its undefined region lies outside the scan.")
    rows[bscans.astype(int), :, columns.astype(int)] = np.nan
    return names, rows


def in_order_of(scan: Scan, names: list[str], rows: np.ndarray) -> tuple[np.ndarray, str]:
    """The rows in the scan's order, with a sentence on any doubt.

    OCTExplorer turns some devices' scans as it loads them, and its file does not say so.
    """
    result = found_where_labelled(rows, scan) if boundaries.ILM in names else None
    if result is None or not result.has_retina.any():
        return rows, "its surfaces could not be checked against the scan: see that they lie on it."
    ours = result.boundaries[:, result.names.index(boundaries.ILM)]

    def distance(theirs: np.ndarray) -> float:
        gaps = np.abs(theirs[:, names.index(boundaries.ILM)] - ours)
        return float(np.nanmean(gaps)) if np.isfinite(gaps).any() else np.inf

    best, sentence = rows, ""
    for how, order in _ORDERS.items():
        if distance(rows[order]) < _CLEARLY * distance(best):
            best, sentence = rows[order], f"its surfaces fit the scan only {how}, and were read so."
    return best, sentence


def _numbers(parent: Element, path: str) -> np.ndarray:
    texts = [(one.text or "").strip() for one in parent.findall(path)]
    try:
        return np.array(["nan" if text in ("", "NA") else text for text in texts], float)
    except ValueError:
        raise InputError(f"a <{path.rpartition('/')[2]}> in it is no plain number.") from None
