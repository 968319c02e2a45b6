"""Step through a batch's scans, worst first, and record a decision on each."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.utils.notifications import show_warning
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QApplication

import octlayers
from octlayers.analysis.quality import ranked_bscans
from octlayers.batch.records.record import FINISHED
from octlayers.batch.study import ChangedMeanwhile, Study
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike
from octlayers.core.segmentation import Segmentation, check_match
from octlayers.plugin.contributions.reader import open_session
from octlayers.plugin.layers.display import Display
from octlayers.plugin.notices import inert, input_warnings, notifying
from octlayers.plugin.state.session import Session
from octlayers.plugin.state.view import SCAN
from octlayers.plugin.widgets import dialogs, docking, forms
from octlayers.plugin.widgets.tasks import text_label
from octlayers.plugin.workspace import Workspace

if TYPE_CHECKING:
    import napari


class ReviewPanel(forms.Tab):
    """Corrections are saved into the scan's result as they are made, so none is lost.

    The buttons that decide are off until a scan has been on the screen for as long as a
    double-click takes. So no click that was meant for the last scan, or made while this one was
    loading, can decide on it.
    """

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(Workspace.of(napari_viewer))
        self.setMinimumWidth(250)
        self.study: Study | None = None
        self.rows: list[dict[str, Any]] = []
        self.session: Session | None = None
        self._saved: Any = None  # the result as its file has it
        self._aside: Any = None  # one that was set aside, since the file had changed
        self._shown: tuple[Study, str] | None = None  # whose result the session has
        self._row_is_stale = False
        self._decided: list[tuple[int, str]] = []  # for undo: each row, and what it had before
        self.listing, self.message, self.count = forms.listing(48), forms.text_box(), text_label()
        self.message.setPlainText("Open the folder that a batch wrote.")
        self.message.setFixedHeight(34)
        self.open_button = forms.button("Open batch…", self._ask)
        self.accept_button = self._button("Accept", "Alt+A", lambda: self.decide("accept"))
        self.reject_button = self._button("Reject", "Alt+R", lambda: self.decide("reject"))
        self.corrected_button = self._button("Corrected", "Alt+C", lambda: self.decide("corrected"))
        self.clear_button = self._button("Clear", "Alt+X", self.clear, "this scan's decision")
        self.undo_button = self._button("Undo", "Alt+Z", self.undo, "the last decision")
        steps = (
            self._button("Previous", "PgUp", lambda: self._step(-1)),
            self._button("Next", "PgDown", lambda: self._step(1)),
        )
        self._decisions = forms.row(self.accept_button, self.reject_button, self.corrected_button)
        for widget in (
            forms.row(self.open_button, *steps),
            self._decisions,
            forms.row(self.count, self.clear_button, self.undo_button, stretch=(1, 0, 0)),
            self.listing,
            self.message,
        ):
            self.column.addWidget(widget)
        self._drawn, self._seen = QTimer(self), QTimer(self)
        for timer in (self._drawn, self._seen):
            timer.setSingleShot(True)
        self._drawn.timeout.connect(lambda: self._seen.start(QApplication.doubleClickInterval()))
        self._seen.timeout.connect(lambda: self._decisions.setEnabled(True))
        workspace = self.workspace
        self.destroyed.connect(lambda *_: setattr(workspace, "study", None))
        self._show_count()
        self.listing.currentRowChanged.connect(notifying()(self._show))
        self.listing.clicked.connect(lambda index: self._show_again(index.row()))
        docking.when_docked(self, docking.over_the_layer_controls)

    def open(self, folder: PathLike) -> None:
        """List a batch, and show its worst scan that has no decision yet."""
        study = Study(folder)
        study.keys()  # raises if this is no study
        self.listing.clear()
        with notifying():  # a read-only study can still be looked at
            _tell(study.take_edits())
        rows = study.worst_first()
        self.study, self.rows, self._decided = study, rows, []
        self.workspace.study = study
        self.listing.addItems([_title(row) for row in rows])
        self._show_count()
        self._next_undecided(0)

    def decide(self, decision: str) -> None:
        """Record the decision on the current scan, and go to the next without one."""
        index, shown = self._chosen(), self.workspace.current
        if self.session is None and decision != "reject":
            raise InputError("This scan has no result to show, so it can only be rejected.")
        if self.session and not (shown and shown.session is self.session):
            raise InputError("The chosen scan is not the one in view. Click it in the list first.")
        result = self.session.result if self.session else None
        corrected = bool(result and result.edited)
        if decision == "corrected" and not corrected:
            raise InputError("This scan has no corrections yet. Make them on the Correct tab.")
        decision = "corrected" if corrected and decision == "accept" else decision
        self._change(index, decision, result)
        self._next_undecided(index + 1)

    def clear(self) -> None:
        """Take the decision off the current scan."""
        self._change(self._chosen(), "", None)

    def undo(self) -> None:
        """Take back the last decision, and show its scan again."""
        if self._decided:
            index, earlier = self._decided[-1]
            self._record(index, earlier, None)
            self._decided.pop()
            self.listing.setCurrentRow(index)
            self._show_count()

    def _button(self, text: str, key: str, action: Callable[[], None], what: str = "") -> Any:
        """A button with a key that works all over the window. A held key counts once."""
        button = forms.button(text, action, f"{text} {what}".strip() + f" ({key})")
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        shortcut = QShortcut(QKeySequence(key), self)
        shortcut.setContext(Qt.ShortcutContext.ApplicationShortcut)
        shortcut.setAutoRepeat(False)
        shortcut.activated.connect(button.click)
        return button

    def _chosen(self) -> int:
        if self.study is None or self.listing.currentRow() < 0:
            raise InputError("Open a batch and choose a scan first.")
        return int(self.listing.currentRow())

    def _change(self, index: int, decision: str, seen: Segmentation | None) -> None:
        earlier = self.rows[index]["review"] or ""
        self._record(index, decision, seen)
        if decision != earlier:
            self._decided.append((index, earlier))
        self._show_count()

    def _record(self, index: int, decision: str, seen: Segmentation | None) -> None:
        assert self.study is not None
        self._save()
        row = self.rows[index]
        _tell(self.study.decide(row["key"], decision, seen))
        self._row_is_stale &= index != self.listing.currentRow()
        row["review"] = decision
        self.listing.item(index).setText(_title(row))

    def _show_count(self) -> None:
        finished = [row for row in self.rows if row["status"] in FINISHED]
        left = sum(not row["review"] for row in finished)
        self.count.setText(f"{left} of {len(finished)} left" if self.study else "")
        self.undo_button.setEnabled(bool(self._decided))

    def _display(self) -> Display | None:
        return self.workspace.displays.get(self.session) if self.session else None

    @notifying()
    def _show_again(self, index: int) -> None:
        """Go back to the chosen scan, if the user has turned to another or closed it."""
        display = self._display()
        if display and SCAN in display.layers:
            self.workspace.look_at(display.layers[SCAN])
        elif self.session:
            self._show(index)

    def _ask(self) -> None:
        if folder := dialogs.ask_folder(self, "The batch's output folder"):
            self.open(folder)

    def _step(self, step: int) -> None:
        if 0 <= self.listing.currentRow() + step < len(self.rows):
            self.listing.setCurrentRow(self.listing.currentRow() + step)

    def _next_undecided(self, start: int) -> None:
        order = [*range(start, len(self.rows)), *range(start)]
        waiting = [
            index
            for index in order
            if not self.rows[index]["review"] and self.rows[index]["status"] in FINISHED
        ]
        if waiting:
            self.listing.setCurrentRow(waiting[0])
        else:
            self.message.setPlainText("Every scan has been reviewed.")

    def _show(self, index: int) -> None:
        self._decisions.setEnabled(False)
        self._seen.stop()
        self._drawn.start(0)  # once this has returned, and what waited meanwhile is done
        if self._shown and self._row_is_stale:
            self._row_is_stale = False
            with notifying():
                _tell(self._shown[0].refresh(self._shown[1]))
        if self.session is not None:
            self.session.changed.disconnect(self._autosave)
            self.workspace.close(self.session)
            self.session = None
        if self.study is None or index < 0:
            return
        row = self.rows[index]
        self.message.setPlainText(row["message"] or "")
        if row["status"] not in FINISHED:
            return
        self._shown = (self.study, row["key"])
        self._saved = result = octlayers.load_segmentation(self.study.folder / row["result"])
        path, options = self.study.scan_source(row["key"])
        scan = None
        with input_warnings() as told, notifying():
            found = octlayers.read(path, **options)
            check_match(found, result)
            scan = found
        name, folder = Path(row["file"]).name, path.parent
        self.workspace.add(open_session(name, scan, result, told, folder=folder))
        display = self.workspace.need_current()
        display.go_to(int(ranked_bscans(result)[0]))
        self.session = display.session
        self.session.changed.connect(self._autosave)

    @notifying()
    def _autosave(self) -> None:
        self._save()

    def _save(self) -> None:
        result = self.session and self.session.result
        if not (self.session and self._shown and result) or result in (self._saved, self._aside):
            return
        study, key = self._shown
        try:
            study.save_result(key, result, self._saved, self.session.scan)
        except ChangedMeanwhile:
            self._aside = result
            self.session.mark_saved(result)
            raise
        self._saved, self._row_is_stale = result, True
        self.session.mark_saved(result)


def _tell(warnings: list[str]) -> None:
    for text in warnings:
        show_warning(inert(text))


def _title(row: dict[str, Any]) -> str:
    error = row["expected_error_um"]
    quality = row["status"] if error is None else f"{error:.1f} µm"
    title = f"{quality}  {row['file']}"
    return f"{title}  [{row['review']}]" if row["review"] else title
