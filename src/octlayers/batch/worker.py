"""Process one scan of a batch. This runs in a local thread, or on a Dask worker."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from octlayers.batch import map_files, norms, previews, shelf
from octlayers.batch.discovery import Entry
from octlayers.batch.folder import StudyFolder, Superseded
from octlayers.batch.records import (
    FAILED,
    WAITING,
    Record,
    geometry_of,
    has_work,
    is_protected,
    new_record,
    restarted,
    spacing_to_measure,
    suspend,
)
from octlayers.batch.sources import checksum, files_of, stamp_of
from octlayers.core.errors import OUT_OF_MEMORY, InputError, NewerFormatError, is_out_of_memory
from octlayers.core.files import display_name
from octlayers.core.placement import are_across
from octlayers.core.result_file import holds_scan
from octlayers.core.scan import Scan, merged_spacing
from octlayers.core.segmentation import Segmentation, check_match, load_segmentation
from octlayers.core.version import __version__
from octlayers.inference.segment import segment
from octlayers.io.scan_options import SIDE_TITLES, Options, checked_options, read_noting_conflicts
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
    """A scan with its options, its columns in the manifest, and a remark if it has no row there."""

    entry: Entry
    options: Options
    columns: dict[str, str] | None = None
    remark: str = ""


def process(job: Job, task: Task) -> tuple[str, str]:
    """Return ``DONE``, ``SKIPPED`` or ``FAILED`` with its cause. No scan makes this raise."""
    try:
        return _Visit(job, task).run(), ""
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
        record = suspend(study.record(entry.key) or new_record(entry), entry, FAILED, cause)
        record["row"]["model_checksum"] = job.checksum
        study.store(record)
    return FAILED, cause


class _Visit:
    """Brings one scan's result and record up to date.

    The record is stored before each change to the result, in a state that stays true if the
    process is killed between the two.
    """

    def __init__(self, job: Job, task: Task) -> None:
        self.job, self.entry, self.study = job, task.entry, StudyFolder(job.output)
        self.path, self.target = job.source / task.entry.relative, job.output / task.entry.result
        files = files_of(self.path)
        stamp = stamp_of(files)
        self.scan, conflicts = self._read(task.options)
        self.facts: Record = {
            "stamp": stamp,
            "sha256": checksum(files),
            "options": task.options,
            "read_as": geometry_of(self.scan),
            "warnings": [*conflicts, *filter(None, [task.remark])],
            "checked": [job.checksum, __version__, task.remark],
        }

    def run(self) -> str:
        """Segment without the lock, and so look again afterwards: a review may be going on."""
        fresh, made_beside = None, None
        while True:
            with self.study.lock(self.entry.key):
                self.study.check_run(self.job.run)
                record, result = self._record_and_result()
                changes = {} if result is None else self._changes(record, result)
                if result is not None and self._keep(record, result, changes):
                    return SKIPPED
                if fresh is not None and made_beside == stamp_of([self.target]):
                    self._replace(record, result, fresh)
                    return DONE
                made_beside = stamp_of([self.target])
            edited = result is not None and record["edited"]
            fresh = self._segment(self._adapted(result, changes) if result and edited else None)

    def _read(self, options: Options) -> tuple[Scan, list[str]]:
        return read_noting_conflicts(self.path, series=self.entry.series, **options)

    def _record_and_result(self) -> tuple[Record, Segmentation | None]:
        """The record with this very scan's result. Whatever else is there goes to the shelf."""
        record = self.study.record(self.entry.key) or new_record(self.entry)
        result, why = self._stored_result(record)
        if result is None:
            if why:
                same_file = record.get("sha256") in (None, self.facts["sha256"])
                own = record["own"] if same_file else {}
                record = shelf.set_aside(self.study, record, why) | {"own": own}
                self.study.store(record)
            if back := shelf.take_back(self.study, record, self.scan):
                record, result = back, load_segmentation(self.target)
        if result is not None:
            shelf.follow(self.study, record, result)
        return record, result

    def _stored_result(self, record: Record) -> tuple[Segmentation | None, str]:
        """The result in place if it is this scan's, or else why something is to be set aside."""
        if not self.target.exists():
            had_one = record["result_id"] or "sha256" in record
            return None, "its result is missing" if had_one and is_protected(record) else ""
        try:
            self.target.open("rb").close()
        except OSError as error:
            raise InputError(f"its result cannot be opened: {error.strerror}.") from error
        try:
            result = load_segmentation(self.target)
        except NewerFormatError:
            raise
        except InputError as error:
            if is_protected(record) and not self.job.redo:
                raise InputError(
                    f"its result {self.entry.result} holds your work, but cannot be read "
                    f"({error.reason}) Put back a copy, or use --redo to set it aside."
                ) from error
            return None, "its result could not be read"
        try:
            check_match(self.scan, result)
        except InputError:
            is_work = result.edited or holds_scan(self.target) or has_work(record)
            if is_work or record.get("result_stamp") != stamp_of([self.target]):
                return None, "it is for another scan, or one turned another way"
            self.target.unlink()
            return None, ""
        return result, ""

    def _changes(self, record: Record, result: Segmentation) -> dict[str, Any]:
        """What is now said otherwise of the scan's geometry than when the result last took it."""
        now, before = self.facts["read_as"], record.get("read_as")
        if before is None and record.get("sha256") == self.facts["sha256"]:
            options = checked_options(record["options"])
            same = options == self.facts["options"]
            before = record["read_as"] = now if same else geometry_of(self._read(options)[0])
            shelf.follow(self.study, record, result)
        if before is None:
            before = geometry_of(result)
            known = {"spacing_um": any(now["spacing_um"])}
            known["pattern"] = self.scan.sources["pattern"] != "assumed"
            now = {name: value for name, value in now.items() if known.get(name, value)}
        changes = {
            name: value for name, value in now.items() if value != before.get(name, "unsure")
        }
        return changes | self._newly_read(result)

    def _newly_read(self, result: Segmentation) -> dict[str, Any]:
        """The sides and the pattern that release 0.1.0, which stored no geometry, overlooked."""
        if result.geometry is not None:
            return {}
        now, old = self.facts["read_as"], geometry_of(result)
        names = [name for name in SIDE_TITLES if now[name] and not old[name]]
        if self.scan.sources["pattern"] == "file" and now["pattern"] != old["pattern"]:
            names.append("pattern")
        return {name: now[name] for name in names}

    def _keep(self, record: Record, result: Segmentation, changes: dict[str, Any]) -> bool:
        """Store the record of a result that is not to be made again, if this is one."""
        protected = is_protected(record)
        other_model = result.model_checksum != self.job.checksum
        # The eye and the sides bear on the measurements alone.
        record["adapted"] = bool(
            record.get("adapted") or changes.keys() & {"spacing_um", "pattern"}
        )
        outdated = other_model or record["adapted"]
        if protected and outdated and self.job.redo:
            return False
        if not protected and (outdated or changes or record.get("sha256") != self.facts["sha256"]):
            return False
        if changes:
            unsure = {k: v for k, v in record.get("read_as", {}).items() if k not in changes}
            self.study.store(suspend(record | {"read_as": unsure}, self.entry, WAITING, ""))
            result = self._adapted(result, changes)
            result.save(self.target, self.scan if holds_scan(self.target) else None)
        made = "by another model" if other_model else "with other options"
        kept = f"Kept for your review or edits, though segmented {made}; --redo makes it again."
        model = load_model(self.job.model)
        is_typical = result.pattern != "circle" and not result.settings.get("scores_lesions")
        if is_typical and model.settings.scores_lesions:
            kept += " Its abnormality is a typical B-scan's, and does not compare with the others'."
        record["other_norm"] = norms.has_other_norm(result, model)
        self._finish(record | {"kept": kept if outdated else None}, result)
        return True

    def _adapted(self, result: Segmentation, changes: dict[str, Any]) -> Segmentation:
        """The same boundaries, to be measured with the geometry as it is now."""
        scan, sides = self.scan, result.fitted_geometry.stated_sides
        if "spacing_um" in changes:
            result = result.with_spacing(spacing_to_measure(changes, self.facts["options"], result))
        updates = {name: changes[name] for name in changes.keys() & {"laterality", "pattern"}}
        if "spacing_um" in changes or result.spacing_um[0] == scan.spacing_um[0]:
            updates["positions_um"] = scan.positions_um
        result = result.replace(geometry=scan.geometry, first_bscan=scan.first_bscan, **updates)
        by_hand = {
            name: side
            for name, side in sides.items()
            if name not in changes
            and (side != getattr(scan, name) or "stated_sides" not in changes)
        }
        fits = are_across(**(scan.geometry.stated_sides | by_hand))
        return result.with_sides(**by_hand) if fits else result

    def _segment(self, edited: Segmentation | None) -> Segmentation:
        model, scan = load_model(self.job.model), self.scan
        if model.checksum != self.job.checksum:
            raise InputError("this worker has another version of the model.")
        if edited is None:
            return segment(scan, model, self.job.backend)
        spacing, sides = edited.spacing_um, edited.fitted_geometry.stated_sides
        if edited.estimated_row_um:  # the new result must say again why it drops the file's
            spacing = merged_spacing(scan.spacing_um, spacing)
        scan = scan.replace(
            spacing_um=spacing, positions_um=edited.positions_um, laterality=edited.laterality
        )
        scan = scan.adjusted(
            first_bscan=sides.get("first_bscan"), first_ascan=sides.get("first_ascan")
        )
        return segment(scan, model, self.job.backend, previous=edited)

    def _replace(self, record: Record, old: Segmentation | None, fresh: Segmentation) -> None:
        bare = restarted(record)
        bare |= {"own": record["own"], "corrections": len(fresh.corrections)}
        if is_protected(record):
            pixels = self.scan if old and holds_scan(self.target) else None
            why = "it was made again on request" if old else "the scan had no result then"
            bare["set_aside"] |= shelf.keep_copy(self.study, record, old, why, pixels)
        if old is not None or "sha256" in record:
            self.study.store(bare)
        fresh.save(self.target)
        self._finish(bare, fresh)

    def _finish(self, record: Record, result: Segmentation) -> None:
        record |= self.facts
        shelf.follow(self.study, record, result)
        map_files.update(self.study, record, result)
        previews.update(self.study, record, result, self.scan)
        self.study.store(record)
