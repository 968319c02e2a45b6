"""Turn boundaries into a label image of the layers between them, and back."""

from __future__ import annotations

import numpy as np

_MOST_VALUES = 64  # a picture with more is no label image
_BACKGROUND_SHARE = 0.1  # of the top and bottom rows, where there are labels


def label_image(boundaries: np.ndarray, rows: int) -> np.ndarray:
    """Number one B-scan's layers from 1, as (rows, columns) uint8. All else is 0."""
    passed = (np.arange(rows)[:, None, None] >= boundaries).sum(axis=1, dtype=np.uint8)
    return np.where(passed < len(boundaries), passed, 0).astype(np.uint8)


def boundaries_of(labels: np.ndarray) -> np.ndarray:
    """The (B-scans, boundaries, columns) rows of a label volume with any values for its layers.

    Layers are ordered by depth. Values that fill the top or bottom row are background.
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
    counts = np.stack([(labels == value).sum(axis=1) for value in inner], axis=1)
    depths = [(labels == value).sum(axis=(0, 2)) @ np.arange(labels.shape[1]) for value in inner]
    counts = counts[:, np.argsort(depths / counts.sum(axis=(0, 2)))]
    top = np.isin(labels, inner).argmax(axis=1)[:, None] - 0.5
    rows = top + np.cumsum(np.pad(counts, ((0, 0), (1, 0), (0, 0))), axis=1)
    return np.where(counts.any(axis=1, keepdims=True), rows, np.nan).astype(np.float32)
