"""Bring training scans to one list of boundaries, and divide them for cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from octlayers.core.boundaries import ALL_BOUNDARIES, IZ_EDGE, OS_RPE, RPE_EDGE
from octlayers.core.errors import InputError
from octlayers.core.labels import LabelledScan

Fold = tuple[list[LabelledScan], list[LabelledScan]]  # the scans to train on, and the held-out
_NO_MASKS: dict[str, Any] = dict.fromkeys(("lesions", "fluid", "second_fluid"))


def aligned(examples: Sequence[LabelledScan]) -> list[LabelledScan]:
    """Give each scan an eye, and every boundary that any labels, with NaN for those it lacks."""
    if not examples:
        raise InputError("Training needs at least one labelled scan.")
    names = _merged_names([one.labelled_names for one in examples])
    if not names:
        raise InputError(
            "No point is labelled. Training needs some boundaries as well as lesion masks."
        )
    if any(one.os_rpe == IZ_EDGE for one in examples):  # then the others drew the usual edge
        examples = [
            replace(one, os_rpe=one.os_rpe or RPE_EDGE) if OS_RPE in one.labelled_names else one
            for one in examples
        ]
    return [
        replace(one.with_boundaries(names, pad=True), eye=one.eye or one.scan.fingerprint())
        for one in examples
    ]


def split(examples: Sequence[LabelledScan], folds: int) -> list[Fold]:
    """Folds by eye, each with its share of healthy, diseased, outlined and unlabelled eyes.

    If only one eye has labelled boundaries, its B-scans are divided instead. A fold is left out
    if some boundary is labelled in its held-out scans alone.
    """
    ranks: dict[str, tuple[bool, bool, bool]] = {}
    for one in examples:
        is_labelled = bool(one.labelled.size)
        rank = (not is_labelled, not one.annotated.size, not (is_labelled and one.healthy))
        ranks[one.eye] = min(ranks.get(one.eye, rank), rank)
    eyes, drawn = sorted(ranks, key=ranks.__getitem__), labelled_eyes(examples)
    if drawn == 1:
        candidates = _split_bscans(examples, folds)
    else:
        folds = min(folds, drawn)
        held_out = [set(eyes[fold::folds]) for fold in range(folds)]
        candidates = [
            ([e for e in examples if e.eye not in held], [e for e in examples if e.eye in held])
            for held in held_out
        ]
    return [
        (seen, unseen)
        for seen, unseen in candidates
        if {name for one in seen for name in one.labelled_names} == set(examples[0].names)
    ]


def labelled_eyes(examples: Sequence[LabelledScan]) -> int:
    """The number of eyes with labelled boundaries."""
    return len({one.eye for one in examples if one.labelled.size})


def _merged_names(lists: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """One order from top to bottom that agrees with each list, and else with anatomy."""
    everything = {name for names in lists for name in names}
    for names in lists:
        if set(names) == everything:
            return tuple(names)
    order: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(sorted(everything), ()))
    for names in (*lists, [name for name in ALL_BOUNDARIES if name in everything]):
        for upper, lower in pairwise(names):
            order.add(lower, upper)
    try:
        order.prepare()
    except CycleError as error:
        circle = ", ".join(error.args[1][1:])
        raise InputError(f"The scans disagree on the order of {circle}. Check the names.") from None
    merged: list[str] = []
    while ready := order.get_ready():
        if len(ready) > 1:
            raise InputError(
                f"No scan shows whether {ready[0]} lies above or below {ready[1]}. "
                "Label both on one scan, or give them the same name if they are the same."
            )
        merged += ready
        order.done(*ready)
    return tuple(merged)


def _split_bscans(examples: Sequence[LabelledScan], folds: int) -> list[Fold]:
    others = [one for one in examples if not one.labelled.size]

    def keeping(wanted: np.ndarray) -> list[LabelledScan]:
        kept = []
        for example in examples:
            bscans = example.labelled[wanted[np.arange(len(example.labelled)) % len(wanted)]]
            if bscans.size:
                labels = np.full_like(example.boundaries, np.nan)
                labels[bscans] = example.boundaries[bscans]
                kept.append(replace(example, boundaries=labels, **_NO_MASKS))
        return kept

    folds = min(folds, max(len(example.labelled) for example in examples))
    masks = np.eye(folds, dtype=bool) if folds > 1 else ()
    return [(keeping(~mask) + others, keeping(mask)) for mask in masks]
