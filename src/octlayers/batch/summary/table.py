"""Write ``summary.csv`` from the records, after taking over what the user typed into it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from octlayers.batch.records import shelf
from octlayers.batch.records.folder import KEY, StudyFolder
from octlayers.batch.records.locks import locked
from octlayers.batch.records.record import Record
from octlayers.batch.records.stamps import digest_of
from octlayers.batch.rows import paper_index
from octlayers.batch.rows.columns import COLUMNS, QUALITY_INDEX
from octlayers.batch.summary.history import History
from octlayers.batch.summary.saved import Saved
from octlayers.batch.summary.typed import Intake, restored
from octlayers.core.errors import InputError
from octlayers.io import tables

_SPARE = "summary.new.csv"  # written while another program keeps the summary from being replaced
_OPEN_MARKS = ("~$summary.csv", ".~lock.summary.csv#")  # Excel's and LibreOffice's


@contextmanager
def editing(study: StudyFolder) -> Iterator[Summary]:
    """The summary under its lock, with what the user typed already in the records."""
    with locked(study.folder / "records" / "summary.lock"):
        summary = Summary(study)
        summary.take_edits()
        yield summary


class Summary:
    """A study's table.

    Attributes
    ----------
    path
        Where it was last written.
    warnings
        What the user should be told.
    """

    def __init__(self, study: StudyFolder) -> None:
        self.study, self.path = study, study.summary
        self.warnings: list[str] = []
        self._spare = study.folder / _SPARE
        self._history_path = study.folder / "records" / "summary.json"
        self._history = History.read(self._history_path)
        self._unreadable: set[Path] = set()

    def keys(self) -> list[str]:
        """The scans of the last run, in order."""
        if self._history.keys is not None:
            return list(self._history.keys)
        with suppress(InputError):
            rows = Saved.read(self.study.summary, self.study, self._history).rows
            return list(dict.fromkeys(filter(KEY.fullmatch, (row["key"] for row in rows))))
        return self.study.stored_keys()

    def take_edits(self) -> None:
        """Put typed reviews and columns into the records. A file with more is copied aside."""
        for path in filter(Path.exists, (self._spare, self.study.summary)):
            try:
                digest = digest_of(path).hex()
            except OSError:
                self._unreadable.add(path)
                continue
            if digest != self._history.files.get(path.name, {}).get("digest"):
                self._take_from(path, digest)

    def restore_lost_records(self) -> None:
        """Give a scan whose record is missing or damaged the review and cells last seen here."""
        for key, row in self._history.rows.items():
            if self.study.load(key) is None:
                shown = self._history.shown(key, row.get("revision", ""))
                with self.study.lock(key):
                    self.study.save(restored(key, row, shown, self._history))

    def write(self, keys: Sequence[str] | None = None) -> None:
        """Write a row for each key, by default for those of the last run."""
        keys = self._history.keys = list(self.keys() if keys is None else keys)
        for key in self._history.rows.keys() - set(keys):
            self._history.drop(key)
        own, measured = self._choose_columns(keys)

        def rows() -> Iterator[list[object]]:
            return (self._cells(record, own, measured) for record in self.study.load_all(keys))

        try:
            self._write(self.study.summary, own, measured, rows())
        except InputError:
            self._write(self._spare, own, measured, rows())
        self._tell()

    def update(self, record: Record) -> None:
        """Write the summary after one record has changed, if possible without reading the rest."""
        path = self.study.summary
        written = self._history.files.get(path.name, {})
        own, measured = written.get("own", []), written.get("measured", [])
        fits = measured and set(record.row.cells) <= {*COLUMNS, *measured}
        if fits and path.exists() and not self._spare.exists():
            with suppress(InputError):
                new, place = self._cells(record, own, measured), COLUMNS.index("key")
                lines = tables.read_table(path, lambda keys: "key" in keys, "key")[1]
                rows = (new if row[place] == new[place] else row for _, row in lines)
                self._write(path, own, measured, rows)
                self._tell()
                return
        self.write()

    def _take_from(self, path: Path, digest: str) -> None:
        try:
            saved = Saved.read(path, self.study, self._history)
        except InputError as error:
            doubts, taken = [f"it cannot be read ({error.reason.rstrip('.')})"], {}
        else:
            intake = Intake(self.study, self._history, saved, path.name)
            intake.run()
            doubts, taken = intake.doubts, intake.taken
            self.warnings += intake.warnings
        if doubts:
            self.warnings.append(
                f"{path.name}: {'; '.join(dict.fromkeys(doubts))}. It is kept as it was in "
                f"{shelf.keep_file(self.study, path)}."
            )
        self._history.files[path.name] = {"digest": digest, "taken": taken}
        self._history.write(self._history_path)

    def _choose_columns(self, keys: list[str]) -> tuple[list[str], list[str]]:
        """The user's titles and the measurements'. A typed column stays even when it is empty."""
        history, terms = self._history, []
        ours, has_manifest = dict.fromkeys(COLUMNS), self.study.details().get("has_manifest")
        given: dict[str, str] = {}
        typed: dict[str, str] = {}
        for record in self.study.load_all(keys):
            terms.append(paper_index.terms_of(record.row.cells))
            ours |= dict.fromkeys(record.row.cells)
            # Without the manifest, the user may delete its columns. That leaves their empty cells.
            given |= {
                t: c for t, c in record.given.items() if c or has_manifest or t in history.own
            }
            typed |= record.own
        lapsed = set(history.given) - given.keys() - typed.keys()
        own = [title for title in history.own if title not in lapsed]
        history.own, history.given = list(dict.fromkeys([*own, *given, *typed])), list(given)
        history.ours = list(dict.fromkeys([*history.ours, *ours]))
        history.term_ranges = paper_index.ranges_of(terms)
        return history.own, list(ours)[len(COLUMNS) :]

    def _cells(self, record: Record, own: list[str], measured: list[str]) -> list[object]:
        row, typed = self.study.row_with_notes(record), record.own | record.given
        row["revision"] = self._history.note(record, own)
        row[QUALITY_INDEX] = paper_index.index_of(row, self._history.term_ranges)
        return [*map(row.get, COLUMNS), *map(typed.get, own), *map(row.get, measured)]

    def _write(
        self, path: Path, own: list[str], measured: list[str], rows: Iterable[Sequence[object]]
    ) -> None:
        if path in self._unreadable:
            raise InputError(f"{path}: it cannot be opened.")
        tables.write_table(path, [*COLUMNS, *own, *measured], rows)
        written = {"digest": digest_of(path).hex(), "own": own, "measured": measured}
        self._history.files[path.name], self.path = written, path
        self._history.write(self._history_path)

    def _tell(self) -> None:
        if self.path == self._spare:
            self.warnings.append(
                "summary.csv is OUT OF DATE: it cannot be replaced, perhaps because Excel has it "
                f"open. The current table is {_SPARE}. Close both and run the batch again; "
                "nothing is lost."
            )
            return
        if self._spare not in self._unreadable:
            with suppress(OSError):
                self._spare.unlink(missing_ok=True)
        if any((self.study.folder / name).exists() for name in _OPEN_MARKS):
            self.warnings.append("summary.csv is open in a spreadsheet: reopen it to see the news.")
