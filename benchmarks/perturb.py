"""Changes to a labelled scan, with the labels moved along."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from PIL import Image
from scipy.ndimage import map_coordinates

from octlayers import LabelledScan, Scan, Segmentation
from octlayers.core.boundaries import ILM, IPL_INL, RNFL_GCL
from octlayers.training.curves import resample
from octlayers.training.degrade import faded

Change = Callable[[LabelledScan], LabelledScan]
GAP = 40


def _with(
    example: LabelledScan, data: np.ndarray, rows: np.ndarray | None = None, lateral: float = 1
) -> LabelledScan:
    step, axial, width = example.scan.spacing_um
    scan = example.scan.replace(array=data, spacing_um=(step, axial, width * lateral))
    return replace(
        example, scan=scan, boundaries=example.boundaries if rows is None else rows, second=None
    )


def mirrored(example: LabelledScan) -> LabelledScan:
    return _with(example, example.scan.data[..., ::-1], example.boundaries[..., ::-1])


def shifted(example: LabelledScan) -> LabelledScan:
    """Down by 80 rows, with black above."""
    data = np.pad(example.scan.data, ((0, 0), (80, 0), (0, 0)))[:, :-80]
    return _with(example, data, example.boundaries + 80)


def rescaled(factor: float) -> Change:
    def change(example: LabelledScan) -> LabelledScan:
        width = example.boundaries.shape[2]
        count = round(width * factor)
        data = resample(example.scan.data, count).round().astype(np.uint8)
        return _with(example, data, resample(example.boundaries, count), width / count)

    return change


def gamma(power: float) -> Change:
    return lambda one: _with(one, ((one.scan.data / 255) ** power * 255).round().astype(np.uint8))


def noisy(signal: float) -> Change:
    """That share of the signal, under Gaussian noise of 8% of the range."""
    rng = np.random.default_rng(0)
    return lambda one: _with(one, np.stack([faded(bscan, rng, signal) for bscan in one.scan.data]))


def with_noise(share: float) -> Callable[[Scan], Scan]:
    """Gaussian noise of that share of the range, outside the white padding."""
    rng = np.random.default_rng(0)
    return lambda scan: _with_pixels(scan, scan.data + rng.normal(0, 255 * share, scan.data.shape))


def with_gain(factor: float) -> Callable[[Scan], Scan]:
    return lambda scan: _with_pixels(scan, scan.data * factor)


def _with_pixels(scan: Scan, values: np.ndarray) -> Scan:
    values = np.where(scan.data == 255, 255, values.clip(0, 255).round())
    return scan.replace(array=values.astype(np.uint8))


def resized(factor: float) -> Callable[[Scan], Scan]:
    """Both ways, with the spacing changed to match."""

    def change(scan: Scan) -> Scan:
        rows, columns = (round(size * factor) for size in scan.data.shape[1:])
        pictures = (Image.fromarray(one).resize((columns, rows)) for one in scan.data)
        spacing = np.multiply(scan.spacing_um[1:], scan.data.shape[1:]) / (rows, columns)
        return Scan(np.stack(list(pictures)), (scan.spacing_um[0], *spacing))

    return change


def gapped(example: LabelledScan) -> LabelledScan:
    """40 black columns at a seeded place in each B-scan's middle half. Only they keep labels."""
    count, _, columns = example.boundaries.shape
    starts = np.random.default_rng(0).integers(columns // 4, 3 * columns // 4 - GAP, (count, 1, 1))
    gap = (np.arange(columns) >= starts) & (np.arange(columns) < starts + GAP)
    return _with(example, example.scan.data * ~gap, np.where(gap, example.boundaries, np.nan))


def clipped(example: LabelledScan) -> LabelledScan:
    """The darkest 75% of each B-scan set to black."""
    data = example.scan.data
    return _with(example, data * (data > np.quantile(data, 0.75, axis=(1, 2), keepdims=True)))


def bent(example: LabelledScan) -> LabelledScan:
    """Bent into a bowl whose slope reaches 2 rows a column at the ends, in a taller image."""
    _, rows, columns = example.scan.data.shape
    drop = columns / 2 * (1 - np.linspace(-1, 1, columns) ** 2)
    down, across = np.mgrid[: rows + columns // 2, :columns]
    data = [map_coordinates(one, [down - drop, across], order=1) for one in example.scan.data]
    return _with(example, np.stack(data), example.boundaries + drop)


def folded(scan: Scan, result: Segmentation) -> tuple[Scan, np.ndarray]:
    """The right half raised until it folds over the top edge, and the A-scans well within that."""
    _, rows, columns = scan.data.shape
    down, across = np.mgrid[:rows, :columns]
    rise = np.maximum(np.arange(columns) - columns / 2, 0) * 0.9
    sides = [
        [map_coordinates(one, [rise + side * down, across], order=1) for one in scan.data]
        for side in (1, -1)
    ]
    mirrored = rise > np.nanmax(result.boundaries[:, 0], axis=1, keepdims=True) + 20
    return scan.replace(array=np.maximum(*sides)), mirrored


def thinned(example: LabelledScan) -> LabelledScan:
    """Warp the image so that RNFL and GCL+IPL are 30% thinner."""
    rows = example.boundaries.copy()
    top, middle, bottom = map(example.names.index, (ILM, RNFL_GCL, IPL_INL))
    for moved in (top, middle):
        rows[:, moved] = rows[:, bottom] + 0.7 * (rows[:, moved] - rows[:, bottom])
    data = warped(example.scan.data, example.boundaries[:, [top, bottom]], rows[:, [top, bottom]])
    return _with(example, data.round().astype(np.uint8), rows)


def with_fibres(example: LabelledScan, share: float | np.ndarray) -> LabelledScan:
    """Warp the image so that this share of the RNFL is left, in all columns or in each."""
    rows = example.boundaries.copy()
    top, bottom = map(example.names.index, (ILM, RNFL_GCL))
    rows[:, top] = rows[:, bottom] + share * (rows[:, top] - rows[:, bottom])
    data = warped(example.scan.data, example.boundaries[:, [top, bottom]], rows[:, [top, bottom]])
    return _with(example, data.astype(example.scan.data.dtype), rows)


def warped(data: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Move the (B-scans, curves, columns) rows ``old`` to ``new``, and all else along."""
    warped, depth = data.astype(float), np.arange(data.shape[1])
    for bscan, column in np.ndindex(len(data), data.shape[2]):
        before, after = old[bscan, :, column], new[bscan, :, column]
        source = depth + np.interp(depth, np.sort(after), before - after)
        warped[bscan, :, column] = np.interp(source, depth, data[bscan, :, column])
    return warped
