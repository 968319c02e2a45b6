"""En-face maps of a result, and the places most worth a look."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from octlayers.analysis.elevation import elevation_map, has_elevation
from octlayers.analysis.fluid import fluid_maps
from octlayers.analysis.scan_abnormality import typical_bscan, worst_region
from octlayers.core.boundaries import layer_spans
from octlayers.core.errors import InputError
from octlayers.core.fluid import KINDS
from octlayers.core.segmentation import TERMS, Segmentation

UNCERTAINTY, ABNORMALITY = "uncertainty", "abnormality"
ELEVATION = "RPE elevation"
FLUID_MAPS = tuple(f"{kind} fluid" for kind in KINDS)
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
    """The same as ``result.row_um``."""
    return result.row_um


def map_names(result: Segmentation) -> list[str]:
    """What ``en_face`` can show."""
    thicknesses = [f"{layer} thickness" for layer in layer_spans(result.names)]
    terms = [f"{term.replace('_', ' ')} term" for term in TERMS]
    if not thicknesses:
        return [UNCERTAINTY, *terms]
    elevation = [ELEVATION] if has_elevation(result) else []
    fluid = FLUID_MAPS if result.fluid and result.has_scale else ()
    return [UNCERTAINTY, *reversed(thicknesses), *elevation, ABNORMALITY, *terms, *fluid]


def en_face(result: Segmentation, name: str) -> tuple[np.ndarray, str]:
    """One of ``map_names`` as a (B-scans, columns) array, with its unit."""
    if name == UNCERTAINTY:
        return result.std.mean(axis=1) * result.row_um, "µm"
    if name == ABNORMALITY:
        squares = result.thickness_z.astype(np.float32) ** 2
        return result.at_columns(np.sqrt(squares.mean(axis=1))), "SD"
    if name == ELEVATION:
        return elevation_map(result), "µm"
    if name in FLUID_MAPS:
        if name not in map_names(result):
            raise InputError("A map of fluid needs a model that finds it, and the axial spacing.")
        return fluid_maps(result)[FLUID_MAPS.index(name)], "µm"
    subject, kind = name.rsplit(" ", 1)
    if kind == "term":
        return result.term(subject.replace(" ", "_")).mean(axis=1), "nats"
    top, bottom = layer_spans(result.names)[subject]
    rows = result.boundaries[:, bottom] - result.boundaries[:, top]
    return (rows * result.row_um, "µm") if result.has_scale else (rows, "rows")


def ranked_bscans(result: Segmentation) -> np.ndarray:
    """The segmented B-scans, highest expected error first. Those without retina lead."""
    errors = result.expected_error_um
    if np.isnan(errors).all():  # a model that does not know its error still has its doubts
        errors = np.ma.masked_invalid(result.std).mean(axis=(1, 2)).filled(np.nan)
    order = np.argsort(-np.nan_to_num(errors, nan=np.inf), kind="stable")
    return order[result.segmented[order]]


def doubtful_places(result: Segmentation, count: int = 100) -> list[Place]:
    """The least certain places, worst first, at least 0.5 mm apart within a B-scan."""
    return worst_places(result, result.std, count)


def worst_places(result: Segmentation, scores: np.ndarray, count: int) -> list[Place]:
    """As ``doubtful_places``, by any positive ``scores`` in the shape of the boundaries."""
    reach = max(round(_APART_UM / result.column_um), 1)
    doubt = uniform_filter1d(np.nan_to_num(scores), reach // 3 + 1, axis=2, mode="constant")
    doubt[np.isnan(scores)] = 0
    worst = doubt.max(axis=1)
    places: list[Place] = []
    while len(places) < count and worst.max() > 0:
        bscan, column = map(int, np.unravel_index(worst.argmax(), worst.shape))
        point = (bscan, int(doubt[bscan, :, column].argmax()), column)
        places.append(
            Place(*point, float(result.boundaries[point]), float(result.std[point]) * result.row_um)
        )
        worst[bscan, max(column - reach, 0) : column + reach + 1] = 0
    return places


def shape_term(result: Segmentation) -> float:
    """The paper's score for disease: how far the boundaries are from what the prior expects.

    It is in nats per boundary and node, so that scans of any size compare, but only under one
    model. NaN without retina.
    """
    return _mean_term(result, "shape")


def mutual_information(result: Segmentation) -> float:
    """How much neighbouring boundaries depend on each other. The unit is the ``shape_term``'s."""
    return _mean_term(result, "mutual_information")


def quality_index(results: Iterable[Segmentation]) -> np.ndarray:
    """The paper's global index for each of a set of results, from 0 (best) to 2.

    The mutual information and the shape term are each rescaled to run from 0 to 1 over the set,
    and summed. So a result's index changes with the others, and one alone has NaN.
    """
    terms = np.reshape([(mutual_information(one), shape_term(one)) for one in results], (-1, 2))
    return index_within(terms, term_ranges(terms))


def term_ranges(terms: ArrayLike) -> np.ndarray:
    """The least and the greatest of each of (scans, 2) terms, as (2, 2). NaN is passed over."""
    values = np.reshape(np.asarray(terms, float), (-1, 2))
    return np.array([extreme.reduce(values, initial=np.nan) for extreme in (np.fmin, np.fmax)])


def index_within(terms: ArrayLike, ranges: ArrayLike) -> np.ndarray:
    """The quality index of (..., 2) terms, in a set with these ``term_ranges``."""
    low, high = np.asarray(ranges, float)
    if not (high > low).any():
        return np.full(np.shape(terms)[:-1], np.nan)
    rescaled = (np.asarray(terms, float) - low) / np.where(high > low, high - low, 1)
    return np.asarray(rescaled.sum(axis=-1))


def _mean_term(result: Segmentation, name: str) -> float:
    values = result.terms[:, TERMS.index(name)]
    known = values[np.isfinite(values)]
    return float(known.mean(dtype=float)) if known.size else np.nan


def volume_abnormality(result: Segmentation) -> tuple[float, float]:
    """The abnormality of a scan's worst region, and its percentile among healthy scans.

    The scores of release 0.1.0 cannot rank a region, so they give those of a typical B-scan.
    """
    ranks_regions = result.settings.get("scores_lesions")
    return worst_region(result) if ranks_regions else typical_bscan(result)
