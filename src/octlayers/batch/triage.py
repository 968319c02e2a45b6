"""Before any scan is segmented, find out which rows still hold."""

from __future__ import annotations

from contextlib import suppress

from octlayers.batch import map_files, previews, shelf
from octlayers.batch.folder import StudyFolder
from octlayers.batch.records import (
    FINISHED,
    WAITING,
    Record,
    has_work,
    is_protected,
    new_record,
    put_typed,
    suspend,
)
from octlayers.batch.sources import checksum, files_of, stamp_of
from octlayers.batch.worker import Job, Task
from octlayers.core.errors import InputError
from octlayers.core.version import __version__


def retire(study: StudyFolder, key: str) -> None:
    """Set aside the record and result of a scan that is no longer there."""
    with study.lock(key):
        record = study.record(key)
        if record and (has_work(record) or (study.folder / record["result"]).is_file()):
            shelf.set_aside(study, record, "its scan is no longer in the folder")
        if record:
            study.remove_derived(record)
        study.record_path(key).unlink(missing_ok=True)


def is_current(job: Job, task: Task) -> bool:
    """Whether a scan's row holds as it is. If not, it shows no numbers until a worker is done."""
    study, entry = StudyFolder(job.output), task.entry
    with study.lock(entry.key):
        stored, bare = study.record(entry.key), new_record(entry)
        record = (stored or bare) | {name: bare[name] for name in ("path", "series", "result")}
        if task.columns is not None:
            record |= {"given": task.columns, "own": dict(record["own"])}
            for title in task.columns.keys() & record["own"].keys():
                if (typed := record["own"].pop(title)) != task.columns[title]:
                    put_typed(record, title, typed)
        current = False
        with suppress(InputError, OSError):  # the worker will name the cause
            files = files_of(job.source / entry.relative)
            untouched = record.get("stamp") == stamp_of(files)
            current = untouched and _holds(record, job, task) and _has_its_files(study, record)
            # Its work must be on the shelf before the scan, under another name, looks for it.
            may_have_moved = not untouched and "sha256" in record and _may_have_work(record, job)
            if may_have_moved and record["sha256"] != checksum(files):
                record = shelf.set_aside(study, record, "the scan's file has changed")
        if not current:
            record = suspend(record, entry, WAITING, "The batch has not come to this scan yet.")
        if record != stored:
            study.store(record)
        return current


def _holds(record: Record, job: Job, task: Task) -> bool:
    return bool(
        record["row"]["status"] in FINISHED
        and _result_untouched(record, job)
        and record.get("checked") == [job.checksum, __version__, task.remark]
        and record["options"] == task.options
        and (not record.get("kept") or (is_protected(record) and not job.redo))
    )


def _has_its_files(study: StudyFolder, record: Record) -> bool:
    """A record from before there were previews has none, and so gets today's columns too."""
    return previews.is_current(study, record) and map_files.is_current(study, record)


def _may_have_work(record: Record, job: Job) -> bool:
    if has_work(record):
        return True
    return not _result_untouched(record, job) and (job.output / record["result"]).is_file()


def _result_untouched(record: Record, job: Job) -> bool:
    return bool(record.get("result_stamp") == stamp_of([job.output / record["result"]]))
