"""Sort a study's scans into those whose row is still true and those that need a worker.

This comes before any segmenting, and mostly compares files' stamps, so it is quick. A row that
may be out of date loses its numbers at once, so that a run that is stopped shows no old ones.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from octlayers.batch import map_files
from octlayers.batch.records import shelf
from octlayers.batch.records.folder import StudyFolder
from octlayers.batch.records.record import FINISHED, WAITING, Record
from octlayers.batch.records.stamps import checksum, files_of, stamp_of
from octlayers.batch.report import previews
from octlayers.batch.worker import Job, Task
from octlayers.core.errors import InputError
from octlayers.core.notes import Code, Note


def retire(study: StudyFolder, key: str) -> None:
    """Set aside the record and result of a scan that is no longer in the folder."""
    with study.lock(key):
        record = study.load(key)
        if record and (record.has_work or (study.folder / record.result).is_file()):
            shelf.set_aside(study, record, "its scan is no longer in the folder")
        if record:
            study.discard_derived(record)
        study.record_path(key).unlink(missing_ok=True)


def is_current(job: Job, task: Task) -> bool:
    """Whether a scan's row is still true. If not, it is marked as waiting."""
    study, entry = StudyFolder(job.output), task.entry
    with study.lock(entry.key):
        stored, bare = study.load(entry.key), Record.of(entry)
        record = task.with_columns((stored or bare).placed_as(bare))
        current = False
        with suppress(InputError, OSError):  # the worker will name the cause
            files = files_of(job.source / entry.relative)
            if record.stamp == stamp_of(files):
                current = _is_same_run(record, job, task) and _has_its_files(study, record)
            elif _was_replaced(study, record, files):
                # The old scan may now have another name, and will look for its work on the shelf.
                record = shelf.set_aside(study, record, "the scan's file has changed")
        if not current:
            record = record.suspended(WAITING, Note(Code.NOT_YET_SEGMENTED))
            record.row.file = entry.name
        if record != stored:
            study.save(record)
        return current


def _is_same_run(record: Record, job: Job, task: Task) -> bool:
    """Whether the scan was finished with this model and these options, and no redo is due."""
    return (
        record.row.status in FINISHED
        and record.checked == task.checked_by(job)
        and record.options == task.options
        and (not record.kept or (record.is_protected and not job.redo))
    )


def _has_its_files(study: StudyFolder, record: Record) -> bool:
    """Whether the result, its preview and its maps are as the record last saw them."""
    return (
        _result_untouched(study, record)
        and previews.is_current(study, record)
        and map_files.is_current(study, record)
    )


def _was_replaced(study: StudyFolder, record: Record, files: list[Path]) -> bool:
    """Whether a scan with work on it has other content. Those without work are not read here."""
    has_result = (study.folder / record.result).is_file()
    may_be_edited = has_result and not _result_untouched(study, record)
    if record.sha256 is None or not (record.has_work or may_be_edited):
        return False
    return record.sha256 != checksum(files)


def _result_untouched(study: StudyFolder, record: Record) -> bool:
    return record.result_stamp == stamp_of([study.folder / record.result])
