"""Keep a result that is not segmented again from being scored by a norm that no longer holds."""

from __future__ import annotations

from typing import Any

from octlayers.core.fibre_norm import FibreNorm
from octlayers.core.segmentation import Segmentation
from octlayers.model.model import Model


def has_other_norm(result: Segmentation, model: Model) -> bool:
    """Whether this is a circle whose scores do not compare with those that the model gives."""
    is_other = result.pattern == "circle" and result.model_checksum != model.checksum
    return is_other and _content(result.fibre_norm) != _content(model.fibre_norm)


def _content(norm: FibreNorm | None) -> list[Any]:
    return [array.tolist() for array in norm.arrays().values()] if norm else []
