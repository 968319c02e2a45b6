"""Carry the network's probability of fluid from a band back to the scan's own pixels."""

from __future__ import annotations

import numpy as np

from octlayers.compute.band_kernels import uncut_band
from octlayers.core.fluid import CERTAIN, Patch
from octlayers.model.appearance import Evidence
from octlayers.model.band import Band

_LEAST = 0.04  # a lower probability is kept as 0, which keeps the patch small
_STEP = 5  # between the levels that are used, so that a file compresses well


def fluid_patch(band: Band, evidence: Evidence, number: int, rows: int) -> Patch | None:
    """The patch of that band of a batch, in a scan of that many ``rows``, if fluid was sought."""
    if not evidence.fluid:
        return None
    either = evidence.fluid[number].sum(axis=0)
    across, down = (np.flatnonzero(either.max(axis=axis) > _LEAST) for axis in (1, 0))
    first, last, _ = (band.span or slice(None)).indices(len(band.centre))
    places = (np.arange(last - first) + 0.5) * len(either) / (last - first) - 0.5
    columns = np.flatnonzero(
        (places > across.min(initial=len(either)) - 1) & (places < across.max(initial=-1) + 1)
    )
    if not columns.size:
        return Patch.around(np.zeros((0, 0), np.uint8))
    starts = band.centre[first + columns] - band.zero_row * band.row_step
    top = int(np.clip(starts.min() + (down[0] - 1) * band.row_step, 0, rows))
    bottom = int(np.clip(starts.max() + (down[-1] + 1) * band.row_step + 1, top, rows))
    levels = np.zeros((bottom - top, len(columns)), np.float32)
    uncut_band(
        either, places[columns].clip(0, len(either) - 1.001), starts - top, band.row_step, levels
    )
    steps = np.rint(levels * (CERTAIN / _STEP)).astype(np.uint8) * (levels > _LEAST)
    return Patch.around(steps * np.uint8(_STEP), top, first + int(columns[0]))
