"""Gather a scan's outlines of lesions and fluid, from the files that lie beside it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.files import reading
from octlayers.core.fluid_labels import fluid_of_lesions
from octlayers.core.labels import LabelledScan
from octlayers.core.lesions import Lesion, check_mask
from octlayers.io.labels.fluid_masks import holds_fluid, read_fluid, with_cysts
from octlayers.io.labels.label_images import mask_beside, read_label_image, read_outline


def with_lesion_mask(example: LabelledScan, path: Path) -> LabelledScan:
    """Add a mask with the values of ``Lesion``, and the fluid that it outlines."""
    with reading(path, "lesion mask"):
        lesions = _checked_mask(read_label_image(path, example.scan), example.scan.data.shape)
    return replace(example, lesions=lesions, fluid=fluid_of_lesions(lesions))


def with_outlines(example: LabelledScan, scan: Path, fluid: Path | None) -> LabelledScan:
    """Add the masks of fluid, cysts and drusen. Each speaks only for its own class.

    The ``fluid`` file takes the place of a mask in the scan's file, or beside it.
    """
    if fluid := fluid or (scan if holds_fluid(scan) else mask_beside(scan, "fluid")):
        with reading(fluid, "fluid mask"):
            first, *second = read_fluid(fluid, example.scan, example.labelled)
        example = replace(example, fluid=first, second_fluid=second[0] if second else None)
    if cysts := mask_beside(scan, "cyst"):
        with reading(cysts, "mask of cysts"):
            example = replace(
                example, fluid=with_cysts(example.fluid, read_outline(cysts, example.scan))
            )
    if drusen := mask_beside(scan, "drusen"):
        others = np.uint8(0) if example.lesions is None else example.lesions
        with reading(drusen, "mask of drusen"):
            lesions = np.where(
                read_outline(drusen, example.scan), np.uint8(Lesion.DETACHMENT), others
            )
        example = replace(example, lesions=lesions)
    return example


def _checked_mask(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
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
