"""Turn boundaries into a label image of the layers between them, and back."""

from __future__ import annotations

import numpy as np

_MOST_VALUES = 64  # a picture with more is no label image
_BACKGROUND_SHARE = 0.1  # of the top and bottom rows, where there are labels
_LAYER_SHARE = 0.5  # of the labelled columns hold any layer, though it may vanish at the fovea
_ENCLOSED_SHARE = 0.25  # of a patch's columns, at least, have the same layer above and below it


def label_image(boundaries: np.ndarray, rows: int) -> np.ndarray:
    """Number one B-scan's layers from 1, as (rows, columns) uint8. All else is 0."""
    passed = (np.arange(rows)[:, None, None] >= boundaries).sum(axis=1, dtype=np.uint8)
    return np.where(passed < len(boundaries), passed, 0).astype(np.uint8)


def layers_in(labels: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The values of a label volume's layers, and their (B-scans, boundaries, columns) rows.

    Layers are ordered by depth. Values that fill the top or bottom row are background.
    Patches, such as fluid, are no layers: they belong to the layer that they lie in.
    """
    values = np.unique(labels)
    if len(values) > _MOST_VALUES:
        raise ValueError("it has too many different values for a label image")
    edges = np.concatenate([labels[:, 0], labels[:, -1]], axis=None)
    drawn = (labels != labels[:, :1]).any(axis=1)
    inner = [
        value
        for value in values
        if value != 0 and np.mean(edges == value) < _BACKGROUND_SHARE * drawn.mean()
    ]
    if not inner:
        raise ValueError("it labels no layer")
    patches = [value for value in inner if _is_patch(labels, value, inner)]
    layers = [value for value in inner if value not in patches]
    if not layers:
        raise ValueError("it labels only patches, such as fluid, and no layer")
    in_patch = np.isin(labels, patches)
    filled = _filled_from_above(labels, in_patch) if patches else labels
    counts = np.stack([(filled == value).sum(axis=1) for value in layers], axis=1)
    depths = [(filled == value).sum(axis=(0, 2)) @ np.arange(labels.shape[1]) for value in layers]
    order = np.argsort(depths / counts.sum(axis=(0, 2)))
    counts = counts[:, order]
    top = np.isin(filled, layers).argmax(axis=1)[:, None] - 0.5
    rows = top + np.cumsum(np.pad(counts, ((0, 0), (1, 0), (0, 0))), axis=1)
    # A boundary that ends up at the foot of a patch could lie anywhere within it.
    hidden = np.take_along_axis(in_patch, np.maximum(rows - 0.5, 0).astype(int), axis=1)
    rows = np.where(counts.any(axis=1, keepdims=True) & ~hidden, rows, np.nan)
    return [layers[index].item() for index in order], rows.astype(np.float32)


def _is_patch(labels: np.ndarray, value: int, inner: list[int]) -> bool:
    """Whether a value is missing from most labelled columns, or often lies within one layer."""
    own = labels == value
    present, labelled = own.any(axis=1), np.asarray(np.isin(labels, inner).any(axis=1))
    drawn = present.any(axis=1)  # a boundary may be drawn on some B-scans only
    first, last = own.argmax(axis=1), labels.shape[1] - 1 - own[:, ::-1].argmax(axis=1)
    above, below = (
        np.take_along_axis(labels, np.clip(row, 0, labels.shape[1] - 1)[:, None], axis=1)[:, 0]
        for row in (first - 1, last + 1)
    )
    enclosed = (above == below) & np.isin(above, inner)
    is_rare = present.sum() < _LAYER_SHARE * labelled[drawn].sum()
    return bool(is_rare or enclosed[present].mean() > _ENCLOSED_SHARE)


def _filled_from_above(labels: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """The labels with each hole given the value that lies above it."""
    rows = np.where(holes, 0, np.arange(labels.shape[1], dtype=np.int32)[:, None])
    return np.take_along_axis(labels, np.maximum.accumulate(rows, axis=1), axis=1)
