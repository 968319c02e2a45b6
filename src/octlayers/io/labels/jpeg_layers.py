"""Recover the layers of a label image that was saved as JPEG, which blurs their values.

The layers' colours are the picture's commonest. In each A-scan they follow one another in order,
so each boundary is put where that order fits the pixels best.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening, median_filter

from octlayers.core.errors import InputError

# Brightness, and colour at a lower weight, since JPEG blurs that more.
_FROM_RGB = np.array([[0.299, 0.587, 0.114], [-0.068, -0.132, 0.2], [0.2, -0.168, -0.032]]).T
_RADIUS = 6.0  # grey levels within which pixels count as one colour
_MOST_COLOURS, _MOST_SAMPLED = 24, 3  # the second is of pictures
_LAYER_SHARE = 0.5  # of the labelled columns hold any layer
_LEAST_ROWS = 1.8  # a thinner layer, on average, is only the blur between two others
_MOST_UNEXPLAINED = 0.25  # of the labelled pixels
_PATCH = 255
_UNREADABLE = (
    "JPEG has blurred its values so that the layers cannot be told apart. Save the labels as PNG."
)


class _Colours(NamedTuple):
    layers: np.ndarray  # from the top, with the background first and last
    patches: np.ndarray  # such as fluid


def layers_of(pictures: np.ndarray) -> np.ndarray:
    """(B-scans, rows, columns, RGB) pictures as labels: 0, layers from 1, and 255 for patches."""
    spread = pictures[:, ::4, ::4].std(axis=(1, 2)).max(axis=1)
    drawn = np.flatnonzero(spread > spread.max() / 2)
    sampled = drawn[:: -(-len(drawn) // _MOST_SAMPLED)] if drawn.size else [0]
    sample = _smoothed(np.hstack(list(pictures[sampled])))
    colours = _colours_in(sample)
    while len(colours.layers) > 2:
        labels = _labels(sample, colours)
        inner = (labels > 0) & (labels != _PATCH)
        rows = np.bincount(labels[inner], minlength=len(colours.layers) - 1)[1:]
        if rows.min() > _LEAST_ROWS * inner.any(axis=0).sum():
            errors = np.linalg.norm(sample[inner] - colours.layers[labels[inner]], axis=1)
            if np.mean(errors > 3 * _RADIUS) > _MOST_UNEXPLAINED:
                break
            return np.array([_labels(_smoothed(one), colours) for one in pictures])
        colours = colours._replace(layers=np.delete(colours.layers, rows.argmin() + 1, axis=0))
    raise InputError(_UNREADABLE)


def _smoothed(picture: np.ndarray) -> np.ndarray:
    return np.asarray(median_filter(picture, (1, 3, 1)) @ _FROM_RGB, np.float32)


def _distances(image: np.ndarray, colours: np.ndarray) -> np.ndarray:
    return np.array([np.linalg.norm(image - colour, axis=-1) for colour in colours])


def _colours_in(image: np.ndarray) -> _Colours:
    backgrounds = np.median(image[[0, -1]], axis=1)
    is_inner = _distances(image, backgrounds).min(axis=0) > 2 * _RADIUS
    rest = image[is_inner]
    found: list[np.ndarray] = []
    while len(found) < _MOST_COLOURS and len(rest) > image.shape[1] / 4:
        tried = rest[:: len(rest) // 200 + 1]
        near = _distances(rest[:: len(rest) // 20_000 + 1], tried) < _RADIUS
        centre = tried[near.sum(axis=1).argmax()]
        found.append(np.median(rest[np.linalg.norm(rest - centre, axis=1) < _RADIUS], axis=0))
        rest = rest[np.linalg.norm(rest - found[-1], axis=1) > 2 * _RADIUS]
    if not found:
        raise InputError(_UNREADABLE)
    nearest = _distances(image, np.array([*found, *backgrounds])).argmin(axis=0)
    solid = [binary_opening(nearest == n, np.ones((2, 3))) for n in range(len(found))]
    labelled = np.any(solid, axis=0)
    depth = np.cumsum(labelled, axis=0) / np.maximum(labelled.sum(axis=0), 1)
    layers, patches = [], []
    for colour, mask in zip(found, solid, strict=True):
        if mask.any(axis=0).sum() > _LAYER_SHARE * labelled.any(axis=0).sum():
            layers.append((float(np.median(depth[mask])), colour))
        elif binary_opening(mask, np.ones((5, 5))).any():
            patches.append(colour)
    ordered = [colour for _, colour in sorted(layers, key=lambda layer: layer[0])]
    return _Colours(np.array([backgrounds[0], *ordered, backgrounds[1]]), np.array(patches))


def _labels(image: np.ndarray, colours: _Colours) -> np.ndarray:
    costs = _distances(image, colours.layers)
    in_patch = np.zeros(image.shape[:2], bool)
    if len(colours.patches):
        in_patch = _distances(image, colours.patches).min(axis=0) < costs.min(axis=0)
        in_patch = binary_opening(in_patch, np.ones((3, 3)))
    sums = np.pad(np.cumsum(costs * ~in_patch, axis=1), ((0, 0), (1, 0), (0, 0)))
    # For each layer, and each row at which it may start: the least cost of all that lies above.
    best, starts = sums[0], []
    for own in sums[1:]:
        starts.append(best - own)
        best = own + np.minimum.accumulate(starts[-1], axis=0)
    rows = np.arange(len(image) + 1)[:, None]
    labels, end = np.zeros(image.shape[:2], np.uint8), np.full(image.shape[1], len(image))
    for start in reversed(starts):
        end = np.where(rows <= end, start, np.inf).argmin(axis=0)
        labels += rows[:-1] >= end
    labels[labels == len(starts)] = 0
    labels[in_patch] = _PATCH
    return labels
