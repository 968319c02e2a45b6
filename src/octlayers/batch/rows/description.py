"""Fill in a scan's row from its result."""

from __future__ import annotations

import numpy as np

from octlayers.analysis.quality import mutual_information, shape_term, volume_abnormality
from octlayers.analysis.thickness import side_notes
from octlayers.batch.records import shelf
from octlayers.batch.records.folder import StudyFolder
from octlayers.batch.records.record import NO_RETINA, OK, Record, Row
from octlayers.batch.records.stamps import stamp_of
from octlayers.batch.records.work import edits_of, holds_work, result_id, review_of
from octlayers.batch.report.thumbnails import thumbnails
from octlayers.batch.rows.columns import MUTUAL_INFORMATION, QUALITY_INDEX, SHAPE_TERM
from octlayers.batch.rows.measurements import Measured, fine_number, measurements, number
from octlayers.core.edits import TITLES
from octlayers.core.notes import Code, Note
from octlayers.core.scan import SPACING_FACTS
from octlayers.core.segmentation import Segmentation


def describe(study: StudyFolder, record: Record, result: Segmentation) -> None:
    """Make the record say what its saved result shows.

    A review is of the boundaries that the reviewer saw. If others have taken their place, the
    review is set aside.
    """
    if record.row.review and record.result_id not in (None, result_id(result)):
        why = "its result was replaced after the review"
        record.set_aside |= shelf.keep_copy(study, record, None, why, None)
        record.row.review = None

    has_retina = bool(result.has_retina.any())
    with_norm = not (record.other_norm and result.pattern == "circle")
    measured = measurements(result, with_norm) if has_retina else Measured()
    record.maps = thumbnails(result) if has_retina else []
    notes = [*_by_hand_notes(record, result), *result.notes, *measured.notes]
    if not with_norm:
        notes.append(Note(Code.OTHER_FIBRE_NORM))
    if any(record.maps):
        notes += side_notes(result)
    record.row = Row(
        key=record.key,
        file=record.row.file,
        status=OK if has_retina else NO_RETINA,
        review=review_of(record, result),
        notes=tuple(dict.fromkeys(notes)),
        cells={"result": record.result, **_main_cells(result, with_norm), **measured.cells},
    )

    path = study.folder / record.result
    record.grid_centre = list(measured.centre) if measured.centre else None
    record.result_stamp, record.result_id = stamp_of([path]), result_id(result)
    record.corrections, record.edited = len(result.corrections), holds_work(record, result, path)


def _by_hand_notes(record: Record, result: Segmentation) -> list[str]:
    edits = edits_of(record, result)
    titles = ["spacing" if name in SPACING_FACTS else TITLES[name] for name in edits.facts]
    notes: list[str] = [Note(Code.SET_BY_HAND, what=title) for title in titles]
    return notes + ([Note(Code.FLUID_PAINTED, bscans=len(edits.painted))] if edits.painted else [])


def _main_cells(result: Segmentation, with_norm: bool) -> dict[str, object]:
    score, percentile = volume_abnormality(result) if with_norm else (np.nan, np.nan)
    return {
        "eye": result.laterality,
        "pattern": result.pattern,
        "bscans": len(result.boundaries),
        "corrections": len(result.corrections),
        "model": result.model_name,
        "model_checksum": result.model_checksum,
        "os_rpe_edge": result.settings.get("os_rpe") or None,
        "expected_error_um": number(result.volume_error_um),
        "worst_bscan_um": number(np.fmax.reduce(result.expected_error_um)),
        "abnormality": number(score),
        "abnormality_percentile": number(percentile),
        "retina_share": number(result.has_retina.mean()),
        SHAPE_TERM: fine_number(shape_term(result)),
        MUTUAL_INFORMATION: fine_number(mutual_information(result)),
        QUALITY_INDEX: None,  # it depends on the other scans, so the summary fills it in
    }
