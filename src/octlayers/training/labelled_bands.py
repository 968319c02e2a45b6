"""B-scans in a model's frame with all that is known of their boundaries. All fitting draws here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from octlayers.core.fluid_labels import is_fluid
from octlayers.core.labels import LabelledScan
from octlayers.core.lesions import IN_RETINA
from octlayers.core.spacing import working_spacing
from octlayers.model.band import Band, Frame, extract
from octlayers.training.curves import fill_gaps, join_points, resample
from octlayers.training.fluid_targets import fluid_masks
from octlayers.training.lesion_limits import lesion_limits, lesion_rows

GRADER_SPREAD, OUTLINE_SPREAD = 0.55, 1.1  # how exact each kind of label is, in working rows
_JOINED_UM = 600.0  # points that lie closer than this are taken to mean the line between them
_POINT_REACH_UM = 45.0


@dataclass(frozen=True)
class LabelledBand:
    """One B-scan's band with its labels. The last axis of each array is the working column.

    Attributes
    ----------
    example, bscan
        Where it was cut from.
    heights : (graders, boundaries, columns) array
        NaN where unlabelled.
    spread : (boundaries, columns) array
        The standard deviation of each label, in working rows.
    limits : (2, boundaries, columns) array
        The least and the greatest height that outlined lesions allow, NaN where they are silent.
    course : (boundaries, columns) array
        The boundaries in order and without gaps: the labels, with guesses between them.
    usable : (columns,) array
        1 for retina, 0 for none, NaN for unknown.
    in_lesion : (columns,) bool array
    os_rpe
        The edge that its OS-RPE follows, or "" if that is unknown.
    fluid
        Each grader's ``FluidLabel``, in the scan's own (rows, columns).
    """

    example: LabelledScan
    bscan: int
    band: Band
    heights: np.ndarray
    spread: np.ndarray
    limits: np.ndarray
    course: np.ndarray
    usable: np.ndarray
    in_lesion: np.ndarray
    os_rpe: str
    fluid: tuple[np.ndarray, ...]

    @property
    def complete(self) -> bool:
        """Whether every boundary is labelled somewhere, so that ``course`` can be relied on."""
        return bool(np.isfinite(self.heights[0]).any(axis=1).all())


def with_room(frame: Frame) -> Frame:
    """The frame with enough rows above and below the retina to crop from."""
    return replace(frame, above=192, below=160)


def grader_rows(example: LabelledScan, bscan: int) -> np.ndarray:
    """One B-scan's labels (graders, boundaries, scan columns), with sparse points joined.

    The second grader loses their mean offset from the first.
    """
    graders = [example.boundaries[bscan]]
    if example.second is not None:
        drawn = example.labelled
        difference = np.ma.masked_invalid(example.second[drawn] - example.boundaries[drawn])
        graders.append(example.second[bscan] - difference.mean(axis=(0, 2)).filled(0)[:, None])
    lateral = working_spacing(example.scan.data.shape, example.scan.spacing_um)[1]
    reach = max(round(_POINT_REACH_UM / lateral), 1)
    return np.stack([join_points(rows, _JOINED_UM / lateral, reach) for rows in graders])


def labelled_band(example: LabelledScan, bscan: int, frame: Frame) -> LabelledBand:
    """Cut out one B-scan. The ``course`` of a boundary that it does not label is NaN."""
    band = extract(example.scan.data[bscan], example.scan.spacing_um, frame)
    columns = len(band.image)

    def as_heights(rows: np.ndarray) -> np.ndarray:
        return resample(band.to_heights(rows), columns)

    heights = as_heights(grader_rows(example, bscan))
    course = fill_gaps(heights[0])
    spread = np.full(course.shape, GRADER_SPREAD)
    limits, in_lesion = np.full((2, *course.shape), np.nan), np.zeros(columns, bool)
    fluid = fluid_masks(example, bscan)
    if example.lesions is not None or example.fluid is not None:
        mask = lesions_of(example, bscan)
        limits = as_heights(lesion_limits(mask, example.names, fluid[0]))
        diseased = np.isin(mask, IN_RETINA) | is_fluid(fluid[0])
        in_lesion = resample(diseased.sum(axis=0), columns) > 0
        outlined = as_heights(lesion_rows(mask, example.names))
        only_outlined = np.isnan(heights[0]) & np.isfinite(outlined)
        heights[0, only_outlined], spread[only_outlined] = outlined[only_outlined], OUTLINE_SPREAD
    usable = np.where(np.isfinite(heights[0]).any(axis=0) | in_lesion, 1.0, np.nan)
    if example.no_retina is not None:
        usable[resample(example.no_retina[bscan], columns) > 0.5] = 0
    labels = heights, spread, limits, course, usable, in_lesion, example.os_rpe, fluid
    return LabelledBand(example, bscan, band, *labels)


def lesions_of(example: LabelledScan, bscan: int) -> np.ndarray:
    """One B-scan's lesion mask, which is empty if the scan has none."""
    if example.lesions is None:
        return np.zeros(example.scan.data.shape[1:], np.uint8)
    return np.asarray(example.lesions[bscan])


def labelled_bands(examples: Sequence[LabelledScan], frame: Frame) -> list[LabelledBand]:
    """A band for each B-scan with a labelled boundary. Those it lacks take a typical course."""
    bands = [labelled_band(one, int(bscan), frame) for one in examples for bscan in one.labelled]
    bands = [one for one in bands if np.isfinite(one.course).any()]
    if not bands:
        return []
    typical = typical_depths([one.course for one in bands])
    return [replace(one, course=_completed(one.course, typical)) for one in bands]


def typical_depths(courses: Sequence[np.ndarray]) -> np.ndarray:
    """Each boundary's usual height, from (boundaries, columns) arrays that may each lack some.

    The distances between boundaries on the same B-scan decide. The heights themselves count
    only enough to place boundaries that are never labelled together.
    """
    one_hot, weak = np.eye(len(courses[0])), 0.01
    equations, values = [], []
    for course in courses:
        present = np.flatnonzero(np.isfinite(course).any(axis=1))
        means = {index: np.nanmean(course[index]) for index in present}
        for index in present:
            equations.append(weak * one_hot[index])
            values.append(weak * means[index])
        for upper, lower in pairwise(present):
            equations.append(one_hot[lower] - one_hot[upper])
            values.append(means[lower] - means[upper])
    return np.asarray(np.linalg.lstsq(np.array(equations), np.array(values))[0])


def _completed(course: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Let each missing boundary depart from its typical height as its neighbours do from theirs."""
    present = np.flatnonzero(np.isfinite(course).any(axis=1))
    depths = np.maximum.accumulate(typical) + 1e-6 * np.arange(len(typical))
    weights = np.array([np.interp(depths, depths[present], own) for own in np.eye(len(present))])
    filled = typical[:, None] + weights.T @ (course[present] - typical[present, None])
    return np.maximum.accumulate(filled, axis=0)
