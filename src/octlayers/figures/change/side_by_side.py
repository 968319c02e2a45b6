"""A B-scan of the first visit, and what the second shows along the same course."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from octlayers.analysis.change.outcome import Change
from octlayers.analysis.change.partners import counterpart
from octlayers.core.scan import Scan
from octlayers.figures.fundus import grey
from octlayers.figures.plots import MARGIN_UM
from octlayers.model.intensity import for_display


class Side(NamedTuple):
    """(rows, columns, 4) uint8 pixels, the (boundaries, columns) rows in them, and their source."""

    pixels: np.ndarray
    curves: np.ndarray
    caption: str


def sides(change: Change, scans: Sequence[Scan | None], bscan: int) -> tuple[Side, Side]:
    """Both on the same rows and columns. A visit without its scan has no pixels to see.

    The second is put together from its nearest A-scans, each raised or lowered so that the lowest
    boundaries of the two visits lie level.
    """
    before, after = change.before, change.after
    bscans, columns, is_inside = counterpart(change, bscan)
    ours, factor = before.boundaries[bscan], after.row_um / before.row_um
    theirs = np.where(is_inside, after.boundaries[bscans, :, columns].T * factor, np.nan)
    lifts, every = theirs[-1] - ours[-1], np.arange(len(columns))
    known = np.isfinite(lifts)
    lifts = np.interp(every, every[known], lifts[known]) if known.any() else np.zeros(len(every))
    theirs = theirs - lifts

    # The same depth for all B-scans, so that the picture does not pulse as the slider moves.
    margin = MARGIN_UM / before.row_um
    top = int(np.nanmin(theirs, initial=np.nanmin(before.boundaries[:, 0])) - margin)
    rows = np.arange(top, int(np.nanmax(before.boundaries[:, -1]) + margin))[:, None]
    first = _pixels(scans[0], np.full(len(every), bscan), rows + 0 * every, every, True)
    second = _pixels(scans[1], bscans, (rows + lifts) / factor, columns, is_inside)
    return (
        Side(first, ours - top, f"B-scan {bscan}"),
        Side(second, theirs - top, _caption(bscans[is_inside])),
    )


def _pixels(
    scan: Scan | None,
    bscans: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    is_inside: np.ndarray | bool,
) -> np.ndarray:
    if scan is None:
        return np.zeros((*rows.shape, 4), np.uint8)
    image, wanted = for_display(scan.data[bscans, :, columns].T), np.rint(rows).astype(int)
    values = np.take_along_axis(image, wanted.clip(0, len(image) - 1), axis=0)
    return grey(np.where((wanted >= 0) & (wanted < len(image)) & is_inside, values, np.nan))


def _caption(bscans: np.ndarray) -> str:
    if not bscans.size:
        return "not scanned here"
    first, last = bscans.min(), bscans.max()
    return f"B-scan {first}" if first == last else f"across B-scans {first} to {last}"
