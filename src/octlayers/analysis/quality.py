"""En-face maps of a result, and the places most worth a look."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from octlayers.analysis.scan_abnormality import typical_bscan, worst_region
from octlayers.core.boundaries import layer_spans
from octlayers.core.segmentation import TERMS, Segmentation

UNCERTAINTY, ABNORMALITY = "uncertainty", "abnormality"
_APART_UM = 500.0


@dataclass(frozen=True)
class Place:
    """A point on a boundary, with its std."""

    bscan: int
    boundary: int
    column: int
    row: float
    std_um: float


def axial_um(result: Segmentation) -> float:
    """The axial spacing, or the one that the result's notes say was assumed or estimated."""
    stated = result.spacing_um[1]
    return stated if np.isfinite(stated) else result.row_um


def map_names(result: Segmentation) -> list[str]:
    """What ``en_face`` can show."""
    thicknesses = [f"{layer} thickness" for layer in layer_spans(result.names)]
    terms = [f"{term.replace('_', ' ')} term" for term in TERMS]
    if not thicknesses:
        return [UNCERTAINTY, *terms]
    return [UNCERTAINTY, *reversed(thicknesses), ABNORMALITY, *terms]


def en_face(result: Segmentation, name: str) -> tuple[np.ndarray, str]:
    """One of ``map_names`` as a (B-scans, columns) array, with its unit."""
    if name == UNCERTAINTY:
        return result.std.mean(axis=1) * axial_um(result), "µm"
    if name == ABNORMALITY:
        squares = result.thickness_z.astype(np.float32) ** 2
        return result.at_columns(np.sqrt(squares.mean(axis=1))), "SD"
    subject, kind = name.rsplit(" ", 1)
    if kind == "term":
        return result.term(subject.replace(" ", "_")).mean(axis=1), "nats"
    top, bottom = layer_spans(result.names)[subject]
    rows = result.boundaries[:, bottom] - result.boundaries[:, top]
    if np.isnan(result.spacing_um[1]):
        return rows, "rows"
    return rows * result.spacing_um[1], "µm"


def ranked_bscans(result: Segmentation) -> np.ndarray:
    """The segmented B-scans, highest expected error first. Those without retina lead."""
    order = np.argsort(-np.nan_to_num(result.expected_error_um, nan=np.inf), kind="stable")
    return order[result.segmented[order]]


def doubtful_places(result: Segmentation, count: int = 100) -> list[Place]:
    """The least certain places, worst first, at least 0.5 mm apart within a B-scan."""
    reach = max(round(_APART_UM / result.column_um), 1)
    doubt = uniform_filter1d(np.nan_to_num(result.std), reach // 3 + 1, axis=2, mode="constant")
    doubt[np.isnan(result.std)] = 0
    worst = doubt.max(axis=1)
    places: list[Place] = []
    while len(places) < count and worst.max() > 0:
        bscan, column = map(int, np.unravel_index(worst.argmax(), worst.shape))
        point = (bscan, int(doubt[bscan, :, column].argmax()), column)
        places.append(
            Place(
                *point, float(result.boundaries[point]), float(result.std[point]) * axial_um(result)
            )
        )
        worst[bscan, max(column - reach, 0) : column + reach + 1] = 0
    return places


def volume_abnormality(result: Segmentation) -> tuple[float, float]:
    """The abnormality of a scan's worst region, and its percentile among healthy scans.

    The scores of release 0.1.0 cannot rank a region, so they give those of a typical B-scan.
    """
    ranks_regions = result.settings.get("scores_lesions")
    return worst_region(result) if ranks_regions else typical_bscan(result)
