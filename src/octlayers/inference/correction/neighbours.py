"""Let the B-scans of a raster follow the strokes that were drawn beside them.

What a B-scan takes from its neighbours is worked out afresh from their strokes whenever one of
those changes. So the order of the strokes does not matter, and taking one back leaves no trace.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.core.strokes import Mark, drawn_rows
from octlayers.inference.correction.transport import Lead, Slice, nearness, shift_um
from octlayers.model.intensity import for_display

_REACH_UM, _MOST_BSCANS = 450.0, 6  # to either side of a stroke
_LEAST_UM = 1.0  # a boundary that would nowhere move this far stays as it is
_DOUBTED_SHARE = 0.3  # of a move that nobody has checked, which widens the std


def within_reach(result: Segmentation, bscan: int) -> dict[int, float]:
    """The B-scans that may follow one, and that it may follow, with their offsets in µm."""
    geometry = result.fitted_geometry
    if geometry.layout != "raster":
        return {}
    offsets = geometry.positions_um - geometry.positions_um[bscan]
    places = np.argsort(np.argsort(offsets, kind="stable"))
    near = (np.abs(offsets) <= _REACH_UM) & (np.abs(places - places[bscan]) <= _MOST_BSCANS)
    return {one: float(offsets[one]) for one in np.flatnonzero(near).tolist() if one != bscan}


def followed(scan: Scan, result: Segmentation, bscans: Iterable[int]) -> dict[int, np.ndarray]:
    """For those of some B-scans that strokes nearby move: their new boundaries and std, stacked.

    The result must have those B-scans as they are without their neighbours.
    """
    marks, geometry = result.marks, result.fitted_geometry
    shape, row_um, column_um = result.boundaries.shape[1:], result.row_um, result.column_um

    def cut(bscan: int, curves: np.ndarray, std: np.ndarray, columns: np.ndarray) -> Slice:
        curves, std = (one[:, columns].astype(float) * row_um for one in (curves, std))
        return Slice(for_display(scan.data[bscan][:, columns]), curves, std, row_um, column_um)

    def across(source: int, target: int) -> np.ndarray:
        """For each column of the target, the source's that lies beside it."""
        places = geometry.select([target]).points_um()[0] - geometry.starts_um[source]
        along = places @ geometry.directions[source] / geometry.lengths_um[source]
        return np.asarray(np.clip(along * shape[1], 0, shape[1] - 1).astype(int))

    moved = {}
    for bscan in bscans:
        offsets = within_reach(result, bscan)
        spreading = [mark for mark in marks if mark.spreads and mark.bscan in offsets]
        drawn = {
            source: drawn_rows(_in(spreading, source), shape)[:, across(source, bscan)]
            for source in sorted({mark.bscan for mark in spreading})
        }
        own, std = result.boundaries[bscan], result.std[bscan]
        curves, pinned = own.copy(), drawn_rows(_in(marks, bscan), shape)
        for boundary in sorted({mark.boundary for mark in spreading}):
            lines = {one: rows[boundary] for one, rows in drawn.items()}
            # Twice as far as the strokes reach, so that their surroundings can be compared.
            near = nearness(np.isfinite(np.fmax.reduce(list(lines.values()))), column_um / 2)
            if not (columns := np.flatnonzero(near)).size:
                continue
            columns = np.arange(columns[0], columns[-1] + 1)
            leads = []
            for source, line in lines.items():
                if np.isfinite(line).any():
                    was = result.uncorrected.get(source) or result.bscan_values(source)
                    beside = across(source, bscan)[columns]
                    lead = cut(source, was["boundaries"], was["std"], beside)
                    leads.append(Lead(lead, line[columns] * row_um, offsets[source]))
            shift = np.zeros(shape[1])
            shift[columns] = shift_um(cut(bscan, own, std, columns), boundary, leads)
            shift *= 1 - nearness(np.isfinite(pinned[boundary]), column_um)
            shift[np.isnan(own[boundary])] = 0
            if np.abs(shift).max() >= _LEAST_UM:
                _move(curves, boundary, shift / row_um, pinned, result.rows)
        if not np.array_equal(curves, own, equal_nan=True):
            moved[bscan] = np.stack([curves, np.fmax(std, _DOUBTED_SHARE * np.abs(curves - own))])
    return moved


def _in(marks: Iterable[Mark], bscan: int) -> list[Mark]:
    return [mark for mark in marks if mark.bscan == bscan]


def _move(
    curves: np.ndarray, boundary: int, shift: np.ndarray, pinned: np.ndarray, rows: int
) -> None:
    """Move one of the curves in place. The others give way, except where the user drew them."""
    highest = np.fmax.reduce(pinned[:boundary], initial=0)
    lowest = np.fmin.reduce(pinned[boundary + 1 :], initial=rows - 1)
    curves[boundary] = np.clip(curves[boundary] + shift, highest, lowest)
    curves[:boundary] = np.minimum(curves[:boundary], curves[boundary])
    curves[boundary + 1 :] = np.maximum(curves[boundary + 1 :], curves[boundary])
