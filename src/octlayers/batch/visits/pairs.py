"""Compare each visit with its baseline once, and keep the numbers until a result changes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from octlayers.analysis.change import noise
from octlayers.analysis.change.comparison import compare
from octlayers.analysis.change.outcome import COLUMNS, COMMON_COLUMNS
from octlayers.batch.records.folder import StudyFolder, read_json, write_json
from octlayers.batch.records.record import Record
from octlayers.batch.records.stamps import stamp_of
from octlayers.batch.visits.series import Series
from octlayers.compute.threads import single_threaded_blas, thread_count
from octlayers.core.errors import InputError
from octlayers.core.progress import Progress
from octlayers.core.segmentation import load_segmentation
from octlayers.core.version import __version__

_FOLDER = "records/changes"
_OWN_COLUMNS = tuple(title for title in COLUMNS if title not in COMMON_COLUMNS)
_MOST_AT_ONCE = 4

Pair = tuple[Record, Record]


class Compared(NamedTuple):
    """The ``Change.rows`` of a pair, or none and why it was refused."""

    rows: list[dict[str, Any]]
    refusal: str

    @property
    def trouble(self) -> str:
        """The refusal, or any warnings."""
        return self.refusal or self.rows[0]["warnings"]


def compare_new(study: StudyFolder, several: list[Series], progress: Progress) -> int:
    """Compare the pairs of which nothing current is kept. Returns how many those were."""
    pairs = [pair for pair in _pairs(several) if kept(study, pair) is None]
    pool = ThreadPoolExecutor(min(thread_count(), _MOST_AT_ONCE))
    try:
        with single_threaded_blas():
            for count, _ in enumerate(pool.map(partial(_compare, study), pairs), 1):
                progress(count / len(pairs))
    finally:
        pool.shutdown(cancel_futures=True)
    return len(pairs)


def kept(study: StudyFolder, pair: Pair) -> Compared | None:
    """What came of comparing a baseline and a later scan, if that still holds."""
    content = read_json(_path(study, pair))
    with suppress(KeyError, TypeError, ValueError):
        if content["of"] == _identity(study, pair):
            rows = [dict(zip(_OWN_COLUMNS, row, strict=True)) for row in content["rows"]]
            return Compared([row | content["common"] for row in rows], content["refusal"])
    return None


def discard_others(study: StudyFolder, several: list[Series], keys: Iterable[str] = ("k*",)) -> int:
    """Delete what is kept of pairs that these series lack, and return how many those were.

    Only pairs whose baseline has one of the ``keys`` are looked at.
    """
    wanted = {_path(study, pair) for pair in _pairs(several)}
    found = {path for key in keys for path in (study.folder / _FOLDER).glob(f"{key}-k*.json")}
    for path in found - wanted:
        with suppress(OSError):
            path.unlink()
    return len(found - wanted)


def _pairs(several: list[Series]) -> Iterator[Pair]:
    for series in several:
        yield from ((series.scans[0].record, later.record) for later in series.scans[1:])


def _compare(study: StudyFolder, pair: Pair) -> None:
    # Taken first, so that a result that is saved meanwhile makes this one out of date.
    identity, rows, refusal = _identity(study, pair), [], ""
    try:
        before, after = (load_segmentation(study.folder / record.result) for record in pair)
        rows = compare(before, after).rows()
    except InputError as error:
        refusal = error.reason or str(error)
    content = {
        "of": identity,
        "refusal": refusal,
        "common": {title: rows[0][title] for title in COMMON_COLUMNS if rows},
        "rows": [[row[title] for title in _OWN_COLUMNS] for row in rows],
    }
    write_json(_path(study, pair), content)


def _identity(study: StudyFolder, pair: Pair) -> list[Any]:
    """All that a comparison depends on."""
    stamp = stamp_of([study.folder / record.result for record in pair])
    return [stamp, __version__, noise.factors()]


def _path(study: StudyFolder, pair: Pair) -> Path:
    return study.folder / _FOLDER / f"{pair[0].key}-{pair[1].key}.json"
