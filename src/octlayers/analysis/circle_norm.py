"""Compare a circle's nerve fibre layer with the healthy norm that its result carries."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.special import ndtr, ndtri

from octlayers.core import fibre_norm
from octlayers.core.fibre_norm import DEFECT_DEGREES, DEGREES, FibreNorm, in_arc
from octlayers.core.notes import Code, Note
from octlayers.core.segmentation import Segmentation
from octlayers.model.shape import node_fractions

WITHIN, BORDERLINE, OUTSIDE = "within", "borderline", "outside"
BAND_PERCENTILES = (1, 5, 50, 95)
_OUTSIDE_BELOW, _BORDERLINE_BELOW = BAND_PERCENTILES[:2]
# A notch between thick fibres counts as thinner than it is by up to this many standard
# deviations. With no limit, swollen fibres would make their normal neighbours a defect.
_NOTCH_STDS = 1.0
# A wider sector has more stretches that may be thin by chance, so a stretch's percentile is
# multiplied by their number. With this many, defects add little to a sector's false alarms.
_DEGREES_PER_CHANCE = 7.5


@dataclass(frozen=True)
class NormComparison:
    """A circle's RNFL among those of healthy eyes. Only thinning counts.

    Attributes
    ----------
    degrees : (points,) array
        From temporal, through superior, nasal and inferior.
    band_um : (4, points) array
        The healthy ``BAND_PERCENTILES`` of the thickness there.
    percentiles : (sectors,) array
        Of each sector's mean thickness, so that low is thin. NaN if most of it has no boundaries.
    grades
        For each sector "within", "borderline" (the thinnest 5%), "outside" (the thinnest 1%),
        or "". A sector that holds a defect has that defect's grade if it is worse.
    defects
        The first and last degree of each stretch of 30° that is thin enough to mark a sector.
        One that passes the temporal side starts below 0 or ends beyond 360.
    """

    degrees: np.ndarray
    band_um: np.ndarray
    percentiles: np.ndarray
    grades: tuple[str, ...]
    defects: tuple[tuple[float, float], ...]


def compare(
    norm: FibreNorm, profile_um: np.ndarray, sectors: Mapping[str, tuple[int, int]]
) -> NormComparison:
    """Compare a TSNIT profile, in ``sectors`` that are given by their first and last degree."""
    profile = fibre_norm.on_points(profile_um, 360 * node_fractions(len(profile_um)))
    arcs = np.array([in_arc(*arc) for arc in sectors.values()])
    percentiles = 100 * ndtr(norm.z_scores(profile, arcs))

    plain = norm.z_scores(profile, fibre_norm.STRETCHES)
    local = np.fmin(plain, np.maximum(norm.notch_z_scores(profile), plain - _NOTCH_STDS))
    local = np.nan_to_num(local, nan=np.inf)
    around = minimum_filter1d(local, 2 * fibre_norm.STRETCHES[0].sum() - 1, mode="wrap")
    thinnest = np.where(local == around, 100 * ndtr(local), np.inf)
    chances = 360 * arcs.mean(axis=1, keepdims=True) / _DEGREES_PER_CHANCE
    in_sector = arcs & ~arcs.all(axis=1, keepdims=True)  # the whole circle goes by its mean alone
    focal = np.where(in_sector, thinnest * chances, np.inf)
    centres = DEGREES[(focal < _BORDERLINE_BELOW).any(axis=0)].tolist()

    reach = ndtri(np.array(BAND_PERCENTILES) / 100)[:, None] * norm.std_um
    return NormComparison(
        DEGREES,
        np.maximum(norm.mean_um + reach, 0),
        percentiles,
        tuple(map(_grade, np.minimum(percentiles, focal.min(axis=1)))),
        tuple((one - DEFECT_DEGREES / 2, one + DEFECT_DEGREES / 2) for one in centres),
    )


def norm_for(result: Segmentation) -> tuple[FibreNorm | None, Note]:
    """The norm that holds for a circle, with a note on what it is, or on why there is none."""
    norm = result.fibre_norm
    if norm is None:
        return None, Note(Code.NO_FIBRE_NORM)
    diameter = result.spacing_um[2] * result.scan_shape[2] / math.pi
    size = f"{norm.diameter_um / 1000:.1f} mm" if norm.diameter_um > 0 else "one unknown size"
    if not norm.holds_for(diameter):
        return None, Note(Code.FIBRE_NORM_UNFIT, diameter_mm=diameter / 1000, size=size)
    code = Code.FIBRE_NORM_ASSUMED if math.isnan(diameter) else Code.FIBRE_NORM
    return norm, Note(code, source=norm.source, size=size)


def _grade(percentile: float) -> str:
    if math.isnan(percentile):
        return ""
    if percentile < _OUTSIDE_BELOW:
        return OUTSIDE
    return BORDERLINE if percentile < _BORDERLINE_BELOW else WITHIN
