"""Align two visits that span no area: lines by a shift along them, and circles by a turn.

A B-scan cannot show how far to the side of the earlier one it lies.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from octlayers.analysis.change import landmarks
from octlayers.analysis.change.alignment import Alignment
from octlayers.analysis.change.visit import Visit
from octlayers.analysis.en_face import Neighbours
from octlayers.analysis.fovea import find_fovea, middle_um
from octlayers.analysis.sectors import circle_degrees
from octlayers.analysis.thickness import column_degrees
from octlayers.core.errors import InputError
from octlayers.core.geometry import ASSUMED

_FINEST_UM = 40.0
_OFFSETS_UM = np.arange(-150, 151) * 10.0
_TURNS_DEG = np.arange(-120, 121) / 10
_DOUBT_UM, _DOUBT_DEG = 20.0, 0.5  # about two A-scans
_SMALL_UM, _UNLIKE_DOUBT = 300.0, 5.0
_LEAST_AGREEMENT = 0.36  # lines of different training eyes reach 0.3
_PIT_UM = 900.0
_PARALLEL_COSINE = np.cos(np.radians(8))
_MOST_ASIDE_UM = 100.0  # lines of a stack that lie further apart than this are no pair


def register(before: Visit, after: Visit) -> Alignment:
    """The alignment under which the landmarks of all pairs of B-scans correlate best."""
    ours, theirs = _detail(before), _detail(after)
    if before.geometry.layout == "circle":
        axes, doubts = [np.outer(_TURNS_DEG, (0, 0, 1))], np.array([[0, 0, _DOUBT_DEG]])
    else:
        along = before.geometry.directions[0]
        ways = [along] if before.geometry.is_parallel else [along, along[::-1] * (-1, 1)]
        axes = [np.outer(_OFFSETS_UM, np.r_[way, 0]) for way in ways]
        doubts = _DOUBT_UM * np.c_[ways, np.zeros(len(ways))]

    def score(alignment: Alignment) -> float:
        return float(np.vdot(ours, _at(theirs, counterparts(before, after, alignment))))

    alignment = _centred(before, after)
    for steps in axes:
        coarse = max(map(alignment.nudged, steps[::5]), key=score)
        middle = len(steps) // 2
        alignment = max(map(coarse.nudged, steps[middle - 4 : middle + 5]), key=score)
    return judged(before, after, replace(alignment, doubts=doubts))


def if_unlike(before: Visit, after: Visit, found: Alignment) -> Alignment:
    """For visits that look unlike: the alignment if it is small, or else none, with more doubt."""
    centred = _centred(before, after)
    is_small = np.linalg.norm(found.shift_um - centred.shift_um) < _SMALL_UM
    shift = found.shift_um if is_small else centred.shift_um
    return replace(found, shift_um=shift, doubts=_UNLIKE_DOUBT * found.doubts)


def judged(before: Visit, after: Visit, alignment: Alignment) -> Alignment:
    """With its agreement along all B-scans but for the pit and its slopes."""
    ours = _detail(before)
    if fovea := find_fovea(before.result):
        away = np.linalg.norm(before.geometry.points_um() - fovea.place_um, axis=2)
        ours *= away > _PIT_UM
    theirs = _at(_detail(after), counterparts(before, after, alignment))
    agreement = landmarks.agreement(ours.reshape(theirs.shape), theirs)
    return replace(alignment, agreement=agreement, least_agreement=_LEAST_AGREEMENT)


def counterparts(before: Visit, after: Visit, alignment: Alignment) -> Neighbours:
    """Where each A-scan of the first visit lies in the second: on one B-scan, or on none."""
    first, second, partners = before.geometry, after.geometry, partners_of(before, after)
    if first.layout == "circle":
        # From temporal to superior is clockwise in a right eye, and an unknown one counts as such.
        turned = alignment.rotation_deg * (1 if before.result.laterality == "OS" else -1)
        along = np.empty((len(first), first.columns))
        for bscan, partner in enumerate(partners):
            start, end = circle_degrees(
                second.select([partner]), after.result.laterality, np.array([0, second.columns])
            )
            shares = (column_degrees(before.result, bscan) + turned - start) / (end - start) % 1
            along[bscan] = shares * second.columns - 0.5
    else:
        offsets = alignment.forth(first.points_um()) - second.starts_um[partners, None]
        shares = (offsets * second.directions[partners, None]).sum(axis=2)
        along = shares / second.lengths_um[partners, None] * second.columns - 0.5
    inside = (np.abs(along + 0.5 - second.columns / 2) <= second.columns / 2) & (partners >= 0)[
        :, None
    ]
    bscans, along = np.tile(partners.repeat(first.columns), (2, 1)), np.tile(along.ravel(), (2, 1))
    columns = np.rint(along).clip(0, second.columns - 1).astype(int)
    return Neighbours(bscans.clip(0), columns, np.outer((1.0, 0.0), inside), along)


def partners_of(before: Visit, after: Visit) -> np.ndarray:
    """For each B-scan of the first visit, the second's that follows the same course, or -1."""
    first, second = before.geometry, after.geometry
    ours, theirs = np.arange(len(first))[:, None], np.arange(len(second))
    if first.layout == "circle":
        costs = np.abs(np.log(first.lengths_um[:, None] / second.lengths_um)).round(2)
        return np.asarray((costs + 1e-6 * np.abs(ours - theirs)).argmin(axis=1))
    aside = [
        ((one.starts_um - middle_um(one)) * one.directions[:, ::-1] * (-1, 1)).sum(axis=1)
        for one in (first, second)
    ]
    cosines = first.directions @ second.directions.T
    costs = np.abs(aside[0][:, None] - np.sign(cosines) * aside[1])
    if ASSUMED in (first.bscan_scale, second.bscan_scale) and max(len(first), len(second)) > 1:
        if len(first) != len(second):
            raise InputError(
                f"The visits have {len(first)} and {len(second)} lines at unknown places, so it "
                "cannot be told which belong together."
            )
        costs = np.where(ours == theirs, 0, np.inf)
    costs[np.abs(cosines) < _PARALLEL_COSINE] = np.inf
    if not (paired := costs.min(axis=1) < _MOST_ASIDE_UM).any():
        raise InputError(
            "The visits' lines run in different directions or places, so they cannot be compared."
        )
    return np.where(paired, (costs + 1e-3 * np.abs(ours - theirs)).argmin(axis=1), -1)


def _centred(before: Visit, after: Visit) -> Alignment:
    """With the middles of the scans on each other. Circles always are, so they have no shift."""
    pivot, is_circle = middle_um(before.geometry), before.geometry.layout == "circle"
    return Alignment(pivot, np.zeros(2) if is_circle else middle_um(after.geometry) - pivot)


def _detail(visit: Visit) -> np.ndarray:
    blur = (0, _FINEST_UM / visit.geometry.lateral_um)
    mode = "wrap" if visit.geometry.layout == "circle" else "constant"
    return landmarks.detail(landmarks.pictures(visit), blur, mode)[0]


def _at(detail: np.ndarray, near: Neighbours) -> np.ndarray:
    along = near.along[0].clip(0, detail.shape[2] - 1)
    left, right = (detail[:, near.bscans[0], one(along).astype(int)] for one in (np.floor, np.ceil))
    return np.asarray((left + (right - left) * (along % 1)) * near.shares[0])
