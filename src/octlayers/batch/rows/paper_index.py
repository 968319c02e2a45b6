"""The paper's quality index, which ranks a scan among the study's others of the same model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from octlayers.analysis.quality import index_within, term_ranges
from octlayers.batch.rows.columns import MUTUAL_INFORMATION, SHAPE_TERM
from octlayers.batch.rows.measurements import number

Ranges = dict[str, list[list[float]]]  # ``term_ranges`` by the model's checksum


def terms_of(row: Mapping[str, Any]) -> tuple[str, float, float] | None:
    """All that a row adds to the index of the others: its model and its two terms."""
    if row.get(MUTUAL_INFORMATION) is None or row.get(SHAPE_TERM) is None:
        return None
    return row["model_checksum"], row[MUTUAL_INFORMATION], row[SHAPE_TERM]


def ranges_of(terms: list[tuple[str, float, float] | None]) -> Ranges:
    """From each row's ``terms_of``."""
    by_model = defaultdict(list)
    for model, *pair in filter(None, terms):
        by_model[model].append(pair)
    return {model: term_ranges(pairs).tolist() for model, pairs in by_model.items()}


def index_of(row: Mapping[str, Any], ranges: Ranges) -> float | None:
    """None unless the ranges take in the row's terms, and another scan's."""
    terms = terms_of(row)
    if terms is None or terms[0] not in ranges:
        return None
    pair, (low, high) = np.array(terms[1:]), ranges[terms[0]]
    inside = (pair >= low).all() and (pair <= high).all()
    return number(float(index_within(pair, (low, high)))) if inside else None
