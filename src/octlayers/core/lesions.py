"""The classes of a lesion mask, and the boundaries between which each lies."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from octlayers.core.boundaries import BM, ILM, IS_OS, OS_RPE
from octlayers.core.errors import InputError


class Lesion(IntEnum):
    """The values of a lesion mask. 0 is anything else."""

    CYST = 1
    LAMELLAR_HOLE = 2
    SUBRETINAL_FLUID = 3
    DETACHMENT = 4  # a druse, or a detachment of the RPE
    SUBRETINAL_MATERIAL = 5
    TRACTION = 6
    DETACHED_VITREOUS = 7


LIES_BETWEEN = {
    Lesion.DETACHMENT: (OS_RPE, BM),
    Lesion.CYST: (ILM, IS_OS),
    Lesion.SUBRETINAL_FLUID: (IS_OS, OS_RPE),
}
IN_RETINA = (*LIES_BETWEEN, Lesion.SUBRETINAL_MATERIAL)
# Outlines are rounded at their ends, so only a tall stretch of a detachment rests on BM.
RESTS_ON_BM_ROWS = 12


def check_mask(mask: np.ndarray, shape: tuple[int, ...]) -> None:
    """Raise ``InputError`` unless this is a lesion mask for a scan of that shape."""
    if mask.shape != shape:
        raise InputError(f"The lesion mask has the shape {mask.shape}, but the scan has {shape}.")
    if not np.isin(mask, (0, *Lesion)).all():
        classes = ", ".join(f"{one} {one.name.lower().replace('_', ' ')}" for one in Lesion)
        raise InputError(f"A lesion mask may hold only 0 and these values: {classes}.")


def extent(mask: np.ndarray, lesion: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A lesion's first row, last row and number of rows in each column of one B-scan's mask.

    The first two are NaN in columns without it.
    """
    inside = mask == lesion
    count = inside.sum(axis=0)
    first, last = inside.argmax(axis=0), len(mask) - 1 - inside[::-1].argmax(axis=0)
    return np.where(count > 0, first, np.nan), np.where(count > 0, last, np.nan), count
