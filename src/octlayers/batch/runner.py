"""Run a batch on this machine or on a Dask cluster."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from octlayers.analysis.fluid import COLUMNS as FLUID_COLUMNS
from octlayers.batch import triage
from octlayers.batch.cluster import QUEUED, Finished, on_cluster
from octlayers.batch.discovery import STUDY_FILE, Entry, find_scans
from octlayers.batch.manifest import read_manifest
from octlayers.batch.records import shelf
from octlayers.batch.records.locks import only_run
from octlayers.batch.records.record import FAILED, OK
from octlayers.batch.report.page import write_report
from octlayers.batch.study import Study
from octlayers.batch.summary.table import editing
from octlayers.batch.visits import changes, pairs, series
from octlayers.batch.visits.schedule import Appointment, schedule
from octlayers.batch.worker import DONE, Job, Task, process
from octlayers.compute.devices import select_backend
from octlayers.compute.threads import scan_by_scan
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike, display_name
from octlayers.core.placement import checked_sides
from octlayers.core.progress import Progress, part
from octlayers.io.pictures.picture_folder import pictures_in
from octlayers.io.scan_options import Options, checked_options, overlaid
from octlayers.model.loading import DEFAULT_MODEL, MODEL_NAMES, load_model

log = logging.getLogger("octlayers.batch")
_SEGMENTING = 0.85  # its share of the progress, in a study with visits to compare


@dataclass
class Outcome:
    """How many scans were segmented and skipped, and each failure's name and cause.

    Attributes
    ----------
    warnings
        What else was logged, such as conflicts and what was set aside.
    summary
        The current table. It is not ``table.csv`` if another program kept that from being
        replaced.
    compared
        How many visits were compared with their first. The others' changes were still current.
    """

    done: int = 0
    skipped: int = 0
    failures: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    summary: Path | None = None
    compared: int = 0


def run_batch(
    folder: PathLike,
    output: PathLike,
    model: PathLike | None = None,
    *,
    backend: str = "auto",
    scheduler: str | None = None,
    spacing_um: Sequence[float | None] | None = None,
    laterality: str | None = None,
    pattern: str | None = None,
    first_bscan: str | None = None,
    first_ascan: str | None = None,
    manifest: PathLike | None = None,
    single_pictures: bool = False,
    redo: bool = False,
    thickness_maps: bool = False,
    progress: Progress | None = None,
) -> Outcome:
    """Segment every scan below ``folder``, and write results, a summary and a report.

    A scan that was done with the same input, model and options is skipped. One that was reviewed
    or corrected is segmented again only with ``redo``. ``manifest`` is a CSV file whose rows
    override the options scan by scan. ``scheduler`` is the address of a Dask cluster whose
    workers see the same paths. With ``single_pictures``, each picture in a subfolder is a scan of
    its own, and not a B-scan of one volume. With ``thickness_maps``, each scan's maps are written
    as arrays, and from then on kept up to date. A manifest with subjects and visits also gives
    ``changes.csv``.
    """
    source, study = Path(folder).resolve(), Study(Path(output).resolve())
    if not source.is_dir():
        raise InputError(f"{folder}: there is no such folder.")
    name = DEFAULT_MODEL if model is None else str(model)
    name = name if name in MODEL_NAMES else str(Path(name).resolve())
    checksum = load_model(name).checksum
    options = checked_options(
        {
            "spacing_um": spacing_um,
            "laterality": laterality,
            "pattern": pattern,
            "first_bscan": first_bscan,
            "first_ascan": first_ascan,
        }
    )
    checked_sides(options.get("first_bscan"), options.get("first_ascan"), "OD")  # either eye does
    if scheduler is None:
        select_backend(backend)
    outcome = Outcome()
    entries = list(find_scans(source, study.folder, single_pictures, partial(_warn, outcome)))
    if not entries:
        raise InputError(f"{folder}: it holds no file in a format that octlayers reads.")
    if joined := sum(_joins_pictures(source / name) for name in {one.relative for one in entries}):
        _warn(
            outcome,
            f"The pictures in {joined} of the subfolders are read as the B-scans of volumes. "
            "If they are unrelated, add --single-pictures for a row per picture.",
        )
    tasks, appointments = _tasks(source, study, entries, options, manifest, outcome)

    with only_run(study.folder / "records" / "run.lock", study.folder):
        _keep_foreign_files(study, outcome)
        run = study.begin_run(source, manifest is not None)
        study.keep_maps(thickness_maps)
        if appointments is not None:
            series.keep_schedule(study, appointments)
        job = Job(source, study.folder, name, checksum, backend, redo, run)
        on_shelf = {item.path for item in shelf.contents(study)}
        tasks = _triage(job, study, tasks, outcome)
        try:
            share = _SEGMENTING if series.stored_schedule(study) else 1.0
            _work(job, tasks, scheduler, outcome, part(progress, 0, share))
            _compare(study, outcome, part(progress, share))
        finally:
            _conclude(study, [entry.key for entry in entries], on_shelf, outcome)
    return outcome


def _joins_pictures(path: Path) -> bool:
    with suppress(OSError):  # its row will name the cause
        return path.is_dir() and len(pictures_in(path)) > 1
    return False


def _warn(outcome: Outcome, *texts: str) -> None:
    for text in texts:
        log.warning("%s", text)
        outcome.warnings.append(text)


def _tasks(
    source: Path,
    study: Study,
    entries: list[Entry],
    options: Options,
    manifest: PathLike | None,
    outcome: Outcome,
) -> tuple[list[Task], list[Appointment] | None]:
    """Each scan with its options, and with a manifest the order of the visits."""
    if manifest is None:
        if study.details().get("has_manifest"):
            _warn(outcome, "The last run had a manifest. Without it, its options no longer apply.")
        return [Task(entry, options) for entry in entries], None
    if Path(manifest).resolve() in (study.summary, study.folder / changes.FILE):
        raise InputError(f"{manifest}: a batch writes this file. Give the manifest another name.")
    rows, warnings = read_manifest(Path(manifest), source, entries)
    appointments, doubts = schedule(rows)
    _warn(outcome, *warnings, *(f"{display_name(Path(manifest).name)}: {one}" for one in doubts))
    titles = tuple(next(iter(rows.values())).columns)
    return [
        Task(entry, overlaid(options, rows[entry].options), titles, rows[entry].columns)
        if entry in rows
        else Task(entry, options, titles)
        for entry in entries
    ], appointments


def _keep_foreign_files(study: Study, outcome: Outcome) -> None:
    """A folder that is no study yet may hold files of the user's under our names."""
    if not study.details():
        for path in filter(Path.is_file, (study.folder / STUDY_FILE, study.folder / "report.html")):
            _warn(outcome, f"The {path.name} that was there is now {shelf.keep_file(study, path)}.")


