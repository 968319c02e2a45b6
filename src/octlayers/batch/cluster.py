"""Hand a batch's scans to a Dask cluster."""

from __future__ import annotations

import logging
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from octlayers.batch.worker import Job, Task, process, record_failure
from octlayers.core.errors import InputError

log = logging.getLogger("octlayers.batch")
Finished = Generator[tuple[Task, tuple[str, str]], None, None]
QUEUED = 256  # tasks that wait at a time, beyond two per worker thread
_PATIENCE_S = 10
# These log a traceback for each message that does not reach the scheduler.
_CLIENT_LOGS = ("distributed.client", "distributed.batched", "distributed.comm", "distributed.core")


def on_cluster(job: Job, tasks: list[Task], address: str) -> Finished:
    """Each task with its outcome, as the workers finish. Any failure is one ``InputError``."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the cluster extra: install that too.") from None
    with _without_client_logs():
        try:
            client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
        except Exception:
            raise InputError(f"No Dask scheduler answers at {address}.") from None
        try:
            yield from _finished(client, job, tasks)
        except InputError:
            raise
        except Exception as error:
            if client.status != "running" or isinstance(error, ConnectionError):
                raise InputError(
                    f"The Dask scheduler at {address} has stopped answering. Start it, and run "
                    "the batch again to resume."
                ) from None
            raise _failure(error) from error
        finally:
            with suppress(Exception):  # a dead scheduler cannot be taken leave of
                client.close()


def _finished(client: Any, job: Job, tasks: list[Task]) -> Finished:
    from distributed import KilledWorker, as_completed

    if not client.nthreads():
        log.warning("The scheduler has no worker yet; waiting for one.")
    waiting, running = iter(tasks), {}
    completed = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for task in islice(waiting, count):
            future = client.submit(process, job, task, pure=False)
            running[future] = task
            completed.add(future)

    submit(QUEUED + 2 * sum(client.nthreads().values()))
    for future in completed:
        task = running.pop(future)
        if future.cancelled():  # nobody but the client does that, when it loses its scheduler
            raise ConnectionError
        try:
            state = future.result()
        except KilledWorker:
            state = record_failure(job, task.entry, "it crashed every worker that tried it.")
        except InputError as error:  # a worker's, which no scan causes
            raise _failure(error) from error
        yield task, state
        submit(1)


def _failure(error: Exception) -> InputError:
    return InputError(
        f"The cluster failed ({type(error).__name__}). Its workers need this release and access "
        "to both folders. Run the batch again to resume."
    )


@contextmanager
def _without_client_logs() -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, _CLIENT_LOGS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
