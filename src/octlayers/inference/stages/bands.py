"""Stage 1: cut the band that holds the retina out of each B-scan."""

from __future__ import annotations

from collections.abc import Sequence

from octlayers.core.scan import Scan
from octlayers.model.band import Band, Frame
from octlayers.model.model import Model
from octlayers.model.view import AS_IT_IS, View

# A generous guess at what a B-scan takes on a GPU, before its band is known.
_BYTES_PER_CELL = 32  # per boundary, node and row: the evidence, its copies and two messages
_SCRATCH_BOUNDARIES = 2  # the kernel's scratch lines take as much as this many more boundaries
_TALL_BAND_ROWS = 400
_LEAST_NODES = 64


def cut_bands(scan: Scan, frame: Frame, bscans: Sequence[int], view: View = AS_IT_IS) -> list[Band]:
    """The retina of each B-scan, flattened and at the model's scale."""
    return [view.band(scan.data[index], scan.spacing_um, frame) for index in bscans]


def bytes_per_bscan(scan: Scan, model: Model) -> int:
    """What one B-scan may take on a GPU."""
    nodes = max(scan.data.shape[2] // model.frame.stride, _LEAST_NODES)
    cells = (len(model.names) + _SCRATCH_BOUNDARIES) * nodes * _TALL_BAND_ROWS
    return cells * _BYTES_PER_CELL
