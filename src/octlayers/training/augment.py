"""Random crops that stand for other eyes, other devices and poor scans.

Arrays are (columns, rows), in working pixels of 22.6 by 3.87 µm.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.random import Generator
from scipy.ndimage import gaussian_filter, uniform_filter1d

from octlayers.core.boundaries import (
    GCL_AND_IPL,
    INL,
    ONL_AND_IS,
    RNFL,
    layer_indices,
    middle_layer_indices,
)
from octlayers.model.intensity import standard_values
from octlayers.training.labelled_bands import LabelledBand

_FLUID_LAYERS = (INL, INL, ONL_AND_IS)  # where cysts form, drawn twice as often in the first
_FLUID_SHARE = 0.15


@dataclass
class Crop:
    """An image with labels (graders, boundaries, columns) as rows, and which columns are usable."""

    image: np.ndarray
    rows: np.ndarray
    usable: np.ndarray


def smooth_noise(rng: Generator, count: int, columns: int, length: float) -> np.ndarray:
    """``count`` random curves of unit variance that change over about ``length`` columns."""
    frequencies = rng.normal(0, 1 / length, (count, 4, 1))
    phases = rng.uniform(0, 2 * np.pi, (count, 4, 1))
    return np.asarray(np.cos(frequencies * np.arange(columns) + phases).sum(axis=1) / np.sqrt(2))


def random_crop(labelled: LabelledBand, shape: tuple[int, int], rng: Generator) -> Crop | None:
    """Draw one training crop, or None if the retina drawn is too tall for ``shape``."""
    crop = _warped(labelled, shape, rng)
    if crop is None:
        return None
    _shade(crop, rng)
    _change_device(crop, rng)
    _spoil(crop, labelled, rng)
    if rng.random() < 0.5:
        _rank(crop, rng)
    crop.image = crop.image ** np.float32(np.exp(rng.normal(0, 0.15)))
    crop.image *= np.float32(np.exp(rng.normal(0, 0.08)))
    return crop


def _warped(labelled: LabelledBand, shape: tuple[int, int], rng: Generator) -> Crop | None:
    columns, rows = shape
    width = len(labelled.usable)
    absent = np.flatnonzero(labelled.usable == 0)
    on_disc = absent.size > 0 and rng.random() < 0.35
    known = absent if on_disc else np.flatnonzero(np.isfinite(labelled.heights[0]).any(axis=0))
    step = np.exp(rng.normal(0, 0.2)) * rng.choice([-1, 1])
    margin = 0 if on_disc else min(0.35 * columns * abs(step), np.ptp(known) / 2)
    middle = np.clip(rng.choice(known), known[0] + margin, known[-1] - margin)
    across = np.linspace(-1, 1, columns)
    places = np.abs(middle + across * columns / 2 * step) % (2 * width - 2)
    places = np.minimum(places, 2 * width - 2 - places)  # mirrored at the ends
    left = np.minimum(places.astype(int), width - 2)
    share = places - left

    def at_places(curves: np.ndarray) -> np.ndarray:
        return np.asarray(curves[..., left] * (1 - share) + curves[..., left + 1] * share)

    source = at_places(labelled.filled()) + labelled.band.zero_row
    labels = at_places(labelled.heights) + labelled.band.zero_row
    scale = np.exp(rng.normal(0, 0.13 if rng.random() < 0.6 else 0.03))
    # Layers are stretched from smoothed labels, so that a grader's jitter is not amplified.
    source = uniform_filter1d(source, 7, axis=1, mode="nearest")
    thickness = np.diff(source, axis=0) * _thickness_factors(labelled.names, columns, rng) * scale
    fluid_layers = layer_indices(labelled.names, *_FLUID_LAYERS)
    swollen = rng.choice(fluid_layers) if fluid_layers and rng.random() < _FLUID_SHARE else None
    if swollen is not None:
        distance = (across - rng.uniform(-0.8, 0.8)) / rng.uniform(0.12, 0.7)
        thickness[swollen] += rng.uniform(0.05, 0.45) * rows * np.exp(-(np.abs(distance) ** 2.5))
    target = np.vstack([np.zeros(columns), np.cumsum(thickness, axis=0)])
    anchor = rng.uniform(0.4, 1)
    target += scale * (anchor * source[-1] + (1 - anchor) * source[0])
    target -= anchor * thickness.sum(axis=0)
    steep = 2.5 if rng.random() < 0.15 else 1
    target += steep * (rng.normal(0, 7) * across + rng.normal(0, 5) * across**2)
    target += rng.exponential(1.2) * steep * smooth_noise(rng, 1, columns, 14)[0]
    slack = rows - 14 - (target[-1].max() - target[0].min())
    if slack < 0:
        return None
    target += 6 + rng.uniform(0, slack) - target[0].min()

    image = np.empty(shape, np.float32)
    _warp(labelled.band.image, left, share, source, target, scale, image, labels)
    for fibres in layer_indices(labelled.names, RNFL):
        if thickness[fibres].mean() > 1.5 * (source[fibres + 1] - source[fibres]).mean():
            _renew_speckle(image, target[fibres], target[fibres + 1], rng)
    if swollen is not None:
        _add_cysts(image, target[swollen], target[swollen + 1], rng)
    return Crop(image, labels, at_places(labelled.usable))


def _renew_speckle(image: np.ndarray, top: np.ndarray, bottom: np.ndarray, rng: Generator) -> None:
    """Give a layer new speckle, since stretching has smeared its own into streaks."""
    rows = np.arange(image.shape[1])
    inside = (rows > top[:, None] + 2) & (rows < bottom[:, None] - 2)
    strength = rng.uniform(0.08, 0.25)
    grain = 1 + strength * gaussian_filter(rng.standard_normal(image.shape), (0.3, 0.8))
    renewed = np.maximum(grain * (image + uniform_filter1d(image, 3, axis=0)) / 2, 0)
    image[inside] = renewed[inside]


def _add_cysts(image: np.ndarray, top: np.ndarray, bottom: np.ndarray, rng: Generator) -> None:
    """Fill the thick part of a layer with dark ovals, leaving pillars of tissue between them."""
    columns, rows = image.shape
    depth = bottom - top
    down = (np.arange(rows) - (top + bottom)[:, None] / 2) / np.maximum(depth / 2 - 1.5, 0.5)[
        :, None
    ]
    across = np.full(columns, 2.0)
    column = rng.uniform(-5, 0)
    while column < columns:
        height = depth[int(np.clip(column + 3, 0, columns - 1))]
        radius = max(height * rng.uniform(0.05, 0.25), 1.5)
        if height > depth.min() + 5:
            across = np.minimum(across, np.abs(np.arange(columns) - column - radius) / radius)
        column += 2 * radius + rng.uniform(0.3, 3)
    grain = rng.standard_normal(image.shape, np.float32)
    image += np.clip(4 - 4 * np.abs(down), 0, 1) * (depth > 20)[:, None] * grain * 0.1 * image
    fluid = np.clip(5 - 5 * (across[:, None] ** 3 + np.abs(down) ** 3), 0, 1)
    image += fluid * (rng.uniform(0.06, 0.28) * (1 + 0.2 * grain) - image)
    np.clip(image, 0, None, out=image)


def _thickness_factors(names: tuple[str, ...], columns: int, rng: Generator) -> np.ndarray:
    layers = len(names) - 1
    factors = np.zeros((layers, columns))
    if layers and rng.random() < 0.6:
        factors += rng.normal(0, 0.12, (layers, 1)) + 0.1 * smooth_noise(rng, layers, columns, 25)
    chance = rng.random()
    if layers > 1 and chance < 0.17:  # round the disc: thick nerve fibres on thin inner layers
        thickening = rng.uniform(0.4, 1.3) + 0.3 * smooth_noise(rng, 1, columns, 20)[0]
        factors[layer_indices(names, RNFL)] += thickening
        factors[layer_indices(names, GCL_AND_IPL)] -= rng.uniform(0.1, 0.7)
        factors[middle_layer_indices(names)] -= rng.uniform(0, 0.3)
    elif layers > 1 and chance < 0.27:  # glaucoma
        inner = layer_indices(names, RNFL, GCL_AND_IPL)
        factors[inner] -= rng.uniform(0.1, 0.7, (len(inner), 1))
    elif layers and chance < 0.35:  # a focal lesion
        distance = (np.arange(columns) - rng.uniform(0, columns)) / rng.uniform(4, 20)
        factors[rng.integers(layers)] += rng.uniform(-1, 1.1) * np.exp(-0.5 * distance**2)
    return np.exp(factors)


@njit(nogil=True, cache=True)
def _warp(
    image: np.ndarray,
    left: np.ndarray,
    share: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    scale: float,
    out: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Move each column's ``source`` rows to its ``target`` rows, and ``labels`` with them."""
    count, height = len(source), image.shape[1]
    before, after = np.empty(3 * count), np.empty(3 * count)
    rows = np.arange(out.shape[1]).astype(np.float64)
    for column in range(len(out)):
        # Knots close to each boundary keep its edge as sharp as it was.
        for k in range(count):
            for side in (-1, 0, 1):
                reach = 1000.0
                if 0 <= k + side < count:
                    old = abs(source[k + side, column] - source[k, column])
                    new = abs(target[k + side, column] - target[k, column]) / scale
                    reach = min(2.0, old / 3, new / 3)
                knot = 3 * k + 1 + side
                before[knot] = source[k, column] + side * reach + 1e-6 * knot
                after[knot] = target[k, column] + side * reach * scale + 1e-6 * knot
        places = np.interp(rows, after, before)
        first, second = image[left[column]], image[left[column] + 1]
        for row in range(len(rows)):
            place = min(max(places[row], 0.0), height - 1.001)
            top = int(place)
            down = place - top
            one = first[top] + down * (first[top + 1] - first[top])
            two = second[top] + down * (second[top + 1] - second[top])
            out[column, row] = one + share[column] * (two - one)
        for grader in range(len(labels)):
            labels[grader, :, column] = np.interp(labels[grader, :, column], before, after)


