"""Bring one scan's result and record up to date, in a local thread or on a Dask worker.

A worker reads the scan and looks for its result, in place or on the shelf. It keeps that result if
it is still good, or if it holds the user's work. Otherwise it segments the scan.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from octlayers.batch import map_files
from octlayers.batch.discovery import Entry
from octlayers.batch.records import shelf
from octlayers.batch.records.folder import StudyFolder, Superseded
from octlayers.batch.records.record import FAILED, WAITING, Checked, Record
from octlayers.batch.records.stamps import checksum, files_of, stamp_of
from octlayers.batch.records.work import as_read_by_batch, holds_work
from octlayers.batch.report import previews
from octlayers.batch.restating import Restatement
from octlayers.batch.rows.description import describe
from octlayers.batch.rows.measurements import has_other_norm
from octlayers.core.edits import AsRead
from octlayers.core.errors import (
    OUT_OF_MEMORY,
    InputError,
    NewerFormatError,
    TooLargeError,
    is_out_of_memory,
)
from octlayers.core.files import display_name
from octlayers.core.notes import Code, Note
from octlayers.core.result_file import holds_scan
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match, load_segmentation
from octlayers.core.version import __version__
from octlayers.inference.segment import segment
from octlayers.io.scan_options import Options, checked_options, read_noting_conflicts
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
    redo: bool
    run: str


@dataclass(frozen=True)
class Task:
    """A scan with its options. A manifest gives its ``titles``, and the scan's ``cells`` if any."""

    entry: Entry
    options: Options
    titles: tuple[str, ...] | None = None
    cells: dict[str, str] | None = None

    @property
    def is_unlisted(self) -> bool:
        """Whether there is a manifest, without a row for this scan."""
        return self.titles is not None and self.cells is None

    def checked_by(self, job: Job) -> Checked:
        """What the scan's record says once this job has looked at it."""
        return Checked(job.checksum, __version__, self.is_unlisted)

    def with_columns(self, record: Record) -> Record:
        """The record with the manifest's columns. Without a manifest, it keeps those it has."""
        return record if self.titles is None else record.with_manifest(self.cells, self.titles)


def process(job: Job, task: Task) -> tuple[str, str]:
    """Return ``DONE``, ``SKIPPED`` or ``FAILED`` with its cause. No scan makes this raise."""
    try:
        return _Update(job, task).run(), ""
    except Superseded:
        raise
    except InputError as error:
        names_the_scan = error.file == display_name(job.source / task.entry.relative)
        return record_failure(job, task.entry, error.reason if names_the_scan else str(error))
    except Exception as error:
        cause = OUT_OF_MEMORY if is_out_of_memory(error) else f"unexpected {type(error).__name__}"
        return record_failure(job, task.entry, cause)


def record_failure(job: Job, entry: Entry, cause: str) -> tuple[str, str]:
    """Put a failure into the scan's record, keeping what a later run needs to resume."""
    cause = cause.replace(str(job.output), "OUT").replace(str(job.source), "FOLDER")
    study = StudyFolder(job.output)
    with study.lock(entry.key):
        study.check_run(job.run)
        record = (study.load(entry.key) or Record.of(entry)).suspended(FAILED, cause)
        record.row.cells["model_checksum"] = job.checksum
        study.save(record)
    return FAILED, cause


