"""Step through a batch's scans, worst first, and record a decision on each."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.utils.notifications import show_warning
from qtpy.QtWidgets import QFileDialog

import octlayers
from octlayers.analysis.quality import ranked_bscans
from octlayers.batch.records.record import FINISHED
from octlayers.batch.study import ChangedMeanwhile, Study
from octlayers.core.errors import InputError
from octlayers.core.files import PathLike
from octlayers.core.segmentation import check_match
from octlayers.plugin.contributions.reader import open_session
from octlayers.plugin.layers.display import Display
from octlayers.plugin.notices import inert, input_warnings, notifying
from octlayers.plugin.state.session import Session
from octlayers.plugin.state.view import SCAN
from octlayers.plugin.widgets import docking, forms
from octlayers.plugin.workspace import Workspace

if TYPE_CHECKING:
    import napari


class ReviewPanel(forms.Tab):
    """Corrections are saved into the scan's result as they are made, so none is lost."""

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
        self.listing, self.message = forms.listing(60), forms.text_box()
        self.message.setPlainText("Open the folder that a batch wrote.")
        self.message.setFixedHeight(48)
        self.open_button = forms.button("Open batch…", self._ask)
        self.accept_button = forms.button("Accept", lambda: self.decide("accept"))
        self.reject_button = forms.button("Reject", lambda: self.decide("reject"))
        self.corrected_button = forms.button("Corrected", lambda: self.decide("corrected"))
        steps = (
            forms.button("Previous", lambda: self._step(-1)),
            forms.button("Next", lambda: self._step(1)),
        )
        for widget in (
            forms.row(self.open_button, *steps),
            forms.row(self.accept_button, self.reject_button, self.corrected_button),
            self.listing,
            self.message,
        ):
            self.column.addWidget(widget)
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
        self.study, self.rows = study, rows
        self.listing.addItems([_title(row) for row in rows])
        self._next_undecided(0)

    def decide(self, decision: str) -> None:
        """Record the decision on the current scan, and go to the next without one."""
        index = self.listing.currentRow()
        if self.study is None or index < 0:
            raise InputError("Open a batch and choose a scan first.")
        shown = self.workspace.current
        if self.session and not (shown and shown.session is self.session):
            raise InputError("The chosen scan is not the one in view. Click it in the list first.")
        row, result = self.rows[index], self.session.result if self.session else None
        corrected = bool(result and result.edited)
        if decision == "corrected" and not corrected:
            raise InputError("This scan has no corrections yet. Make them on the Correct tab.")
        decision = "corrected" if corrected and decision == "accept" else decision
        self._save()
        _tell(self.study.decide(row["key"], decision, result))
        self._row_is_stale = False
        row["review"] = decision
        self.listing.item(index).setText(_title(row))
        self._next_undecided(index + 1)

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
        if folder := QFileDialog.getExistingDirectory(self, "The batch's output folder"):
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
        self.workspace.add(open_session(Path(row["file"]).name, scan, result, told))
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
