"""Carry a result over to a run that reads its scan with another eye, spacing, pattern or side.

These are the scan's *facts*. One that was set by hand stays, unless a new option contradicts it.
All others follow the file and this run's options, so an option that is left out lapses.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from octlayers.batch.records.record import Record
from octlayers.batch.records.work import as_read_by_batch, edits_of
from octlayers.core.edits import (
    SIDE_FACTS,
    AsRead,
    Facts,
    as_arguments,
    differing,
)
from octlayers.core.geometry import ASSUMED
from octlayers.core.placement import gaps_in
from octlayers.core.scan import FILE, GIVEN, SPACING_FACTS, Scan
from octlayers.core.segmentation import Segmentation
from octlayers.inference.carry_over import fitting, overruled_notes
from octlayers.inference.segment import segment
from octlayers.model.model import Model


@dataclass(frozen=True)
class Restatement:
    """What a stored result takes from its scan as this run has read it.

    Attributes
    ----------
    changed
        The facts that the result has to take anew.
    by_hand
        The hand-set facts that stay.
    notes
        One on each hand-set fact that does not.
    """

    result: Segmentation
    scan: Scan
    changed: frozenset[str]
    by_hand: Facts
    notes: tuple[str, ...]

    @classmethod
    def of(cls, record: Record, result: Segmentation, scan: Scan) -> Restatement:
        """Compare how the scan is read now with how it was read for this result."""
        now, before = AsRead.of(scan), as_read_by_batch(record, result)
        news, edited = now.news_since(before), edits_of(record, result).facts
        by_hand: Facts = {name: value for name, value in edited.items() if name not in news}
        changed = {*differing(now.facts, before.facts), *differing(before.facts, now.facts)}
        if record.as_read is None:  # who gave the result what the scan lacks is unknown
            lacking = {name: value for name, value in result.facts.items() if name not in now.facts}
            by_hand, changed = {**lacking, **by_hand}, changed - lacking.keys()
        if not _has_new_pattern(record, result, scan):
            changed.discard("pattern")
        if result.geometry is None:  # release 0.1.0 read fewer sides, and took all for stated
            sides = {name: getattr(scan, name) for name in SIDE_FACTS if getattr(scan, name)}
            edited, by_hand = differing(edited, sides), differing(by_hand, sides)
            changed |= sides.keys() - (now.facts.keys() & result.facts.keys())
        if gaps_in(scan.geometry) is not None and gaps_in(result.fitted_geometry) is None:
            changed |= {"gaps"} if result.pattern == "raster" else set()  # 0.2.0 closed them up

        by_hand = fitting(by_hand, news)
        used = {**now.facts, **by_hand}
        changed |= differing(edited, used).keys()
        return cls(result, scan, frozenset(changed), by_hand, overruled_notes(edited, used))

    @property
    def bears_on_boundaries(self) -> bool:
        """Whether segmenting again would give others. The eye and sides bear only on sectors."""
        return not self.changed.isdisjoint({*SPACING_FACTS, "pattern"})

    def restated(self) -> Segmentation:
        """The same boundaries, with the facts that count now."""
        result, told = self.result, self._told()
        spacing = result.spacing_um if self.changed.isdisjoint(SPACING_FACTS) else told.spacing_um
        if result.estimated_row_um:  # the file's does not fit the retina, so only the user's counts
            axial, lateral = (
                size if told.source_of(name) == GIVEN else math.nan
                for name, size in zip(SPACING_FACTS[1:], spacing[1:], strict=True)
            )
            spacing = (spacing[0], axial, lateral)
        restated = result.replace(
            spacing_um=spacing,
            positions_um=told.positions_um,
            laterality=told.laterality,
            pattern=told.pattern if "pattern" in self.changed else result.pattern,
            geometry=told.geometry,
            first_bscan=told.first_bscan,
        )
        return self._as_read_now(restated)

    def segmented_again(self, model: Model, backend: str) -> Segmentation:
        """New boundaries, with the result's corrections, fovea and hand-set facts."""
        # Since the scan already has every fact that counts, ``segment`` has none to warn of.
        previous = self.restated()
        previous = previous.replace(as_read=AsRead(previous.facts))
        fresh = segment(self._told(), model, backend, previous=previous)
        return self._as_read_now(fresh.restate(**as_arguments(self.by_hand)))

    def _told(self) -> Scan:
        return self.scan.adjusted(**as_arguments(self.by_hand))

    def _as_read_now(self, result: Segmentation) -> Segmentation:
        now = AsRead.of(self.scan)
        pattern = now.facts["pattern"] if "pattern" in self.by_hand else result.pattern
        return result.replace(as_read=AsRead({**now.facts, "pattern": pattern}, now.given))


def _has_new_pattern(record: Record, result: Segmentation, scan: Scan) -> bool:
    """Whether the scan's pattern overrules the result's, which its model may have chosen."""
    source = scan.source_of("pattern")
    if record.as_read is None:
        return source != ASSUMED
    was_misread = result.geometry is None and source == FILE
    was_killed = record.next_as_read is not None
    return was_misread or was_killed or record.as_read.facts["pattern"] != scan.pattern
