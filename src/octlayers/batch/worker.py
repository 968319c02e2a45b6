"""Process one scan of a batch. This runs in a local thread, or on a Dask worker."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from octlayers.analysis.quality import volume_abnormality
from octlayers.analysis.thickness import measure
from octlayers.batch.discovery import Entry
from octlayers.batch.report import thumbnails
from octlayers.batch.study import FAILED, NO_RETINA, OK, Record, Study
from octlayers.errors import InputError
from octlayers.io import heyex_xml, results
from octlayers.io.files import display_name, extension, listing
from octlayers.io.reader import read
from octlayers.model.loading import load_model
from octlayers.pipeline import segment
from octlayers.segmentation import Segmentation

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
    except Exception as error:
        cause = (
            str(error) if isinstance(error, InputError) else f"unexpected {type(error).__name__}"
        )
        return record_failure(job, entry, cause)


def record_failure(job: Job, entry: Entry, cause: str) -> tuple[str, str]:
    """Put a failure into the scan's record, keeping what a later run needs to resume."""
    cause = cause.removeprefix(f"{display_name(job.source / entry.relative)}: ")
    cause = cause.replace(str(job.output), "OUT").replace(str(job.source), "FOLDER")
    study, record = Study(job.output), _new_record(job, entry)
    earlier = study.record(entry.key)
    record["row"] |= {"status": FAILED, "message": cause}
    if earlier and (
        kept := earlier if earlier["row"]["status"] != FAILED else earlier.get("earlier")
    ):
        record["earlier"] = kept
    study.store(record)
    return FAILED, cause


def refreshed(study: Study, record: Record) -> Record:
    """The record with the numbers of its result, if the user has changed that since."""
    if record["row"]["status"] != FAILED:
        path = study.folder / record["result"]
        if record.get("result_stamp") != _stamp([path]):
            _describe(record, results.load_segmentation(path), path)
    return record


def _process(job: Job, entry: Entry) -> str:
    study, path, target = Study(job.output), job.source / entry.relative, job.output / entry.result
    files = _files_of(path)
    stamp, record = _stamp(files), study.record(entry.key)
    failed = record is not None and record["row"]["status"] == FAILED
    record = record.get("earlier") if record and failed else record
    if record and target.exists() and _same_settings(record, job):
        untouched = (record.get("stamp"), record["result_stamp"]) == (stamp, _stamp([target]))
        if untouched and not failed:
            return SKIPPED
        if record.get("sha256") == _checksum(files) and _opened(target):
            study.store(refreshed(study, record | {"stamp": stamp}))
            return SKIPPED

    result = None
    if not _users_work(target):
        model = load_model(job.model)
        if model.checksum != job.checksum:
            raise InputError("this worker has another version of the model.")
        result = segment(read(path, series=entry.series, **job.options), model, job.backend)
    if kept := _users_work(target):  # asked again, since a review may be going on
        record = record or _new_record(job, entry)
        _describe(record, kept, target)
        record["row"]["message"] = (
            "Not segmented again, to keep its corrections. " + record["row"]["message"]
        )
        study.store(record)
        return SKIPPED
    assert result is not None
    result.save(target)
    record = _new_record(job, entry) | {"stamp": stamp, "sha256": _checksum(files)}
    _describe(record, result, target)
    study.store(record)
    return DONE


def _same_settings(record: Record, job: Job) -> bool:
    return (record["row"]["model_checksum"], record["options"]) == (job.checksum, job.options)


def _opened(path: Path) -> Segmentation | None:
    """The result there, or None if it is missing or damaged. A newer release's raises."""
    try:
        return results.load_segmentation(path)
    except InputError as error:
        if "newer release" in str(error):
            raise
        return None


def _users_work(path: Path) -> Segmentation | None:
    result = _opened(path)
    return result if result and result.edited else None


def _new_record(job: Job, entry: Entry) -> Record:
    return {
        "path": Path(display_name(entry.relative)).as_posix(),
        "series": entry.series,
        "result": entry.result,
        "options": job.options,
        "row": {"key": entry.key, "file": entry.name, "model_checksum": job.checksum},
    }


def _describe(record: Record, result: Segmentation, path: Path) -> None:
    score, percentile = volume_abnormality(result)
    errors = result.expected_error_um[np.isfinite(result.expected_error_um)]
    measured, notes = _measurements(result) if errors.size else ({}, ())
    numbers = {
        "expected_error_um": result.volume_error_um,
        "worst_bscan_um": errors.max() if errors.size else np.nan,
        "abnormality": score,
        "abnormality_percentile": percentile,
        "retina_share": np.isfinite(result.boundaries[:, 0]).mean(),
        **measured,
    }
    record["row"] |= {
        "status": OK if errors.size else NO_RETINA,
        "eye": result.laterality,
        "pattern": result.pattern,
        "bscans": len(result.boundaries),
        "corrections": len(result.corrections),
        "message": " ".join((*result.notes, *notes)),
        "result": record["result"],
        "model": result.model_name,
        "model_checksum": result.model_checksum,
        **{
            name: round(float(value), 3) if np.isfinite(value) else None
            for name, value in numbers.items()
        },
    }
    if len(result.corrections) and not record["row"].get("review"):
        record["row"]["review"] = "corrected"
    record |= {"maps": thumbnails(result), "result_stamp": _stamp([path])}


def _measurements(result: Segmentation) -> tuple[dict[str, float], tuple[str, ...]]:
    """Summary columns. Without the laterality, the nasal and temporal ones stay empty."""
    try:
        measured = measure(result, laterality=result.laterality or "OD")
    except InputError as error:
        return {}, (str(error),)
    blind = measured.kind == "etdrs" and result.laterality is None
    values = {}
    for row in measured.rows():
        sector = row["sector"] if measured.kind == "etdrs" else f"{measured.kind} {row['sector']}"
        unknown = np.nan if blind and sector.endswith(("nasal", "temporal")) else 0
        name = f"{row['layer']} {sector}"
        values[f"{name} um"] = row["thickness_um"] + unknown
        if row["layer"] == measured.layers[-1]:
            values[f"{name} interval um"] = row["thickness_high_um"] - row["thickness_um"] + unknown
            values[f"coverage {sector}"] = row["coverage"] + unknown
        if sector == "all":
            values[f"{row['layer']} volume mm3"] = row["volume_mm3"]
    notes = tuple(note for note in measured.notes if not (blind and "check the eye" in note))
    return values, notes + (
        "The laterality is unknown, so nasal and temporal are left empty.",
    ) * blind


def _files_of(path: Path) -> list[Path]:
    """The files that make up a scan."""
    if not path.exists():
        raise InputError("there is no such file or folder.")
    if extension(path) == ".xml" and heyex_xml.is_export(path):
        path = path.parent
    return [file for file in listing(path) if file.is_file()] if path.is_dir() else [path]


def _stamp(files: list[Path]) -> str:
    """Changes when a file does, without reading it."""
    states = [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)]
    return hashlib.sha256(repr(states).encode()).hexdigest()[:16]


def _checksum(files: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
