"""Process one scan of a batch. This runs in a local thread, or on a Dask worker."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from octlayers.batch.discovery import Entry
from octlayers.batch.records import FAILED, Record, describe, refreshed, stamp_of
from octlayers.batch.study import Study
from octlayers.core.errors import InputError, NewerFormatError
from octlayers.core.files import display_name, extension
from octlayers.core.segmentation import Segmentation, load_segmentation
from octlayers.inference.segment import segment
from octlayers.io import heyex_xml
from octlayers.io.folders import listing
from octlayers.io.reader import read
from octlayers.model.loading import load_model

DONE, SKIPPED = "done", "skipped"


@dataclass(frozen=True)
class Job:
    """What all scans of a run share. Paths are absolute, for workers on shared storage."""

    source: Path
    output: Path
    model: str
    checksum: str
    backend: str
    options: dict[str, Any]


def process(job: Job, entry: Entry) -> tuple[str, str]:
    """Return ``DONE``, ``SKIPPED`` or ``FAILED`` with its cause. No scan makes this raise."""
    try:
        return _process(job, entry), ""
    except InputError as error:
        names_the_scan = error.file == display_name(job.source / entry.relative)
        return record_failure(job, entry, error.reason if names_the_scan else str(error))
    except Exception as error:
        return record_failure(job, entry, f"unexpected {type(error).__name__}")


def record_failure(job: Job, entry: Entry, cause: str) -> tuple[str, str]:
    """Put a failure into the scan's record, keeping what a later run needs to resume."""
    cause = cause.replace(str(job.output), "OUT").replace(str(job.source), "FOLDER")
    study, record = Study(job.output), _new_record(job, entry)
    record["row"] |= {"status": FAILED, "message": cause}
    if earlier := _last_success(study.record(entry.key)):
        record["earlier"] = earlier
    study.store(record)
    return FAILED, cause


def _process(job: Job, entry: Entry) -> str:
    study, path, target = Study(job.output), job.source / entry.relative, job.output / entry.result
    files = _files_of(path)
    stamp, record = stamp_of(files), study.record(entry.key)
    failed = record is not None and record["row"]["status"] == FAILED
    record = _last_success(record)
    if record and target.exists() and _same_settings(record, job):
        untouched = (record.get("stamp"), record["result_stamp"]) == (stamp, stamp_of([target]))
        if untouched and not failed:
            return SKIPPED
        if record.get("sha256") == _checksum(files) and _readable_result(target):
            study.store(refreshed(record | {"stamp": stamp}, study.folder))
            return SKIPPED

    result = None
    if not _edited_result(target):
        model = load_model(job.model)
        if model.checksum != job.checksum:
            raise InputError("this worker has another version of the model.")
        result = segment(read(path, series=entry.series, **job.options), model, job.backend)
    if kept := _edited_result(target):  # asked again, since a review may be going on
        record = record or _new_record(job, entry)
        describe(record, kept, target)
        record["row"]["message"] = (
            "Not segmented again, to keep its corrections. " + record["row"]["message"]
        )
        study.store(record)
        return SKIPPED
    assert result is not None
    result.save(target)
    record = _new_record(job, entry) | {"stamp": stamp, "sha256": _checksum(files)}
    describe(record, result, target)
    study.store(record)
    return DONE


def _last_success(record: Record | None) -> Record | None:
    """The record itself, or the earlier one that a failure's record keeps."""
    if record and record["row"]["status"] == FAILED:
        return record.get("earlier")
    return record


def _same_settings(record: Record, job: Job) -> bool:
    return (record["row"]["model_checksum"], record["options"]) == (job.checksum, job.options)


def _readable_result(path: Path) -> Segmentation | None:
    """The result there, or None if it is missing or damaged. A newer release's raises."""
    try:
        return load_segmentation(path)
    except NewerFormatError:
        raise
    except InputError:
        return None


def _edited_result(path: Path) -> Segmentation | None:
    """The result there, if it holds work of the user's."""
    result = _readable_result(path)
    return result if result and result.edited else None


def _new_record(job: Job, entry: Entry) -> Record:
    return {
        "path": Path(display_name(entry.relative)).as_posix(),
        "series": entry.series,
        "result": entry.result,
        "options": job.options,
        "row": {"key": entry.key, "file": entry.name, "model_checksum": job.checksum},
    }


def _files_of(path: Path) -> list[Path]:
    """The files that make up a scan."""
    if not path.exists():
        raise InputError("there is no such file or folder.")
    if extension(path) == ".xml" and heyex_xml.is_export(path):
        path = path.parent
    return [file for file in listing(path) if file.is_file()] if path.is_dir() else [path]


def _checksum(files: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
