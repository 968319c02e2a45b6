"""The small picture of each scan's worst B-scan, which the report shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from octlayers.analysis.doubt import band_rows
from octlayers.analysis.quality import ranked_bscans
from octlayers.batch.records.folder import StudyFolder
from octlayers.batch.records.record import OK, Record
from octlayers.batch.records.stamps import stamp_of
from octlayers.core.files import replacing
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.figures.plots import boundary_colours
from octlayers.model.intensity import for_display
from octlayers.model.view import View

if TYPE_CHECKING:
    from PIL import Image

SIZE = (384, 192)  # width and height
_MARGIN_UM = 250.0  # of the picture, above and below the retina
_GREY_RANGE = (0.02, 0.998)
_LINE_OPACITY, _BAND_OPACITY = 0.9, 0.25
_QUALITY = 70


def is_current(study: StudyFolder, record: Record) -> bool:
    """Whether the picture shows the result as it is now. A scan without retina needs none."""
    return record.row.status != OK or record.preview_stamp == _stamp(study, record)


def update(study: StudyFolder, record: Record, result: Segmentation, scan: Scan) -> None:
    """Draw the B-scan at which a review opens, for a result that the record describes."""
    if is_current(study, record):
        return
    bscan = int(ranked_bscans(result)[0])
    with replacing(study.preview_path(record.key)) as temporary:
        picture(scan, result, bscan).save(temporary, "JPEG", quality=_QUALITY, subsampling=0)
    record.preview_bscan, record.preview_stamp = bscan, _stamp(study, record)


def picture(scan: Scan, result: Segmentation, bscan: int) -> Image.Image:
    """A B-scan with its boundaries and their 95% bands.

    All that is far from the retina is black, since a screenshot may have a name there.
    """
    from PIL import Image

    top, bottom, left, right = View.of_result(result.settings).edges_within(result.scan_shape)
    upper, lower = np.clip(_surroundings(result, bscan)[:, left:right], top, bottom - 1)
    first, last = int(upper.min()), int(lower.max()) + 1
    rows = np.arange(first, last)[:, None]
    near = (rows >= np.floor(upper)) & (rows <= lower)
    values = for_display(scan.data[bscan, first:last, left:right])
    low, high = np.quantile(values[:, ::4][near[:, ::4]], _GREY_RANGE)
    levels = near * np.clip((values - low) / (high - low or 1), 0, 1)
    grey = Image.fromarray((255 * levels).astype(np.uint8)).resize(SIZE, Image.Resampling.BILINEAR)

    image = np.array(grey.convert("RGB"))
    columns, zoom = np.arange(left, right), SIZE[1] / (last - first)
    places = left + (np.arange(SIZE[0]) + 0.5) * len(columns) / SIZE[0] - 0.5
    colours = 255 * boundary_colours(range(len(result.names)))[:, :3]
    lines = result.boundaries[bscan], *band_rows(result, bscan)
    for colour, *own in zip(colours, *lines, strict=True):
        curves = ((np.interp(places, columns, one[left:right]) - first + 0.5) * zoom for one in own)
        _paint(image, colour, *curves)
    return Image.fromarray(image)


def _paint(
    image: np.ndarray, colour: np.ndarray, curve: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    """Draw one boundary with its band, in place. Only the pixels near it are looked at."""
    ends = np.nan_to_num([np.fmin(low, curve - 1), np.fmax(high, curve + 1) + 1])
    top, bottom = np.clip(ends, 0, len(image)).astype(int)
    columns = np.repeat(np.arange(len(top)), bottom - top)
    rows = np.arange(len(columns)) - (np.cumsum(bottom - top) - bottom)[columns]
    band = _BAND_OPACITY * ((rows + 0.5 > low[columns]) & (rows + 0.5 < high[columns]))
    opacity = np.fmax(band, _LINE_OPACITY * (1 - np.abs(rows + 0.5 - curve[columns])))
    behind = image[rows, columns]
    image[rows, columns] = behind + opacity[:, None] * (colour - behind)


def _surroundings(result: Segmentation, bscan: int) -> np.ndarray:
    """The (2, columns) rows to show. A blank B-scan takes those of all the others."""
    curves = result.boundaries[bscan] if result.has_retina[bscan].any() else result.boundaries
    curves = curves.reshape(-1, curves.shape[-1])
    upper, lower = np.fmin.reduce(curves), np.fmax.reduce(curves)
    known, margin = np.flatnonzero(np.isfinite(upper)), _MARGIN_UM / result.row_um
    edges = upper[known] - margin, lower[known] + margin
    return np.array([np.interp(np.arange(len(upper)), known, edge) for edge in edges])


def _stamp(study: StudyFolder, record: Record) -> str:
    return stamp_of([study.folder / record.result, study.preview_path(record.key)])