class _Update:
    """The work on one scan.

    The process may be killed between saving the record and saving the result. So the record is
    saved first, in a state that is true of both the old result and the new.
    """

    def __init__(self, job: Job, task: Task) -> None:
        self.job, self.task, self.study = job, task, StudyFolder(job.output)
        self.path, self.target = job.source / task.entry.relative, job.output / task.entry.result
        files = files_of(self.path)
        self.stamp = stamp_of(files)
        self.scan, self.conflicts = self._read(task.options)
        self.sha256 = checksum(files)

    def run(self) -> str:
        """Keep the result or replace it.

        A reviewer must not wait while the scan is segmented, so the lock is let go meanwhile. If
        the result has changed by then, the choice is made again.
        """
        fresh, made_beside = None, None
        while True:
            with self.study.lock(self.task.entry.key):
                self.study.check_run(self.job.run)
                record, result = self._record_and_result()
                old = Restatement.of(record, result, self.scan) if result else None
                if old and self._is_kept(record, old):
                    self._keep(record, old)
                    return SKIPPED
                if fresh is not None and made_beside == stamp_of([self.target]):
                    self._replace(record, old, fresh)
                    return DONE
                made_beside = stamp_of([self.target])
            fresh = self._segment(old if record.edited else None)

    def _read(self, options: Options) -> tuple[Scan, list[str]]:
        return read_noting_conflicts(self.path, series=self.task.entry.series, **options)

    def _record_and_result(self) -> tuple[Record, Segmentation | None]:
        """The record with this very scan's result. Whatever else is there goes to the shelf."""
        record = self.study.load(self.task.entry.key) or Record.of(self.task.entry)
        result, why = self._stored_result(record)
        if result is None:
            if why:
                own = record.own if record.sha256 in (None, self.sha256) else {}
                record = replace(shelf.set_aside(self.study, record, why), own=own)
                self.study.save(record)
            if back := shelf.take_back(self.study, record, self.scan):
                record, result = self.task.with_columns(back), load_segmentation(self.target)
        if result is not None:
            if record.as_read is None and record.sha256 == self.sha256:  # format 1 lacks it
                options = checked_options(record.options)
                scan = self.scan if options == self.task.options else self._read(options)[0]
                record.as_read = AsRead.of(scan)
            describe(self.study, record, result)
        return record, result

    def _stored_result(self, record: Record) -> tuple[Segmentation | None, str]:
        """The result in place if it is this scan's, or else why something is to be set aside."""
        if not self.target.exists():
            had_one = record.result_id or record.sha256
            return None, "its result is missing" if had_one and record.is_protected else ""
        try:
            self.target.open("rb").close()
        except OSError as error:
            raise InputError(f"its result cannot be opened: {error.strerror}.") from error
        try:
            result = load_segmentation(self.target)
        except (NewerFormatError, TooLargeError):
            raise
        except InputError as error:
            if record.is_protected and not self.job.redo:
                raise InputError(
                    f"its result {record.result} holds your work, but cannot be read "
                    f"({error.reason}) Put back a copy, or use --redo to set it aside."
                ) from error
            return None, "its result could not be read"
        try:
            check_match(self.scan, result)
        except InputError:
            is_work = record.has_work or holds_work(record, result, self.target)
            if is_work or record.result_stamp != stamp_of([self.target]):
                return None, "it is for another scan, or one turned another way"
            self.target.unlink()
            return None, ""
        return result, ""

    def _is_outdated(self, record: Record, old: Restatement) -> bool:
        """Whether this run would find other boundaries."""
        other_model = old.result.model_checksum != self.job.checksum
        return other_model or record.adapted or old.bears_on_boundaries

    def _is_kept(self, record: Record, old: Restatement) -> bool:
        if record.is_protected:
            return not (self.job.redo and self._is_outdated(record, old))
        return not (self._is_outdated(record, old) or old.changed or record.sha256 != self.sha256)

    def _keep(self, record: Record, old: Restatement) -> None:
        """Leave the boundaries as they are, and measure them with this run's facts."""
        result, model = old.result, load_model(self.job.model)
        record.adapted = record.adapted or old.bears_on_boundaries
        if old.changed:
            result = old.restated()
            if record.next_as_read:  # the last run was killed here
                record.as_read = as_read_by_batch(record, old.result)
            record.next_as_read = result.as_read
            self.study.save(record.suspended(WAITING))
            result.save(self.target, self.scan if holds_scan(self.target) else None)

        record.other_norm, record.kept = has_other_norm(result, model), ()
        if self._is_outdated(record, old):
            same_model = result.model_checksum == model.checksum
            record.kept = (Note(Code.KEPT_OTHER_OPTIONS if same_model else Code.KEPT_OTHER_MODEL),)
            is_typical = result.pattern != "circle" and not result.settings.get("scores_lesions")
            if is_typical and model.settings.scores_lesions:
                record.kept += (Note(Code.OTHER_ABNORMALITY),)
        self._finish(record, result, old.notes)

    def _segment(self, edited: Restatement | None) -> Segmentation:
        model = load_model(self.job.model)
        if model.checksum != self.job.checksum:
            raise InputError("this worker has another version of the model.")
        if edited:
            return edited.segmented_again(model, self.job.backend)
        return segment(self.scan, model, self.job.backend)

    def _replace(self, record: Record, old: Restatement | None, fresh: Segmentation) -> None:
        """Save a new result. An old one with the user's work goes to the shelf for good."""
        bare = replace(record.restarted(), own=record.own, corrections=len(fresh.corrections))
        if record.is_protected:
            pixels = self.scan if old and holds_scan(self.target) else None
            why = "it was made again on request" if old else "the scan had no result then"
            result = old.result if old else None
            bare.set_aside |= shelf.keep_copy(self.study, record, result, why, pixels)
        if old or record.sha256:
            self.study.save(bare)
        fresh.save(self.target)
        self._finish(bare, fresh, old.notes if old else ())

    def _finish(self, record: Record, result: Segmentation, notes: tuple[str, ...]) -> None:
        """Save the record of a result that is now up to date, with its maps and preview."""
        record.stamp, record.sha256, record.options = self.stamp, self.sha256, self.task.options
        record.as_read, record.next_as_read = AsRead.of(self.scan), None
        record.checked = self.task.checked_by(self.job)
        unlisted = [Note(Code.NOT_IN_MANIFEST)] if self.task.is_unlisted else []
        record.warnings = (*self.conflicts, *notes, *unlisted)
        describe(self.study, record, result)
        map_files.update(self.study, record, result)
        previews.update(self.study, record, result, self.scan)
        self.study.save(record)
