"""The folder ``set-aside``, which keeps what no longer matches a scan of the study.

A result lies there beside its record, in a folder named after its scan's pixels. So a scan that
is renamed, or put back, finds its result, its review and the user's columns again.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from octlayers.batch.discovery import SHELF
from octlayers.batch.folder import StudyFolder, read_json, write_json
from octlayers.batch.locks import locked
from octlayers.batch.records import Record, describe, has_work, restarted, result_id, review_of
from octlayers.core.errors import InputError
from octlayers.core.files import replacing
from octlayers.core.result_file import holds_scan
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match, load_segmentation
from octlayers.io.tables import write_records

INDEX = f"{SHELF}/index.csv"
_LONGEST_NAME = 60


def set_aside(study: StudyFolder, record: Record, why: str, *, may_return: bool = True) -> Record:
    """Move a record and its result to the shelf, and return a bare record in its place.

    With ``may_return``, a scan with the same pixels gets both back.
    """
    path, result = study.folder / record["result"], None
    if path.is_file():
        with suppress(InputError):
            result = load_segmentation(path)
        edited = result is None or result.edited or record["edited"] or holds_scan(path)
        record = record | {"edited": edited}
    study.remove_derived(record)
    item = _new_item(study, record, result, why, may_return)
    if path.is_file():
        _move(path, item.with_suffix(".npz"))
    bare = restarted(record)
    if has_work(record):
        bare["set_aside"] |= _remark(study, item, why)
    return bare


def keep_copy(
    study: StudyFolder, record: Record, result: Segmentation | None, why: str, scan: Scan | None
) -> dict[str, str]:
    """Put a record on the shelf for good, with any ``result``. Returns the remark on it."""
    item = _new_item(study, record | {"edited": True}, result, why, may_return=False)
    if result is not None:
        result.save(item.with_suffix(".npz"), scan)
    return _remark(study, item, why)


def keep_file(study: StudyFolder, path: Path) -> str:
    """Copy a file of the user's to the shelf, and return its name there."""
    content = path.read_bytes()
    name = f"{SHELF}/{path.stem}.{hashlib.sha256(content).hexdigest()[:8]}{path.suffix}"
    with replacing(study.folder / name) as temporary:
        temporary.write_bytes(content)
    return name


def take_back(study: StudyFolder, record: Record, scan: Scan) -> Record | None:
    """Give a bare record the shelf's result for this scan, if there is one, and store it."""
    place = study.folder / SHELF / scan.fingerprint()
    if not place.is_dir():
        return None

    def fitness(item: tuple[Path, Record]) -> tuple[object, ...]:
        path, old = item
        same_name = Path(old["path"]).name == Path(record["path"]).name
        return has_work(old), old["path"] == record["path"], same_name, path.stat().st_mtime_ns

    with locked(place.with_suffix(".lock")):
        for item, old in sorted(_items(place.glob("*.json")), key=fitness, reverse=True):
            if not old["may_return"] or not _is_for(item.with_suffix(".npz"), scan):
                continue
            back = old | {name: record[name] for name in ("path", "series", "result")}
            back |= {
                "row": record["row"] | {"review": old["row"].get("review")},
                "own": old["own"] | record["own"],
                "given": record["given"] or old["given"],
                "set_aside": old["set_aside"] | record["set_aside"],
            }
            study.store(back)
            _move(item.with_suffix(".npz"), study.folder / back["result"])
            item.unlink()
            with suppress(OSError):
                place.rmdir()
            return back
    return None


def follow(study: StudyFolder, record: Record, result: Segmentation) -> None:
    """Describe the result in its record. A review of other boundaries goes to the shelf."""
    if record["row"].get("review") and record["result_id"] not in (None, result_id(result)):
        why = "its result was replaced after the review"
        record["set_aside"] |= keep_copy(study, record, None, why, None)
        record["row"]["review"] = None
    describe(record, result, study.folder / record["result"])


def contents(study: StudyFolder) -> dict[Path, Record]:
    """Each record on the shelf, by its file."""
    return dict(_items(iter(sorted(study.folder.glob(f"{SHELF}/*/*.json")))))


def shown_name(study: StudyFolder, item: Path) -> str:
    """An item's result, or its record if it has none, as a path within the study."""
    result = item.with_suffix(".npz")
    return (result if result.exists() else item).relative_to(study.folder).as_posix()


def write_index(study: StudyFolder, items: dict[Path, Record]) -> None:
    """List what is on the shelf, and why."""
    rows = [
        {
            "file": record["row"]["file"],
            "why": record["why"],
            "review": record["row"].get("review"),
            "corrections": record["corrections"],
            "kept_as": shown_name(study, item),
            **{f"your {title}": cell for title, cell in (record["own"] | record["given"]).items()},
        }
        for item, record in items.items()
    ]
    if rows:
        write_records(study.folder / INDEX, rows)
    else:
        (study.folder / INDEX).unlink(missing_ok=True)


def _new_item(
    study: StudyFolder, record: Record, result: Segmentation | None, why: str, may_return: bool
) -> Path:
    fingerprint = result.scan_fingerprint if result else ""
    place = study.folder / SHELF / (fingerprint if fingerprint.isalnum() else "other")
    stem = f"{Path(record['path']).name[-_LONGEST_NAME:].lstrip('.')}.{record['row']['key'][:8]}"
    if result is not None:
        row = record["row"] | {"review": review_of(record, result)}
        record = record | {"row": row, "corrections": len(result.corrections)}
    with locked(place.with_suffix(".lock")):
        names = (place / f"{stem}.{number}.json" for number in count(1))
        item = next(n for n in names if not n.exists() and not n.with_suffix(".npz").exists())
        write_json(item, record | {"why": why, "may_return": may_return, "maps": []})
    return item


def _remark(study: StudyFolder, item: Path, why: str) -> dict[str, str]:
    name = shown_name(study, item)
    return {name: f"Earlier work is set aside as {name}, since {why}."}


def _items(paths: Iterator[Path]) -> Iterator[tuple[Path, Record]]:
    for path in paths:
        if not path.name.startswith(".") and "why" in (record := read_json(path)):
            yield path, record


def _is_for(path: Path, scan: Scan) -> bool:
    try:
        check_match(scan, load_segmentation(path))
    except InputError:
        return False
    return True


def _move(source: Path, target: Path) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
    except OSError as error:
        raise InputError(f"{source}: it cannot be moved: {error.strerror}.") from error
