"""Apply one point or stroke to a result, as a change to the B-scan that it stores.

The B-scan is inferred with and without the points, and the stored curves take the difference.
Where the model no longer gives those curves, as after the joint prior or in an older result,
that difference is about other edges, so the curves shift by the drift and slip instead. The change
fades with the distance from the points, and is bounded by how far the curve was off. Other
boundaries move only as far as they were unsure.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from octlayers.core.errors import InputError
from octlayers.core.notes import Code, Note, has, without
from octlayers.core.scan import Scan
from octlayers.core.segmentation import MISSING_UM, Segmentation
from octlayers.core.strokes import Mark, drawn_rows
from octlayers.inference.assembly import for_result
from octlayers.inference.correction.clicks import REVEALED_UM, Clicks
from octlayers.inference.correction.guided import infer_guided, infer_unguided
from octlayers.inference.correction.neighbours import followed
from octlayers.inference.joint.raster import JOINT
from octlayers.inference.scores import scores
from octlayers.inference.stages.calibrated import Values, runs
from octlayers.model.abnormality import percentile
from octlayers.model.loading import model_behind
from octlayers.model.model import Model
from octlayers.model.view import View

_FULL_UM, _REACH_UM = 1200.0, 2000.0  # a change fades out between these distances from its point
_SAME_ROWS = 0.1  # inference that is this close to a stored B-scan, on average, reproduces it
_AGREEING_ROWS = 3.0  # two curves further apart than about this follow different edges
_SLIPPED_ROWS = 0.5
# Another boundary may move by this many times what its std exceeds that of a sure one.
_SURE_UM, _UNSURE_STDS = 5.0, 2.5
_ERROR_PER_STD = 0.8  # the mean of a normal error's size
_LEAST_STD = 1e-3


class Reviser:
    """Changes the B-scans of one scan's results. It does without a model for as long as it can."""

    def __init__(self, scan: Scan, result: Segmentation, model: Model | None) -> None:
        if model is None:
            with suppress(InputError):
                model = model_behind(result.model_name, result.model_checksum)
        elif model.names != result.names:
            raise InputError(f"The model {model.name} has other boundaries than this result.")
        self.model = None
        if model is not None and model.names == result.names:
            self.model = model.as_for(result.settings)
        self.is_own = self.model is not None and self.model.checksum == result.model_checksum
        self.scan = scan.replace(spacing_um=(None, *result.segmented_at_um))
        self.view = View.of_result(result.settings)
        self.circle = result.pattern == "circle"

    def with_mark(self, result: Segmentation, mark: Mark) -> Segmentation:
        """The result with one more point or stroke. Its B-scan must follow no other."""
        bscan, points = mark.bscan, np.vstack([result.corrections, mark.points])
        now, uncorrected = result.bscan_values(bscan), dict(result.uncorrected)
        if bscan not in result.corrections[:, 0]:
            uncorrected.setdefault(bscan, now)
        correlation = np.array(result.error_model.get("correlation", np.eye(len(result.names))))
        own = points[points[:, 0] == bscan]
        clicks = Clicks(own, result.segmented_at_um[1], correlation, len(mark.rows))
        error = np.abs(clicks.latest.errors(now["boundaries"])).max()

        base = uncorrected.get(bscan, now)
        if self.model is None and not np.isnan(error):
            values = _shifted(result, now, clicks, None)
        else:
            model = self._need_model(result)
            unguided, guided, patch = infer_guided(
                self.scan, self.view, model, self.circle, bscan, clicks
            )
            if result.fluid and bscan not in result.fluid.patches:  # it had been left out
                result = result.replace(fluid=result.fluid.with_patches({bscan: patch}))
            blank = np.isnan(now["boundaries"]).all()
            if blank or (self.is_own and _reproduces(unguided, base["boundaries"])):
                values = _fitted(guided, result)
            else:
                filling = _fitted(guided, result) if np.isnan(error) else None
                values = _shifted(result, now, clicks, filling)
                error = np.nan_to_num(np.abs(clicks.latest.errors(now["boundaries"]))).max()
                values["boundaries"] = _with_image(
                    values["boundaries"], base["boundaries"], unguided, guided["boundaries"]
                )
                _mend_slip(values["boundaries"], now["boundaries"], guided["boundaries"], clicks)

        row_um = result.segmented_at_um[0]  # so that a spacing may be set before or after
        curves = _limited(now, values["boundaries"], clicks.latest, error, row_um)
        marks = [*(one for one in result.marks if one.bscan == bscan), mark]
        step = float(result.nodes[1] - result.nodes[0])
        clicks.bend_through(curves, drawn_rows(marks, curves.shape), step, result.rows)
        scored = self._scores(result, bscan, now, curves)
        values = _filled(values, now) | {"boundaries": curves} | scored
        notes = result.notes if scored else (*result.notes, Note(Code.ABNORMALITY_UNCORRECTED))
        return result.with_bscans({bscan: values}).replace(
            corrections=points,
            strokes=(*result.strokes, *mark.as_strokes(result.names)),
            uncorrected=uncorrected,
            notes=notes,
        )

    def on_their_own(self, result: Segmentation, bscans: Iterable[int]) -> Segmentation:
        """The result with some B-scans as they are without the strokes in their neighbours."""
        unmoved, uncorrected, values = dict(result.unmoved), dict(result.uncorrected), {}
        for bscan in unmoved.keys() & bscans:
            own = unmoved.pop(bscan)
            if bscan in uncorrected and bscan not in result.corrections[:, 0]:
                values[bscan] = uncorrected.pop(bscan)
            else:
                values[bscan] = self._moved(result, bscan, own)
        if not values:
            return result
        return result.with_bscans(values).replace(unmoved=unmoved, uncorrected=uncorrected)

    def following(self, result: Segmentation, bscans: Iterable[int]) -> Segmentation:
        """The result with some B-scans moved by the strokes that their neighbours have now."""
        result = self.on_their_own(result, bscans := sorted(bscans))
        unmoved, uncorrected, values = dict(result.unmoved), dict(result.uncorrected), {}
        for bscan, moved in followed(self.scan, result, bscans).items():
            unmoved[bscan] = np.stack([result.boundaries[bscan], result.std[bscan]])
            if bscan not in result.corrections[:, 0]:
                uncorrected[bscan] = result.bscan_values(bscan)
            values[bscan] = self._moved(result, bscan, moved)
        if not values:
            return result
        return result.with_bscans(values).replace(unmoved=unmoved, uncorrected=uncorrected)

    def _moved(self, result: Segmentation, bscan: int, curves_and_std: np.ndarray) -> Values:
        curves, std = curves_and_std
        scored = self._scores(result, bscan, result.bscan_values(bscan), curves)
        return {"boundaries": curves, "std": std} | scored

    def without_points(self, result: Segmentation, bscan: int) -> Segmentation:
        """The result with a B-scan as it was segmented."""
        uncorrected, notes = dict(result.uncorrected), result.notes
        values = uncorrected.pop(bscan, None)
        if values is None:  # release 0.1.0 did not keep it
            model = self._need_model(result)
            found = infer_unguided(self.scan, self.view, model, self.circle, bscan)
            values = _fitted(found, result)
            if not self.is_own or result.settings.get("prior") == JOINT:
                notes += (Note(Code.SEGMENTED_AGAIN, bscan=bscan, model=model.name),)
        points = result.corrections[result.corrections[:, 0] != bscan]
        return result.with_bscans({bscan: values}).replace(
            corrections=points,
            strokes=tuple(stroke for stroke in result.strokes if stroke.bscan != bscan),
            uncorrected=uncorrected,
            notes=notes if len(points) else without(notes, Code.ABNORMALITY_UNCORRECTED),
        )

    def _need_model(self, result: Segmentation) -> Model:
        if self.model is None:
            raise InputError(
                f"This needs the model {result.model_name}, which is not loaded. "
                "Open its file with load_model, or choose it in the widget."
            )
        return self.model

    def _scores(self, result: Segmentation, bscan: int, now: Values, curves: np.ndarray) -> Values:
        """The abnormality after a change: the stored one, plus what the change makes of it."""
        model = self.model
        if result.fibre_norm:
            return scores(result, bscan, curves, model)
        if model is None:
            return {}
        if has(result.notes, Code.ABNORMALITY_LAPSED):  # the other B-scans have none to go with it
            return scores(result, bscan, curves, None)

        def moved(name: str, before: Any, after: Any) -> np.ndarray:
            changed = now[name] + (after - before)
            return np.where(np.isnan(changed), after, changed)

        old, new = (scores(result, bscan, one, model) for one in (now["boundaries"], curves))
        score = float(np.maximum(moved("abnormality", old["abnormality"], new["abnormality"]), 0))
        ranks = percentile(model, float(now["abnormality"])), percentile(model, score)
        rank = np.nan if self.circle else np.clip(moved("abnormality_percentile", *ranks), 0, 100)
        return {
            "abnormality": score,
            "abnormality_percentile": rank,
            "thickness_z": moved("thickness_z", old["thickness_z"], new["thickness_z"]),
        }


