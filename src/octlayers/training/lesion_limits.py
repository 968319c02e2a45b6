"""What outlined lesions say about the boundaries: some rows, and limits on the others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from octlayers.core.boundaries import BM, ILM, IS_OS, OS_RPE
from octlayers.core.fluid_labels import FluidLabel
from octlayers.core.lesions import RESTS_ON_BM_ROWS, Lesion, extent

_RPE_CLEARANCE = 1.0  # rows: some of the RPE covers a detachment, however it is outlined
_RPE_ROWS = 11.0  # the most that the RPE adds between subretinal material and BM
_MEMBRANE_ROWS = 5.0  # an outlined membrane may lie on the ILM, and its outline overlap it
_LEAST_FLUID_ROWS = 4


def lesion_rows(mask: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """(boundaries, columns) rows that a B-scan's lesion mask fixes, and NaN elsewhere.

    BM is the base of a detachment, and OS-RPE that of subretinal fluid.
    """
    rows = np.full((len(names), mask.shape[1]), np.nan)
    for name, lesion, least in (
        (BM, Lesion.DETACHMENT, RESTS_ON_BM_ROWS),
        (OS_RPE, Lesion.SUBRETINAL_FLUID, _LEAST_FLUID_ROWS),
    ):
        _, last, count = extent(mask, lesion)
        rests = (count >= least) & (last < len(mask) - 2)  # not cut off by the picture's edge
        if lesion is Lesion.SUBRETINAL_FLUID:  # it may rest on material instead
            rests &= ~(mask == Lesion.SUBRETINAL_MATERIAL).any(axis=0)
        if name in names:
            rows[names.index(name), rests] = last[rests] + 0.5
    return rows


def lesion_limits(
    mask: np.ndarray, names: Sequence[str], fluid: np.ndarray | None = None
) -> np.ndarray:
    """(2, boundaries, columns): the least and greatest row of each boundary, NaN where free.

    ``mask`` holds one B-scan's lesions, and ``fluid`` its ``FluidLabel``.
    """
    least, greatest = limits = np.full((2, len(names), mask.shape[1]), np.nan)

    def keep_below(name: str, rows: np.ndarray) -> None:
        if name in names:
            later = least[names.index(name) :]
            np.fmax(later, rows, out=later)

    def keep_above(name: str, rows: np.ndarray) -> None:
        if name in names:
            earlier = greatest[: names.index(name) + 1]
            np.fmin(earlier, rows, out=earlier)

    enclosed: list[tuple[np.ndarray, int, str, str]] = [
        (mask, Lesion.CYST, ILM, IS_OS),
        (mask, Lesion.SUBRETINAL_FLUID, IS_OS, OS_RPE),
        (mask, Lesion.DETACHMENT, OS_RPE, BM),
        (mask, Lesion.SUBRETINAL_MATERIAL, IS_OS, BM),
    ]
    if fluid is not None:
        enclosed += [
            (fluid, FluidLabel.INTRARETINAL, ILM, IS_OS),
            (fluid, FluidLabel.SUBRETINAL, IS_OS, OS_RPE),
            (fluid, FluidLabel.EITHER, ILM, OS_RPE),
        ]
    for values, value, upper, lower in enclosed:
        first, last, _ = extent(values, value)
        keep_above(upper, first - 0.5)
        keep_below(lower, last + 0.5)
    keep_above(OS_RPE, extent(mask, Lesion.DETACHMENT)[0] - 0.5 - _RPE_CLEARANCE)
    _, base, count = extent(mask, Lesion.SUBRETINAL_MATERIAL)
    on_bm = (count >= RESTS_ON_BM_ROWS) & ~(mask == Lesion.DETACHMENT).any(axis=0)
    keep_above(BM, np.where(on_bm & (base < len(mask) - 2), base + _RPE_ROWS, np.nan))
    for lesion in (Lesion.TRACTION, Lesion.DETACHED_VITREOUS):
        keep_below(ILM, extent(mask, lesion)[1] - _MEMBRANE_ROWS)
    limits[:, least > greatest] = np.nan  # outlines that contradict each other say nothing
    return limits
