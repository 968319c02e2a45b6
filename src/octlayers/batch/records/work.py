"""Tell what a person did to a study's result from what the batch's own options did."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from pathlib import Path

from octlayers.batch.records.record import Record
from octlayers.core.edits import AsRead, Edits, differing
from octlayers.core.result_file import holds_scan
from octlayers.core.segmentation import Segmentation

_SCAN_DIGITS = 8  # of a result's id, those that stand for its scan


def as_read_by_batch(record: Record, result: Segmentation) -> AsRead:
    """The facts that the batch gave this result. If the record lacks them, the result's own."""
    own = result.facts_as_read
    if record.as_read is None or own == record.next_as_read:
        return own
    # The pattern may be the model's, which takes a lone line for a circle, or one that release
    # 0.1.0, whose results have no geometry, misread.
    pattern = result.pattern if result.geometry is None else own.facts["pattern"]
    return replace(record.as_read, facts={**record.as_read.facts, "pattern": pattern})


def edits_of(record: Record, result: Segmentation) -> Edits:
    """The result's ``edits``, counted from how the batch read its scan."""
    as_read = as_read_by_batch(record, result)
    edits = result.replace(as_read=as_read).edits
    return replace(edits, facts=differing(edits.facts, as_read.options))


def holds_work(record: Record, result: Segmentation, path: Path) -> bool:
    """Whether the result at ``path`` has edits, or was saved with its scan's pixels."""
    return bool(edits_of(record, result)) or holds_scan(path)


def review_of(record: Record, result: Segmentation) -> str | None:
    """New corrections count as a review, and that lapses when all are taken back."""
    review = record.row.review
    if len(result.corrections) == record.corrections or review == "reject":
        return review
    if len(result.corrections):
        return "corrected"
    return None if review == "corrected" and not edits_of(record, result) else review


def result_id(result: Segmentation) -> str:
    """Stands for a result's scan and the way it was segmented. Corrections do not change it."""
    ways = (result.model_checksum, result.segmented_at_um, result.settings.get("prior"))
    scan, making = (
        hashlib.sha256(text.encode()).hexdigest() for text in (result.scan_fingerprint, repr(ways))
    )
    return scan[:_SCAN_DIGITS] + making[:4]


def is_other_scan(one: str | None, other: str | None) -> bool:
    """Whether two of ``result_id`` are both known, and of different scans."""
    return bool(one and other and one[:_SCAN_DIGITS] != other[:_SCAN_DIGITS])