def _shade(crop: Crop, rng: Generator) -> None:
    """Add vessels with their shadows, weak signal, and uneven brightness in depth."""
    columns, rows = crop.image.shape
    x, y = np.arange(columns, dtype=np.float32), np.arange(rows, dtype=np.float32)
    for _ in range(rng.poisson(2.5) if rng.random() < 0.35 else 0):
        middle, radius = rng.integers(columns), rng.uniform(0.8, 4)
        top = crop.rows[0, 0, middle] + rng.uniform(2, 8) + 2.5 * radius
        if np.isfinite(top):
            across = np.exp(-(((x - middle) / radius) ** 4))[:, None]
            wall = rng.uniform(0, 0.9) * across * np.exp(-(((y - top) / (3 * radius)) ** 4))
            crop.image += wall * (rng.uniform(0.45, 0.8) - crop.image)
            crop.image *= 1 - rng.uniform(0.3, 0.8) * across * np.clip((y - top) / 12, 0, 1)
    if rng.random() < 0.25:
        dip = np.exp(-(((x - rng.uniform(0, columns)) / rng.uniform(5, 50)) ** 2))
        crop.image *= (1 - rng.uniform(0.2, 0.8) * dip)[:, None]
    if rng.random() < 0.5:
        crop.image *= np.exp(0.12 * smooth_noise(rng, 1, rows, 25))