def _triage(job: Job, study: Study, tasks: list[Task], outcome: Outcome) -> list[Task]:
    """The tasks that need a worker. From here on, the summary shows no numbers for those."""
    keys = [task.entry.key for task in tasks]
    with editing(study) as table:
        table.restore_lost_records()
    _warn(outcome, *table.warnings)
    gone = set(study.stored_keys()) - set(keys)
    list(scan_by_scan(partial(triage.retire, study), gone, QUEUED))
    current = list(scan_by_scan(partial(triage.is_current, job), tasks, QUEUED))
    outcome.skipped = sum(current)
    if not all(current):
        _publish(study, keys, outcome)
    return [task for task, holds in zip(tasks, current, strict=True) if not holds]


def _work(
    job: Job, tasks: list[Task], scheduler: str | None, outcome: Outcome, progress: Progress
) -> None:
    work = _locally(job, tasks) if scheduler is None else on_cluster(job, tasks, scheduler)
    with closing(work) as finished:
        for count, (task, (state, cause)) in enumerate(finished, 1):
            if state == FAILED:
                log.warning("%s: %s", task.entry.name, cause)
                outcome.failures.append((task.entry.name, cause))
            elif state == DONE:
                outcome.done += 1
            else:
                outcome.skipped += 1
            progress(count / len(tasks))
    if not tasks:
        progress(1.0)


def _compare(study: Study, outcome: Outcome, progress: Progress) -> None:
    several = series.all_series(study)
    outcome.compared = pairs.compare_new(study, several, progress)
    pairs.discard_others(study, several)
    _warn(outcome, *changes.troubles(study, several))
    if several:
        progress(1.0)


def _publish(study: Study, keys: list[str], outcome: Outcome) -> None:
    with editing(study) as table:
        table.write(keys)
    outcome.summary = table.path
    told = (*table.warnings, *changes.write_changes(study))
    _warn(outcome, *(text for text in told if text not in outcome.warnings))
    write_report(study, [row["key"] for row in study.worst_first(keys)])


def _conclude(study: Study, keys: list[str], on_shelf: set[Path], outcome: Outcome) -> None:
    """Say what the user should know of the study as a whole, and write its tables."""
    kept, edges, kept_edges = 0, Counter[str](), set[str]()
    has_fluid = Counter[bool]()
    for record in study.load_all(keys):
        if record.row.status == OK:
            has_fluid[not record.row.cells.keys().isdisjoint(FLUID_COLUMNS)] += 1
        _warn(outcome, *(f"{record.row.file}: {text}" for text in record.warnings))
        kept += bool(record.kept)
        if edge := record.row.cells.get("os_rpe_edge"):
            edges[edge] += 1
            if record.is_protected:
                kept_edges.add(edge)
    if kept:
        _warn(
            outcome,
            f"{kept} reviewed or corrected scans keep boundaries from another model or other "
            "options; the summary's message names them. --redo segments them again.",
        )
    if len(has_fluid) > 1:
        _warn(
            outcome,
            f"{has_fluid[False]} scans have no numbers for fluid, which does not mean that they "
            "are dry. Their model did not look for it, or a spacing is unknown.",
        )
    if len(edges) > 1:
        counts = " and ".join(f"{edge} in {count}" for edge, count in sorted(edges.items()))
        _warn(
            outcome,
            f"OS-RPE follows two edges in this study ({counts} scans), so the layers beside it "
            f"do not compare. {_way_to_one_edge(kept_edges)}",
        )
    items = shelf.contents(study)
    for item in items:
        if item.path not in on_shelf:
            file, name = item.record.row.file, item.name(study)
            what = "Your work" if item.record.has_work else "The result"
            _warn(outcome, f"{file}: {what} is set aside as {name}, since {item.why}.")
    _publish(study, keys, outcome)
    try:
        shelf.write_index(study, items)
    except (InputError, OSError):
        _warn(outcome, f"{shelf.INDEX} is out of date: close it, and run the batch again.")


def _way_to_one_edge(kept_edges: set[str]) -> str:
    """What to run, if reviewed or edited results have these edges. Only --redo changes those."""
    if not kept_edges:
        return "Run the batch again with --model macula-rpe or --model macula-iz."
    if len(kept_edges) == 1:
        (edge,) = kept_edges
        return f"Run the batch again with --model macula-{edge}, which keeps all your reviews."
    return (
        "Run the batch again with --model macula-rpe --redo. Your corrections stay, but the "
        "scans must be reviewed again."
    )


def _locally(job: Job, tasks: list[Task]) -> Finished:
    return scan_by_scan(lambda task: (task, process(job, task)), tasks, QUEUED)
