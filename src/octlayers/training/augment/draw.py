"""Draw a crop from a labelled band: another anatomy first, then another acquisition."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from octlayers.core.fluid_labels import FluidLabel, possible_answers
from octlayers.training.augment import acquisition, painting
from octlayers.training.augment.anatomy import Anatomy, vary_layers
from octlayers.training.augment.crop import Crop
from octlayers.training.augment.grafts import graft_lesions
from octlayers.training.augment.warp import warp
from octlayers.training.curves import sample, smooth_noise
from octlayers.training.fluid_targets import labels_at, within_walls
from octlayers.training.labelled_bands import LabelledBand

_MARGIN = 7  # the least rows above and below the retina
_STRIP_ROWS = 16


def random_crop(
    labelled: LabelledBand, shape: tuple[int, int], graft: bool, rng: Generator
) -> Crop | None:
    """Draw one training crop, or None if the retina drawn is too tall for ``shape``."""
    crop = other_eye(labelled, shape, graft, rng)
    if crop is not None:
        acquisition.shade(crop, rng)
        acquisition.change_device(crop, rng)
        acquisition.spoil(crop, rng)
        acquisition.expose(crop, rng)
    return crop


def other_eye(
    labelled: LabelledBand, shape: tuple[int, int], graft: bool, rng: Generator
) -> Crop | None:
    """A crop with other layers and another curvature, and with lesions if ``graft`` is set."""
    columns, rows = shape
    places = _places(labelled, columns, rng)
    # Layers are stretched from smoothed labels, so that a grader's jitter is not amplified.
    source = uniform_filter1d(sample(labelled.course, places), 7, axis=1, mode="nearest")
    scale = np.exp(rng.normal(0, 0.13 if rng.random() < 0.6 else 0.03))
    anatomy = Anatomy.of(labelled.example.names, np.diff(source, axis=0) * scale)
    if labelled.complete:
        vary_layers(anatomy, rng)
    healthy_top = anatomy.rows()[0]
    floor = scale * source[-1] + rng.uniform(0, 0.6) * (
        scale * (source[0] - source[-1]) - healthy_top
    )
    floor += _curvature(columns, rows, rng)
    usable = sample(labelled.usable, places)
    if graft and labelled.complete and not (usable == 0).any():
        room = rows - 2 * _MARGIN - (floor.max() - (floor + healthy_top).min())
        graft_lesions(anatomy, max(room, 10), rng)
        # The band is flattened along the tissue, so it partly follows a wide lesion.
        floor += rng.uniform(0, 0.6) * gaussian_filter1d(healthy_top - anatomy.rows()[0], 35)
    target = anatomy.rows() + floor
    slack = rows - 2 * _MARGIN - (target[-1].max() - target[0].min())
    if slack < 0:
        return None
    target += _MARGIN + rng.uniform(0, slack) - target[0].min()

    (image, origins), band = np.empty((2, *shape), np.float32), labelled.band
    source_rows = source + band.zero_row
    warp(band.image, places, source_rows, target, anatomy.gaps, anatomy.gain, scale, image, origins)
    fluid = _fluid(labelled, places, origins, rng)
    if len(source) > 1 and anatomy.thickness[0].mean() > 1.5 * (source[1] - source[0]).mean():
        painting.new_speckle(image, target[0], target[1], rng)
    if anatomy.painters:
        canvas = painting.Canvas(image, _vitreous(labelled, shape, rng), fluid)
        for paint in anatomy.painters:
            paint(canvas, target)

    def moved(heights: np.ndarray) -> np.ndarray:
        return np.asarray(target + scale * (sample(heights, places) - source))

    labels = moved(labelled.heights)
    return Crop(
        np.clip(image, 0, 1.2),
        labels,
        sample(labelled.spread, places),
        moved(labelled.limits),
        usable,
        labelled.os_rpe,
        within_walls(fluid, labels[0], anatomy.names),
    )


def _fluid(
    labelled: LabelledBand, places: np.ndarray, origins: np.ndarray, rng: Generator
) -> np.ndarray:
    """The answers that one grader leaves open, and another where that one did not look."""
    masks = [labels_at(mask, labelled.band, places, origins) for mask in labelled.fluid]
    chosen = masks[rng.integers(len(masks))]
    return possible_answers(np.where(chosen == FluidLabel.UNSEEN, masks[0], chosen))


def _places(labelled: LabelledBand, columns: int, rng: Generator) -> np.ndarray:
    """The band's columns that the crop shows, often about a lesion or a place without retina."""
    width, step = len(labelled.usable), np.exp(rng.normal(0, 0.22)) * rng.choice([-1, 1])
    absent, known = (np.flatnonzero(labelled.usable == value) for value in (0, 1))
    if absent.size and (not known.size or rng.random() < 0.45):
        middle = rng.choice(absent)
    elif labelled.in_lesion.any() and rng.random() < 0.7:
        middle = rng.choice(np.flatnonzero(labelled.in_lesion)) + rng.normal(0, columns / 5)
    else:
        margin = min(0.35 * columns * abs(step), np.ptp(known) / 2)
        middle = np.clip(rng.choice(known), known[0] + margin, known[-1] - margin)
    places = np.abs(middle + np.linspace(-1, 1, columns) * columns / 2 * step) % (2 * width - 2)
    return np.asarray(np.minimum(places, 2 * width - 2 - places))  # mirrored at the ends


def _vitreous(labelled: LabelledBand, shape: tuple[int, int], rng: Generator) -> np.ndarray:
    """An image that is tiled with strips of the band from just above its retina."""
    band, (columns, rows) = labelled.band, shape
    strip, depth = np.divmod(np.arange(rows), _STRIP_ROWS)
    starts = rng.integers(len(band.image), size=strip[-1] + 1)
    across = (np.arange(columns)[:, None] + starts[strip]) % len(band.image)
    surface = (labelled.course[0] + band.zero_row).astype(int)
    pixels = band.image[across, np.maximum(surface[across] - _MARGIN - depth, 0)]
    return np.asarray(np.minimum(pixels, np.median(pixels[::4]) + 0.15))  # without its membranes


def _curvature(columns: int, rows: int, rng: Generator) -> np.ndarray:
    """What flattening leaves of an eye's tilt and curve: mostly little, sometimes a steep wall."""
    across = np.linspace(-1, 1, columns)
    steep = 2.5 if rng.random() < 0.15 else 1
    curve = steep * (rng.normal(0, 7) * across + rng.normal(0, 5) * across**2)
    curve += rng.exponential(1.2) * steep * smooth_noise(rng, 1, columns, 14)[0]
    if rng.random() < 0.08:
        beyond = np.maximum(rng.choice([-1, 1]) * across - rng.uniform(0, 0.75), 0)
        wall = gaussian_filter1d(beyond / beyond.max(), 5, mode="nearest")
        curve += wall * rng.uniform(-1, 1) * max(rows - 115, 0)
    return np.asarray(curve)
