"""The values of a mask in which people outlined fluid, and what each says about a pixel.

Data sets outline different things, so a value may leave several answers open.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.lesions import Lesion


class FluidLabel(IntEnum):
    """The first three are also the values of ``Segmentation.fluid_mask``."""

    NONE = 0
    INTRARETINAL = 1
    SUBRETINAL = 2
    EITHER = 3  # fluid, of a kind that was not said
    NOT_INTRARETINAL = 4  # only intraretinal fluid was looked for
    NOT_SUBRETINAL = 5
    UNSEEN = 255  # not looked at


# The answers that a pixel may have, as bits.
DRY, IN_CYST, UNDER_RETINA = 1, 2, 4
WET = IN_CYST | UNDER_RETINA
ANYTHING = DRY | WET

_ANSWERS = np.full(256, ANYTHING, np.uint8)
_ANSWERS[:6] = DRY, IN_CYST, UNDER_RETINA, WET, DRY | UNDER_RETINA, DRY | IN_CYST


def possible_answers(labels: np.ndarray) -> np.ndarray:
    """For each ``FluidLabel``, the bits of the answers that it leaves open."""
    return np.asarray(_ANSWERS[labels])


def is_fluid(labels: np.ndarray) -> np.ndarray:
    """Where fluid of any kind is outlined."""
    return np.asarray((labels >= FluidLabel.INTRARETINAL) & (labels <= FluidLabel.EITHER))


def check_fluid(mask: np.ndarray, shape: tuple[int, ...]) -> None:
    """Raise ``InputError`` unless this is a fluid mask for a scan of that shape."""
    if mask.shape != shape:
        raise InputError(f"The fluid mask has the shape {mask.shape}, but the scan has {shape}.")
    if mask.dtype.kind not in "iu" or not np.isin(mask, list(FluidLabel)).all():
        values = ", ".join(f"{one} {one.name.lower().replace('_', ' ')}" for one in FluidLabel)
        raise InputError(f"A fluid mask may hold only these integers: {values}.")


def fluid_of_lesions(lesions: np.ndarray) -> np.ndarray:
    """The fluid mask that a (B-scans, rows, columns) lesion mask implies.

    Such outlines often pass over subretinal fluid, so they deny it only in the B-scans in which
    they show some. They say nothing of B-scans without any outline.
    """
    fluid = np.full(lesions.shape, FluidLabel.UNSEEN, np.uint8)
    fluid[lesions.any(axis=(1, 2))] = FluidLabel.NOT_INTRARETINAL
    fluid[(lesions == Lesion.SUBRETINAL_FLUID).any(axis=(1, 2))] = FluidLabel.NONE
    fluid[lesions == Lesion.CYST] = FluidLabel.INTRARETINAL
    fluid[lesions == Lesion.SUBRETINAL_FLUID] = FluidLabel.SUBRETINAL
    return fluid