def _fitted(values: Values, result: Segmentation) -> Values:
    """Freshly inferred values, for the result's nodes and its spacing as it is now."""
    if values["shape_mean"].shape[1] != len(result.nodes):
        raise InputError("The result was made with another model. Segment again, then correct.")
    return for_result(values, result)


def _reproduces(curves: np.ndarray, stored: np.ndarray) -> bool:
    distance = np.abs(curves - stored)
    return bool(np.isnan(distance).all() or np.nanmean(distance) < _SAME_ROWS)


def _shifted(result: Segmentation, now: Values, clicks: Clicks, guided: Values | None) -> Values:
    """A B-scan's values moved by the new points. ``guided`` fills the blanks around it."""
    curves, std = now["boundaries"], now["std"]
    columns = np.arange(curves.shape[1])
    errors = np.nan_to_num(clicks.errors(curves))
    spread = np.maximum(np.nan_to_num(std.T, nan=1), _LEAST_STD)
    drift, slip = clicks.drift_and_slip(columns, spread, errors)
    earlier = result.corrections[result.corrections[:, 0] == clicks.points[0, 0]]
    left = clicks.spread_left(columns) / replace(clicks, points=earlier).spread_left(columns)
    narrowed = std * np.minimum(left, 1).T
    # The grades are not stored, so a point rises to one only if it is as sure as another there.
    limits = [np.nanmax(std[now["confidence"] <= grade], initial=0) for grade in (0, 1)]
    values = now | {
        "boundaries": curves + (drift + slip).T,
        "std": narrowed,
        "confidence": np.minimum(now["confidence"], np.digitize(narrowed, limits, right=True)),
    }
    revealed = np.zeros(curves.shape, bool)
    if guided is not None:
        revealed = np.isnan(curves) & (clicks.distance_um(columns) < REVEALED_UM)
        revealed &= np.isfinite(guided["boundaries"])
        for name in ("boundaries", "std", "confidence"):
            values[name] = np.where(revealed, guided[name], values[name])
        values = _filled(values, guided, ("terms", "shape_mean", "shape_std"))

    # What the blanks add to the expected error falls only as they are filled.
    before, after = (np.nanmean(one) * result.row_um for one in (std, values["std"]))
    share = min(now["expected_error_um"] / before, _ERROR_PER_STD)
    expected = now["expected_error_um"] - share * (before - after) - MISSING_UM * revealed.mean()
    return values | {"expected_error_um": np.maximum(expected, share * after)}