def _change_device(crop: Crop, rng: Generator) -> None:
    """Change the resolution and the noise."""
    if rng.random() < 0.25:
        crop.image = gaussian_filter(crop.image, (rng.uniform(0, 1.2), rng.uniform(0, 1.0)))
    if rng.random() < 0.45:
        noise = rng.standard_normal(crop.image.shape, np.float32)
        if rng.random() < 0.5:
            noise[:, 1:] = 0.7 * (noise[:, 1:] + noise[:, :-1])
        noise *= min(rng.exponential(0.04), 0.16) + rng.uniform(0, 0.12) * crop.image
        crop.image += noise + np.float32(rng.uniform(-0.03, 0.06))
    np.clip(crop.image, 0, 1.2, out=crop.image)


def _spoil(crop: Crop, labelled: LabelledBand, rng: Generator) -> None:
    """Sometimes hide the retina, cut it off, fold it over the top edge or replace it."""
    columns, rows = crop.image.shape
    x, y = np.arange(columns), np.arange(rows)
    surface = crop.rows[0, 0]
    chance = rng.random()
    if chance < 0.12:
        start, width = rng.integers(-10, columns), rng.integers(4, 36)
        hidden = (x >= start) & (x < start + width)
        crop.image[hidden] = 0 if rng.random() < 0.7 else crop.image[:, :4].mean()
        crop.usable[hidden] = 0
    elif chance < 0.26 and np.isfinite(surface).any():
        cuts = chance < 0.18
        level = np.nanmean(surface) + rng.uniform(-10, 35) if cuts else np.nanmin(surface) - 2
        tilt = rng.normal(0, 0.5) * (x - columns / 2)
        edge = level + (tilt if cuts else tilt - tilt.max() - rng.exponential(8))
        if cuts and rng.random() < 0.6:
            mirrored = np.clip(2 * edge[:, None] - y, 0, rows - 1).astype(int)
            crop.image = np.maximum(crop.image, np.take_along_axis(crop.image, mirrored, 1))
        crop.image[y < edge[:, None]] = 0
        crop.usable[~(edge < surface - 1) & (crop.usable == 1)] = np.nan
        crop.usable[edge > surface + 5] = 0
        crop.rows[..., ~(edge < surface + 1)] = np.nan
    elif chance < 0.3:
        kind = rng.integers(4)
        if kind < 2:
            crop.image = crop.image[:, ::-1].copy()
        elif kind == 2:
            turned = labelled.band.image.T
            down = (y * rng.uniform(0.5, 1) + rng.uniform(0, len(turned.T))) % len(turned.T)
            along = (x * rng.uniform(1, 3) + rng.uniform(0, 150)) % len(turned)
            crop.image = turned[np.ix_(along.astype(int), down.astype(int))]
        else:
            blur = rng.exponential(1.0, 2) ** 2
            crop.image = gaussian_filter(rng.random((columns, rows), np.float32), blur)
            _rank(crop, rng)
        crop.rows[:], crop.usable[:] = np.nan, 0


def _rank(crop: Crop, rng: Generator) -> None:
    """Rank the intensities as ``extract`` would, with a random share of background."""
    codes = (crop.image * 400).astype(np.uint16)
    counts = np.bincount(codes.ravel())
    rank = ((np.cumsum(counts) - counts / 2) / codes.size) ** np.exp(rng.normal(-0.1, 0.2))
    rank[0] = 0
    crop.image = standard_values(rank)[codes]
