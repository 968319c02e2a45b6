"""How well abnormality, the RNFL and the paper's measures tell two groups of scans apart."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from octlayers.analysis.quality import (
    ABNORMALITY,
    index_within,
    mutual_information,
    shape_term,
    term_ranges,
    volume_abnormality,
)
from octlayers.analysis.roc import Roc
from octlayers.analysis.sectors import SIDES
from octlayers.analysis.thickness import measure, thickness_map
from octlayers.core.boundaries import RNFL, layer_spans
from octlayers.core.errors import InputError
from octlayers.core.segmentation import Segmentation

SHAPE_TERM, QUALITY_INDEX = "shape term", "quality index"


def scores(result: Segmentation) -> dict[str, float]:
    """One scan's scores. Thickness is negated, so that every score is higher in disease."""
    found = {ABNORMALITY: volume_abnormality(result)[0]}
    if RNFL in layer_spans(result.names):
        thickness = np.ma.masked_invalid(thickness_map(result, RNFL))
        found[f"{RNFL} mean"] = -float(np.ma.filled(thickness.mean(), np.nan))
        if result.pattern == "circle":
            measured = measure(result)
            fibres = measured.thickness_um[measured.layers.index(RNFL)]
            values = dict(zip(measured.sectors, fibres, strict=True))
            found |= {f"{RNFL} {side}": -float(values[side]) for side in SIDES}
    return found | {SHAPE_TERM: shape_term(result)}


def compare_groups(
    controls: Iterable[Segmentation], cases: Iterable[Segmentation]
) -> dict[str, Roc]:
    """A ROC for each score that both groups have. A scan counts once.

    The quality index is taken over both groups together.
    """
    scored = [
        [(scores(one), mutual_information(one)) for one in group] for group in (controls, cases)
    ]
    terms = [(information, one[SHAPE_TERM]) for group in scored for one, information in group]
    indices = iter(index_within(np.reshape(terms, (-1, 2)), term_ranges(terms)).tolist())
    groups = [[one | {QUALITY_INDEX: next(indices)} for one, _ in group] for group in scored]
    curves = {}
    for name in dict.fromkeys(name for group in groups for one in group for name in one):
        values = [np.array([one.get(name, np.nan) for one in group]) for group in groups]
        if all(np.isfinite(group).any() for group in values):
            curves[name] = Roc.of(*values)
    if not curves:
        raise InputError("Each group needs at least one scan with a score.")
    return curves
