"""Keep a result that is not segmented again from being scored by a norm that no longer holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from octlayers.core.fibre_norm import FibreNorm
from octlayers.core.segmentation import Segmentation
from octlayers.inference.circle_scores import circle_scores
from octlayers.model.model import Model

_SCORES = ("abnormality", "abnormality_percentile", "thickness_z")


def rescored(result: Segmentation, was_circle: bool, model: Model) -> Segmentation:
    """A result whose geometry has changed, with the scores that hold for it now.

    It takes a norm only from the model that segmented it. A score without a norm becomes NaN.
    """
    own = model if model.checksum == result.model_checksum else None
    is_circle = result.pattern == "circle"
    if is_circle != was_circle:
        result = result.replace(fibre_norm=own.fibre_norm if own and is_circle else None)
    elif not (is_circle and result.fibre_norm):
        return result

    def scored(bscan: int, values: Mapping[str, Any]) -> dict[str, Any]:
        has_norm = result.fibre_norm and np.isfinite(values["boundaries"]).any()
        new = circle_scores(result, bscan, values["boundaries"], own) if has_norm else {}
        scores = {name: np.full_like(values[name], new.get(name, np.nan)) for name in _SCORES}
        return {**values, **scores}

    now = {one: scored(one, result.bscan_values(one)) for one in range(len(result.boundaries))}
    before = {one: scored(one, values) for one, values in result.uncorrected.items()}
    return result.with_bscans(now).replace(uncorrected=before)


def has_other_norm(result: Segmentation, model: Model) -> bool:
    """Whether this is a circle whose scores do not compare with those that the model gives."""
    is_other = result.pattern == "circle" and result.model_checksum != model.checksum
    return is_other and _content(result.fibre_norm) != _content(model.fibre_norm)


def _content(norm: FibreNorm | None) -> list[Any]:
    return [array.tolist() for array in norm.arrays().values()] if norm else []
