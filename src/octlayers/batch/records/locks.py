"""Locks that hold between machines that share a folder.

The system's own locks are not used, since a network mount may confine them to one machine without
saying so. A lease is a file that its holder keeps touching. If the holder is killed, the lease is
taken over at once on the same machine, and from another when it has expired.
"""

from __future__ import annotations

import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import SoftFileLease, Timeout

from octlayers.core.errors import InputError

log = logging.getLogger("octlayers.batch")
_LEASE_S = 30.0
_PATIENCE_S = 4 * _LEASE_S
_POLL_S = 0.02
_LOOK_AGAIN_S = 0.5


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock that others hold only briefly, waiting for it if need be."""
    lease = _lease(path)
    if not _acquire(lease, _PATIENCE_S):
        raise InputError(f"{path}: another octlayers keeps this locked. Try again in a while.")
    try:
        yield
    finally:
        lease.release()


@contextmanager
def only_run(path: Path, output: Path) -> Iterator[None]:
    """Hold a lock for a whole run, or raise ``InputError`` if a live run has it."""
    lease = _lease(path)
    if not _acquire(lease, 0.5):
        owner = lease.owner
        elsewhere = owner is None or owner.hostname != _this_host()
        if elsewhere:
            log.warning("Another machine has locked this study; waiting to see if it is at work.")
        if not (elsewhere and _acquire(lease, 1.5 * _LEASE_S)):
            raise InputError(
                f"{output}: another batch is running on this folder. Wait for it to end, stop it, "
                "or choose another output folder."
            )
    try:
        yield
    finally:
        lease.release()


def _this_host() -> str | None:
    """This machine's name as a lease spells it, which is not as the system does."""
    with tempfile.TemporaryDirectory() as folder, _lease(Path(folder) / "lock") as lease:
        return lease.owner.hostname if lease.owner else None


def _lease(path: Path) -> SoftFileLease:
    return SoftFileLease(path, lease_duration=_LEASE_S, poll_interval=_POLL_S)


def _acquire(lease: SoftFileLease, seconds: float) -> bool:
    end, was_empty = time.monotonic() + seconds, False
    while (left := end - time.monotonic()) > 0:
        try:
            lease.acquire(timeout=min(left, _LOOK_AGAIN_S))
        except Timeout:
            was_empty = _is_empty(Path(lease.lock_file), disown=was_empty)
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"{lease.lock_file}: it cannot be written: {reason}.") from error
        else:
            return True
    return False


def _is_empty(path: Path, disown: bool) -> bool:
    """Whether a lock names no holder, as when that was killed just after creating the file.

    filelock waits for such a lock for ever, but takes over a damaged one. ``disown`` damages it.
    """
    with suppress(OSError), path.open("r+b", buffering=0) as file:
        if not file.read(1):
            if disown:
                file.write(b"?")
            return True
    return False