def _with_image(
    shifted: np.ndarray, stored: np.ndarray, unguided: np.ndarray, guided: np.ndarray
) -> np.ndarray:
    """The ``shifted`` curves, but changed as inference was wherever that agrees with ``stored``."""
    agreement = np.exp(-(((unguided - stored) / _AGREEING_ROWS) ** 2))
    return np.asarray(shifted + np.nan_to_num(agreement * (stored + guided - unguided - shifted)))


def _mend_slip(curves: np.ndarray, now: np.ndarray, guided: np.ndarray, clicks: Clicks) -> None:
    """Take the ``guided`` curve, in place, while it lies to the side of the furthest new point."""
    new = clicks.latest
    errors = np.nan_to_num(new.errors(now))
    worst = np.abs(errors).argmax()
    boundary, column, side = new.boundary[worst], new.column[worst], np.sign(errors[worst])
    for run in runs(side * (guided[boundary] - now[boundary]) > _SLIPPED_ROWS):
        if run.start <= column < run.stop:
            curves[boundary, run] = guided[boundary, run]


def _filled(
    values: Values,
    other: Values,
    names: tuple[str, ...] = ("std", "terms", "shape_mean", "shape_std"),
) -> Values:
    """``values``, with the blanks in some of them taken from ``other``."""
    return values | {
        name: np.where(np.isnan(values[name]), other[name], values[name]) for name in names
    }


def _limited(
    values: Values, wanted: np.ndarray, new: Clicks, error: float, row_um: float
) -> np.ndarray:
    """Go from a B-scan's curves towards those ``wanted``, as far as the ``new`` points warrant.

    Up to an ``error`` of one row, nothing moves by more than that. Beyond, its neighbours may
    move by up to twice as much, since the user need not have hit the worst point.
    """
    now = values["boundaries"]
    distance = new.distance_um(np.arange(now.shape[1]))
    fade = np.clip((_REACH_UM - distance) / (_REACH_UM - _FULL_UM), 0, 1)
    most = _UNSURE_STDS * np.fmax(values["std"] - _SURE_UM / row_um, 0)
    most[new.boundary[0]] = np.inf
    most = np.fmin(most, error + np.maximum(error - 1, 0))
    change = np.clip(np.nan_to_num(wanted - now), -most, most) * fade
    return np.where(np.isnan(now), wanted, now + change)
