"""How well a result's boundaries enclose outlined lesions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from octlayers.core.boundaries import BM
from octlayers.core.lesions import IN_RETINA, LIES_BETWEEN, RESTS_ON_BM_ROWS, Lesion, extent

BM_UNDER_DETACHMENTS = "BM under drusen and detachments, µm"
LEFT_BLANK = "Lesions left blank"
IN_PLACE = {
    Lesion.DETACHMENT: "Drusen and detachments in place",
    Lesion.CYST: "Cysts in place",
    Lesion.SUBRETINAL_FLUID: "Subretinal fluid in place",
}
_SLACK_ROWS = 2
_LEAST_PIXELS, _LEAST_COLUMNS = 200, 5  # smaller lesions are not scored
_MISSING_ROWS = 25  # the error of a BM that was not found


def lesion_scores(
    mask: np.ndarray, names: Sequence[str], boundaries: np.ndarray, axial_um: float
) -> dict[str, float]:
    """The scores that one B-scan's mask and (boundaries, columns) allow."""
    curves, scores = dict(zip(names, boundaries, strict=True)), {}
    _, base, height = extent(mask, Lesion.DETACHMENT)
    resting = height >= RESTS_ON_BM_ROWS
    if BM in curves and resting.sum() >= _LEAST_COLUMNS:
        distance = np.nan_to_num(np.abs(curves[BM] - (base + 0.5)), nan=_MISSING_ROWS)
        scores[BM_UNDER_DETACHMENTS] = float(distance[resting].mean() * axial_um)
    for lesion, (top, bottom) in LIES_BETWEEN.items():
        rows, columns = np.nonzero(mask == lesion)
        if len(rows) >= _LEAST_PIXELS and top in curves and bottom in curves:
            below_top = rows >= curves[top][columns] - _SLACK_ROWS
            above_bottom = rows <= curves[bottom][columns] + _SLACK_ROWS
            scores[IN_PLACE[lesion]] = float(np.mean(below_top & above_bottom))
    diseased = np.isin(mask, IN_RETINA).any(axis=0)
    if diseased.any():
        scores[LEFT_BLANK] = float(np.isnan(boundaries).all(axis=0)[diseased].mean())
    return scores


def mean_scores(bscans: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """Each score's mean over the B-scans that have it."""
    scored = list(bscans)
    titles = (BM_UNDER_DETACHMENTS, *IN_PLACE.values(), LEFT_BLANK)
    values = {title: [one[title] for one in scored if title in one] for title in titles}
    return {title: float(np.mean(own)) for title, own in values.items() if own}
