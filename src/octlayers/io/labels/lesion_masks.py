"""Lesion masks: label images named ``NAME_mask.*`` that lie beside their scans."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import extension
from octlayers.core.lesions import Lesion, check_mask
from octlayers.io.folders import listing


def mask_beside(scan: Path) -> Path | None:
    """The file that is named as this scan's mask, if there is one."""
    stem = scan.name[: len(scan.name) - len(extension(scan))].lower()
    masks = (f for f in listing(scan.parent) if f.name.lower() == f"{stem}_mask{extension(f)}")
    return next(masks, None)


def checked_mask(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A label image as a lesion mask. Raises ``InputError`` if it looks like anything else."""
    check_mask(image, shape)
    drawn = image[image.any(axis=(1, 2))]
    # Labels of layers use the same values, but 1 and 2 then run together through most A-scans.
    first, second = ((drawn == value).any(axis=1) for value in (Lesion.CYST, Lesion.LAMELLAR_HOLE))
    if drawn.size and (first.all() or np.mean(first & second) > 0.5):
        raise InputError(
            "its values run across the scan like layers, so it is no lesion mask. "
            "If it labels layers, name it with --labels."
        )
    return image.astype(np.uint8)
