"""Run a batch on this machine or on a Dask cluster."""

from __future__ import annotations

import logging
import math
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from octlayers.batch.discovery import Entry, find_scans
from octlayers.batch.records import FAILED
from octlayers.batch.report import write_report
from octlayers.batch.study import Study
from octlayers.batch.worker import DONE, Job, process, record_failure
from octlayers.compute.devices import select_backend
from octlayers.compute.threads import thread_count
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike
from octlayers.core.progress import Progress, part
from octlayers.core.scan import checked_laterality, checked_spacing
from octlayers.model.loading import DEFAULT_MODEL, MODEL_NAMES, load_model

log = logging.getLogger("octlayers.batch")
Finished = Generator[tuple[Entry, tuple[str, str]], None, None]
_QUEUED = 256  # tasks that the scheduler holds at a time, beyond two per worker thread
_MOST_AT_ONCE = 4  # scans that a local run holds in memory


@dataclass
class Outcome:
    """How many scans were segmented and skipped, and each failure's name and cause."""

    done: int = 0
    skipped: int = 0
    failures: list[tuple[str, str]] = field(default_factory=list)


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
    progress: Progress | None = None,
) -> Outcome:
    """Segment every scan below ``folder``, and write results, a summary and a report.

    A scan that was done with the same input, model and options is skipped. ``scheduler`` is
    the address of a Dask cluster whose workers see the same paths.
    """
    source, study = Path(folder).resolve(), Study(Path(output).resolve())
    if not source.is_dir():
        raise InputError(f"{folder}: there is no such folder.")
    name = DEFAULT_MODEL if model is None else str(model)
    name = name if name in MODEL_NAMES else str(Path(name).resolve())
    spacing = [None if math.isnan(size) else size for size in checked_spacing(spacing_um)]
    options = {
        "spacing_um": spacing,
        "laterality": checked_laterality(laterality),
        "pattern": pattern,
    }
    job = Job(source, study.folder, name, load_model(name).checksum, backend, options)
    if scheduler is None:
        select_backend(backend)
    entries = list(find_scans(source, study.folder))
    if not entries:
        raise InputError(f"{folder}: it holds no file in a format that octlayers reads.")
    study.remember_source(source)

    outcome = Outcome()
    work = _locally(job, entries) if scheduler is None else _on_cluster(job, entries, scheduler)
    with closing(work) as finished:
        for count, (entry, (state, cause)) in enumerate(finished, 1):
            if state == FAILED:
                log.warning("%s: %s", entry.name, cause)
                outcome.failures.append((entry.name, cause))
            elif state == DONE:
                outcome.done += 1
            else:
                outcome.skipped += 1
            part(progress)(count / len(entries))
    keys = [entry.key for entry in entries]
    study.write_summary(keys)
    write_report(study, keys)
    return outcome


def _locally(job: Job, entries: list[Entry]) -> Finished:
    """A few scans at a time, so that reading and writing overlap with inference."""
    pool = ThreadPoolExecutor(min(thread_count(), _MOST_AT_ONCE))
    try:
        for start in range(0, len(entries), _QUEUED):
            some = entries[start : start + _QUEUED]
            yield from zip(some, pool.map(process, [job] * len(some), some), strict=True)
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(job: Job, entries: list[Entry], address: str) -> Finished:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs the cluster extra: pip install '.[cluster]'.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}.") from None
    with client:
        if not client.nthreads():
            log.warning("The scheduler has no worker yet; waiting for one.")
        waiting, running = iter(entries), {}
        completed = as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for entry in islice(waiting, count):
                future = client.submit(process, job, entry, pure=False)
                running[future] = entry
                completed.add(future)

        submit(_QUEUED + 2 * sum(client.nthreads().values()))
        for future in completed:
            entry = running.pop(future)
            try:
                state = future.result()
            except KilledWorker:
                state = record_failure(job, entry, "it crashed every worker that tried it.")
            except Exception as error:
                raise InputError(
                    f"The cluster failed ({type(error).__name__}). Its workers need this release "
                    "and access to both folders. Run the batch again to resume."
                ) from error
            yield entry, state
            submit(1)
