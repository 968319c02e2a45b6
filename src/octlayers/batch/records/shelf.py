"""The *shelf* is the folder ``set-aside``, which keeps what no longer matches a scan.

A result lies there beside its record, in a folder named after its scan's pixels. So a scan that
is renamed, or put back, finds its result, its review and the user's columns again.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from octlayers.batch.discovery import SHELF
from octlayers.batch.records import layout
from octlayers.batch.records.folder import StudyFolder, read_json, write_json
from octlayers.batch.records.locks import locked
from octlayers.batch.records.record import Record
from octlayers.batch.records.work import holds_work, review_of
from octlayers.core.errors import InputError, TooLargeError
from octlayers.core.files import replacing
from octlayers.core.notes import Code, Note
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match, load_segmentation
from octlayers.io.tables import write_records

INDEX = f"{SHELF}/index.csv"
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Item:
    """A record on the shelf. With ``may_return``, a scan with the same pixels gets it back."""

    path: Path
    record: Record
    why: str
    may_return: bool

    @property
    def result(self) -> Path:
        """Where its result is, if it has one."""
        return self.path.with_suffix(".npz")

    def name(self, study: StudyFolder) -> str:
        """Its result, or its record if it has none, as a path within the study."""
        shown = self.result if self.result.exists() else self.path
        return shown.relative_to(study.folder).as_posix()

    def remark(self, study: StudyFolder) -> dict[str, str]:
        """The entry for a record's ``set_aside``."""
        name = self.name(study)
        return {name: Note(Code.SET_ASIDE, name=name, why=self.why)}


def set_aside(study: StudyFolder, record: Record, why: str) -> Record:
    """Move a record and its result to the shelf, and return a bare record in its place."""
    path, result = study.folder / record.result, None
    if path.is_file():
        result = _sound_result(path)
        edited = result is None or record.edited or holds_work(record, result, path)
        record = replace(record, edited=edited)
    study.discard_derived(record)
    item = _new_item(study, record, result, why, may_return=True)
    if path.is_file():
        _move(path, item.result)
    bare = record.restarted()
    if record.has_work:
        bare.set_aside |= item.remark(study)
    return bare


def keep_copy(
    study: StudyFolder, record: Record, result: Segmentation | None, why: str, scan: Scan | None
) -> dict[str, str]:
    """Put a record on the shelf for good, with any ``result``. Returns the remark on it."""
    item = _new_item(study, replace(record, edited=True), result, why, may_return=False)
    if result is not None:
        result.save(item.result, scan)
    return item.remark(study)


def keep_file(study: StudyFolder, path: Path) -> str:
    """Copy a file of the user's to the shelf, and return its name there."""
    content = path.read_bytes()
    name = _name_for(path, content)
    with replacing(study.folder / name) as temporary:
        temporary.write_bytes(content)
    return name


def keep_cells(study: StudyFolder, cells: list[dict[str, str]]) -> str:
    """Put a table of cells that were typed over on the shelf, and return its name there."""
    name = _name_for(Path("typed-over.csv"), repr(cells).encode())
    write_records(study.folder / name, cells)
    return name


def take_back(study: StudyFolder, record: Record, scan: Scan) -> Record | None:
    """Give a bare record the shelf's result for this scan, if there is one, and store it."""
    place = study.folder / SHELF / scan.fingerprint()
    if not place.is_dir():
        return None

    def fitness(item: Item) -> tuple[object, ...]:
        old = item.record
        same_name = Path(old.path).name == Path(record.path).name
        return old.has_work, old.path == record.path, same_name, item.path.stat().st_mtime_ns

    with locked(place.with_suffix(".lock")):
        for item in sorted(_items(place.glob("*.json")), key=fitness, reverse=True):
            if not item.may_return or not _is_for(item.result, scan):
                continue
            old = item.record
            back = replace(
                old.placed_as(record),
                row=replace(record.row, review=old.row.review),
                own=old.own | record.own,
                given=record.given or old.given,
                set_aside=old.set_aside | record.set_aside,
            )
            study.save(back)
            _move(item.result, study.folder / back.result)
            item.path.unlink()
            with suppress(OSError):
                place.rmdir()
            return back
    return None


def contents(study: StudyFolder) -> list[Item]:
    """All that is on the shelf."""
    return list(_items(sorted(study.folder.glob(f"{SHELF}/*/*.json"))))


def write_index(study: StudyFolder, items: list[Item]) -> None:
    """List what is on the shelf, and why."""
    rows = []
    for item in items:
        record = item.record
        rows.append(
            {
                "file": record.row.file,
                "why": item.why,
                "review": record.row.review,
                "corrections": record.corrections,
                "kept_as": item.name(study),
                **{f"your {title}": cell for title, cell in (record.own | record.given).items()},
            }
        )
    if rows:
        write_records(study.folder / INDEX, rows)
    else:
        (study.folder / INDEX).unlink(missing_ok=True)


def _name_for(path: Path, content: bytes) -> str:
    return f"{SHELF}/{path.stem}.{hashlib.sha256(content).hexdigest()[:8]}{path.suffix}"


def _new_item(
    study: StudyFolder, record: Record, result: Segmentation | None, why: str, may_return: bool
) -> Item:
    fingerprint = result.scan_fingerprint if result else ""
    place = study.folder / SHELF / (fingerprint if fingerprint.isalnum() else "other")
    stem = f"{Path(record.path).name[-_LONGEST_NAME:].lstrip('.')}.{record.key[:8]}"
    record = replace(record, maps=[])
    if result is not None:
        record.row = replace(record.row, review=review_of(record, result))
        record.corrections = len(result.corrections)
    with locked(place.with_suffix(".lock")):
        names = (place / f"{stem}.{number}.json" for number in count(1))
        path = next(n for n in names if not n.exists() and not n.with_suffix(".npz").exists())
        write_json(path, layout.as_stored(record) | {"why": why, "may_return": may_return})
    return Item(path, record, why, may_return)


def _items(paths: Iterable[Path]) -> Iterator[Item]:
    for path in paths:
        if not path.name.startswith(".") and "why" in (plain := read_json(path)):
            why, may_return = plain.pop("why"), plain.pop("may_return")
            if record := layout.from_file(plain):
                yield Item(path, record, why, may_return)


def _sound_result(path: Path) -> Segmentation | None:
    try:
        return load_segmentation(path)
    except TooLargeError:
        raise
    except InputError:
        return None


def _is_for(path: Path, scan: Scan) -> bool:
    if (result := _sound_result(path)) is None:
        return False
    try:
        check_match(scan, result)
    except InputError:
        return False
    return True


def _move(source: Path, target: Path) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
    except OSError as error:
        raise InputError(f"{source}: it cannot be moved: {error.strerror}.") from error
